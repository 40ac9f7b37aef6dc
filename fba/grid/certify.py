"""From an evaluated policy to a result."""

import time

import numpy as np

from fba.grid.abstraction.imdp import Imdp
from fba.grid.controller import GridController
from fba.grid.induction import Solution
from fba.grid.losses import account
from fba.method.result import Result


def controller_of(imdp: Imdp, solution: Solution) -> GridController:
    schedule = imdp.schedule
    rules = {id(posterior): posterior for posterior in schedule.posteriors}
    by_id = {key: imdp.bound.claim_rule(posterior) for key, posterior in rules.items()}
    inset, spread = np.array([by_id[id(factor)] for factor in schedule.posteriors]).swapaxes(0, 1)
    tables = schedule.gains, solution.actions, solution.values, inset, spread
    return GridController(imdp.problem, imdp.grouping, *tables)


def certify(
    imdp: Imdp, solution: Solution, engine: str, began: float, timings: dict[str, float]
) -> Result:
    """`began` is the `time.perf_counter()` at which work on the problem started."""
    solved = time.perf_counter()
    timings = {"abstraction": imdp.build_seconds, **timings}
    timings["induction"] = max(solved - began - sum(timings.values()), 0.0)
    losses = account(imdp, solution)
    controller = controller_of(imdp, solution)
    timings["diagnosis"] = time.perf_counter() - solved
    return Result(
        controller,
        bound=max(solution.value - imdp.deduction, 0.0),
        value=solution.value,
        engine=engine,
        seconds=time.perf_counter() - began,
        estimated=imdp.estimated,
        losses=losses,
        known_advice=None,
        timings=timings,
    )
