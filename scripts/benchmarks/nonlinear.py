"""Benchmarks of plants that are given by equations. The reactor and the race car are written out
again here, for NumPy and for do-mpc."""

import importlib.util
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import fba
from benchmarks.measuring import Rows, solve
from fba.controller.wording import rounded_down

CASES = ("beacons", "swing-up", "race-car", "reactor", "figure-eight", "hill", "bug-trap")
SEARCH = Path(__file__).parents[2] / "tests/data/search"
MPC_RUNS = 40


def equations(_: Path) -> Rows:
    """Each in a fresh process, which is timed whole."""
    yield "Problem", "Certificate", "Bound", "Worst corner", "Process, s", "GB"
    cases = [[name] for name in (*CASES, "elevator", "dubins")]
    cases += [["lane-keeping", "--set", "system.delay=0.1"], ["adaptive-cruise", "--samples"]]
    cases += [[str(SEARCH / f"{name}.toml"), "--samples"] for name in ("sump", "rocket")]
    glucose = str(SEARCH.with_name("faults") / "glucose.toml")
    cases += [[glucose], [glucose, "--variant", "with-noise"]]
    for source, *options in cases:
        run = solve(source, *options)
        corner = f"{worst['rate']:.3f}" if (worst := run.json["worst_parameters"]) else ""
        name, bound = " ".join([Path(source).stem, *options]), rounded_down(run.json["bound"])
        yield name, run.json["certificate"], bound, corner, f"{run.seconds:.1f}", run.peak


def _reactor(x: Any, u: Any, theta: Any, maths: Any = np) -> list[Any]:
    (Ca, Cb, TR, TK), (F, Q), (alpha, beta) = x, u, theta
    k2 = 1.287e12 * maths.exp(-9758.3 / (TR + 273.15))
    k1, k3 = beta * k2, 9.043e9 * maths.exp(-alpha * 8560 / (TR + 273.15))
    exchange = 4032 * 0.215 * (TR - TK)
    heat = 4.2 * k1 * Ca - 11 * k2 * Cb - 41.85 * k3 * Ca**2 + exchange / 10.01
    return [
        F * (5.1 - Ca) - k1 * Ca - k3 * Ca**2,
        -F * Cb + k1 * Ca - k2 * Cb,
        F * (130 - TR) - heat / (0.9342 * 3.01),
        (Q + exchange) / 10,
    ]


def _race_car(x: Any, u: Any, *_: Any) -> list[Any]:
    return [x[1], u[0] - x[1]]


def _stepped(f: Any, x: Any, u: Any, theta: Any, period: float, noises: list[Any]) -> Any:
    """Runge and Kutta's method, with a substep for each of the noises."""
    h = period / len(noises)
    for w in noises:
        k = [np.array(f(x, u, theta)) + w]
        for share in (0.5, 0.5, 1):
            k.append(np.array(f(x + share * h * k[-1], u, theta)) + w)
        x = x + h / 6 * (k[0] + 2 * k[1] + 2 * k[2] + k[3])
    return x


def _rate(problem: fba.Problem, law: Callable[[int, Any], Any], runs: int, substeps: int) -> float:
    """Of the reactor or the race car, in NumPy. `law` takes the step and the readings."""
    rng, eq, period = np.random.default_rng(0), problem.equations, problem.sample_period
    assert eq and period
    n, is_reactor = len(eq.states), bool(eq.random)

    def noise(covariance: Any) -> Any:
        return np.sqrt(np.diag(covariance))[:n, None] * rng.standard_normal((n, runs))

    x = problem.initial.mean[:n, None] + noise(problem.initial.covariance)
    theta = [rng.uniform(*own.numbers, runs) for own in eq.random]
    safe, arrived = np.ones(runs, bool), np.zeros(runs, bool)
    for t in range(problem.task.horizon + 1):
        if is_reactor:
            lower, upper = (own[:n, None] for own in problem.task.stay.at(t).common)
            safe &= ((lower <= x) & (x <= upper)).all(axis=0)
        else:
            safe &= arrived | (x[1] <= 1 - np.sin(2 * np.pi * x[0]) / 2)
            arrived |= x[0] >= 1
        u = law(t, x + noise(eq.measurement_covariance))
        noises = [noise(eq.process_covariance * substeps / period) for _ in range(substeps)]
        x = _stepped(_reactor if is_reactor else _race_car, x, u, theta, period, noises)
    return float((safe & (arrived | is_reactor)).mean())


def simulator(_: Path) -> Rows:
    """100,000 runs of the reactor with its agent, and the same loop in vectorised NumPy."""
    result, runs = fba.synthesize(fba.load_problem("reactor")), 100_000
    tube: Any = result.controller
    plan, plant, limits = tube.plan, tube.problem.plant, tube.problem.input
    mean = [np.tile(tube.problem.initial.mean[:, None], runs)]

    def law(t: int, y: Any) -> Any:
        now, at = mean[0] + plan.filter_gains[t] @ (y - mean[0][:4]), min(t, plan.steps - 1)
        u = plan.inputs[at, :, None] + plan.gains[at] @ (now - plan.states[at, :, None])
        u = u.clip(limits.lower[:, None], limits.upper[:, None])
        now[:4] = _stepped(_reactor, now[:4], u, now[4:], 0.005, [0] * plant.substeps)
        mean[0] = now
        return u

    yield "Simulator", "Rate", "s"
    works: dict[str, Callable[[], float]] = {
        "fba": lambda: fba.simulate(result, runs=runs).success_rate,
        "NumPy": lambda: _rate(tube.problem, law, runs, plant.true_substeps),
    }
    for name, work in works.items():
        began = time.perf_counter()
        yield name, f"{work():.5f}", f"{time.perf_counter() - began:.2f}"


def _mpc(problem: fba.Problem) -> Any:
    """For the reactor, robust over three values of each parameter, and aimed at the middle of the
    band. For the race car, as fast as a margin of 0.03 allows. The readings serve as the state."""
    import casadi
    import do_mpc

    eq, model = problem.equations, do_mpc.model.Model("continuous")
    assert eq
    x, u, theta = (
        [model.set_variable(kind, name) for name in names]
        for kind, names in (
            ("_x", eq.states),
            ("_u", eq.inputs),
            ("_p", eq.names[len(eq.states) :]),
        )
    )
    for name, rate in zip(
        eq.states, (_reactor if theta else _race_car)(x, u, theta, casadi), strict=True
    ):
        model.set_rhs(name, rate)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=20, n_robust=int(bool(theta)), t_step=problem.sample_period)
    mpc.settings.supress_ipopt_output()
    for name, low, high in zip(eq.inputs, *problem.input.extent, strict=True):
        mpc.bounds["lower", "_u", name], mpc.bounds["upper", "_u", name] = low, high
    if theta:
        mpc.scaling["_x", "TR"] = mpc.scaling["_x", "TK"] = mpc.scaling["_u", "F"] = 100
        mpc.scaling["_u", "Q"] = 2000
        mpc.set_objective(mterm=(x[1] - 0.6) ** 2, lterm=(x[1] - 0.6) ** 2)
        mpc.set_rterm(F=0.1, Q=1e-3)
        for name, excess in (("Ca", (x[0] - 1.9) * 10), ("TR", x[2] - 139), ("TK", x[3] - 139)):
            mpc.set_nl_cons(name, excess, 0, soft_constraint=True, penalty_term_cons=100)
        mpc.set_uncertainty_values(**{own.name: [own.mean, *own.numbers] for own in eq.random})
    else:
        mpc.set_objective(mterm=-model.x["position"], lterm=-model.x["position"])
        mpc.set_rterm(throttle=1e-3)
        excess = x[1] - 1 + casadi.sin(2 * np.pi * x[0]) / 2
        mpc.set_nl_cons("limit", excess, -0.03, soft_constraint=True, penalty_term_cons=100)
    mpc.setup()
    mpc.x0, mpc.u0 = problem.initial.mean[: len(x)], problem.input.centre
    mpc.set_initial_guess()
    return mpc


def mpc(_: Path) -> Rows:
    """Each controller meets the same noise and parameters. Times are for one step of one plant."""
    yield "Problem", "Runs", "fba, rate", "do-mpc, rate", "fba, ms", "do-mpc, ms"
    if not importlib.util.find_spec("do_mpc"):
        raise SystemExit('This needs do-mpc: pip install ".[benchmarks]"')
    warnings.filterwarnings("ignore", module="do_mpc")
    for name in ("reactor", "race-car"):
        problem = fba.load_problem(name)
        tube = fba.synthesize(problem).controller
        ours = _timed(problem, [tube.start().step for _ in range(MPC_RUNS)])
        theirs = _timed(problem, [_mpc(problem).make_step for _ in range(MPC_RUNS)])
        yield (
            name,
            MPC_RUNS,
            *(f"{own[0]:.3f}" for own in (ours, theirs)),
            *(f"{own[1]:.2f}" for own in (ours, theirs)),
        )


def _timed(problem: fba.Problem, agents: list[Any]) -> tuple[float, float]:
    seconds = []

    def law(_: int, y: Any) -> Any:
        began = time.perf_counter()
        u = np.column_stack([np.ravel(step(own)) for step, own in zip(agents, y.T, strict=True)])
        seconds.append((time.perf_counter() - began) / len(agents))
        return u

    return _rate(problem, law, len(agents), 10), 1e3 * float(np.mean(seconds))
