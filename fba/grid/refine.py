"""Finer grids, axis by axis, where the probability is being lost."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.controller.certified import Certified
from fba.errors import InputError, TooLargeError
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.memory import require_memory
from fba.grid.certify import certify
from fba.grid.controller import on_grid
from fba.grid.native import find_policy
from fba.problem.definition import Problem
from fba.runtime import OutOfTimeError, deadline

GROWTH = 2.5  # of the number of cells, from one attempt to the next
LEAST_GROWTH = 1.15
TIME_EXPONENT = 1.3  # time grows about as the cells to this power
SETTLED = 1e-4  # with less than this left for a grid to gain, stop


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """Budgets for `synthesize(refine=...)`. The first grid is always solved."""

    seconds: float = 100.0
    gigabytes: float = 4.0
    on_attempt: Callable[[dict[str, Any]], object] | None = None

    def __post_init__(self) -> None:
        if not (self.seconds > 0 and self.gigabytes > 0):
            raise InputError("The budgets of time and memory must be above 0.")


def solve_natively(problem: Problem, memory: float | None = None) -> Certified:
    began, imdp = time.perf_counter(), Imdp(problem)
    require_memory(imdp, memory)
    return certify(imdp, find_policy(imdp), "native", began, {})


def refine(problem: Problem, budget: Refinement) -> Certified:
    """The best result found, with a record of each attempt."""
    began, attempts = time.perf_counter(), []

    def record(grid: Problem, outcome: str, bound: float | None, since: float) -> None:
        attempt = {"grid": list(grid.grid.cells), "cells": grid.grid.size, "bound": bound}
        attempts.append(attempt | {"outcome": outcome, "seconds": time.perf_counter() - since})
        if budget.on_attempt:
            budget.on_attempt(attempts[-1])

    best = latest = solve_natively(problem, budget.gigabytes * 1e9)
    record(problem, "solved", best.bound, began)
    most = GROWTH
    while not best.satisfied and _improvable(latest):
        since = time.perf_counter()
        left = budget.seconds - (since - began)
        # The first attempt may include compiling, so it says little about the next one's time.
        affordable = (0.85 * max(left, 0) / latest.seconds) ** (1 / TIME_EXPONENT)
        growth = min(most, affordable) if len(attempts) > 1 else most
        if growth < LEAST_GROWTH or left <= 0:
            break
        finer = problem.with_cells(finer_cells(latest, growth))
        try:
            with deadline(left):
                latest = solve_natively(finer, budget.gigabytes * 1e9)
        except OutOfTimeError:
            record(finer, "out of time", None, since)
            break
        except TooLargeError:
            record(finer, "out of memory", None, since)
            most = math.sqrt(growth)
            continue
        record(finer, "solved", latest.bound, since)
        best = latest if latest.bound > best.bound else best
    return replace(best, attempts=tuple(attempts), seconds=time.perf_counter() - began)


def _improvable(result: Certified) -> bool:
    fixed = result.losses["start"] + result.losses["confidence"]
    return result.controller.decisions > 0 and 1 - result.bound - fixed > SETTLED


def finer_cells(result: Certified, growth: float) -> tuple[int, ...]:
    """Add cells where each buys the most, until there are `growth` times as many.

    Counts keep their parity, so an axis whose middle is a target keeps it.
    """
    before = np.array(result.problem.grid.cells)
    blame, cells = _blame(result), before.copy()
    while cells.prod() < growth * before.prod():
        # An axis's share of the loss is taken to shrink with the width of its cells.
        gain = blame * before * (1 / cells - 1 / (cells + 2)) / np.log1p(2 / cells)
        axis = int(gain.argmax())
        if (
            cells.prod() / cells[axis] * (cells[axis] + 2) > 1.1 * growth * before.prod()
            and (cells > before).any()
        ):
            break
        cells[axis] += 2
    return tuple(cells.tolist())


def _blame(result: Certified) -> Floats:
    """(n,): how much of the lost probability each axis's cell width answers for."""
    controller = on_grid(result.controller)
    problem, grouping, lost = result.problem, controller.grouping, result.losses
    grid, unsafe = problem.grid, problem.task.unsafe
    task, spread = problem.task, np.median(controller.spread, axis=0)
    noise = np.maximum(spread[: len(grid.cells)], grid.width / 8)

    def shares(weights: Floats) -> Floats:
        return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))

    def placing(axes: Any) -> Floats:
        """How coarsely targets can be placed along these axes."""
        return shares(np.isin(np.arange(len(noise)), axes) * grid.width / noise)

    # A cell's width uses up input range, and blurs where the plant is between decisions.
    steering = shares(
        np.abs(grouping.facets @ grouping.steer @ grouping.A[-1]).max(axis=0) * grid.width
    )
    blur = np.zeros(len(noise))
    for step in range(1, grouping.length):
        blur += (np.abs(grouping.mean_after(step)[0]) * grid.width / noise[:, None])[
            task.states_in(unsafe)
        ].sum(axis=0)
    return np.asarray(
        lost["collision_at_decision"] * placing(task.states_in(unsafe))
        + lost["collision_between"] * shares(blur)
        + lost["missed_goal"] * (placing(task.states_in(task.goal + task.visit)) + steering) / 2
        + lost["no_action"] * steering
        + (lost["left_grid"] + lost["numerical"]) * placing(range(len(noise)))
    )
