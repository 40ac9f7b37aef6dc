"""A tube's advice tells why the bound is poor, and its settings do what it says."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fba
from fba.reading.load import parse_setting
from fba.tube.impossible import Ceilings, why_impossible
from fba.tube.optimiser.model import model_of
from tests.support import small

CASES = Path(__file__).parents[1] / "data" / "search"
TUBE = {"method.bound": "tube"}


def pasted(advice):
    """The bound that the advice promises, and its settings."""
    promised, options = re.search(r"the bound is at least ([\d.]+): (.*)", advice).groups()
    return float(promised), dict(map(parse_setting, shlex.split(options)[1::2]))


def cart(task, limit=1, **system):
    return fba.build_problem(
        system={"states": ["x", "v"], "A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "C": [1, 0]}
        | {"process_covariance": 1e-6, "measurement_covariance": 1e-4}
        | system,
        input={"lower": -limit, "upper": limit},
        initial={"mean": [0, 0], "covariance": 1e-4},
        task=task,
    )


def reason(problem):
    return why_impossible(Ceilings(model_of(problem)), 0.9)


@pytest.mark.parametrize(("name", "least"), [("straddle", 0.999), ("sump", 0.96)])
def test_what_no_tube_can_do_leads_to_the_grid(name, least):
    advice = fba.synthesize(fba.load_problem(CASES / f"{name}.toml")).advice[0]
    promised, settings = pasted(advice)
    after = fba.synthesize(fba.load_problem(CASES / f"{name}.toml", overrides=settings))
    assert after.controller.grid
    assert after.bound >= promised >= least


def test_a_controller_without_the_clock_does_the_task_with_it():
    problem = fba.load_problem(CASES / "straddle.toml")
    _, settings = pasted(fba.synthesize(problem).advice[0])
    reduced = fba.synthesize(fba.load_problem(CASES / "straddle.toml", overrides=settings))
    rng, agent = np.random.default_rng(0), reduced.controller.start(2000)
    x, y = rng.normal(0, [[0.01], [1]], (2, 2000))
    for _ in range(20):
        u = agent.step(rng.normal(y, 0.01)[:, None])[:, 0]
        x, y = rng.normal(x + 0.5, 0.001), rng.normal(y + u, 0.01)
        assert not ((x >= 3.2) & (x <= 4.7) & (np.abs(y) <= 1)).any()


def test_a_goal_out_of_reach_is_said_to_be_and_the_remedy_works():
    problem = cart({"horizon": 10, "goal": [{"x": [1.5, 2]}]})
    advice = fba.synthesize(problem).advice[0]
    assert "cannot be done" in advice and "leave x between -0.5 and 0.5" in advice
    promised, settings = pasted(advice)
    assert settings == {"task.horizon": 20}
    assert fba.synthesize(cart({"horizon": 20, "goal": [{"x": [1.5, 2]}]})).bound >= promised > 0.99


def test_limits_that_conflict_are_named():
    said = reason(cart({"horizon": 30, "goal": [{"x": [2, 3]}], "stay": {"v": [-9, 0.5]}}))
    assert "the upper limit of v in task.stay; the lower limit of x in task.goal" in said
    stay = [{"x": [0.9, 9], "during": [15, 15]}, {"x": [-9, 1], "during": [0, 40]}]
    said = reason(cart({"horizon": 40, "stay": stay}))
    assert "limit of input 1" in said and "the upper limit of x in task.stay" in said


def test_hidden_modes_are_named():
    task, unstable = {"horizon": 200, "stay": {"v": [-1, 1]}}, np.diag([0.9, 1.05])
    assert "No sensor sees the mode at 1.05 (in v)" in reason(cart(task, A=unstable))
    unreached = cart(task, A=unstable, B=[1, 0], C=np.eye(2))
    assert "No input reaches the mode at 1.05 (in v)" in reason(unreached)


def test_the_ceiling_is_the_normal_probability_where_one_step_decides():
    task = {"horizon": 1, "goal": [{"x": [0.75, 1.75]}]}
    problem = small.line(task, noise=0.25, spread=1e-12, method={"bound": "tube"})
    ceiling = float(re.search(r"above ([\d.]+)\.", reason(problem))[1])
    assert ceiling == pytest.approx(2 * stats.norm.cdf(1) - 1, abs=1e-4)
    assert ceiling - 1e-3 < fba.synthesize(problem).bound <= ceiling


@pytest.mark.parametrize("name", ["brake", "door", "layby", "rocket", "smallgoal", "sump"])
def test_a_task_that_can_be_done_is_never_said_to_be_impossible(name):
    assert reason(fba.load_problem(CASES / f"{name}.toml")) is None


@pytest.fixture
def no_remedies(monkeypatch):
    monkeypatch.setattr("fba.tube.advice.try_out", lambda *_: {})


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (["task.goal=[{theta=[0.999,1.001]}]", "task.horizon=12"], "noise spreads theta"),
        (["task.avoid=[{theta=[0.5,0.51]}]"], "task.avoid[0]"),
        (["initial.mean=[1.16,0,0]"], "initial belief overlaps"),
    ],
)
def test_a_poor_tube_comes_with_advice(settings, said, run, no_remedies):
    assert said in run("solve", "dc-motor", *(f"--set={setting}" for setting in settings))


def test_a_loose_proof_is_told_from_a_poor_controller(run, no_remedies):
    said = run("solve", "adaptive-cruise", "--set", "task.threshold=0.99", status=1)
    assert "The proof is loose" in said and "upper limit of input 1" in said


def split_by_a_wall(**tables):
    """The start is on either side of an obstacle, so no one plan does well."""
    return {
        "system": {
            "dynamics": {"x": "x + u + 0.1 * sin(x)"},
            "inputs": ["u"],
            "sensors": {"y": "x"},
        }
        | {"process_covariance": 1e-4, "measurement_covariance": 0},
        "input": {"lower": -0.3, "upper": 0.3},
        "initial": {"mean": 0, "covariance": 1},
        "task": {"horizon": 5, "avoid": {"x": [-1, 1], "during": [4, 5]}, "stay": {"x": [-7, 7]}},
        "method": {"runs": 2000},
    } | tables


def test_a_poor_tube_of_a_nonlinear_plant_leads_to_the_forward_grid(run, here, brief_search):
    (here / "wall.json").write_text(json.dumps(split_by_a_wall()))
    said = run("solve", "wall.json")
    assert "With the forward grid in place of the tube" in said
    assert "use --forward, with grid.lower and grid.upper." in said
    promised, settings = pasted(said)
    after = fba.synthesize(fba.load_problem("wall.json", overrides=settings))
    assert (after.abstraction, after.certificate) == ("forward", "proof")
    assert after.bound >= promised > 0.99


def test_a_good_tube_is_told_of_the_forward_grid_unless_it_was_asked_for(run, here, monkeypatch):
    easy = {"task": {"horizon": 1, "stay": {"x": [-7, 7]}}, "grid": {"lower": -7, "upper": 7}}
    (here / "easy.json").write_text(json.dumps(split_by_a_wall(**easy)))
    monkeypatch.delattr("fba.grid.forward.method.ForwardMethod.solve")
    assert "gives a proof: use --forward." in run("solve", "easy.json")
    assert "use --forward." in run("solve", "easy.json", "--set", "method.bound=best")
    assert "forward" not in run("solve", "easy.json", "--tube")
    assert "forward" not in run("solve", "easy.json", "--set", "input.rate=1")
