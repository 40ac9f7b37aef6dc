"""The gentle default, and the least cost that a threshold allows."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats

import fba
from fba.sweeps import table
from tests.support import campaigns, small
from tests.support.delay import delayed

STEERING = {"cost.squares": {"u1": 1}, "task.threshold": 0.9999}


@cache
def lane():
    return fba.synthesize(fba.load_problem("lane-keeping"))


def cart(cost, *, limit=2.0, start=(0, 0), **task):
    system = {"states": ["x", "v"], "inputs": ["force"], "A": [[1, 0.2], [0, 1]], "B": [0.02, 0.2]}
    return fba.build_problem(
        system=system | {"C": [1, 0], "process_covariance": 1e-4, "measurement_covariance": 1e-3},
        input={"lower": -limit, "upper": limit},
        initial={"mean": start, "covariance": 1e-3},
        task={"horizon": 60, "threshold": 0.99} | task,
        cost=cost,
    )


def test_the_default_steers_gently_and_bears_a_delay():
    assert lane().bound >= 0.99998
    assert np.abs(lane().controller.plan.inputs).max() < 0.15
    assert delayed(lane(), 1)[0] >= 0.99
    assert lane().cost is None


def test_gentleness_keeps_a_threshold_that_the_safest_controller_meets():
    problem = fba.load_problem("lane-keeping", overrides={"task.threshold": 0.999995})
    assert lane().bound < 0.999995 <= fba.synthesize(problem).bound


@pytest.mark.parametrize("task", [{"goal": [{"x": [4, 5]}]}, {"stay": {"x": [-1, 1]}}])
def test_the_input_has_no_kick_where_the_plan_ends(task):
    controller = fba.synthesize(cart(None, start=(0.4, 0), **task)).controller
    agent, end, x, inputs = controller.start(), controller.plan.steps, np.array([0.45, 0.05]), []
    system = controller.problem.system
    for _ in range(end + 200):
        inputs.append(agent.step(system.C @ x))
        x = system.A @ x + system.B @ inputs[-1]
    changes = np.abs(np.diff(np.ravel(inputs)))
    assert changes[end - 5 : end + 1].max() < 0.05 * 4
    assert abs(x[1]) < 1e-3


def steered_by_lqg(weight, runs=2000):
    """The mean cost and the rate of a textbook LQG, with Bryson's weights on the states."""
    problem, rng = lane().problem, np.random.default_rng(0)
    system, (lower, upper) = problem.system, problem.task.stay.common
    A, B, C, W, V = system.A, system.B, system.C, *system.covariances
    Q, R = np.diag(4 / (upper - lower) ** 2), weight * np.eye(1)
    S = linalg.solve_discrete_are(A, B, Q, R)
    K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A)
    x = rng.multivariate_normal(problem.initial.mean, P := problem.initial.covariance, runs)
    mean, cost, is_safe = problem.initial.mean, 0, True
    for _ in range(problem.task.horizon):
        G = P @ C.T @ np.linalg.inv(C @ P @ C.T + V)
        mean = mean + (x @ C.T + rng.multivariate_normal(0 * V[0], V, runs) - mean @ C.T) @ G.T
        u = np.clip(-mean @ K.T, *problem.input.extent)
        x = x @ A.T + u @ B.T + system.offset + rng.multivariate_normal(0 * W[0], W, runs)
        mean, P = mean @ A.T + u @ B.T + system.offset, A @ (P - G @ C @ P) @ A.T + W
        cost, is_safe = cost + u[:, 0] ** 2, is_safe & ((lower <= x) & (x <= upper)).all(axis=1)
    return cost.mean(), is_safe.mean()


def test_lane_keeping_costs_less_than_an_lqg_and_the_simulation_agrees():
    result = fba.synthesize(fba.load_problem("lane-keeping", overrides=STEERING))
    assert result.satisfied
    assert result.to_dict()["cost"] == result.cost <= 0.065
    safe = [cost for cost, rate in map(steered_by_lqg, 10.0 ** np.arange(-1, 7)) if rate > 0.999]
    assert result.cost < min(safe)
    low, high = fba.simulate(result, runs=4000).cost_interval
    assert low <= result.cost <= high < 1.1 * low


def test_with_limits_far_away_the_gains_are_the_lqrs():
    cost = {"squares": {"x": 3, "v": 0.5, "force": 2}}
    result = fba.synthesize(cart(cost, limit=500, start=(1, 0), stay={"x": [-100, 100]}))
    A, B, Q = result.problem.system.A, result.problem.system.B, np.diag([3, 0.5])
    P, gains = Q, []
    for _ in range(60):
        gains.insert(0, -np.linalg.solve(2 + B.T @ P @ B, B.T @ P @ A))
        P = Q + A.T @ P @ (A + B @ gains[0])
    plan = result.controller.plan
    assert plan.gains == pytest.approx(np.array(gains), abs=1e-3)
    assert plan.inputs[0] == pytest.approx(gains[0] @ [1, 0], rel=1e-3)


def test_one_step_costs_what_the_closed_form_says():
    """With a blind sensor, x_1 = u + w: the least u is z deviations beyond the goal's face."""
    problem = fba.build_problem(
        system={"A": 1, "B": 1, "C": 1, "process_covariance": 0.04, "measurement_covariance": 1},
        input={"lower": -5, "upper": 5},
        initial={"mean": 0, "covariance": 0},
        task={"horizon": 1, "goal": [{"x1": [1, 50]}], "threshold": 0.95},
        cost={"squares": {"u1": 2}, "time": 3},
    )
    least = 3 + 2 * (1 + 0.2 * stats.norm.ppf(0.95)) ** 2
    assert least <= fba.synthesize(problem).cost <= 1.005 * least


def test_a_price_on_time_hurries_and_one_on_changes_smooths():
    def plan(**more):
        result = fba.synthesize(cart({"squares": {"force": 1}} | more, goal=[{"x": [4, 5]}]))
        low, high = fba.simulate(result, runs=2000, confidence=0.999).cost_interval
        assert result.satisfied
        assert low <= result.cost <= high
        return np.ravel(result.controller.plan.inputs)

    slow, hurried, smooth = plan(), plan(time=2), plan(time=2, changes={"force": 30})
    assert len(hurried) < len(slow) / 2
    assert smooth[0] < hurried[0] / 2


def test_a_lower_threshold_costs_less_and_a_sweep_plots_it(run, here):
    vary = "--vary", "task.threshold=[0.9, 0.999, 0.99999]"
    rows = run("sweep", "lane-keeping", "--set", "cost.squares={u1=1}", *vary, "-o", "s", "--json")
    costs = [row["cost"] for row in rows["rows"]]
    assert costs[0] < costs[1] < costs[2]
    assert all(row["satisfied"] for row in rows["rows"])
    assert len(list((here / "s").glob("*.png"))) == 1
    table.write_plot(rows["rows"], ["task.threshold"], here / "plot.svg")
    assert "expected cost" in (here / "plot.svg").read_text()


def test_a_threshold_out_of_reach_gives_the_safest_controller(run):
    settings = "--set", "cost.squares={u1=1}", "--set", "task.threshold=0.99999999"
    assert run("solve", "lane-keeping", *settings, "--json", status=1)["bound"] > lane().bound


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_random_costs_spend_their_risk_soundly(seed):
    _, outcome = campaigns.cost(seed, 4000)
    assert outcome["threshold met"]
    assert not outcome["contradicted"]
    assert not outcome["inputs outside their limits"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost.time": 1}, "task.threshold: missing"),
        (STEERING | {"cost.squares": {"u3": 1}}, "cost.squares.*u3"),
        (STEERING | {"cost.squares": {"u1": -1}}, "0 or more"),
        (STEERING | {"cost.squares": {"u1": 0}}, "every weight is 0"),
        (STEERING | {"cost.changes": {"x": 1}}, "cost.changes.*system.inputs"),
        (STEERING | {"method.bound": "risk"}, "cost"),
        ({"system.inputs": ["a"]}, "2 different names"),
        ({"system.inputs": ["a", "x"]}, "'x' is a state"),
    ],
)
def test_a_bad_cost_is_refused_by_name(changes, message):
    with pytest.raises(fba.InputError, match=message):
        fba.synthesize(small.plane(changes))
