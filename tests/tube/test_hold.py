"""The law after the plan holds the plant, or else says that it does not."""

import ctypes
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fba
from fba.report.tables import loop_margins
from tests.support import small
from tests.support.c_agent import c_step, compiled, needs_gcc
from tests.support.holding import after_the_horizon
from tests.support.planted_problems import FAMILIES, planted

pytestmark = pytest.mark.usefixtures("brief_search")

CART = {"x": "v", "v": "u1"}
GOAL = {"horizon": 40, "goal": [{"x": [0.8, 1.2]}]}


@cache
def case(name, **overrides):
    changes = {"method.runs": 1000} | overrides
    return fba.synthesize(fba.load_problem(small.DATA / f"faults/{name}.toml", overrides=changes))


def solved(dynamics, task=GOAL, **system):
    problem = small.by_equations(dynamics, task=task, **system)
    return fba.synthesize(replace(problem, method=replace(problem.method, runs=500)))


def test_the_drone_keeps_its_height_for_30_seconds():
    """By Euler's method, at a quarter of the period."""
    result, rng, runs = case("falls"), np.random.default_rng(0), 200
    agent, lowest, highest = result.controller.start(runs), np.inf, -np.inf
    x, vx, z, vz, pitch = rng.normal([0, 0, 0.3, 0, 0], [0, 0.01, 0.01, 0.01, 0.01], (runs, 5)).T
    tilt = np.zeros(runs)
    for step in range(3000):
        flow = 0.4883 * (vx * np.cos(pitch) / np.maximum(z, 0.1) - (tilt - pitch) / 0.1)
        y = rng.normal(np.column_stack([flow, z / np.cos(pitch)]), [0.2, 6.4e-6**0.5])
        thrust, tilt = agent.step(y).T
        for _ in range(4):
            x, z = x + vx / 400, z + vz / 400
            vx = vx + thrust * np.sin(pitch) / 400 + rng.normal(0, 0.05 / 20, runs)
            vz = vz + (thrust * np.cos(pitch) - 9.81) / 400 + rng.normal(0, 0.1 / 20, runs)
            pitch = pitch + (tilt - pitch) / 0.1 / 400
        if step >= 500:
            lowest, highest = min(lowest, z.min()), max(highest, z.max())
    assert 0.9 < lowest < highest < 1.1


def test_the_drone_says_that_it_cannot_hold_what_it_cannot_see(tmp_path):
    result = case("falls")
    (warning,) = result.warnings
    assert "does not hold x (the sensors do not reveal it)." in warning
    result.save(tmp_path / "run")
    assert fba.load_result(tmp_path / "run").warnings == [warning]
    fba.export_controller(result, tmp_path / "c")
    header = (tmp_path / "c/fba_controller.h").read_text()
    assert "WARNING" in header and "#define FBA_HOLDS 0" in header
    _, thrust, tilt = loop_margins(result)
    assert "degrees" in thrust[2]
    assert tilt[1] == "none, as the loop is not stable in x"


@pytest.mark.parametrize(
    ("gain", "words"), [(0, "the loop is open"), (-1, "the loop is not stable in x")]
)
def test_a_loop_that_is_open_or_unstable_has_no_margins(gain, words):
    result = solved(CART)
    tube = result.controller
    broken = replace(tube, hold=replace(tube.hold, gain=gain * tube.hold.gain))
    assert not result.warnings
    assert "does not hold x" in replace(result, controller=broken).warnings[0]
    assert loop_margins(replace(result, controller=broken))[1] == [
        "u1",
        f"none, as {words}",
        "none",
        "none",
    ]


HELD = {
    "a limit only at the end": (
        CART,
        {"horizon": 100, "stay": {"x": [0.8, 1.2], "during": [95, 100]}},
        {},
    ),
    "no process noise": (CART, GOAL, {"process_covariance": 0}),
    "a delay": (CART, GOAL, {"delay": 0.35}),
    "an uncertain gain": (
        {"x": "k * u1 - x - x^3"},
        GOAL,
        {"parameters": {"k": {"uniform": [0.8, 1.2]}}},
    ),
    "a wind that goes on": ({"x": "v", "v": "u1 + sin(pi * t / 2)"}, GOAL, {}),
    "a sensor that blinks": (CART, GOAL, {"sensors": {"y": "x * max(0, -sin(3 * t)) + 1"}}),
    "a beacon that moves": ({"x": "u1 - x^3"}, GOAL, {"sensors": {"y": "tanh(x - sin(t))"}}),
}


@cache
def held(name):
    dynamics, task, system = HELD[name]
    return solved(dynamics, task, **system)


@pytest.mark.parametrize("name", HELD)
def test_the_plant_is_held(name):
    after = after_the_horizon(held(name).controller, runs=100)
    assert not after.let_go and not held(name).warnings
    assert after.away < 0.3


@pytest.mark.parametrize("family", list(FAMILIES)[::3])
def test_a_planted_plant_is_held(family):
    tube = fba.synthesize(fba.build_problem(**planted(family, 1).spec)).controller
    assert not after_the_horizon(tube, runs=100).let_go


@pytest.mark.parametrize(
    ("dynamics", "system", "reason"),
    [
        (CART, {"sensors": {"y": "v"}}, "the sensors do not reveal it"),
        ({"x": "0.6 + 0.1 * u1"}, {}, "an input at its limit"),
        ({"x": "v", "v": "u1 / (1 + t) - 0.5"}, {}, "does not settle in simulated runs"),
    ],
)
def test_what_cannot_be_held_is_named(dynamics, system, reason):
    result = solved(dynamics, {"horizon": 20, "goal": [{"x": [0.5, 3]}]}, **system)
    assert after_the_horizon(result.controller, horizons=100, runs=100).let_go == {"x"}
    assert "does not hold x" in result.warnings[0] and reason in result.warnings[0]


@pytest.mark.parametrize(
    ("dynamics", "task", "outputs", "name"),
    [
        ({"x": "v", "v": "u1 - 7 * x - v"}, GOAL, None, "x"),  # it only swings through its goal
        (CART, {"horizon": 30, "stay": {"e": [-0.5, 0.5]}}, {"e": "x - 0.3 * t"}, "e"),
    ],
)
def test_a_box_that_is_left_after_the_plan_is_named(dynamics, task, outputs, name):
    (warning,) = solved(dynamics, task, outputs=outputs).warnings
    assert f"does not hold {name} (it leaves the box" in warning


def test_a_state_that_blows_up_is_named_though_nothing_limits_it():
    result = solved({"x": "u1", "z": "z + u1"}, sensors={"y": "x"})
    assert "does not hold z" in result.warnings[0]
    assert "not stable" in loop_margins(result)[1][1]


def test_time_goes_on_after_the_horizon():
    agent, rng = case("frozen-time").controller.start(100), np.random.default_rng(0)
    yaw, rate = rng.normal(0, [[0.1], [0.01]], (2, 100))
    for t in range(2000):
        (u,) = agent.step(rng.normal(yaw * (t % 10 == 0), 0.1)[:, None]).T
        yaw, rate = yaw + 0.1 * rate, 0.99 * rate + 0.1 * u + rng.normal(0, 0.01, 100)
    assert np.abs(yaw - 1.745).max() < 0.5


@needs_gcc
@pytest.mark.parametrize("name", list(HELD)[-3:])
def test_the_c_keeps_time_as_python_does(name, tmp_path):
    result, rng = held(name), np.random.default_rng(0)
    library, memory = compiled(result, tmp_path / "c"), ctypes.create_string_buffer(4096)
    plant, agent, x = (
        result.problem.plant,
        result.controller.start(),
        result.problem.initial.mean[None],
    )
    library.fba_start(memory)
    for t in range(200):
        y = plant.read(x, t, rng)[0]
        u = agent.step(y)
        assert c_step(library, memory, y, 1)[1] == pytest.approx(u, abs=1e-8, rel=0)
        x = plant.advance(x, u[None], t, rng)


def test_a_steady_law_holds_what_was_limited_only_at_first_or_says_so():
    task = {"horizon": 5000, "stay": [{"v": [-1, 1]}, {"x": [-1, 1], "during": [0, 10]}]}
    result = solved(CART, task, sensors={"y": "v"})
    assert result.controller.is_steady
    assert "does not hold x" in result.warnings[0]
