"""The tube's certificate, on plans written by hand: each term against something independent."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import linalg, stats

import fba
from fba.gaussian.crossings import crossing
from fba.tube.proof.certificate import certify, dependence
from fba.tube.proof.closed_loop import closed_loop
from fba.tube.proof.plan import Chances, Plan, Witness
from tests.support import small
from tests.support.random_problems import random_tables, scaled

Q = stats.norm.sf


def exact_crossing(h, k, rho):
    """P(Z >= h and Z' < k), by Plackett's integral over the angle between them."""
    with mpmath.workdps(40):
        h, k = mpmath.mpf(h), mpmath.mpf(k)

        def density(angle):
            apart = (h - k) ** 2 + 4 * h * k * mpmath.sin(angle / 2) ** 2
            return mpmath.exp(-apart / (2 * mpmath.sin(angle) ** 2)) if angle else 0

        top = mpmath.acos(rho)
        area = mpmath.quad(density, [0, *(top / 4**i for i in range(8, -1, -1))])
        return float(max(mpmath.ncdf(k) - mpmath.ncdf(h), 0) + area / (2 * mpmath.pi))


@pytest.mark.parametrize("rho", [1, 1 - 1e-15, 1 - 1e-12, 1 - 1e-7, 0.99, 0.3, 0, -0.9])
def test_a_crossing_is_never_under_its_integral(rho):
    for h, k in [
        (0, 0),
        (0, 1),
        (1, 0),
        (2, 2),
        (2, 2 + 1e-7),
        (3, 1),
        (-1, 2),
        (1, -2),
        (-2, -1),
        (6, 6),
    ]:
        found = crossing(np.array(h, float), np.array(k, float), np.array(rho, float))
        assert 0 <= found - exact_crossing(h, k, rho) < 3e-7, (h, k)


def test_a_crossing_without_noise_or_with_opposite_signs():
    z, before = np.array([[np.inf, -np.inf, -np.inf, 1, 1], [0, np.inf, -np.inf, np.inf, 0.5]])
    found = crossing(z, before, np.array([0, 0, 0, 0, -1.0]))
    assert found == pytest.approx([0, 1, 0, Q(1), Q(1)], abs=2e-12)


def brute_force(problem, plan):
    """The mean of (x_t, u_t), and its coefficients on every noise, one measurement at a time."""
    system, T = problem.system, plan.steps
    n, q = system.C.shape[::-1]
    blocks = [
        problem.initial.covariance,
        *[system.process_covariance, system.measurement_covariance] * (T + 1),
    ]
    noises = np.split(np.eye(1 + n + (T + 1) * (n + q)), np.cumsum([1, *map(len, blocks)])[:-1])
    one, x = noises[0], problem.initial.mean[:, None] * noises[0] + noises[1]
    mu, signals = problem.initial.mean[:, None] * one, []
    for t in range(T + 1):
        mu = mu + plan.filter_gains[t] @ (system.C @ x + noises[3 + 2 * t] - system.C @ mu)
        if t < T:
            u = plan.inputs[t, :, None] * one + plan.gains[t] @ (mu - plan.states[t, :, None] * one)
        signals.append(np.vstack([x, u]))
        pushed = system.B @ u + system.offset[:, None] * one
        x, mu = system.A @ x + pushed + noises[2 + 2 * t], system.A @ mu + pushed
    return np.array(signals), linalg.block_diag(0, *blocks)


@pytest.mark.parametrize("seed", range(8))
def test_the_closed_loop_matches_brute_force_for_any_plan_and_gains(seed):
    problem, rng, T = scaled(random_tables(seed), 0.3), np.random.default_rng(seed), 5
    (n, p), q = problem.system.B.shape, len(problem.system.C)
    shapes = (T + 1, n), (T, p), (T, p, n), (T + 1, n, q)
    plan = Plan(*(rng.normal(scale=0.5, size=shape) for shape in shapes))
    loop, (signals, noise) = closed_loop(problem, plan), brute_force(problem, plan)
    assert loop.mean == pytest.approx(signals[:, :, 0], abs=1e-10)
    for s in range(T + 1):
        carried = loop.factor[s].T
        for t in range(s, T + 1):
            carried = loop.link[t] @ carried if t > s else carried
            expected = signals[t] @ noise @ signals[s].T
            assert loop.factor[t] @ carried == pytest.approx(expected, abs=1e-10)
    steps = np.array([2, 3, 5])
    rows = signals[steps, 0]
    correlation = rows @ noise @ rows.T
    correlation /= np.sqrt(np.outer(*[np.diag(correlation)] * 2))
    found = dependence(loop, steps, np.array([0]))
    assert 0 < found - np.linalg.eigvalsh(correlation)[-1] < 1e-6


def on_a_line(task, inputs, *, gain=0.0, chances=(), normal=1.0, **plant):
    """x' = x + u + w, with an exact sensor and u = inputs + gain x."""
    problem, T = small.line(task, **{"sensor": 0, "limit": 50} | plant), len(inputs)
    plan = Plan(
        np.zeros((T + 1, 1)), np.c_[inputs], np.full((T, 1, 1), gain), np.ones((T + 1, 1, 1))
    )
    listed = tuple(Chances(0, np.array(steps), np.array([held])) for steps, held in chances)
    normals = np.full((len(problem.task.avoid), T, 1), normal)
    return problem, plan, Witness(normals, listed)


def assert_risk(case, exact, within=1e-6):
    assert 0 < certify(*case).risk - exact < within


@pytest.mark.parametrize("unsafe", [{"stay": {"x": [-np.inf, 1]}}, {"avoid": [{"x": [1, 1.01]}]}])
def test_one_step_costs_the_union_of_two_tails(unsafe):
    case = on_a_line({"horizon": 1} | unsafe, [0.2], noise=0.09, spread=0.16)
    both_safe = stats.multivariate_normal([0, 0.2], [[0.16, 0.16], [0.16, 0.25]]).cdf([1, 1])
    assert_risk(case, 1 - both_safe)


def test_one_excursion_is_counted_once():
    case = on_a_line({"horizon": 50, "stay": {"x": [-1, 2]}}, [0.0] * 50, noise=0, spread=1)
    assert_risk(case, Q(1) + Q(2), within=1e-5)


def test_saturation_is_charged_before_the_last_step():
    task = {"horizon": 1, "stay": {"x": [-99, 99]}}
    assert_risk(on_a_line(task, [0.5], gain=-1, spread=1, limit=2), Q(1.5) + Q(2.5))


def test_stops_and_the_goal_are_each_charged():
    task = {"horizon": 2, "visit": [{"x": [0, 3]}], "goal": [{"x": [2.5, 5]}]}
    case = on_a_line(task, [1.0, 3], gain=-1, noise=0.25, chances=[([1], False), ([2], False)])
    assert_risk(case, Q(2) + Q(4) + Q(1) + Q(4))


def test_a_face_that_the_goal_shares_with_stay_is_charged_once():
    task = {"horizon": 1, "goal": [{"x": [-1, 1]}], "stay": {"x": [-50, 1]}}
    assert_risk(on_a_line(task, [0.0], noise=1, spread=0, chances=[([1], False)]), 2 * Q(1))


def test_chances_multiply_only_as_far_as_they_are_independent():
    task, three = {"horizon": 3, "goal": [{"x": [-1, 1]}]}, [([1, 2, 3], False)]
    assert_risk(on_a_line(task, [0.0] * 3, gain=-1, noise=1, chances=three), (2 * Q(1)) ** 3)
    assert_risk(on_a_line(task, [0.0] * 3, noise=0, spread=1, chances=three), 2 * Q(1))


def test_a_held_coordinate_is_charged_at_every_chance():
    task, held = {"horizon": 2, "goal": [{"x": [-2, np.inf]}]}, [([1, 2], True)]
    assert_risk(on_a_line(task, [0.0] * 2, gain=-1, noise=1, chances=held), 1 - (1 - Q(2)) ** 2)


def test_held_and_free_coordinates_are_both_charged():
    problem = fba.build_problem(
        system={"A": np.zeros((2, 2)), "B": [1, 1], "C": [1, 0]}
        | {"process_covariance": 1, "measurement_covariance": 1},
        input={"lower": -1, "upper": 1},
        initial={"mean": [0, 0], "covariance": 1},
        task={"horizon": 2, "goal": [{"x1": [-2, np.inf], "x2": [-1, 1]}]},
    )
    plan = Plan(*map(np.zeros, [(3, 2), (2, 1), (2, 1, 2), (3, 2, 1)]))
    witness = Witness(np.zeros((0, 2, 2)), (Chances(0, np.array([1, 2]), np.array([True, False])),))
    assert_risk((problem, plan, witness), 1 - (1 - Q(2)) ** 2 + (2 * Q(1)) ** 2)


def test_noise_never_leaves_a_bound_of_one():
    assert certify(*on_a_line({"horizon": 1, "stay": {"x": [-9, 9]}}, [0.0])).bound < 1


def test_a_plan_cannot_jump_a_wall():
    task = {"horizon": 1, "goal": [{"x": [4, 6]}], "avoid": [{"x": [2, 2.01]}]}
    for normal in (1.0, -1.0, 0.0, np.nan):
        assert certify(*on_a_line(task, [5.0], chances=[([1], False)], normal=normal)).bound == 0


def test_without_noise_touching_is_unsafe():
    def bound(wall):
        task = {"horizon": 1, "avoid": [{"x": [wall, 9]}]}
        return certify(*on_a_line(task, [1.0], noise=0, spread=0)).bound

    assert bound(1) == 0
    assert bound(1 + 1e-9) > 1 - 1e-9


def test_a_loop_that_amplifies_its_rounding_is_charged_for_it():
    """In exact arithmetic this state stays at 0.1 for ever. In doubles it leaves in 60 steps."""
    problem, plan, witness = on_a_line(
        {"horizon": 80, "stay": {"x": [-1, 1]}}, [-0.1] * 80, noise=0, spread=0, start=0.1
    )
    problem = replace(problem, system=replace(problem.system, A=np.array([[2.0]])))
    assert certify(problem, plan, witness).bound == 0
    held = replace(plan, states=np.full((81, 1), 0.1), gains=np.full((80, 1, 1), -2.0))
    assert certify(problem, held, witness).bound > 1 - 1e-9


def test_nan_and_overflow_give_no_bound():
    for gain in (np.nan, 1e80):
        assert (
            certify(*on_a_line({"horizon": 4, "stay": {"x": [-1, 1]}}, [0.0] * 4, gain=gain)).bound
            == 0
        )


@pytest.mark.parametrize("steps", [[[2], [1]], [[1], [3]], [[1]], [[], [2]]])
def test_chances_must_come_in_order_and_in_time(steps):
    task = {"horizon": 2, "visit": [{"x": [0, 3]}], "goal": [{"x": [2.5, 5]}]}
    with pytest.raises(ValueError, match="does not fit"):
        certify(*on_a_line(task, [1.0, 3], chances=[(listed, False) for listed in steps]))
