"""Each part of the guard errs towards a lower bound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fba
from fba.method.gaps import gaps_of
from fba.method.sampled import sampled_bound
from fba.method.twins import Traces, Twins
from fba.plant.guard import Guard
from tests.support import small

pytestmark = pytest.mark.usefixtures("brief_search")
RUNS = 100


def still(limits):
    """x stays where it starts, a standard normal."""
    task = {"horizon": 1, "stay": {"x": limits, "during": [1, 1]}}
    problem = small.by_equations({"x": "1e-6 * (u1 - sin(x))"}, task=task, process_covariance=1e-8)
    start = replace(problem.initial, mean=np.zeros(1), covariance=np.eye(1))
    return replace(problem, initial=start)


def with_guard(problem, width):
    guard = Guard(np.array([width]), np.array([-np.inf]), np.array([np.inf]))
    return replace(problem, varying=replace(problem.plant, guard=guard))


def traces(x):
    return Traces(np.tile(x[:, None], (2, 1, 1)), np.ones(len(x), bool), np.ones(len(x), int))


def width_of(held_by, nudged_by):
    x = np.linspace(-1, 1, 2 * RUNS)
    held = x + held_by
    twins = Twins(np.empty(0), traces(x), traces(held), traces(held[:RUNS]), traces(x + nudged_by))
    return gaps_of(twins, still([-9, 9])).guard.width[0]


@pytest.mark.parametrize("limits", [[-2, 9], [-9, 2]])
def test_a_limit_on_either_side_is_charged(limits):
    controller = fba.synthesize(still(limits)).controller
    guarded = replace(controller, problem=with_guard(controller.problem, 1.0))
    assert stats.norm.cdf(1) - 0.03 < sampled_bound(guarded, 10_000)[0] < stats.norm.cdf(1)


def test_the_bound_on_another_plant_is_charged_too(monkeypatch):
    result = fba.synthesize(still([-2, 9]))
    monkeypatch.setattr("fba.method.integration.for_bound", lambda _, p, runs: with_guard(p, 1.0))
    found = fba.simulate(result, runs=10_000, plant=still([-2, 9]))
    assert stats.norm.cdf(1) - 0.03 < found.sampled_bound < stats.norm.cdf(1)


def test_the_guard_is_twice_the_widest_gap():
    assert width_of(np.linspace(0, 0.01, 2 * RUNS), 0.001) == pytest.approx(0.02)


@pytest.mark.parametrize(("every", "width"), [(20, 0.002), (4, 1.0)])
def test_erratic_runs_are_set_aside_only_while_they_are_few(every, width):
    apart = np.where(np.arange(2 * RUNS) % every == 0, 0.5, 0.001)
    assert width_of(apart, apart) == pytest.approx(width)
