"""The tube's sections of the benchmark."""

import json
import time
from pathlib import Path

import numpy as np

import fba
from benchmarks.measuring import Rows, solve
from fba.controller.wording import rounded_down
from fba.tube.optimiser.settings import GENTLE_RISK
from tests.support.delay import delayed
from tests.support.instances import INSTANCES
from tests.support.planted_problems import forest_problem, maze_problem, rod_problem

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
    from benchmarks.even_split import even_split

    yield "Problem", "Bound", "Simulated", "s", "Process, s", "GB", "Even split", "Summed", "s"
    cases = [(name, [name]) for name in PLANTS]
    cases += [(str(i), [i.model, "--variant", i.variant, "--tube"]) for i in INSTANCES]
    for name, arguments in cases:
        run, result = solve(*arguments, "-o", folder / "tube"), fba.load_result(folder / "tube")
        began, other = time.perf_counter(), even_split(result.controller)
        seconds, domain = time.perf_counter() - began, result.problem.domain
        assert result.bound > max(other) - GENTLE_RISK - 1e-6, name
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


THRESHOLDS = dict.fromkeys(PLANTS, 0.9) | {
    "lane-keeping": 0.9999,
    "building-7d": 0.99,
    "rendezvous-cone": 0.75,
    "quadruple-tank": 0.75,
    "adaptive-cruise": 0.8,
}


def priced(name: str, threshold: float) -> dict[str, object]:
    """The settings for a cost on the square of each input, over that of half its range."""
    problem = fba.load_problem(name)
    weights = (np.ptp(problem.input.extent, axis=0) / 2) ** -2.0
    squares = dict(zip(problem.system.inputs, weights.tolist(), strict=True))
    return {"cost.squares": squares, "task.threshold": threshold}


def cost(_: Path) -> Rows:
    """The expected cost, and the least that an LQR with a convex plan reaches."""
    from benchmarks.even_split import least_cost

    yield "Plant", "Threshold", "Cost", "s", "Baseline", "Cost at 1.5 times the risk", "at 3"
    for name, threshold in THRESHOLDS.items():
        lower = (1 - times * (1 - threshold) for times in (1, 1.5, 3))
        first, *rest = (
            fba.synthesize(fba.load_problem(name, overrides=priced(name, each))) for each in lower
        )
        assert all(result.satisfied for result in (first, *rest)), name
        costs = (least_cost(first.controller), *(result.cost for result in rest))
        yield (
            name,
            threshold,
            f"{first.cost:.4g}",
            f"{first.seconds:.1f}",
            *(f"{c:.4g}" for c in costs),
        )


def gentleness(_: Path) -> Rows:
    """Root mean squares over 2,000 runs of the plan, as shares of half the input's range."""
    yield "Problem", "Risk", "Effort", "Change per step", "Success with one step of delay"
    cases = [(name, fba.load_problem(name)) for name in PLANTS]
    cases += [(str(i), i.problem({"method.bound": "tube"})) for i in INSTANCES]
    for name, problem in cases:
        result, half = fba.synthesize(problem), np.ptp(problem.input.extent, axis=0) / 2
        inputs = delayed(result, 0)[1][: result.controller.decisions]
        effort, change = (inputs - problem.input.centre) / half, np.diff(inputs, axis=0) / half
        figures = (np.sqrt((own**2).mean()) for own in (effort, change))
        yield (
            name,
            f"{1 - result.bound:.3e}",
            *(f"{x:.3f}" for x in (*figures, delayed(result, 1)[0])),
        )


def hours(folder: Path) -> Rows:
    """Lane keeping over ever longer horizons, each in a fresh process."""
    yield "Horizon", "Bound", "Risk per hour", "s", "C file, kB"
    for horizon in (150, 36_000, 360_000, 10**9):
        run = solve("lane-keeping", "--set", f"task.horizon={horizon}", "-o", folder / "run").json
        source = fba.export_controller(fba.load_result(folder / "run"), folder / "c").files[1]
        per_hour = f"{run['risk_per_hour']:.1e}" if run["risk_per_hour"] else ""
        size = f"{source.stat().st_size / 1e3:.0f}"
        yield f"{horizon:,}", rounded_down(run["bound"]), per_hour, f"{run['seconds']:.1f}", size
