"""Each fast part of the abstraction, against a short and obvious version, on random problems."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import fba
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.levels import MISS, NO_CLAIM
from fba.grid.induction import evaluate, optimise
from fba.grid.native import find_policy
from tests.support import small
from tests.support.random_problems import random_tables, scaled

SEEDS = range(8)


def random_imdp(seed, kind="reach", bound="risk", transient=None, interval=0):
    """Tests share it, and so the layers that it has built."""
    return _imdp(seed, kind, bound=bound, transient=transient, interval=interval)


@cache
def _imdp(seed, kind, **method):
    return Imdp(scaled(random_tables(seed, kind), 0.2, **method))


def textbook_filter(problem, length, decisions):
    """(P, G, D, S) per decision, in covariance form."""
    system, S = problem.system, problem.initial.covariance
    for _ in range(decisions):
        P = S
        for _ in range(length):
            P = system.A @ P @ system.A.T + system.process_covariance
        Z = system.C @ P @ system.C.T + system.measurement_covariance
        G = P @ system.C.T @ np.linalg.pinv(Z, rcond=1e-11, hermitian=True)
        S = P - G @ Z @ G.T
        yield P, G, G @ Z @ G.T, S


def sample(rng, mean, covariance, count=40_000):
    return rng.multivariate_normal(mean, covariance, count, method="eigh", check_valid="ignore")


@pytest.mark.parametrize("seed", SEEDS)
def test_the_schedule_matches_the_textbook_filter(seed):
    imdp = random_imdp(seed)
    textbook = textbook_filter(imdp.problem, imdp.length, imdp.decisions)
    for forecast, (P, _, D, S) in zip(imdp.schedule.forecasts, textbook, strict=True):
        for factor, covariance in (
            (forecast.predicted, P),
            (forecast.jump, D),
            (forecast.posterior, S),
        ):
            assert factor @ factor.T == pytest.approx(covariance, abs=1e-9)


def test_a_perfect_sensor_on_a_known_state_teaches_the_filter_nothing():
    system = {"A": [[0.7, 0], [0.3, 0.9]], "B": np.eye(2), "C": [[3, 0]]}
    problem = fba.build_problem(
        system=system | {"process_covariance": [0, 0.1], "measurement_covariance": 0},
        input={"lower": -1, "upper": 1},
        initial={"mean": [0, 0], "covariance": [[1, 0.3], [0.3, 1]]},
        task={"horizon": 30, "goal": [{"x2": [1, 2]}]},
        grid={"lower": [-3, -3], "upper": [3, 3], "cells": 5},
    )
    last = Imdp(problem).schedule.posteriors[-1]
    assert (last @ last.T)[1, 1] == pytest.approx(0.1 / (1 - 0.81), rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_intervals_contain_sampled_probabilities(seed):
    bound, transient = ("risk", "margin")[seed % 2], (None, 1)[seed // 2 % 2]
    imdp, rng = random_imdp(seed, bound=bound, transient=transient), np.random.default_rng(seed)
    grid, k = imdp.grid, int(rng.integers(imdp.decisions))
    _, _, D, _ = list(textbook_filter(imdp.problem, imdp.length, k + 1))[-1]
    transitions = imdp.layer(k).transitions[0]
    partition, read = transitions.landing.partition, transitions.rows_reader()
    axes = range(len(grid.cells))
    successor_of = transitions.landing.successors(axes).reshape(partition.shape)
    corner = np.clip(imdp.problem.task.goal.lower[:1], grid.lower, grid.upper)
    for action in (0, *grid.locate(corner), *rng.integers(grid.size, size=2)):
        means = sample(rng, grid.centre(action), D)
        inside = means[grid.contains(means)]
        landed = successor_of[
            tuple(np.searchsorted(partition.edges(d), inside[:, d]) - 1 for d in axes)
        ]
        _, successors, lower, upper = read(np.array([action]))
        counts = np.bincount(landed, minlength=transitions.landing.goal + 2)[successors]
        counts[-1] = len(means) - counts[:-1].sum()  # everything else is failure
        assert stats.binom.cdf(counts, len(means), lower).min() > 1e-7
        assert stats.binom.sf(counts - 1, len(means), upper).min() > 1e-7
        assert lower.min() > 0
        assert lower.sum() <= 1 <= upper.sum()


@pytest.mark.parametrize("seed", SEEDS[:7])
def test_the_robust_expectation_solves_its_linear_programme(seed):
    method = [{}, {"transient": 1}, {"interval": 0.003}][seed % 3]
    imdp, rng = random_imdp(seed, **method), np.random.default_rng(seed)
    transitions = imdp.layer(1).transitions[0]
    successor_values = np.append(rng.random(transitions.landing.goal).round(1), [1.0, 0.0])
    expectation, read = transitions.expectation(successor_values), transitions.rows_reader()
    for action in rng.integers(imdp.grid.size, size=4):
        _, successors, lower, upper = read(np.array([action]))
        # Scaled up, as the solver's tolerance is wider than the intervals.
        room = np.column_stack([0 * lower, upper - lower]) * 1e4
        extra = optimize.linprog(
            successor_values[successors],
            A_eq=np.ones((1, len(lower))),
            b_eq=[(1 - lower.sum()) * 1e4],
            bounds=room,
        )
        assert expectation[action] == pytest.approx(
            successor_values[successors] @ lower + extra.fun / 1e4, abs=1e-8
        )


def enabled(sources, cell):
    return sources.subset([cell]).pairs()[1:]


def corners_of(grid, cell):
    signs = np.array(list(itertools.product((-0.5, 0.5), repeat=len(grid.cells))))
    return grid.centre(cell) + signs * grid.width


@pytest.mark.parametrize("seed", SEEDS)
def test_an_action_is_enabled_exactly_if_its_law_is_in_u_at_every_corner(seed):
    imdp, rng = random_imdp(seed), np.random.default_rng(seed)
    grid, limits, system = imdp.grid, imdp.problem.input, imdp.problem.system
    targets = grid.centre(np.arange(grid.size))
    for cell in rng.integers(grid.size, size=5):
        corners = corners_of(grid, cell)
        u = imdp.grouping.inputs(corners, targets[:, None]).reshape(
            grid.size, len(corners), imdp.length, -1
        )
        allowed = ((limits.lower <= u) & (u <= limits.upper)).all(axis=-1) & (
            u @ limits.H.T <= limits.h
        ).all(axis=-1)
        assert (
            enabled(imdp.layer(0).sources[0], cell)[0].tolist()
            == np.flatnonzero(allowed.all(axis=(1, 2))).tolist()
        )
        x = corners
        for step in range(imdp.length):
            x = x @ system.A.T + u[:, :, step] @ system.B.T + system.offset
        assert np.abs(x - targets[:, None]).max() < 1e-10


@pytest.mark.parametrize("kind", ["reach", "corridor"])
@pytest.mark.parametrize("seed", [1, 3, 4, 6])
def test_a_pairs_cost_covers_the_collisions_on_its_way_from_any_corner(seed, kind):
    imdp, rng = random_imdp(seed, kind), np.random.default_rng(seed)
    grid, system, task = imdp.grid, imdp.problem.system, imdp.problem.task
    ((_, _, _, S),) = textbook_filter(imdp.problem, imdp.length, 1)
    layer, checked = imdp.layer(1), 0
    for cell in rng.permutation(grid.size)[:200]:
        actions, costs = enabled(layer.sources[0], cell)
        telling = np.flatnonzero((costs > 0.02) & (costs < 0.9))
        if not len(telling) or checked == 3:
            continue
        pick, checked = rng.choice(telling), checked + 1
        for mean in rng.permutation(corners_of(grid, cell))[:4]:
            inputs = imdp.grouping.inputs(mean, grid.centre(actions[pick])).reshape(imdp.length, -1)
            x, hit = sample(rng, mean, S, 10_000), []
            for u in inputs:
                x = x @ system.A.T + sample(
                    rng, system.B @ u + system.offset, system.process_covariance, len(x)
                )
                hit.append(task.unsafe.contain(x))
            assert np.any(hit[:-1], axis=0).mean() <= costs[pick] + 0.02
            assert hit[-1].mean() <= imdp.per_action(layer.risk[0])[actions[pick]] + 0.02
            assert (
                task.regions[-1].contain(x).mean()
                >= imdp.per_action(layer.finish[0])[actions[pick]] - 0.02
            )
    assert checked


@pytest.mark.parametrize("seed", SEEDS)
def test_the_level_of_a_piece_covers_the_chance_of_missing_from_inside_it(seed):
    imdp, rng = random_imdp(seed), np.random.default_rng(seed)
    ((_, _, _, S),) = textbook_filter(imdp.problem, imdp.length, 1)
    landing, goal = imdp.layer(0).transitions[0].landing, imdp.problem.task.goal
    level = np.broadcast_to(landing.level, landing.partition.shape)
    for index in rng.permutation(np.argwhere(level < NO_CLAIM))[:12]:
        ends = np.array([landing.partition.edges(d)[i : i + 2] for d, i in enumerate(index)])
        mean = ends[:, 0] + np.diff(ends)[:, 0] * rng.choice([0.001, 0.999], len(ends))
        assert 1 - goal.contain(sample(rng, mean, S)).mean() <= MISS[level[tuple(index)]] + 0.01
    assert level.min() > 0


@pytest.mark.parametrize("bound", ["risk", "margin"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_finds_the_best_of_all_pairs(seed, bound):
    imdp, rng = random_imdp(seed, bound=bound), np.random.default_rng(seed)
    q_values, sources = (
        rng.random(imdp.grid.size) ** (1 + 20 * (seed % 2)),
        imdp.layer(0).sources[0],
    )
    chosen = sources.best(q_values, rng.integers(-1, imdp.grid.size, imdp.grid.size), 1e-12)
    values = np.maximum(q_values[chosen] - sources.risks(chosen), 0)
    for cell in rng.permutation(imdp.grid.size)[:150]:
        actions, costs = enabled(sources, cell)
        assert values[cell] == pytest.approx((q_values[actions] - costs).max(initial=0), abs=1e-11)


@pytest.mark.parametrize("bound", ["risk", "margin"])
@pytest.mark.parametrize("seed", [1, 2, 11])
def test_the_two_phase_value_never_exceeds_the_full_one(seed, bound):
    full = optimise(random_imdp(seed, bound=bound))
    for transient in (1, 2):
        shared = optimise(random_imdp(seed, bound=bound, transient=transient))
        assert (shared.values <= full.values + 1e-6).all()
        assert shared.value <= full.value + 1e-6


def test_wider_intervals_only_lower_the_value():
    values = [fba.synthesize(small.plane({"method.interval": w})).value for w in (0, 1e-4, 1e-2)]
    assert values[0] > values[1] > values[2] > 0


def test_a_policy_gets_nothing_for_an_action_that_is_not_enabled():
    imdp = Imdp(small.plane())
    best = optimise(imdp)
    assert evaluate(imdp, best.actions).value == best.value > 0.5
    straight_to_the_goal = np.full_like(best.actions, imdp.grid.locate(np.array([-2.0, -2.0])))
    assert evaluate(imdp, straight_to_the_goal).value == 0


@pytest.mark.parametrize("model", ["spacecraft", "uav-2d"])
def test_results_do_not_depend_on_the_number_of_threads(model, monkeypatch):
    solutions, changes = [], {"method.transient": 3, "task.horizon": 12}
    for threads in ("1", "3"):
        monkeypatch.setenv("FBA_THREADS", threads)
        solutions.append(optimise(Imdp(fba.load_problem(model, overrides=changes))))
    assert solutions[0].values.any()
    assert np.array_equal(solutions[0].values, solutions[1].values)
    assert np.array_equal(solutions[0].actions, solutions[1].actions)


@pytest.fixture
def large(monkeypatch):
    """Any grid is solved as a large one is, in several tiles and with few audits."""
    monkeypatch.setattr("fba.grid.native.EXACT_CELLS", 0)
    monkeypatch.setattr("fba.grid.abstraction.nearby.TILE", 200)
    monkeypatch.setattr("fba.grid.abstraction.nearby.AUDITED", 20)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["visit", "avoid", "reach"] * 2))[:5])
def test_a_large_grids_policy_is_nearly_best_and_has_its_own_value(seed, kind, large):
    imdp = random_imdp(seed, kind)
    found, best = find_policy(imdp), optimise(imdp)
    assert np.array_equal(found.values, evaluate(imdp, found.actions).values)
    assert (found.values <= best.values + 1e-6).all()
    assert best.value - found.value <= 0.02 * (1 - best.value) + 1e-6


def test_nor_does_a_large_grids_policy_depend_on_the_threads(large, monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("FBA_THREADS", threads)
        found.append(find_policy(Imdp(fba.load_problem("uav-2d"))).actions)
    assert np.array_equal(*found)
