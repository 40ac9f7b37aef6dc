"""Limits on outputs that are flat at the plan, or that have no value everywhere."""

import pytest

import fba
from tests.support import small

RUNS = 2000
NO_FAILURE = 1e-6 ** (1 / RUNS) - 1e-9


def robot(outputs, task):
    system = {"time": "continuous", "sample_period": 0.1, "inputs": ["a", "b"], "outputs": outputs}
    system |= {"dynamics": {"x": "a", "y": "b"}, "sensors": {"s0": "x", "s1": "y"}}
    return fba.build_problem(
        system=system | {"process_covariance": 0.01, "measurement_covariance": 0.001},
        input={"lower": -1, "upper": 1},
        initial={"mean": [0, 0], "covariance": 0.001},
        task={"horizon": 50} | task,
        method={"runs": RUNS},
    )


@pytest.mark.parametrize("case", ["disc", "unused-output"])
def test_the_cases(case):
    assert fba.synthesize(fba.load_problem(small.DATA / f"faults/{case}.toml")).bound > 0.997


@pytest.mark.parametrize(
    ("output", "task"),
    [
        ("hypot(x, y)", {"stay": {"d": [0, 0.4]}}),
        ("cos(x) * cos(y)", {"stay": {"d": [0.92, 1]}}),
        ("x * y", {"stay": {"d": [-0.08, 0.08]}}),
        ("x^2 + 1.2 * x * y + y^2", {"stay": {"d": [0, 0.25]}}),
        ("(x - 2)^2 + y^2", {"goal": [{"d": [0, 0.09], "during": [50, 50]}]}),
        ("sqrt(x)", {"goal": [{"d": [1, 1.3]}]}),
        ("sqrt(x)", {"stay": {"d": [0.8, 1.3], "during": [30, 50]}}),
        ("log(1 + 9 * y)", {"goal": [{"x": [-2, -1]}]}),
    ],
)
def test_an_easy_task_has_no_failure(output, task):
    problem = robot({"d": output}, task)
    result = fba.synthesize(problem)
    assert result.bound >= NO_FAILURE
    assert result.problem.to_dict() == problem.to_dict()


def test_an_output_with_no_value_hides_no_obstacle():
    task = {"goal": [{"x": [-3, -2]}], "avoid": [{"x": [-1.5, -1]}]}  # a wall
    result = fba.synthesize(robot({"d": "sqrt(x)"}, {"goal": task["goal"]}))
    walled = fba.simulate(result, runs=200, overrides={"task.avoid": task["avoid"]})
    assert walled.failures["collision_at_decision"] == 200


def test_a_limited_output_with_no_value_fails_the_run():
    result = fba.synthesize(robot({"d": "x"}, {"stay": {"d": [-1, 1]}}))
    found = fba.simulate(result, runs=200, overrides={"system.outputs.d": "sqrt(x)"})
    assert found.failures["numerical"] > 100  # half fail at the start, and more later
