"""Grids that choose and refine themselves, within their budgets."""

import tracemalloc

import numpy as np
import pytest

import fba
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.memory import estimate_memory
from fba.grid.attempts import solve_natively
from fba.grid.refine import finer_cells
from fba.memory import BASE
from fba.runtime import OutOfTimeError, deadline
from tests.support import small


def test_refinement_stops_at_the_threshold_and_shows_each_attempt(run):
    options = "package-delivery", "--variant", "12x12", "--set", "task.threshold=0.99", "--refine"
    found = run("solve", *options, "-o", "run", "--json")
    bounds = [attempt["bound"] for attempt in found["attempts"]]
    assert max(bounds[:-1]) < 0.99 <= bounds[-1] == found["bound"]
    assert list(fba.load_result("run").problem.grid.cells) == found["grid"]
    assert run("solve", *options).count(" cells: ") == len(bounds)


@pytest.mark.parametrize("problem", [small.stops, small.hover])
def test_the_other_tasks_refine(problem):
    coarse = fba.synthesize(problem())
    wanted = coarse.bound + 0.1 * (1 - coarse.bound)
    result = fba.synthesize(problem({"task.threshold": wanted}), refine=True)
    assert result.satisfied
    assert not fba.simulate(result).contradicted


def test_cells_go_to_the_axis_on_which_the_probability_is_lost():
    wall = {"task.goal": [], "task.avoid": [], "task.stay": {"y": [0.5, 1.7]}}
    x, y = finer_cells(
        fba.synthesize(small.plane(wall | {"grid.lower": [-2, -3], "grid.upper": [2, 3]})), 2.5
    )
    assert x == 6
    assert y >= 18


def test_a_spent_budget_returns_the_best_so_far():
    problem = fba.load_problem("uav-2d", overrides={"task.threshold": 1})
    timed = fba.synthesize(problem, refine=fba.Refinement(seconds=1e-3))
    assert len(timed.attempts) == 1
    room = estimate_memory(Imdp(problem)) * 1.001 / 1e9
    cramped = fba.synthesize(problem, refine=fba.Refinement(gigabytes=room))
    assert cramped.attempts[1]["outcome"] == "out of memory"
    assert cramped.bound == max(attempt["bound"] or 0 for attempt in cramped.attempts)
    assert cramped.satisfied is False


def test_a_deadline_interrupts_a_solve():
    with pytest.raises(OutOfTimeError), deadline(0):
        solve_natively(small.plane())


@pytest.mark.parametrize("model", ["package-delivery", "thermostat", "uav-stops"])
def test_without_cells_a_first_grid_comes_from_the_dynamics(model):
    assert fba.synthesize(fba.load_problem(model, overrides={"grid.cells": None})).bound > 0.9


@pytest.mark.parametrize(
    ("model", "cells"),
    [("uav-3d", [11, 3, 9, 3, 7, 3]), ("spacecraft", [16, 16, 7, 7]), ("thermostat", 80)],
)
def test_the_memory_estimate_covers_what_is_allocated(model, cells):
    problem = fba.load_problem(model, overrides={"grid.cells": cells, "task.horizon": 8})
    fba.synthesize(problem)  # loads the kernels
    tracemalloc.start()
    fba.synthesize(problem)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < estimate_memory(Imdp(problem)) - BASE < 20 * peak


def test_a_decision_may_take_more_than_64_steps():
    task = {"horizon": 300, "goal": [{"x": [7, 9.5]}], "avoid": [{"x": [-10, -0.4]}]}
    problem = small.line(task, method={"group": 150}, limit=0.04, noise=1e-3)
    result = fba.synthesize(problem)
    assert result.bound > 0.9
    assert not fba.simulate(result, runs=2000).contradicted
    # The search, which prunes by the inputs' limits, still finds the best of all pairs.
    imdp = Imdp(problem)
    sources, q_values = imdp.layer(0).sources[0], np.random.default_rng(0).random(imdp.grid.size)
    source, action, cost = sources.pairs()
    best, chosen = np.zeros(len(q_values)), sources.best(q_values, np.full(len(q_values), -1), 0.0)
    np.maximum.at(best, source, q_values[action] - cost)
    assert np.maximum(q_values[chosen] - sources.risks(chosen), 0) == pytest.approx(best)


@pytest.mark.parametrize("model", ["anaesthesia", "quadcopter", "adaptive-cruise", "cart-pole"])
def test_a_first_grid_is_neither_lopsided_nor_large(model):
    grid = fba.load_problem(model, "domain").grid
    assert max(grid.cells) <= 14 * max(min(grid.cells), 3)
    assert grid.size <= 50_000


def test_a_long_solve_is_skipped_if_the_start_has_no_action(monkeypatch):
    monkeypatch.delattr(Imdp, "layer")
    changes = {"grid.cells": [30, 8, 30, 8], "input": {"lower": -1e-3, "upper": 1e-3}}
    result = fba.synthesize(fba.load_problem("uav-2d", overrides=changes))
    assert result.bound == 0
    assert result.losses["no_action"] > 0.99


def test_windows_that_would_not_fit_are_refused_before_they_are_laid_out():
    problem = small.line({"horizon": 2, "goal": [{"x": [1, 5]}]}, noise=100, cells=300_000)
    with pytest.raises(fba.InputError, match="memory"):
        fba.synthesize(problem)
