"""The online agent, and its counterpart in C."""

import ctypes
import subprocess

import numpy as np
import pytest

import fba
from fba.controller.agent import STATUSES
from tests.support import small
from tests.support.c_agent import c_step, compiled, needs_gcc
from tests.support.random_problems import random_tables, scaled

pytestmark = pytest.mark.usefixtures("brief_search")

TUBE = {"method.bound": "tube"}
POLYTOPE = {"input.H": [[1, 1], [-1, 0.5]], "input.h": [1.2, 1.1]}
COVER = {"x": [-2.1, -1.5], "y": [-2, 0.5], "during": [2, 4]}
ORDERS = {
    "regions": {
        "a": {"x": [-1.5, 0.3], "y": [-0.5, 1]},
        "b": {"x": [-3, -1.3]},
        "c": {"y": [-3, -1]},
    },
    "task": {"goal": [], "formula": "(F a & F b) | (!b U (a U c))"},
}
# So many pebbles lie in `z` that the automaton keeps its edge, though the last obstacle covers it.
PEBBLES = np.random.default_rng(0).uniform([-3, 1.2], [-2.02, 1.98], (40, 2))
BURIED = {
    "regions": ORDERS["regions"] | {"z": {"x": [-3, -2], "y": [1.2, 2]}},
    "task": {
        "goal": [],
        "formula": "F (z | (a & F (b & F c)))",
        "avoid": [{"x": [x, x + 0.01], "y": [y, y + 0.01]} for x, y in PEBBLES]
        + [{"x": [-4, -1.9], "y": [1.1, 3]}],
    },
}


def measured_run(result, seed, steps, upset=0.0):
    """(measurement, input, status) along one run of the true plant, with jolts of size `upset`."""
    problem, rng = result.problem, np.random.default_rng(seed)
    system, agent = problem.system, result.controller.start()
    x = rng.multivariate_normal(problem.initial.mean, problem.initial.covariance)
    for _ in range(steps):
        y = rng.multivariate_normal(system.C @ x, system.measurement_covariance)
        u = agent.step(y)
        yield y, u, agent.status
        x = rng.multivariate_normal(
            system.A @ x + system.B @ u + system.offset, system.process_covariance
        )
        x += upset * rng.normal(size=len(x)) * (rng.random() < 0.2)


@pytest.mark.parametrize("bound", ["risk", "tube"])
@pytest.mark.parametrize("seed", [0, 3, 8, 11, 20, 26])
def test_every_input_is_in_u_whatever_is_measured(seed, bound):
    problem, rng = scaled(random_tables(seed), 0.2, bound=bound), np.random.default_rng(seed)
    agent, limits = fba.synthesize(problem).controller.start(batch=300), problem.input
    for _ in range(problem.task.horizon + 8):
        u = agent.step(
            rng.normal(size=(300, len(problem.system.C))) * np.logspace(0, 8, 300)[:, None] ** 2
        )
        assert ((limits.lower <= u) & (u <= limits.upper)).all()
        assert (u @ limits.H.T <= limits.h).all()
    assert "running" not in agent.status


def test_a_batch_is_its_single_agents_side_by_side():
    result = fba.synthesize(small.uav())
    runs = [list(measured_run(result, seed, 12)) for seed in range(3)]
    agent = result.controller.start(batch=3)
    for steps in zip(*runs, strict=True):
        y, u, status = zip(*steps, strict=True)
        assert agent.step(y) == pytest.approx(np.array(u), abs=1e-12)
        assert tuple(agent.status) == status


def test_the_law_of_a_cell_is_what_the_agent_applies():
    controller = fba.synthesize(small.uav()).controller
    agent = controller.start()
    agent.step(None), agent.step(None)
    first = agent.step([-2.1, -3.8])
    law = controller.law(agent.mean, decision=1)
    assert np.append(first, agent.step(None)) == pytest.approx(law.gain @ agent.mean + law.offset)
    assert controller.law(law.cell, 1).target == pytest.approx(law.target)
    with pytest.raises(fba.InputError, match="decision: is 99"):
        controller.law(0, 99)


def test_statuses():
    task = {"horizon": 6, "goal": [{"x": [4, 6]}]}
    controller = fba.synthesize(small.line(task, sensor=1e-6)).controller
    agent = controller.start(batch=4)
    agent.step(None)
    u = agent.step([1.5, 5, 30, -9])
    assert agent.status.tolist() == ["running", "goal-claimed", "left-grid", "no-action"]
    assert u[:, 0] == pytest.approx([u[0, 0], 0, -2, 2], abs=0.01)  # all head for the goal
    for _ in range(5):
        agent.step([0, 5, 30, -9])
    assert agent.status.tolist() == ["horizon-passed", "goal-claimed", *["horizon-passed"] * 2]


def test_the_agent_keeps_its_stage():
    task = {"horizon": 12, "visit": [{"x": [1, 3]}, {"x": [-3, -1]}], "goal": [{"x": [1, 3]}]}
    agent = fba.synthesize(small.line(task, sensor=1e-6)).controller.start()
    stages = []
    for y in (0, -2, 2, 2, -2, 0, 2):
        agent.step([y])
        stages.append(agent.stage)
    assert stages == [0, 0, 1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, 3], "shape"),
        ([np.nan, 0], "NaN"),
        ("x", "numbers"),
        (np.ma.array([5, 0], mask=[True, False]), "masked"),
    ],
)
def test_a_bad_measurement_is_refused_and_changes_nothing(y, message):
    controller = fba.synthesize(small.plane()).controller
    agent, other = controller.start(), controller.start()
    agent.step(None), other.step(None)
    with pytest.raises(fba.InputError, match=message):
        agent.step(y)
    assert np.array_equal(agent.step([-1, 0]), other.step([-1, 0]))


C_CASES = {
    "2D": lambda: fba.load_problem("package-delivery"),
    "4D": lambda: fba.load_problem("spacecraft"),
    "margin": lambda: fba.load_problem("uav-2d", overrides=small.PAPER),
    "stops": lambda: fba.load_problem("uav-stops"),
    "overlapping stops": small.stops,
    "safety": small.hover,
    "polytope": lambda: small.plane(POLYTOPE),
    "no decision": lambda: small.uav({"task.horizon": 1}),
    "tube": lambda: fba.load_problem("rendezvous-box"),
    "tube, stops": lambda: small.stops(TUBE),
    "tube, safety": lambda: fba.load_problem("lane-keeping"),
    "tube, polytope": lambda: small.plane(TUBE | POLYTOPE),
    "outputs and windows": lambda: fba.load_problem("gate"),
    "a covered goal": lambda: small.plane({"task.avoid": [COVER]}),
    "tube, outputs and windows": lambda: fba.load_problem("rendezvous-cone"),
    "tube, rate": lambda: fba.load_problem("lane-keeping", overrides={"input.rate": 0.05}),
    "tube, rate in a polytope": lambda: small.plane(TUBE | POLYTOPE | {"input.rate": [0.3, 0.5]}),
    "tube, a cost on changes": lambda: small.plane(
        {"cost.changes": {"u1": 1, "u2": 2}, "task.threshold": 0.3}
    ),
    "tube, steady": lambda: fba.load_problem("lane-keeping", overrides={"task.horizon": 1001}),
    "a formula": lambda: fba.load_problem("key-and-door"),
    "a choice of orders": lambda: small.plane(ORDERS),
    "an edge with no region": lambda: small.plane(BURIED),
    "tube, a formula": lambda: small.plane(ORDERS | TUBE),
    "tube, no step": lambda: small.plane(TUBE | {"initial.mean": [-2, -2], "input.upper": -0.9}),
}


@needs_gcc
@pytest.mark.parametrize("case", C_CASES)
def test_the_c_controller_gives_the_python_agents_inputs(case, tmp_path):
    result = fba.synthesize(C_CASES[case]())
    library, agent = compiled(result, tmp_path / "c"), ctypes.create_string_buffer(4096)
    rate = result.problem.rate
    for seed in range(6 if result.problem.task.horizon < 1000 else 2):
        library.fba_start(agent)
        last = rate and rate.initial
        for y, u, status in measured_run(
            result, seed, result.problem.task.horizon + 7, upset=seed % 3
        ):
            code, c_input = c_step(library, agent, y, len(u))
            assert c_input == pytest.approx(u, abs=1e-9, rel=0)
            assert STATUSES[code] == status
            assert not rate or (np.abs(c_input - last) <= rate.most).all()
            last = np.array(c_input)
    assert "alloc" not in (tmp_path / "c/fba_controller.c").read_text()


@needs_gcc
def test_in_c_a_name_stays_text_and_a_nan_is_flagged(tmp_path):
    name = '*/ "; ??/ \\\n#error 温度 %s'
    library = compiled(fba.synthesize(small.plane({"name": name})), tmp_path / "c")
    assert (
        ctypes.string_at(ctypes.addressof(ctypes.c_char.in_dll(library, "fba_name"))).decode()
        == name
    )
    agent = ctypes.create_string_buffer(4096)
    library.fba_start(agent)
    c_step(library, agent, [0, 0], 2)
    code, u = c_step(library, agent, [np.nan, 0], 2)
    assert code == len(STATUSES)
    assert np.abs(u).max() <= 1


@needs_gcc
def test_the_c_controller_refuses_fast_math(tmp_path):
    fba.export_controller(fba.synthesize(small.plane()), tmp_path / "c")
    command = ["gcc", "-ffast-math", "-c", "fba_controller.c"]
    built = subprocess.run(command, cwd=tmp_path / "c", capture_output=True, text=True, check=False)
    assert built.returncode
    assert "#error" in built.stderr
