"""Finer grids, axis by axis, where the probability is being lost."""

import math
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.grid.attempts import Attempts
from fba.grid.controller import on_grid
from fba.method.options import Refinement
from fba.method.result import Result
from fba.problem.definition import Problem

GROWTH = 2.5  # of the number of cells, from one attempt to the next
LEAST_GROWTH = 1.15
TIME_EXPONENT = 1.1  # time grows about as the cells to this power


def refine(problem: Problem, budget: Refinement) -> Result:
    """The best result found, with a record of each attempt."""
    attempts, most = Attempts(budget), GROWTH
    latest = attempts.solve(problem)
    while latest and latest.controller.decisions and not attempts.done:
        # The first attempt may include compiling, so it says little about the next one's time.
        growth = min(most, affordable(attempts, latest)) if len(attempts.records) > 1 else most
        if growth < LEAST_GROWTH:
            break
        found = attempts.solve(problem.with_cells(finer_cells(latest, growth)), attempts.left)
        latest, most = (found, most) if found else (latest, math.sqrt(growth))
    return attempts.result()


def affordable(attempts: Attempts, latest: Result) -> float:
    """The growth of the cells that the time left allows."""
    return float((0.85 * max(attempts.left, 0) / latest.seconds) ** (1 / TIME_EXPONENT))


def finer_cells(result: Result, growth: float) -> tuple[int, ...]:
    """Add cells where each buys the most, until there are `growth` times as many.

    Counts keep their parity, so an axis whose middle is a target keeps it.
    """
    before = np.array(result.problem.grid.cells)
    blame, cells = blame_axes(result), before.copy()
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


def blame_axes(result: Result) -> Floats:
    """(n,): how much of the lost probability each axis's cell width answers for."""
    controller = on_grid(result.controller)
    problem, grouping, lost = result.problem, controller.grouping, result.losses
    grid, unsafe = problem.grid, problem.task.ever_unsafe
    task, spread = problem.task, np.median(controller.spread, axis=0)
    noise = np.maximum(spread[: len(grid.cells)], grid.width / 8)

    def shares(weights: Floats) -> Floats:
        return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))

    def placing(axes: Any) -> Floats:
        """How coarsely targets can be placed along these axes."""
        return shares(np.isin(np.arange(len(noise)), axes) * grid.width / noise)

    # A cell's width uses up input range, and leaves open where the plant is between decisions.
    steering = shares(
        np.abs(grouping.facets @ grouping.steer @ grouping.A[-1]).max(axis=0) * grid.width
    )
    uncertainty = np.zeros(len(noise))
    for step in range(1, grouping.length):
        uncertainty += (np.abs(grouping.mean_after(step)[0]) * grid.width / noise[:, None])[
            task.states_in(unsafe)
        ].sum(axis=0)
    return np.asarray(
        lost["collision_at_decision"] * placing(task.states_in(unsafe))
        + lost["collision_between"] * shares(uncertainty)
        + lost["missed_goal"] * (placing(task.states_in(task.wanted)) + steering) / 2
        + lost["no_action"] * steering
        + (lost["left_grid"] + lost["numerical"]) * placing(range(len(noise)))
    )
