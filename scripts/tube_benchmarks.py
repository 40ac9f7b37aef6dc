"""The tube's sections of the benchmark."""

import json
import time
from pathlib import Path

import numpy as np
from instances import INSTANCES
from measuring import Rows, solve
from planted_problems import forest_problem, maze_problem, rod_problem

import fba
from fba.controller.wording import rounded_down

PLANTS = (
    "cart-pole",
    "lane-keeping",
    "quadruple-tank",
    "quadcopter",
    "anaesthesia",
    "building-7d",
    "rendezvous-box",
    "rendezvous-cone",
    "adaptive-cruise",
    "dc-motor",
)


def tube(folder: Path) -> Rows:
    """Each in a fresh process, which is timed whole; then the even split, in this process."""
    from even_split import even_split

    yield "Problem", "Bound", "Simulated", "s", "Process, s", "GB", "Even split", "Summed", "s"
    cases = [(name, [name]) for name in PLANTS]
    cases += [(str(i), [i.model, "--variant", i.variant, "--tube"]) for i in INSTANCES]
    for name, arguments in cases:
        run, result = solve(*arguments, "-o", folder / "tube"), fba.load_result(folder / "tube")
        began, other = time.perf_counter(), even_split(result.controller)
        seconds, domain = time.perf_counter() - began, result.problem.domain
        assert result.bound > max(other) - 1e-6, name
        assert not domain or domain.contains(result.controller.saved_arrays()["plan_states"]).all()
        yield (
            name,
            rounded_down(result.bound, 6),
            f"{fba.simulate(result, runs=20_000).success_rate:.4f}",
            f"{result.seconds:.2f}",
            f"{run.seconds:.1f}",
            run.peak,
            *(rounded_down(bound, 6) for bound in other),
            f"{seconds:.2f}",
        )


def chain_of_masses(n: int) -> fba.Problem:
    """Masses on springs, with a force on every third and a sensor on every second. The last must
    move by 1, and none may overshoot. An odd state is a slow disturbance."""
    count = n // 2
    springs = np.diff(np.eye(count), axis=0)
    A, B = np.zeros((n, n)), np.eye(n)[:, count : 2 * count : 3]
    A[:count, count : 2 * count] = np.eye(count)
    A[count : 2 * count, : 2 * count] = np.kron([-4, -0.3], springs.T @ springs)
    A[-1, -1] -= 0.1 * (n % 2)
    A[count : 2 * count, -1] += 0.1 * (n % 2)
    return fba.build_problem(
        system={"A": A, "B": B, "C": np.eye(n)[:count:2], "time": "continuous"}
        | {"sample_period": 0.1, "measurement_covariance": 1e-4}
        | {"process_covariance": 2e-3 * (np.arange(n) >= count)},
        input={"lower": -2, "upper": 2},
        initial={"mean": np.zeros(n), "covariance": 1e-4},
        task={"horizon": 100, "goal": [{f"x{count}": [0.92, 1.08]}]}
        | {"stay": {f"x{i + 1}": [-0.2, 1.15] for i in range(count)}},
    )


def tube_growth(folder: Path) -> Rows:
    """Ten times the horizon, and more states."""
    yield "Problem", "States", "Horizon", "Bound", "s", "GB"
    cases = []
    for name in ("lane-keeping", "adaptive-cruise", "building-7d", "quadcopter", "uav-2d"):
        problem = fba.load_problem(name, overrides={"method.bound": "tube"})
        cases += [(name, problem, problem.task.horizon * times) for times in (1, 10)]
    cases += [("masses on springs", chain_of_masses(n), 100) for n in (12, 25, 50)]
    for name, problem, horizon in cases:
        (folder / "problem.json").write_text(json.dumps(problem.to_dict()))
        run = solve(folder / "problem.json", "--set", f"task.horizon={horizon}")
        bound, seconds = rounded_down(run.json["bound"], 6), f"{run.json['seconds']:.2f}"
        yield name, len(problem.system.A), f"{horizon:,}", bound, seconds, run.peak


def search(folder: Path) -> Rows:
    """Large problems with a planted tube, each in a fresh process."""
    yield "Problem", "States", "Boxes", "Horizon", "Bound", "s", "GB"
    cases = {
        "a maze of 20 x 20": maze_problem(20, 0),
        "a heated rod": rod_problem(40),
        "a forest": forest_problem(200, 0),
        "a larger forest": forest_problem(2000, 0),
    }
    for name, spec in cases.items():
        (folder / "problem.json").write_text(json.dumps(spec))
        run, task = solve(folder / "problem.json"), spec["task"]
        sizes = len(spec["system"]["A"]), len(task.get("avoid", [])), task["horizon"]
        bound, seconds = rounded_down(run.json["bound"], 6), f"{run.json['seconds']:.2f}"
        yield name, *(f"{size:,}" for size in sizes), bound, seconds, run.peak
