"""From an evaluated policy to a result."""

import time

from fba.grid.abstraction.imdp import Imdp
from fba.grid.advice import advise
from fba.grid.induction import Solution
from fba.grid.losses import account
from fba.grid.refinement import controller_of
from fba.results.result import Result


def certify(
    imdp: Imdp, solution: Solution, engine: str, began: float, timings: dict[str, float]
) -> Result:
    """`began` is the `time.perf_counter()` at which work on the problem started."""
    solved = time.perf_counter()
    timings = {"abstraction": imdp.build_seconds, **timings}
    timings["induction"] = max(solved - began - sum(timings.values()), 0.0)
    losses = account(imdp, solution)
    controller, advice = controller_of(imdp, solution), advise(imdp, solution, losses)
    timings["diagnosis"] = time.perf_counter() - solved
    return Result(
        controller,
        bound=max(solution.value - imdp.deduction, 0.0),
        value=solution.value,
        engine=engine,
        seconds=time.perf_counter() - began,
        estimated=imdp.estimated,
        losses=losses,
        advice=advice,
        timings=timings,
    )
