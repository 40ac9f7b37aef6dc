"""The tube, from a problem to a bound, held against the true plant."""

import numpy as np
import pytest

import fba
from tests.support import campaigns, small, true_plant
from tests.support.instances import INSTANCES

TUBE = {"method.bound": "tube"}
PLANTS = {
    "cart-pole": 0.9999,
    "lane-keeping": 0.9999,
    "quadruple-tank": 0.9999,
    "quadcopter": 0.999,
    "anaesthesia": 0.996,
    "building-7d": 0.995,
    "rendezvous-box": 0.97,
    "adaptive-cruise": 0.91,
    "dc-motor": 0.98,
}


@pytest.mark.parametrize("plant", PLANTS)
def test_the_bundled_plants(plant):
    result = fba.synthesize(fba.load_problem(plant))
    assert result.bound >= PLANTS[plant]
    assert sum(result.losses.values()) == pytest.approx(1 - result.bound, abs=1e-12)
    outcome = true_plant.simulate(result.problem.to_dict(), result.controller, 2000)
    assert not outcome.contradicts(result.bound)
    assert not outcome.inputs_outside


@pytest.mark.parametrize("instance", [INSTANCES[i] for i in (1, 6, 8, 12)], ids=str)
def test_the_papers_noisiest_instances(instance):
    result = fba.synthesize(instance.problem(TUBE))
    assert result.bound >= 0.999
    assert result.problem.grid.contains(result.controller.plan.states).all()
    assert not fba.simulate(result).contradicted


@pytest.mark.parametrize("seed", [0, 1, 2, 11, 4, 5, 6, 7])  # one per family; 3 cannot be done
@pytest.mark.usefixtures("brief_search")
def test_random_problems_and_spoiled_plans(seed):
    _, outcome = campaigns.tube(seed, 8000)
    assert outcome["bound over 0.1"]
    assert not outcome["contradicted"]
    assert not outcome["inputs outside their limits"]


@pytest.mark.usefixtures("brief_search")
def test_the_result_is_the_same_every_time():
    first, second = (fba.synthesize(small.stops(TUBE)).controller.saved_arrays() for _ in range(2))
    assert all(np.array_equal(first[name], second[name]) for name in first)


def cart(task, **initial):
    return fba.build_problem(
        system={"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "C": [1, 0]}
        | {"process_covariance": 1e-6, "measurement_covariance": 1e-4},
        input={"lower": -5, "upper": 5},
        initial={"mean": [0, 0], "covariance": 1e-4} | initial,
        task=task,
    )


def test_an_easy_task_gets_a_calm_plan_and_the_agent_then_holds_it():
    result = fba.synthesize(cart({"horizon": 60, "goal": [{"x1": [3, 4]}]}))
    plan = result.controller.plan
    assert result.bound > 1 - 1.1e-5  # the rest is spent on gentleness
    assert np.abs(plan.inputs).max() < 1
    assert (
        np.abs(np.diff(plan.inputs, axis=0, prepend=0, append=0)).max() < 0.15
    )  # from rest to rest
    assert abs(plan.states[-1, 1]) < 0.3
    agent, x, system = result.controller.start(), np.zeros(2), result.problem.system
    for step in range(300):
        x = system.A @ x + system.B @ agent.step(x[:1])
        assert agent.status == ("running" if step < plan.steps else "goal-claimed")
    assert x == pytest.approx([plan.states[-1, 0], 0], abs=1e-3)


def test_a_start_in_the_goal_and_a_goal_out_of_reach():
    assert fba.synthesize(cart({"horizon": 3, "goal": [{"x1": [-1, 1]}]})).bound > 1 - 1e-8
    hopeless = fba.synthesize(cart({"horizon": 3, "goal": [{"x1": [50, 51]}]}))
    assert hopeless.bound == 0


def test_the_nearer_box_of_a_goal_is_not_taken_if_it_is_too_small():
    goal = [{"x1": [1, 1.001]}, {"x1": [-3, -2]}]
    result = fba.synthesize(cart({"horizon": 30, "goal": goal}))
    assert result.bound > 0.9999
    assert result.controller.plan.states[-1, 0] < 0


@pytest.mark.parametrize("goal", [[], [{"x1": [9, np.inf]}]], ids=["safety", "goal"])
def test_a_car_that_cannot_brake_steers_round_its_obstacles(goal):
    walls = [{"x1": [3, 3.2], "x2": [-2, 0.5]}, {"x1": [7, 7.2], "x2": [-0.5, 2]}]
    problem = fba.build_problem(
        system={"A": np.eye(2), "B": [0, 1], "C": np.eye(2), "offset": [0.25, 0]}
        | {"process_covariance": [0, 1e-3], "measurement_covariance": 1e-3},
        input={"lower": -0.4, "upper": 0.4},
        initial={"mean": [0, 0], "covariance": 1e-3},
        task={"horizon": 60, "goal": goal, "avoid": walls, "stay": {"x2": [-1.5, 1.5]}},
    )
    assert fba.synthesize(problem).bound > 0.999


def test_without_noise_the_plan_keeps_its_distance():
    silent = dict.fromkeys(
        ["system.process_covariance", "system.measurement_covariance", "initial.covariance"], 0
    )
    result = fba.synthesize(fba.load_problem("package-delivery", overrides=TUBE | silent))
    assert result.bound > 1 - 1e-9
    assert not result.problem.task.avoid.grown(1e-3).contain(result.controller.plan.states).any()
