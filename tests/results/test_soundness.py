"""Bounds, against closed forms and simulations of the true plant."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fba
from fba.method.runs import Rig
from tests.support import small
from tests.support.instances import INSTANCES
from tests.support.random_problems import TASKS, telling_result

# Per instance: an independent estimate of the paper's method without its two-phase horizon, and
# the least that the default method must certify.
EXPECTED = [
    *[(0.000, 0), (0.009, 0.5), (0.970, 0.995), (0.970, 0.995), (0.973, 0.995)],
    *[(0.931, 0.94), (0.765, 0.70), (0.979, 0.98), (0.782, 0.85)],
    *[(0.987, 0.995), (0.885, 0.91), (0.891, 0.975), (0.300, 0.82), (0.434, 0.87), (0.461, 0.89)],
]


# The 3D UAV's instances differ only in their noise, so one of them stands for all.
CHECKED = [
    (instance, expected)
    for instance, expected in zip(INSTANCES, EXPECTED, strict=True)
    if instance.model != "uav-3d" or instance.variant == "low-high"
]


@pytest.mark.parametrize(("instance", "expected"), CHECKED, ids=str)
def test_the_papers_instances(instance, expected):
    margins = fba.synthesize(instance.as_in_paper({"method.transient": "off"}))
    assert margins.bound == pytest.approx(expected[0], abs=0.015)
    default = fba.synthesize(instance.problem())
    assert default.bound >= expected[1]
    for result, least in zip((margins, default), expected, strict=True):
        if least:  # on the coarsest grid there is no bound to check
            assert result.bound > 0 and not fba.simulate(result, runs=3000).contradicted


@pytest.mark.parametrize("model", ["thermostat", "uav-stops"])
def test_the_safety_and_multi_stop_models(model):
    result = fba.synthesize(fba.load_problem(model))
    assert result.bound > 0.95
    assert not fba.simulate(result).contradicted


def test_random_problems():
    telling = 0
    seeds = range(18, 32)
    assert {TASKS[seed % len(TASKS)] for seed in seeds} == set(TASKS)
    for seed in seeds:
        result = telling_result(seed)
        assert result.bound > 0.05, seed
        assert not fba.simulate(result, runs=20_000, seed=seed).contradicted, seed
        assert sum(result.losses.values()) == pytest.approx(1 - result.bound, abs=1e-9)
        assert min(result.losses.values()) >= 0
        assert result.losses["numerical"] < (0.01 if result.estimated else 1e-5), seed
        telling += 0.2 < result.bound < 0.99
    assert telling > 0.8 * len(seeds)


@pytest.mark.parametrize("seed", [0, 2, 8, 9, 14, 21])
def test_random_problems_under_the_margin_bound(seed):
    result = telling_result(seed, "reach", bound="margin", confidence=0.99)
    assert result.bound > 0.05
    assert not fba.simulate(result, runs=20_000, seed=seed).contradicted


def test_one_step_to_the_goal_is_a_normal_probability():
    problem = small.line({"horizon": 1, "goal": [{"x": [0.75, 1.75]}]}, noise=0.09, spread=0.0016)
    exact = 2 * stats.norm.cdf(0.5 / np.sqrt(0.0916)) - 1
    assert exact - 1e-7 < fba.synthesize(problem).bound <= exact


def test_safety_without_a_sensor_is_a_sum_of_normal_tails():
    task = {"horizon": 3, "stay": {"x": [-0.75, 1.25]}}
    problem = small.line(task, start=0.25, noise=0.04, spread=0.04, sensor=1e12)
    expected = 1 - sum(2 * stats.norm.sf(1 / np.sqrt(0.04 * steps)) for steps in (1, 2, 3, 4))
    assert expected - 1e-7 < fba.synthesize(problem).bound <= expected


def thin_wall(**method):
    """Every way to the goal in one decision has its middle step on the wall."""
    task = {"horizon": 2, "goal": [{"x": [4, 4.5]}], "avoid": [{"x": [2.2, 2.3]}]}
    quiet = {"noise": 1e-6, "spread": 1e-6, "sensor": 1e-6}
    return fba.synthesize(
        small.line(task, method={"group": 2} | method, start=0.25, limit=3, **quiet)
    )


@pytest.mark.parametrize("bound", ["risk", "margin"])
def test_a_thin_wall_between_decisions_is_seen(bound):
    blind = thin_wall(bound=bound, check="decision-steps")
    simulation = fba.simulate(blind, runs=2000)
    assert blind.bound > 0.99
    assert (simulation.decision_step_rate, simulation.success_rate) == (1, 0)
    assert simulation.failures["collision_between"] == 2000
    assert "does not cover" in str(blind)
    assert "does not cover" in str(simulation)
    assert thin_wall(bound=bound).bound == 0


def test_between_decisions_the_margin_bound_keeps_its_distance():
    def certified(wall):  # the middle step's mean is within [2.125, 2.375], and its margin is 0.09
        task = {"horizon": 2, "goal": [{"x": [4, 4.5]}], "avoid": [{"x": [wall, wall + 0.01]}]}
        quiet = {"noise": 4e-4, "spread": 4e-4, "start": 0.25, "limit": 3}
        return fba.synthesize(
            small.line(task, method={"group": 2, "bound": "margin"}, **quiet)
        ).bound

    assert certified(2.45) == 0
    assert certified(2.5) > 0.99


def test_a_stop_claimed_at_the_start_still_pays_for_the_start():
    task = {"horizon": 1, "visit": [{"x": [-2, 0.5]}], "goal": [{"x": [1, 3]}]}
    problem = small.line(task | {"avoid": [{"x": [-9, -0.2]}]}, spread=0.01, noise=1e-4)
    exact = 1 - stats.norm.cdf(-2) - stats.norm.sf(5)
    assert exact - 1e-7 < fba.synthesize(problem).bound <= exact


def test_a_horizon_that_ends_inside_a_group_is_checked_to_its_end_and_no_further():
    bounds = []
    for horizon in (3, 4, 5, 6):
        task = {"horizon": horizon, "stay": {"x": [-0.75, 1.25]}}
        result = fba.synthesize(small.line(task, method={"group": 3}, start=0.25, noise=0.04))
        assert result.bound > 0.5
        assert not fba.simulate(result).contradicted
        bounds.append(result.bound)
    assert (np.diff(bounds) < -1e-4).all()


@pytest.mark.parametrize("bound", ["risk", "margin"])
def test_without_noise_a_face_counts_on_the_worse_side(bound):
    def certified(task):
        silent = {"noise": 0, "sensor": 0, "spread": 0}
        problem = small.line({"horizon": 1} | task, method={"bound": bound}, start=0.25, **silent)
        return fba.synthesize(problem).bound

    assert certified({"goal": [{"x": [1.2, 1.5]}]}) > 0.99
    assert certified({"goal": [{"x": [1.25, 1.5]}]}) == 0
    assert certified({"goal": [{"x": [1.2, 1.5]}], "avoid": [{"x": [0, 0.25]}]}) == 0


def test_stops_count_in_order_only():
    def task(*stops):
        return {"horizon": 9, "visit": [{"x": stop} for stop in stops], "goal": [{"x": [7, 9]}]}

    onward = fba.synthesize(small.line(task([1, 3], [4, 6])))
    assert onward.bound > 0.99
    assert fba.synthesize(small.line(task([4, 6], [-4, -2]))).bound < 1e-3
    other_task = replace(onward.controller, problem=small.line(task([4, 6], [-4, -2])))
    assert fba.simulate(replace(onward, controller=other_task), runs=500).success_rate == 0


@pytest.mark.parametrize("bound", ["risk", "margin"])
def test_the_controller_does_not_dawdle(bound):
    task = {"horizon": 40, "goal": [{"x": [5, 8]}]}
    result = fba.synthesize(
        small.line(task, method={"bound": bound}, noise=1e-4, sensor=1e-4, spread=1e-4)
    )
    steps = Rig.of(result.controller).steps(50, np.random.default_rng(0))
    assert sum((step.agent.status == "running").any() for step in steps) <= 4


def test_a_contradicted_bound_is_announced(run):
    result = fba.synthesize(small.line({"horizon": 1, "goal": [{"x": [1, 1.5]}]}, noise=0.2))
    assert result.bound > 0.3 and not fba.simulate(result).contradicted
    replace(result, bound=result.bound + 0.1).save("run")
    assert "THE BOUND IS CONTRADICTED" in run("simulate", "run", status=1)


def test_the_confidence_interval_is_clopper_pearson():
    result = fba.synthesize(small.line({"horizon": 1, "goal": [{"x": [1, 1.5]}]}, noise=0.2))
    found = fba.simulate(result, runs=321, confidence=0.9)
    successes = round(found.success_rate * 321)
    assert found.confidence_interval == pytest.approx(
        stats.binomtest(successes, 321).proportion_ci(0.9)
    )
    assert sum(found.failures.values()) == 321 - successes
