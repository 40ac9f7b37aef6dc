"""From an evaluated policy to a result."""

import time

import numpy as np

from fba.controller.wording import CAUSES
from fba.grid.forward.controller import ForwardController
from fba.grid.forward.induction import Solution
from fba.grid.forward.model import Model
from fba.grid.forward.upper import PATIENCE, upper_bound
from fba.method.result import Result

CLOSE_TO_ONE = 1e-4  # of risk: under it, the upper bound is given as 1 with no search


def controller_of(model: Model, solution: Solution) -> ForwardController:
    gains = model.belief.schedule.gains if model.belief else np.zeros((0, 0, 0))
    tables = model.inputs, solution.actions, solution.hold, gains
    return ForwardController(model.problem, *tables, solution.risk, solution.is_sharp)


def certify(
    model: Model,
    solution: Solution,
    engine: str,
    began: float,
    timings: dict[str, float],
    work: float | None = 0.0,
) -> Result:
    """`began` is the `time.perf_counter()` at which work on the problem started. The upper bound
    may take as much `work` as the solution did; with None there is none."""
    solved, problem = time.perf_counter(), model.problem
    timings = timings | {"induction": max(solved - began - sum(timings.values()), 0.0)}
    bound = max(solution.value - model.deduction, 0.0)
    upper = None
    if work is not None:
        upper = 1.0 if 1 - bound < CLOSE_TO_ONE else upper_bound(problem, max(work, PATIENCE))
    timings["upper_bound"] = time.perf_counter() - solved
    unavoidable = 0.0 if upper is None else 1 - upper
    has_samples = bool(problem.parameters_of("samples"))
    return Result(
        controller_of(model, solution),
        bound=bound,
        value=solution.value,
        engine=engine,
        seconds=time.perf_counter() - began,
        estimated=False,
        losses=dict.fromkeys(CAUSES, 0.0)
        | {"unavoidable": unavoidable, "undecided": 1 - bound - unavoidable},
        known_advice=None,
        timings=timings,
        upper_bound=upper,
        doubt=problem.method.doubt if has_samples else None,
    )
