"""No false bound, whatever the units or the conditioning."""

import json

import mpmath
import numpy as np
import pytest
from scipy import stats

import fba
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp
from fba.reading.load import read_document
from tests.support import campaigns, small, true_plant
from tests.support.hard_problems import FAMILIES, in_other_units
from tests.support.random_problems import random_tables, with_noise

pytestmark = pytest.mark.usefixtures("blank_figures")

CASES = small.DATA / "bounds"
BOTH = pytest.mark.parametrize("bound", ["risk", "tube"])


def solved(tables, bound):
    tables = {key: table for key, table in tables.items() if key != "format"}
    return fba.synthesize(fba.build_problem(**tables | {"method": {"bound": bound}}))


def assert_borne_out(tables, result):
    outcome = true_plant.simulate(tables, result.controller, 3000)
    assert not outcome.contradicts(result.bound)
    assert not outcome.inputs_outside
    assert fba.simulate(result, runs=3000).success_rate == pytest.approx(outcome.rate, abs=0.05)


@BOTH
@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("common-wind.toml", {"risk": 0.1135}),
        ("unstable-noise-free.toml", {"risk": 0.9999, "tube": 0.9999}),
        ("unobserved-unstable.toml", {"tube": 0.9999}),
        ("one-sided-input.toml", {}),
        ("diffuse-offset.toml", {"risk": 0.19, "tube": 0.19}),
        ("simulate-units.json", {"risk": 0.939}),
        ("polytope-far-from-zero.toml", {"risk": 0.59}),
    ],
)
@pytest.mark.usefixtures("brief_search")
def test_problems_that_once_had_false_bounds(name, least, bound):
    tables = read_document(CASES / name)
    result = solved(tables, bound)
    assert result.bound >= least.get(bound, 0)
    assert_borne_out(tables, result)


def test_a_margin_that_is_spoilt_by_units_is_explained():
    result = fba.synthesize(fba.load_problem(CASES / "margin-units.json"))
    assert "x1 sets it, and along x2" in result.advice[0]


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
@pytest.mark.usefixtures("brief_search")
def test_hard_numerics(seed):
    _, outcome = campaigns.hard(seed, 1500)
    assert not outcome.get("contradicted")
    assert not outcome.get("inputs outside their limits")


@BOTH
@pytest.mark.parametrize("source", [1, 3, 22, 29, "package-delivery"])
@pytest.mark.usefixtures("brief_search")
def test_the_bound_has_no_units_and_no_origin(source, bound):
    if isinstance(source, str):  # with round numbers, so that laws touch the input limits
        tables, seed = fba.load_problem(source).to_dict(), 0
    else:
        tables, seed = with_noise(random_tables(source), 0.25), source
    first, second = solved(tables, bound), solved(in_other_units(tables, seed), bound)
    assert second.bound == pytest.approx(first.bound, abs=1e-6 if bound == "risk" else 1e-3)
    one, other = (fba.simulate(r, runs=3000, confidence=0.999) for r in (first, second))
    assert one.confidence_interval[0] <= other.confidence_interval[1]
    assert other.confidence_interval[0] <= one.confidence_interval[1]


def continuous(A, B, W, period):
    n = len(A)
    return {
        "system": {"A": np.array(A, float), "B": np.reshape(B, (n, -1)), "C": np.eye(n)[:1]}
        | {"offset": np.ones(n), "process_covariance": W, "measurement_covariance": [[1.0]]}
        | {"time": "continuous", "sample_period": period},
        "input": {"lower": [-1.0], "upper": [1.0]},
        "initial": {"mean": np.zeros(n), "covariance": np.eye(n)},
        "task": {"horizon": 3, "stay": {"x1": [-1, 1]}},
    }


MOTOR = [[0, 1, 0], [0, -1.09, 8487.2], [0, -9963.6, -1454545.5]], [0, 0, 363636.4]


@pytest.mark.parametrize("seed", range(6))
def test_a_stiff_plant_is_sampled_entry_by_entry_in_any_units(seed):
    tables = continuous(*MOTOR, np.diag([0, 4000.0, 0]), 10.0 ** -(seed % 4))
    plain = fba.build_problem(**tables).to_dict()
    expected = in_other_units(plain, seed, shift=0)["system"]
    found = fba.build_problem(**in_other_units(tables, seed, shift=0)).system
    with mpmath.workdps(60):
        drift, noise = (np.array(m.tolist(), float) for m in true_plant.sampled(tables["system"]))
    assert np.column_stack([plain["system"][k] for k in ("A", "B", "offset")]) == pytest.approx(
        drift, rel=1e-13, abs=1e-50
    )
    assert plain["system"]["process_covariance"] == pytest.approx(noise, rel=1e-13, abs=0)
    for key in ("A", "B", "offset", "process_covariance"):
        assert getattr(found, key) == pytest.approx(expected[key], rel=1e-6, abs=0)


def test_a_chain_of_integrators_has_its_closed_form():
    n, factorial = 10, np.cumprod([1, *range(1, 10)])[::-1]
    tables = continuous(np.eye(n, k=1), np.eye(n)[-1], np.diag(np.eye(n)[-1]), 0.01)
    power = np.add.outer(*[np.arange(n)[::-1]] * 2) + 1
    exact = 0.01**power / power / np.outer(factorial, factorial)
    found = fba.build_problem(**tables).system.process_covariance
    assert found == pytest.approx(exact, rel=1e-13, abs=0)


@pytest.mark.parametrize("drag", [0.1, 0.3, 1.7, 40])
@pytest.mark.parametrize("period", [0.01, 0.5, 3])
def test_a_common_noise_leaves_a_gap_with_none(drag, period):
    A = [[-drag, 0, 0], [0, -drag, 0], [1, -1, 0]]
    tables = continuous(A, [1, 0, 0], np.outer([1, 1, 0], [1, 1, 0]) * 1e-3, period)
    sampled = fba.build_problem(**tables).to_dict()
    assert not np.any(sampled["system"]["process_covariance"][2])
    for saved in (sampled, fba.build_problem(**in_other_units(tables, 1)).to_dict()):
        again = fba.build_problem(**{key: saved[key] for key in saved.keys() - {"format"}})
        assert json.dumps(again.to_dict()) == json.dumps(saved)


def test_a_covariance_that_doubles_cannot_hold_is_refused():
    W = np.outer([0, 1, 1], [0, 1, 1]) * 1e14 + np.diag([0, 0.25, 0.25])
    with pytest.raises(fba.InputError, match="x1 is driven by a difference"):
        fba.build_problem(**continuous([[0, 1, -1], [0, -1, 0], [0, 0, -1]], [1, 0, 0], W, 0.7))


def difference(prior, process, horizon):
    """x3 is x1 - x2, a step late. Nothing is measured."""
    common = np.outer([1, 1, 0], [1, 1, 0])
    return fba.build_problem(
        system={"A": [[1, 0, 0], [0, 1, 0], [1, -1, 0]], "B": np.eye(3), "C": [0, 0, 0]}
        | {"process_covariance": process, "measurement_covariance": 1},
        input={"lower": -5, "upper": 5},
        initial={"mean": [0, 0, 0], "covariance": prior * common},
        task={"horizon": horizon, "stay": {"x3": [-1, 1]}},
        grid={"lower": [-1, -1, -1], "upper": [1, 1, 1], "cells": 3},
    )


def test_a_small_direction_goes_on_growing_under_a_large_common_variance():
    problem = difference(1e14, [0.002, 0.002, 0], 60)
    spread = [deviations(S)[2] for S in Imdp(problem).schedule.posteriors[1:]]
    assert spread == pytest.approx(np.sqrt(0.004 * np.arange(60)), abs=1e-6)


def test_a_difference_keeps_its_own_noise_under_a_large_common_variance():
    exact = 1 - 2 * stats.norm.sf(2)
    for prior in (1, 1e14, 1e20):
        assert exact - 0.01 < fba.synthesize(difference(prior, [0, 0, 0.25], 1)).bound <= exact
    with pytest.raises(fba.InputError, match="rounding errors in x3"):
        fba.synthesize(difference(1e29, [0, 0, 0.25], 1))


def test_a_mode_that_the_filter_cannot_hold_is_named_and_the_tube_holds_it():
    tables = read_document(CASES / "unstable-noise-free.toml")
    tables["system"]["measurement_covariance"], tables["initial"]["covariance"] = 1e-3, 0
    with pytest.raises(fba.InputError, match=r"the mode at 1.5 \(in x1\)"):
        solved(tables, "risk")
    result = solved(tables, "tube")
    assert result.bound > 0.999
    assert_borne_out(tables, result)


def test_gains_that_are_not_optimal_are_charged():
    imdp = Imdp(small.plane())
    gains = imdp.schedule.gains
    assert imdp.slip.charge < 1e-10 < 1e-5 < Imdp(imdp.problem, None, gains * 1.00001).slip.charge
    with pytest.raises(fba.InputError, match="rounding errors"):
        Imdp(imdp.problem, None, gains * np.nan)


@BOTH
@pytest.mark.parametrize("upper", [1e12, "inf"])
def test_an_input_may_be_unlimited_on_one_side(upper, bound, run):
    tables = read_document(CASES / "one-sided-input.toml")
    tables["input"]["upper"], tables["task"]["goal"] = upper, [{"x1": [8, 9]}]
    result = solved(tables, bound)
    assert result.bound > 0.9999
    assert_borne_out(tables, result)
    result.save("run")
    assert run("inspect", "run", "--json")["valid"]
    if upper == "inf":
        run("report", "run", "--runs", 10)


def test_a_limit_that_is_left_out_is_not_taken_as_infinite():
    tables = read_document(CASES / "one-sided-input.toml") | {"input": {"lower": 0}}
    with pytest.raises(fba.InputError, match="one may be inf"):
        fba.build_problem(**tables)


@pytest.mark.parametrize(("entry", "size"), [(1e-9, 1), (1, 1e-9), (1e9, 1e-12), (1e-12, 1e9)])
def test_a_polytope_may_have_any_scale(entry, size):
    H, h = entry * np.array([[1, 1], [-1, 0], [0, -1.0]]), entry * size * np.array([1, 1, 1.0])
    changes = {"input.lower": None, "input.upper": None, "input.H": H, "input.h": h}
    limits = small.plane(changes | {"method.bound": "tube"}).input
    assert limits.extent == pytest.approx(size * np.array([[-1, -1], [2, 2]]), rel=1e-6, abs=0)


def test_a_covariance_that_is_not_quite_one_is_pointed_out():
    with pytest.warns(fba.errors.InputWarning, match="taken to be singular"):
        small.plane({"initial.covariance": [[0.3333333, 1], [1, 3]]})


@pytest.mark.parametrize("name", ["common-wind", "unstable-noise-free", "one-sided-input"])
def test_a_released_run_whose_bound_was_false_opens_and_says_so(name, run, here):
    folder, said = small.DATA / "format-1" / "false" / name, "THE BOUND NO LONGER FOLLOWS"
    result = fba.load_result(folder)
    assert result.bound > 0.98
    assert said in run("inspect", folder, status=1)
    assert said in str(fba.simulate(result, runs=10))
    assert said in run("export", folder, "--format", "c", "-o", "c")
    assert said in (here / "c/fba_controller.c").read_text()
    run("report", folder, "-o", "page.html", "--runs", 10)
    assert said in (here / "page.html").read_text()
    result.save("copy")
    assert said in str(fba.load_result("copy"))


def test_simulate_does_not_round_as_the_agent_does():
    result = fba.load_result(small.DATA / "format-1/false/unstable-noise-free")
    assert fba.simulate(result, runs=200).contradicted


def tube_of(system, task, **tables):
    plain = {"input": {"lower": -2, "upper": 2}, "initial": {"mean": [0, 0], "covariance": 0.01}}
    cart = {"A": [[1, 1], [0, 1]], "B": [0.5, 1], "C": [1, 0]}
    noise = {"process_covariance": 1e-3, "measurement_covariance": 0.01}
    return fba.build_problem(system=cart | noise | system, task=task, **plain | tables)


def test_a_state_that_decays_below_the_smallest_double_keeps_its_sign():
    system = {"A": 0.01, "B": 0, "C": 1, "process_covariance": 0}
    task, initial = {"horizon": 100, "goal": [{"x1": [0, np.inf]}]}, {"mean": 0.1, "covariance": 1}
    assert 0.5 < fba.synthesize(tube_of(system, task, initial=initial)).bound < stats.norm.cdf(0.1)


@pytest.mark.parametrize(
    "more",
    [
        {"avoid": [{"x1": [3.5, 1e7]}]},
        {"avoid": [{"x1": [3.5, np.inf]}, {"x1": [-np.inf, -1e6]}]},
        {"stay": {"x1": [-1, 1e6], "x2": [-1e6, 1e6]}},
        {"goal": [{"x1": [2, 1e9]}], "stay": {"x2": [-0.7, 0.7]}},
    ],
)
def test_a_large_number_for_no_limit_does_the_tube_no_harm(more):
    assert (
        fba.synthesize(tube_of({}, {"horizon": 12, "goal": [{"x1": [2, 3]}]} | more)).bound > 0.9999
    )


@BOTH
@pytest.mark.parametrize(
    "limits",
    [
        {
            "lower": [-1, -np.inf],
            "upper": 1,
            "H": [[1, 0], [6e-17, 1], [-1, 1.2e-16]],
            "h": [1, 1, 1],
        },
        {"lower": -np.inf, "upper": np.inf, "H": [[1, -1], [-1, -1]], "h": [2, 2]},
    ],
    ids=["entries of rounding size", "a cone"],
)
def test_unbounded_polytopes(limits, bound):
    problem = tube_of(
        {"B": np.eye(2)},
        {"horizon": 12, "goal": [{"x1": [2, 3]}], "avoid": [{"x1": [3.5, np.inf]}]},
        input=limits,
        grid={"lower": [-2, -2], "upper": [5, 2], "cells": [21, 11]},
        method={"bound": bound},
    )
    result = fba.synthesize(problem)
    assert result.bound > 0.999
    assert_borne_out(problem.to_dict(), result)


def test_rounding_that_an_unstable_mode_brings_out_later_is_refused_too():
    A = [[0.5, 1, -1, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, -1e9]]
    W = 1e8 * np.outer([0, 1, 1, 0], [0, 1, 1, 0]) + np.diag([0, 0, 0, 1e9])
    tables = continuous(A, np.zeros(4), W, 1.0) | {
        "task": {"horizon": 28, "stay": {"x1": [-60, 60]}}
    }
    with pytest.raises(fba.InputError, match="x1 is driven by a difference"):
        fba.build_problem(**tables)
