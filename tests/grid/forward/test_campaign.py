"""A subset of the forward grid's soundness campaign, and that its judge catches a false bound."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fba
from tests.support import campaigns, forward_campaign
from tests.support.forward_problems import FAMILIES, Drawn

# A quick problem of each family, in order, whose bound is near its rate; then some with two states.
SEEDS = [380, 181, 322, 103, 104, 265, 286, 167, 228, 49, 310, 191, 372, 73, 154, 355, 276, 117]
SEEDS += [298, 399, 300, 222, 74, 193, 238]
RUNS = 4000

telling = cache(forward_campaign.telling)


def faults(problem, result, runs=RUNS):
    return forward_campaign.examined(problem, result, runs, 0).faults


def on_a_line(dynamics, task, variance, **law):
    """With no input, from 0."""
    system = {"inputs": [], "sensors": "exact", "process_covariance": [[variance]]}
    tables = {
        "parameters": {"r": law},
        "system": system | {"dynamics": {"x": dynamics}},
        "initial": {"mean": [0.0], "covariance": [[0.0]]},
        "task": task,
        "grid": {"lower": [-2.0], "upper": [2.0], "cells": [800]},
        "method": {"abstraction": "forward", "group": 1},
    }
    return Drawn("ranges", tables, {"r": law}, None)


def solved(problem):
    return fba.synthesize(fba.build_problem(**problem.tables))


def test_the_subset_has_every_family():
    assert {seed % len(FAMILIES) for seed in SEEDS} == set(range(len(FAMILIES)))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_is_contradicted(seed):
    _, outcome = campaigns.forward(seed, RUNS)
    assert outcome["bound over 0.1"]
    assert not outcome["contradicted"]
    assert not outcome["inputs outside their limits"]


@pytest.mark.parametrize("seed", [103, 191, 298])
def test_an_inflated_bound_is_caught(seed):
    problem, result = telling(seed)
    assert faults(problem, replace(result, bound=result.bound + 0.05), 20_000) == ["the bound"]


def test_a_deflated_upper_bound_is_caught():
    problem, result = telling(191)
    found = faults(problem, replace(result, upper_bound=result.upper_bound - 0.06))
    assert found == ["quadrature, upper", "the upper bound"]


@pytest.mark.parametrize(
    ("by", "expected"),
    [(0.1, ["other starts", "quadrature, lower"]), (0.002, ["quadrature, lower"])],
)
def test_inflated_bounds_from_other_starts_are_caught(by, expected):
    problem, result = telling(103)
    controller = replace(result.controller, risk=result.controller.risk - by)
    assert faults(problem, replace(result, controller=controller)) == expected


def test_nature_does_worse_than_any_constant():
    """The state changes sides at each step, so only pushes that do so too add up."""
    task = {"horizon": 4, "stay": [{"x": [-0.5, 0.5]}]}
    problem = on_a_line("r - x", task, 0.01, within=[-0.1, 0.1], each_step=True)
    held = on_a_line("r - x", task, 0.01, within=[-0.1, 0.1])
    result = solved(problem)
    at_worst_constant = forward_campaign.examined(held, result, RUNS, 0).worst
    assert faults(problem, replace(result, bound=at_worst_constant)) == ["the bound"]


def test_with_no_deadline_a_plant_that_nature_holds_for_ever_fails():
    task = {"horizon": np.inf, "goal": [{"x": [1, 2]}]}
    result = solved(on_a_line("x + r", task, 0, within=[0.1, 0.2]))
    assert result.bound > 0.99
    assert "the bound" in faults(on_a_line("x + r", task, 0, within=[0, 0.2]), result, 40)
