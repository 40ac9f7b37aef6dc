"""Runs of a forward grid's controller."""

import math

import pytest

import fba
from tests.support.forward import line

CONTINUOUS = {"time": "continuous", "sample_period": 0.5, "cells": 100}
GOAL = {"x": [1, 1.5]}


def test_a_plant_in_continuous_time_keeps_its_substeps(monkeypatch):
    task = {"horizon": 8, "goal": GOAL}
    result = fba.synthesize(line("u - sin(x) / 9", task=task, **CONTINUOUS))
    other = fba.simulate(result, runs=200, overrides={"system.dynamics.x": "u - 9 * sin(x)"})
    assert other.failures["missed_goal"] == 200  # too few substeps would overflow
    assert "Nothing is charged" in other.warnings[-1]
    monkeypatch.delattr("fba.method.integration.run_twins")
    simulation = fba.simulate(result, runs=1000)
    assert simulation.success_rate > result.bound > 0.3 and not simulation.warnings


def test_a_bound_from_samples_says_how_its_runs_fail():
    task, method = {"horizon": 6, "goal": GOAL}, {"certificate": "samples", "runs": 2000}
    result = fba.synthesize(line("u - sin(x) / 9", task=task, method=method, **CONTINUOUS))
    assert sum(result.losses[cause] for cause in result.causes) == pytest.approx(1 - result.bound)
    assert not result.warnings


@pytest.mark.parametrize(("drift", "steps"), [(0.5, 1000), (0.005, 8 * 200)])
def test_a_run_with_no_deadline_gets_the_time_that_it_needs(drift, steps):
    task = {"horizon": math.inf, "goal": {"x": [0.999, 2]}}
    result = fba.synthesize(line(f"x + {drift}", task=task, cells=1600, process_covariance=0))
    simulation = fba.simulate(result, runs=20)
    assert (simulation.steps, simulation.success_rate) == (steps, 1)
    cut_short = fba.simulate(result, runs=20, steps=1)
    assert cut_short.success_rate == 0 and not cut_short.contradicted
