"""A grid for a problem that names none."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.grid.grouping import Grouping, group_steps
from fba.problem.definition import LONGEST_PLAN, Problem
from fba.reading.schema import MAX_BOXES
from fba.task.definition import Task

MOST_STATES = 12
MOST_BOXES = 100  # in one list
LEAST_CELLS, MOST_CELLS = 2_000, 50_000
ASPECT = 12  # the most by which one axis's count may exceed another's, or 3


def with_grid(problem: Problem) -> Problem:
    """The problem with its cells and stages chosen. One that the grid cannot take is refused."""
    refused = problem.forward_only
    if problem.task.angles:
        refused["system.angles"] = "a state on a circle"
    for key, what in refused.items():
        raise InputError(f"{key}: the backward grid cannot take {what}.", hint="Use --forward.")
    require_matrices(problem)
    if problem.cost:
        raise InputError(
            "cost: the grid maximises its bound, and takes no cost.", hint="Use --tube."
        )
    if problem.task.horizon > LONGEST_PLAN:
        raise InputError(
            f"task.horizon: is {problem.task.horizon:,}, over the grid's limit of "
            f"{LONGEST_PLAN:,}.",
            hint="Use --tube, which certifies a steady law.",
        )
    if problem.plant.n > MOST_STATES:
        raise InputError(
            f"system.A: has {problem.plant.n} states, over the grid's limit of {MOST_STATES}.",
            hint="Use --tube.",
        )
    for key, count in _box_counts(problem.task):
        if count > MOST_BOXES:
            raise InputError(
                f"{key}: has {count:,} boxes, over the grid's limit of {MOST_BOXES}.",
                hint=f"Use --tube, which takes {MAX_BOXES:,}.",
            )
    if problem.rate:
        raise InputError(
            "input.rate: the grid's laws do not know the input before them.",
            hint="Use --tube, which does.",
        )
    problem = replace(problem, task=task_on_grid(problem.task))
    grid, grouping = problem.grid, group_steps(problem)
    if grid.cells:
        return problem
    return problem.with_cells(first_cells(grouping, problem.task, grid.upper - grid.lower))


def task_on_grid(task: Task) -> Task:
    """With crossings, unless it is of a run that was solved without."""
    return task.choose_crossings(True) if task.crossings is None else task


def _box_counts(task: Task) -> Iterator[tuple[str, int]]:
    for key in ("goal", "avoid", "stay", "visit"):
        yield f"task.{key}", len(getattr(task, key))
    automaton = task.plain_automaton
    for stage in automaton.stages if task.formula else ():
        more = len(automaton.avoid) - len(task.avoid) + sum(map(len, stage.unsafe.values()))
        yield "task.formula, in what it makes unsafe", more
    for edge in automaton.edges if task.formula else ():
        yield f"task.formula, in {edge.name:.80}", len(edge.guard)


def require_matrices(problem: Problem) -> None:
    """The grid needs constant matrices, in which the inputs can reach every state."""
    if not (eq := problem.equations):
        return
    varies = (
        f"{label} changes with time" for label, own in eq.labelled.items() if eq.varies([own])
    )
    causes = [eq.why_not_gaussian, *varies, *(f"{own.name} is uncertain" for own in eq.random)]
    if len(problem.system.states) > len(eq.names):
        causes.append("a sensor or an output has a constant term")
    if eq.transit and len(eq.names) > MOST_STATES:
        causes.append(f"system.delay makes it {len(eq.names)} states, of at most {MOST_STATES}")
    for cause in filter(None, causes):
        raise InputError(
            f"system: the backward grid needs a linear plant with known, constant matrices, but "
            f"{cause}.",
            hint="Use --tube, or --forward.",
        )


def first_cells(grouping: Grouping, task: Task, span: Floats) -> tuple[int, ...]:
    """Cells small enough to leave half the input range for steering, and to fit in each region.

    Counts are odd, so that the middle of an axis (zero velocity, say) is a target.
    """
    cost = np.abs(grouping.facets @ grouping.steer @ grouping.A[-1]) * span / 2  # of a single cell
    cells = np.full(len(span), 3)
    for lower, upper in task.wanted + task.automaton.stay:
        needed = 2 * span * (np.abs(task.lift) / (upper - lower)[:, None]).max(axis=0)
        cells = np.maximum(cells, np.minimum(needed + 1e-6, 101).astype(int) | 1)
    cells = np.maximum(cells, -(-cells.max() // ASPECT) | 1)
    while math.prod(cells.tolist()) > MOST_CELLS:
        # With many states, those that matter least get a single cell.
        spare = np.where(cells > 1, cost.max(axis=0) + 1e9 * _limited(task, len(span)), np.inf)
        cells[cells.argmax() if cells.max() > 3 else spare.argmin()] -= 2
    while (used := cost / cells).sum(axis=1).max() > 0.5:
        axis, more = used[used.sum(axis=1).argmax()].argmax(), cells.copy()
        more[axis if cells[axis] + 2 <= ASPECT * max(cells.min(), 3) else cells.argmin()] += 2
        if math.prod(more.tolist()) > MOST_CELLS:
            break
        cells = more
    first = cells.copy()  # a small grid is solved in no time, so grow it evenly
    while math.prod(cells.tolist()) < LEAST_CELLS and cells.max() < 201:
        cells[(cells / first).argmin()] += 2
    return tuple(cells.tolist())


def _limited(task: Task, n: int) -> Floats:
    return np.isin(np.arange(n), task.states_in(task.boxes)).astype(float)
