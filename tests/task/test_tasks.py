"""Outputs, windows, goals that overlap obstacles, and rate limits."""

import json

import jsonschema
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fba
from fba.errors import InputWarning
from fba.method.runs import Rig
from tests.support import campaigns, small, true_plant

BOTH = pytest.mark.parametrize("bound", ["risk", "tube"])
TUBE = {"method.bound": "tube"}
Q = stats.norm.sf


def borne_out(problem, runs=4000):
    result = fba.synthesize(problem)
    outcome = true_plant.simulate(problem.to_dict(), result.controller, runs)
    assert not outcome.contradicts(result.bound)
    assert not outcome.inputs_outside
    assert fba.simulate(result, runs=runs).success_rate == pytest.approx(outcome.rate, abs=0.04)
    return result


def test_the_rendezvous_in_its_cone():
    assert borne_out(fba.load_problem("rendezvous-cone")).bound >= 0.91


@BOTH
def test_the_corridor_with_a_gate_from_start_to_end(bound, run, here, blank_figures):
    result = borne_out(fba.load_problem("gate", overrides={"method.bound": bound}))
    assert result.bound > 0.98
    result.save("run")
    assert json.loads((here / "run/run.json").read_text())["format"] == 4
    assert fba.load_result("run").problem.to_dict() == result.problem.to_dict()
    assert run("inspect", "run", "--json")["valid"]
    jsonschema.validate(result.problem.to_dict(), run("schema", "--json"))
    run("report", "run", "--axes", "along,across", "--runs", 50)


@pytest.mark.parametrize("index", range(len(campaigns.TASK_CASES)))
def test_random_tasks(index, brief_search):
    _, outcome = campaigns.tasks(index, 4000)
    assert not outcome["contradicted"]
    assert not outcome["inputs outside their limits"]


def rotated(problem, seed):
    """In the states R x, with the old states as outputs."""
    tables, system = problem.to_dict(), problem.system
    R = stats.ortho_group.rvs(len(system.A), random_state=seed)
    names = [f"r{i}" for i in range(len(R))]
    outputs = {
        old: dict(zip(names, row, strict=True)) for old, row in zip(system.states, R.T, strict=True)
    }
    return fba.build_problem(
        system={"states": names, "outputs": outputs, "offset": R @ system.offset}
        | {"A": R @ system.A @ R.T, "B": R @ system.B, "C": system.C @ R.T}
        | {"process_covariance": R @ system.process_covariance @ R.T}
        | {"measurement_covariance": system.measurement_covariance},
        input=tables["input"],
        initial={"mean": R @ problem.initial.mean}
        | {"covariance": R @ problem.initial.covariance @ R.T},
        task=tables["task"],
    )


@pytest.mark.parametrize("model", ["uav-2d", "rendezvous-box", "anaesthesia"])
def test_rotating_the_coordinates_does_not_change_the_tube(model):
    problem = fba.load_problem(model, overrides=TUBE)
    expected = fba.synthesize(problem).bound
    assert fba.synthesize(rotated(problem, 1)).bound == pytest.approx(expected, abs=1e-3)


def one_step(task, cells=(21, 21), bound="risk"):
    """From the origin to N(u, 0.04 I), where s = x + y."""
    return fba.build_problem(
        system={"states": ["x", "y"], "outputs": {"s": {"x": 1, "y": 1}}, "A": np.eye(2)}
        | {"B": np.eye(2), "C": np.eye(2), "process_covariance": 0.04}
        | {"measurement_covariance": 0.01},
        input={"lower": -2, "upper": 2},
        initial={"mean": [0, 0], "covariance": 0},
        task={"horizon": 1} | task,
        grid={"lower": [-2.1, -2.1], "upper": [2.1, 2.1], "cells": list(cells)},
        method={"bound": bound},
    )


@BOTH
def test_a_slanted_strip_is_a_normal_probability(bound):
    exact = 1 - 2 * Q(0.4 / np.sqrt(0.08))
    found = fba.synthesize(one_step({"goal": [{"s": [0.6, 1.4]}]}, bound=bound)).bound
    assert exact - 1e-6 < found <= exact


def test_the_loss_at_slanted_faces_vanishes_as_the_grid_is_refined():
    stop = {"s": [0.4, 1.6]}
    task = {"horizon": 2, "visit": [stop | {"during": [1, 1]}], "goal": [{"x": [-9, 9]}]}
    problems = (one_step(task, (n, n)) for n in (7, 21, 105))
    slanted = np.array([fba.synthesize(problem).bound for problem in problems])
    loss = 1 - 2 * Q(0.6 / np.sqrt(0.08)) - slanted
    assert loss[0] > 2 * loss[1] > 4 * loss[2] > 0


@BOTH
def test_only_the_safe_part_of_a_goal_counts(bound):
    task = {"horizon": 1, "goal": [{"x": [0.75, 3]}], "avoid": [{"x": [1.75, 2.9]}]}
    problem = small.line(task, noise=0.09, spread=0, limit=3, method={"bound": bound})
    exact = 1 - 2 * Q(0.5 / 0.3)
    assert exact - 1e-4 < borne_out(problem).bound <= exact + 1e-6


@BOTH
def test_an_arrival_is_at_its_step_and_an_obstacle_only_during_its_window(bound):
    goal = [{"x": [3.7, 4.8], "during": [7, 7]}]
    task = {"horizon": 9, "goal": goal, "avoid": [{"x": [1, 9], "during": [0, 3]}]}
    result = borne_out(small.line(task, method={"bound": bound}))
    assert result.bound > 0.999
    states = [step.state for step in Rig.of(result.controller).steps(50, np.random.default_rng(0))]
    assert np.max(states[:4]) < 1 < 3.7 < np.min(states[7])
    task["avoid"][0]["during"] = [0, 6]
    assert fba.synthesize(small.line(task, method={"bound": bound})).bound < 1e-3


@BOTH
def test_a_parked_plant_gets_out_of_the_way(bound):
    stay = [{"x": [-3, 3]}, {"x": [-0.7, 0.7], "during": [10, 12]}]
    task = {"horizon": 12, "stay": stay, "avoid": [{"x": [-1, 1.5], "during": [5, 6]}]}
    assert borne_out(small.line(task, method={"bound": bound})).bound > 0.999


def test_the_group_is_chosen_so_that_a_decision_falls_in_the_window():
    task = {"task.goal": [{"x": [-1.2, 1], "y": [-1.1, 1], "during": [5, 5]}]}
    assert borne_out(small.uav(task)).controller.group == 5
    with pytest.raises(fba.InputError, match=r"task.goal: .* Set method.group = 5"):
        small.uav(task | {"method.group": 2})


def test_a_state_may_be_called_during():
    changes = {"system.states": ["during", "y"], "task.avoid": []}
    problem = small.plane(changes | {"task.goal": [{"during": [-3, -1], "y": [-3, -0.9]}]})
    assert problem.to_dict()["format"] == 1
    assert fba.synthesize(problem).bound == fba.synthesize(small.plane({"task.avoid": []})).bound


def test_the_steering_keeps_to_its_rate():
    def changes(result):
        steps = Rig.of(result.controller).steps(500, np.random.default_rng(0))
        return np.abs(np.diff([step.input[:, 0] for step in steps], axis=0, prepend=0))

    assert (changes(fba.synthesize(fba.load_problem("lane-keeping"))) > 0.035).any(0).mean() > 0.5
    limited = borne_out(fba.load_problem("lane-keeping", overrides={"input.rate": 0.035}))
    assert limited.bound > 0.99
    assert changes(limited).max() <= 0.035
    agent, law = limited.controller.start(), limited.controller.law(0, 1)
    first, second = (agent.step(limited.problem.system.C @ agent.mean) for _ in range(2))
    assert second == pytest.approx(law.gain @ agent.mean + law.previous @ first + law.offset)


def test_the_input_before_the_start_is_the_nearest_to_zero():
    def before(changes):
        return small.plane(TUBE | {"input.rate": 0.1} | changes).to_dict()["input"]["initial"]

    assert before({"input.lower": [0.2, -1]}) == [0.2, 0]
    assert before({"input.H": [[-1, -2]], "input.h": [-1]}) == pytest.approx([0.2, 0.4])


def test_a_plot_draws_the_true_shape():
    result, ax = fba.synthesize(fba.load_problem("gate")), Figure().add_subplot()
    fba.plots.trajectories(result, ax)
    (gate,) = [patch for patch in ax.patches if patch.get_label() == "obstacle"]
    along = gate.get_xy() @ [0.8, 0.6]
    assert [along.min(), along.max()] == pytest.approx([1.5, 4])
    assert "steps 0 to 8" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("system.outputs={a={z=1}}", "system.outputs.a: 'z' is not in system.states"),
        ("system.outputs={x={y=1}}", "that name is taken"),
        ("system.outputs={a={x=0}}", "always zero"),
        ("task.goal=[{alog=[5,6]}]", "Did you mean 'along'"),
        ("task.goal=[{along=[5,6],x=[0,1],y=[0,1]}]", "task.goal[0]: is empty"),
        ("task.goal=[{along=[5,6],during=[9,3]}]", "is reversed"),
        ("task.goal=[{along=[5,6],during=[1.5,3]}]", "whole plant steps"),
        ("task.goal=[{along=[5,6],during=[17,20]}]", "has no step"),
        ("task.goal=[{during=[1,3]}]", "limits no state"),
        ("task.avoid=[{along=[4,9]}]", "task.goal: is empty"),
        ("task.stay=[{x=[-1,9]},{x=[10,11],during=[4,5]}]", "is empty at step 4"),
        ("input.rate=0", "above 0"),
        ("input.rate=0.1", "Use --tube"),
        ("input={rate=0.1,initial=5}", "input.initial: is outside"),
        ("method.bound=margin", '"margin"'),
    ],
)
def test_a_bad_task(setting, said, run):
    assert said in run("solve", "gate", "--set", setting, status=2)


def test_the_margin_bound_names_what_it_does_not_cover():
    with pytest.raises(fba.InputError, match="does not cover during"):
        small.plane(small.PAPER | {"task.avoid": [{"x": [0, 1], "during": [1, 2]}]})


def test_what_can_never_apply_gets_a_warning():
    with pytest.warns(InputWarning, match="never applies"):
        small.plane({"task.avoid": [{"x": [0, 1], "during": [8, 9]}]})
    with pytest.warns(InputWarning, match=r"avoid\[0\]: is empty"):
        one_step({"avoid": [{"s": [5, 6], "x": [0, 1], "y": [0, 1]}]})
