"""The bound from samples, of docs/guarantees.md. It is statistical, and no proof.

The controller and the number of runs N are fixed first. The shipped agent then runs N times on the
true plant, with noise that no design step has seen. The bound is the Clopper-Pearson lower limit.
"""

import itertools
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betaincinv

from fba.controller.interface import Controller
from fba.errors import InputError
from fba.method.result import Result
from fba.method.runs import CERTIFICATE, FAILURES, PILOT, Rig
from fba.problem.definition import Problem
from fba.runtime import notice

RUNS, MOST_RUNS = 100_000, 100_000_000  # by default; and for the sake of a threshold
FEWEST_RUNS, PATIENCE = 20_000, 6e10  # by default, where more would take over so many operations
MOST_CORNERS, CORNER_RUNS = 32, 500
LONG_WAIT = 1e10  # operations, which take several seconds


def limits(successes: int, runs: int, tail: float) -> tuple[float, float]:
    """Exact lower and upper confidence limits, each wrong with a probability of at most `tail`."""
    low = betaincinv(successes, runs - successes + 1, tail) if successes else 0.0
    high = betaincinv(successes + 1, runs - successes, 1 - tail) if successes < runs else 1.0
    return float(low), float(high)


def runs_for(problem: Problem) -> int:
    """Enough to show the threshold in spite of a few failures. With a cost, in spite of half as
    many as it allows."""
    for name in problem.parameters_of("within"):
        raise InputError(
            f"parameters.{name}.within: has no distribution, so runs cannot give a bound for it.",
            hint="Use --forward, without --samples.",
        )
    if not problem.task.has_deadline:
        raise InputError(
            "task.horizon: a bound from simulated runs needs a deadline.",
            hint="Give it one; or use --forward, without --samples.",
        )
    method, allowed = problem.method, 1 - (problem.task.threshold or 0)
    needed = (11 if problem.cost else 2) * -math.log(method.doubt) / max(allowed, 1e-300)
    if not method.runs and needed > MOST_RUNS:
        raise InputError(
            f"task.threshold: to show {problem.task.threshold} from samples takes over "
            f"{MOST_RUNS:,} runs. Lower it, or set method.runs."
        )
    affordable = PATIENCE / (max(problem.task.horizon, 1) * problem.plant.effort)
    usual = min(max(1000 * int(affordable / 1000), FEWEST_RUNS), RUNS)
    return method.runs or max(usual, 1000 * math.ceil(needed / 1000))


def sampled_bound(controller: Controller, runs: int) -> tuple[float, dict[str, float], Any]:
    """With the parts of 1 - bound, and the mean cost."""
    method = controller.problem.method
    if runs * controller.problem.task.horizon * controller.problem.plant.effort > LONG_WAIT:
        notice(f"Simulating {runs:,} runs for the bound.")
    counts, costs, _ = Rig.of(controller).tally(runs, CERTIFICATE, method.seed)
    successes, doubtful = counts[method.check], counts["integration"]
    share = (runs - successes) / max(runs - counts["every-step"], 1) / runs
    losses = {cause: counts[cause] * share for cause in FAILURES}
    if controller.problem.plant.guard:
        successes, losses["integration"] = successes - doubtful, doubtful / runs
    bound = limits(successes, runs, method.doubt)[0] * (1 - 1e-12)  # rounds down
    cost = float(costs.mean()) if len(costs) else None
    return bound, losses | {"confidence": successes / runs - bound}, cost


def with_sampled_bound(result: Result) -> Result:
    """In place of whatever bound the method gave its controller."""
    began, runs = time.perf_counter(), runs_for(result.problem)
    bound, losses, cost = sampled_bound(result.controller, runs)
    worst, seconds = worst_corner(result.controller), time.perf_counter() - began
    return replace(
        result,
        bound=bound,
        value=result.value if result.controller.grid else bound,
        estimated=True,
        losses=dict.fromkeys(result.losses, 0.0) | losses,
        cost=cost,
        risk_per_step=None,
        runs=runs,
        doubt=result.problem.method.doubt,
        worst_parameters=worst,
        seconds=result.seconds + seconds,
        timings=result.timings | {"samples": seconds},
    )


def worst_corner(controller: Controller) -> dict[str, Any] | None:
    """Of the parameters that are drawn once, each at an end of its range. It is an estimate."""
    eq = controller.problem.equations
    drawn = dict(enumerate(eq.random, len(eq.states))) if eq else {}
    if not (drawn := {at: own for at, own in drawn.items() if not own.each_step}):
        return None
    sides: Any = np.random.default_rng(0).integers(2, size=(MOST_CORNERS, len(drawn)))
    if 2 ** len(drawn) <= MOST_CORNERS:
        sides = itertools.product((0, 1), repeat=len(drawn))
    corners = ({at: drawn[at].ends[i] for at, i in zip(drawn, own, strict=True)} for own in sides)
    rigs = (Rig(controller, controller.problem, fixed=corner) for corner in corners)
    tried = [(rig.tally(CORNER_RUNS, PILOT).counts["every-step"], rig.fixed) for rig in rigs]
    successes, corner = min(tried, key=lambda pair: pair[0])
    values = {drawn[at].name: value for at, value in corner.items()}
    return {"values": values, "rate": successes / CORNER_RUNS}
