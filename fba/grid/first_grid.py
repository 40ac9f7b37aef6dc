"""A grid for a problem that names none."""

import math

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.grid.grouping import Grouping, group_steps
from fba.problem.definition import Problem
from fba.problem.task import Task

MOST_STATES = 12
LEAST_CELLS, MOST_CELLS = 2_000, 50_000


def with_grid(problem: Problem) -> Problem:
    """The problem with its cells chosen. One that the grid method cannot take is refused."""
    if len(problem.system.A) > MOST_STATES:
        raise InputError(
            f"system.A: has {len(problem.system.A)} states, over the grid's limit of "
            f"{MOST_STATES}. Use --tube."
        )
    if problem.rate:
        raise InputError(
            "input.rate: the grid's laws do not know the input before them. Use --tube, which does."
        )
    grid, grouping = problem.grid, group_steps(problem)
    if grid.cells:
        return problem
    return problem.with_cells(first_cells(grouping, problem.task, grid.upper - grid.lower))


def first_cells(grouping: Grouping, task: Task, span: Floats) -> tuple[int, ...]:
    """Cells small enough to leave half the input range for steering, and to fit in each region.

    Counts are odd, so that the middle of an axis (zero velocity, say) is a target.
    """
    cost = np.abs(grouping.facets @ grouping.steer @ grouping.A[-1]) * span / 2  # of a single cell
    cells = np.full(len(span), 3)
    for lower, upper in task.goal + task.visit + task.stay:
        needed = 2 * span * (np.abs(task.lift) / (upper - lower)[:, None]).max(axis=0)
        cells = np.maximum(cells, np.minimum(needed + 1e-6, 101).astype(int) | 1)
    while math.prod(cells.tolist()) > MOST_CELLS and cells.max() > 3:
        cells[cells.argmax()] -= 2
    while math.prod(cells.tolist()) < MOST_CELLS:
        used = cost / cells
        if used.sum(axis=1).max() <= 0.5:
            break
        cells[used[used.sum(axis=1).argmax()].argmax()] += 2
    first = cells.copy()  # a small grid is solved in no time, so grow it evenly
    while math.prod(cells.tolist()) < LEAST_CELLS and cells.max() < 201:
        cells[(cells / first).argmin()] += 2
    return tuple(cells.tolist())
