"""The planted controllers do what is claimed, when simulated from the problem's tables alone."""

import json

import numpy as np
import pytest
from scipy.stats import binom

import fba
from tests.support.planted_plants import rod_task
from tests.support.planted_problems import (
    FAMILIES,
    MOST_RISK,
    forest_problem,
    loosening,
    maze_problem,
    planted,
    rod_problem,
)
from tests.support.planted_specs import written

RUNS = 1500


def failures(case, spec=None):
    """Which runs fail the task or saturate, on the true plant. The noise is always the same."""
    spec, rng = spec or case.spec, np.random.default_rng(0)
    system, limits, task = spec["system"], spec["input"], spec["task"]
    A, B, C = (np.array(system[key]) for key in "ABC")
    offset, names = np.array(system.get("offset", 0)), system["states"]
    rows = dict(zip(names, np.eye(len(A)), strict=True))
    for output, weights in system.get("outputs", {}).items():
        rows[output] = np.array([weights.get(name, 0) for name in names])
    lower, upper, rate = (
        np.array(limits.get(key, "inf"), float) for key in ("lower", "upper", "rate")
    )

    def noise(covariance):
        scale = np.sqrt(np.diag(covariance))
        scale[scale == 0] = 1
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        factor = scale[:, None] * vectors * np.sqrt(values.clip(0))
        return lambda: rng.standard_normal((RUNS, len(scale))) @ factor.T

    def applies(box, t):
        first, last = box.get("during", [0, "inf"])
        return first <= t <= float(last)

    def inside(box, t, x):
        within = np.full(RUNS, applies(box, t))
        for name in box.keys() - {"during"} if within[0] else ():
            value = x @ rows[name]
            within &= (float(box[name][0]) <= value) & (value <= float(box[name][1]))
        return within

    w, v = noise(system["process_covariance"]), noise(system["measurement_covariance"])
    predicted, u = np.array(spec["initial"]["mean"]), np.array(limits.get("initial", 0))
    x = predicted + noise(spec["initial"]["covariance"])()
    stages = [[box] for box in task.get("visit", [])] + [task.get("goal", [])]
    stage, failed, steps = np.zeros(RUNS, int), np.zeros(RUNS, bool), len(case.inputs)
    assert steps <= task["horizon"] and ("goal" in task or steps == task["horizon"])
    for t in range(steps + 1):
        for box in task.get("avoid", []):
            failed |= inside(box, t, x)
        for box in task.get("stay", []):
            failed |= applies(box, t) & ~inside(box, t, x)
        for i, boxes in enumerate(stages):
            stage += (stage == i) & np.any([inside(box, t, x) for box in boxes], axis=0)
        if t < steps:
            estimate = predicted + ((x - predicted) @ C.T + v()) @ case.filter_gains[t].T
            wanted = case.inputs[t] + (estimate - case.states[t]) @ case.gain.T
            u = np.clip(wanted, np.maximum(lower, u - rate), np.minimum(upper, u + rate))
            failed |= (u != wanted).any(axis=1)
            x, predicted = x @ A.T + u @ B.T + offset + w(), estimate @ A.T + u @ B.T + offset
    return failed | (stage < len(stages)) if "goal" in task else failed


def most_failures(risk):
    return binom.isf(1e-6, RUNS, risk)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_planted_controller_does_the_task(family, seed):
    case = planted(family, seed)
    assert case.risk < MOST_RISK
    assert failures(case).sum() <= most_failures(case.risk)
    assert json.loads(json.dumps(case.spec, allow_nan=False)) == planted(family, seed).spec
    fba.build_problem(**case.spec)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_risk_is_a_close_bound_where_failures_are_common(family):
    case = planted(family, 2, margin=2.5)
    assert RUNS * case.risk / 20 <= failures(case).sum() <= most_failures(case.risk)


@pytest.mark.parametrize("family", ["limited", "timed"])
def test_loosening_fails_no_run_that_succeeded(family):
    case = planted(family, 3, margin=2.5)
    before = failures(case)
    for change, spec in dict(loosening(case.spec, seed) for seed in range(30)).items():
        assert spec != case.spec
        fba.build_problem(**spec)
        after = failures(case, spec)
        if change == "less noise":
            assert after.sum() <= before.sum() + 3
        else:
            assert not (after & ~before).any()


@pytest.mark.parametrize("states", [8, 40])
def test_the_rod_has_a_tube(states):
    case = written(rod_task(states), f"rod of {states}")
    assert case.spec == rod_problem(states) and case.risk < MOST_RISK
    assert failures(case).sum() <= most_failures(case.risk)
    fba.build_problem(**case.spec)


def test_large_maps_have_the_size_asked_for():
    assert maze_problem(20, 0)["task"]["stay"][0] == {"x": [0, 20], "y": [0, 20]}
    assert len(forest_problem(500, 0)["task"]["avoid"]) == 500
