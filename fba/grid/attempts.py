"""One native solve, and a series of them within budgets of time and memory."""

import time
from dataclasses import replace
from typing import Any

from fba.errors import TooLargeError
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.memory import require_memory
from fba.grid.certify import certify
from fba.grid.effort import announce
from fba.grid.native import find_policy
from fba.method.options import Refinement
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.runtime import OutOfTimeError, deadline

SETTLED = 1e-4  # with less than this left for a grid to gain, stop


def solve_natively(
    problem: Problem, memory: float | None = None, *, announced: bool = True, quick: bool = False
) -> Result:
    began, imdp = time.perf_counter(), Imdp(problem)
    require_memory(imdp, memory)
    if announced:
        announce(imdp)
    return certify(imdp, find_policy(imdp, quick=quick), "native", began, {})


class Attempts:
    """Keeps the best result, and a record of each attempt."""

    def __init__(self, budget: Refinement) -> None:
        self.budget, self.began = budget, time.perf_counter()
        self.records: list[dict[str, Any]] = []
        self.best: Result | None = None

    @property
    def left(self) -> float:
        return self.budget.seconds - (time.perf_counter() - self.began)

    @property
    def done(self) -> bool:
        """Whether the threshold is met, next to nothing is left to gain, or the time is up."""
        if (best := self.best) is None:
            return False
        fixed = best.losses["start"] + best.losses["confidence"]
        return bool(best.satisfied) or 1 - best.bound - fixed <= SETTLED or self.left <= 0

    def solve(self, problem: Problem, seconds: float | None = None) -> Result | None:
        """None if it runs out of time or memory. With no `seconds`, it is solved or refused."""
        since, memory, tuning = time.perf_counter(), self.budget.gigabytes * 1e9, self.budget.tune
        found, outcome = None, "solved"
        if seconds is None:
            found = solve_natively(problem, memory, quick=tuning)
        else:
            try:
                with deadline(min(seconds, self.left)):
                    found = solve_natively(problem, memory, announced=False, quick=tuning)
            except OutOfTimeError:
                outcome = "out of time"
            except TooLargeError:
                outcome = "out of memory"
        grid, bound = problem.grid, found and found.bound
        record = {"grid": list(grid.cells), "cells": grid.size, "bound": bound, "outcome": outcome}
        if tuning:
            record |= {
                "group": problem.method.group,
                "lower": grid.lower.tolist(),
                "upper": grid.upper.tolist(),
            }
        self.records.append(record | {"seconds": time.perf_counter() - since})
        if self.budget.on_attempt:
            self.budget.on_attempt(self.records[-1])
        if found and (self.best is None or found.bound > self.best.bound):
            self.best = found
        return found

    def result(self) -> Result:
        assert self.best
        seconds = time.perf_counter() - self.began
        return replace(self.best, attempts=tuple(self.records), seconds=seconds)
