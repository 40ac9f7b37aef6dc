"""Choosing between the methods, and all that a tube shares with a grid controller."""

import json
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import fba
from fba.grid.method import GridMethod
from fba.method.options import Options
from tests.support import small

pytestmark = pytest.mark.usefixtures("brief_search", "blank_figures")

TUBE = {"method.bound": "tube"}


def test_a_file_without_a_grid_is_a_tube_from_start_to_end(run, here):
    run("init", "mine.toml", "--tube")
    assert "\n[grid]" not in (here / "mine.toml").read_text()
    found = run("solve", "mine.toml", "-o", "run", "--json")
    assert [found[key] for key in ("method", "group", "grid", "cells")] == ["tube", 1, None, None]
    assert found["satisfied"]
    assert "saturation" in found["losses"]
    assert not run("simulate", "run", "--json")["contradicted"]
    inspected = run("inspect", "run", "--json")
    assert (inspected["valid"], inspected["value_again"]) == (True, found["bound"])
    run("report", "run", "--figures", "figures", "--runs", 100)
    names = {path.stem for path in (here / "figures").iterdir()}
    assert names >= {"trajectories", "state-1", "state-2", "input-1", "losses"}
    assert json.loads((here / "run/run.json").read_text())["format"] == 4
    for command in (
        ("export", "run", "-o", "x"),
        ("solve", "mine.toml", "--engine", "storm"),
        ("inspect", "run", "--state", 0),
    ):
        assert "--set method.bound=risk" in run(*command, status=2)
    assert "grid: missing" in run("solve", "mine.toml", "--paper", status=2)
    assert "different methods" in run("solve", "uav-2d", "--paper", "--tube", status=2)


def test_a_tube_comes_back_as_it_was_saved_and_a_raised_bound_shows(run):
    result = fba.synthesize(small.stops(TUBE))
    result.save("run")
    loaded = fba.load_result("run")
    assert loaded.to_dict() == result.to_dict()
    assert fba.simulate(loaded, runs=500) == fba.simulate(result, runs=500)
    replace(result, bound=result.bound + 1e-6).save("run")
    assert "INVALID" in run("inspect", "run", status=1)


def test_the_law_of_a_step_is_what_the_agent_applies():
    controller = fba.synthesize(small.plane(TUBE)).controller
    agent = controller.start()
    with pytest.raises(fba.InputError, match="y: "):
        agent.step(None)
    u, law = agent.step([-0.6, 1.1]), controller.law(0, decision=0)
    assert u == pytest.approx(law.gain @ agent.mean + law.offset)


def test_best_keeps_the_higher_bound_and_tells_of_the_other(run):
    bounds = {m: fba.synthesize(small.plane({"method.bound": m})).bound for m in ("risk", "tube")}
    result = fba.synthesize(small.plane({"method.bound": "best"}))
    assert result.bound == bounds[result.to_dict()["method"]] == max(bounds.values())
    assert result.alternative["bound"] == min(bounds.values())
    # On a line, only the grid may step over a wall.
    task = {"horizon": 4, "goal": [{"x": [3, 5]}], "avoid": [{"x": [0.9, 1]}]}
    fba.synthesize(small.line(task, method={"bound": "best"})).save("run")
    assert "The grid's bound was kept. The tube reached 0.0" in str(fba.load_result("run"))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["building-7d"], "grid: missing"),
        (
            ["building-7d", "--set", f"grid={{lower={[-50] * 7},upper={[50] * 7}}}"],
            "not controllable",
        ),
        (["anaesthesia", "--variant", "domain", "--time-budget", 1e-3], "ran out"),
    ],
)
def test_best_does_without_a_grid_that_cannot_be_had(options, said, run):
    found = run("solve", *options, "--set", "method.bound=best", "--json")
    assert found["method"] == "tube"
    assert said in found["alternative"]["outcome"]


def test_the_grid_points_to_the_tube(run):
    assert "--tube" in run("solve", "uav-2d")
    assert "--tube" not in run("solve", "package-delivery")
    unreached = "--set=system.B=[[1,0],[0,0]]", "--set=method.abstraction=backward"
    refusal = run("solve", "package-delivery", *unreached, status=2)
    assert "no input reaches the mode at 0.8 (in y). Use --tube" in refusal


def test_an_error_keeps_its_hint_apart_from_its_cause():
    with pytest.raises(fba.InputError) as refusal:
        small.plane({"input.rate": 0.1})
    error = pickle.loads(pickle.dumps(refusal.value))
    assert error.hint == "Use --tube, which does."
    assert str(error) == f"{error.cause} {error.hint}"
    best = fba.synthesize(small.plane({"input.rate": 0.1, "method.bound": "best"}))
    assert best.alternative["outcome"] == error.cause


def test_advice_can_solve_by_either_method(monkeypatch):
    def advise(self, result, solve):
        found = (solve(result.problem.with_bound(bound), Options()) for bound in ("tube", "risk"))
        return tuple(type(other.controller).__name__ for other in found)

    monkeypatch.setattr(GridMethod, "advise", advise)
    assert fba.synthesize(small.plane()).advice == ("TubeController", "GridController")


def test_a_result_is_frozen_and_survives_pickling():
    result = fba.synthesize(small.plane())
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    with pytest.raises(FrozenInstanceError):
        result.advice = ()


def test_a_sweep_of_tubes(run):
    rows = run("sweep", "anaesthesia", "--vary", "task.horizon=[5,20]", "-o", "out", "--json")[
        "rows"
    ]
    assert rows[0]["bound"] > rows[1]["bound"] > 0.9
    assert rows[0]["cells"] is None


def test_a_band_is_three_deviations_of_the_simulated_state():
    result, ax = fba.synthesize(fba.load_problem("anaesthesia")), Figure().add_subplot()
    fba.plots.band(result, ax, signal="x1", runs=400)
    last = np.array([line.get_ydata()[-1] for line in ax.lines[:400]])
    edge = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(edge[edge[:, 0] == 10, 1]) == pytest.approx(6 * last.std(), rel=0.15)
    with pytest.raises(fba.InputError, match="no map of cells"):
        fba.plots.bound_map(result, ax)


def test_a_tube_that_will_not_fit_is_refused():
    problem = fba.load_problem(
        "quadcopter", overrides={"task.horizon": 10_000, "method.bound": "best"}
    )
    with pytest.raises(fba.InputError, match="GB of memory"):
        fba.synthesize(problem, budget=fba.Refinement(gigabytes=0.5))
