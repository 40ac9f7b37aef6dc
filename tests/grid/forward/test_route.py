"""From a problem to a forward grid, and from its result to a run, a table and C."""

import csv
import json

import numpy as np
import pytest
from scipy.special import ndtr

import fba
from fba.sweeps.worker import solve_point
from tests.support.forward import line
from tests.support.forward_kinds import KINDS

REACH = {"horizon": 8, "visit": {"x": [-1.2, -0.6]}, "goal": {"x": [0.5, 1.5]}}


def integrators(task=None, mean=(0, 0), **system):
    """The inputs are too weak for the backward grid to steer a cell to one point."""
    matrices = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "C": np.eye(2)}
    return fba.build_problem(
        system=matrices | {"process_covariance": 0.01, "measurement_covariance": 0} | system,
        input={"lower": -1, "upper": 1},
        initial={"mean": list(mean), "covariance": 0},
        task=task or {"horizon": 5, "stay": {"x1": [-10, 10], "x2": [-10, 10]}},
        grid={"lower": [-10, -10], "upper": [10, 10]},
    )


@pytest.mark.parametrize("system", [{}, {"A": np.eye(2) / 2, "B": [1, 0]}])
def test_a_grid_that_backward_cannot_steer_goes_forward(system):
    result = fba.synthesize(integrators(**system))
    assert result.to_dict()["abstraction"] == "forward" and result.bound > 0.9999


def test_a_grid_with_actions_stays_backward():
    result = fba.synthesize(integrators(B=[5, 100]))
    assert (result.abstraction, result.upper_bound, result.problem.format) == ("backward", None, 1)
    assert result.all_starts["max"] >= result.bound_from([0, 0]) > 0.99
    assert result.bound_from([11, 0]) == 0


def test_the_initial_mean_has_its_bound_though_no_whole_cell_has_an_action():
    on_time = {"horizon": 5, "goal": {"x1": [-8, 8], "x2": [-8, 8], "during": [5, 5]}}
    result = fba.synthesize(integrators(on_time, mean=[9, -3]))
    assert result.abstraction == "backward" and result.all_starts["max"] == 0
    assert result.bound_from([9, -3]) == pytest.approx(result.bound) and result.bound > 0.99


def test_a_run_opens_as_it_was_saved(here):
    continuous = {"time": "continuous", "sample_period": 1, "process_covariance": 0.003}
    result = fba.synthesize(line("u - sin(x) / 9", task=REACH, cells=200, **continuous))
    result.save("run")
    opened = fba.load_result("run")
    assert opened.to_dict() == result.to_dict() and opened.bound > 0.9
    assert opened.problem.plant.true_substeps == result.problem.method.substeps
    assert fba.simulate(opened, runs=500) == fba.simulate(result, runs=500)


def test_the_bound_from_every_start(here):
    result = fba.synthesize(line("x / 2", task={"horizon": 1, "goal": {"x": [0.5, 2]}}, cells=400))
    points = np.array([-1.003, 0.203, 0.497, 0.703])
    truth = np.where(points > 0.5, 1, ndtr((points / 2 - 0.5) / 0.2))
    assert result.bound_from(points) == pytest.approx(truth - 0.01, abs=0.01 + 1e-8)
    assert result.bound_from(0.0) == result.bound
    result.save_cells("cells.csv")
    with (here / "cells.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert float(rows[220]["x"]) == pytest.approx(0.205)
    assert np.mean([float(row["bound"]) for row in rows]) == pytest.approx(
        result.all_starts["mean"]
    )
    with pytest.raises(fba.InputError, match="NaN"):
        result.bound_from(np.nan)


def test_the_plant_stays_in_its_goal_long_after_the_deadline():
    result = fba.synthesize(line("1.2 * x + u", task=REACH, process_covariance=0.001))
    agent, x, rng = result.controller.start(50), np.zeros((50, 1)), np.random.default_rng(0)
    for _ in range(200):
        x = 1.2 * x + agent.step(x) + 0.001**0.5 * rng.standard_normal(x.shape)
    assert (np.abs(x - 1) < 0.5).all() and not result.warnings


def test_a_plant_that_cannot_be_held_gets_a_warning():
    result = fba.synthesize(line("x + 0.6 + u", task={"horizon": 5, "goal": {"x": [0.5, 2]}}))
    assert result.bound > 0.99 and "does not hold the plant" in result.warnings[0]


def test_a_grid_that_will_not_fit_is_refused_before_it_is_allocated():
    with pytest.raises(fba.InputError, match=r"grid.cells: .* needs about"):
        fba.synthesize(line(cells=10**11))


def test_the_backward_grid_s_memory_does_not_bar_a_forward_one(run, here, monkeypatch):
    for name, problem in (("weak", integrators()), ("strong", integrators(B=[5, 100]))):
        (here / f"{name}.json").write_text(json.dumps(problem.to_dict()))
    usual = fba.grid.size.memory_for_cells
    monkeypatch.setattr(
        "fba.grid.abstraction.memory.memory_for_cells",
        lambda problem, decisions: 1e18 if problem.grid.size == 3600 else usual(problem, decisions),
    )
    cells = "--set", "grid.cells=60"
    assert run("solve", "weak.json", *cells, "--json")["abstraction"] == "forward"
    assert "needs about" in run("solve", "strong.json", *cells, status=2)


def test_what_the_forward_grid_cannot_take_is_named():
    with pytest.raises(fba.InputError, match=r"safe for ever.*process_covariance"):
        line(task={"horizon": np.inf, "stay": {"x": [-1, 1]}})
    with pytest.raises(fba.InputError, match="none reads x"):
        fba.build_problem(
            system={"dynamics": {"x": "sin(x) + u1"}, "sensors": {"y": "x^3"}}
            | {"process_covariance": 1, "measurement_covariance": 1},
            input={"lower": -1, "upper": 1},
            initial={"mean": 0, "covariance": 0},
            task={"horizon": 1, "stay": {"x": [-1, 1]}},
            grid={"lower": -1, "upper": 1},
            method={"abstraction": "forward"},
        )


def test_the_best_of_both_says_why_there_is_no_tube():
    result = fba.synthesize(line("sin(x) / 2", method={"bound": "best"}))
    assert (result.abstraction, result.certificate) == ("forward", "proof")
    endless = {"horizon": np.inf, "goal": {"x": [0.5, 2]}}
    result = fba.synthesize(line("sin(x) + u", task=endless, method={"bound": "best"}))
    assert "a tube cannot take a task with no deadline" in result.alternative["outcome"]


def test_a_point_to_inspect_has_no_parameters_and_may_be_at_any_turn(run, monkeypatch):
    monkeypatch.setattr("fba.grid.forward.advice.advise", lambda _: ())
    fba.synthesize(KINDS["modes"]()).save("modes")
    cell = run("inspect", "modes", "--state", "0.05@1", "--json")["state"]["cell"]
    assert cell["lower"] + cell["upper"] == pytest.approx([0, 0.1])
    assert "; 40 cells" in run("show", "modes")
    fba.synthesize(KINDS["angles"]()).save("angles")
    assert "th=-2.225" in run("inspect", "angles", "--state", "4,0.1")


def test_a_sweep_gives_the_upper_bound(run, here, monkeypatch, blank_figures):
    monkeypatch.setattr(
        "fba.sweeps.executors.locally",
        lambda todo, _: ((key, solve_point(request)) for key, request in todo.items()),
    )
    (here / "line.json").write_text(json.dumps(line("sin(x) / 2").to_dict()))
    sweep = "sweep", "line.json", "--vary", "grid.cells=[40,400]", "-o", "out"
    coarse, fine = run(*sweep, "--json")["rows"]
    assert coarse["bound"] <= fine["bound"] <= fine["upper_bound"] <= coarse["upper_bound"]
    assert "and at most 0.9" in run(*sweep)


def test_the_law_of_a_cell_is_what_the_agent_applies_there():
    controller = fba.synthesize(KINDS["stops"]()).controller
    applied = controller.start(40).step(controller.grid.centre(np.arange(40)))
    assert np.array_equal([controller.law(cell, 0).offset for cell in range(40)], applied)
