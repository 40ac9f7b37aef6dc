"""A bound from above on what any controller can reach, even one that knows the state.

It is the same recursion for the chance of success V, with nature helping: the largest V in each
box, over ranges that cover all the inputs. A touched goal is reached, and whatever is cut succeeds.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fba.arrays import Bools, Floats
from fba.boxes import Boxes
from fba.grid.forward.cells import Cells
from fba.grid.forward.dynamics import Dynamics, chance_astray
from fba.grid.forward.labels import extent_of_state
from fba.grid.forward.levels import input_ranges
from fba.grid.forward.model import DEDUCTION, start_of, tails_drawn_once
from fba.grid.forward.shaping import fitted, reshaped
from fba.grid.forward.timing import Timing
from fba.memory import BASE, memory_limit
from fba.plant.intervals import Interval
from fba.problem.definition import Problem
from fba.problem.grid import Grid
from fba.runtime import check_deadline, progress

MOST_RANGES = 9  # of the inputs
SETTLED, USUAL_SWEEPS, MOST_SWEEPS = 1e-7, 100, 300  # with no deadline; every iterate is a bound
PATIENCE, MEMORY = 2e10, 7e8  # terms of a spread's sum, and bytes; for more, it takes fewer cells
PER_REBUILDING = 30  # sweeps that take as long as to enclose the images anew


def upper_bound(problem: Problem, work: float = PATIENCE) -> float | None:
    """None where it is not proved. A formula may be met by a way that only hindsight shows, and
    the grid has no axis for an input in transit."""
    task, eq, n = problem.task, problem.equations, len(problem.system.own_states)
    inputs = input_ranges(problem, MOST_RANGES)
    if inputs is None or (task.formula and not task.is_safety) or (eq and eq.transit):
        return None
    if eq and any(
        law.each_step and at in eq.graph.variables(eq.sensors)
        for at, law in enumerate(eq.random, n)
    ):
        return None  # a controller may then know a noise before it acts
    if problem.method.check == "decision-steps" and (problem.method.group or 1) > 1:
        return None
    cells, dynamics = _affordable(problem, inputs, work)
    grid, mean = cells.grid, problem.initial.mean[None, :n]
    start, timing = start_of(problem, cells, of_mean=False), Timing.of(problem, length=1)
    is_sharp = dynamics.is_sharp & ~start.near_a_face(mean)[0]
    outputs_vary = bool(eq and eq.varies(list(eq.outputs.values())))

    @lru_cache(1)
    def labels(step: int) -> tuple[Bools, list[Bools]]:
        extent = extent_of_state(problem, cells, is_sharp, step)
        reached = [extent.touching(edge.guard.at(step)) for edge in task.automaton.edges]
        return ~extent.strictly_inside(task.unsafe.at(step)), reached

    def at(step: int, going_on: list[Floats | float]) -> list[Floats]:
        """The stages are a chain, and one step may enter several stops."""
        may_be_safe, reached = labels(step if outputs_vary else timing.first_with_same_boxes(step))
        values = [np.ones(grid.size)]
        for later, is_reached in zip(going_on[::-1], reached[::-1], strict=True):
            values.append(np.maximum(later, np.where(is_reached, values[-1], 0)) * may_be_safe)
        return values[:0:-1]

    tables = np.zeros(0)

    def before(step: int, values: list[Floats]) -> list[Floats]:
        nonlocal tables
        check_deadline()
        transition, going_on = dynamics.transition(step), list[Floats | float]()
        tables = tables if len(tables) >= transition.size else np.zeros(transition.size)
        for later in values:
            transition.fill(tables, later, _outside(task.unsafe.at(step + 1), grid))
            going_on.append(transition.extremes(tables, -1.0)[0])
        return at(step, going_on)

    is_over = timing.has_deadline and not task.is_safety
    values = at(timing.decisions, [0.0 if is_over else 1.0] * task.automaton.final)
    for _ in range(0 if timing.has_deadline else MOST_SWEEPS):
        later, values = values, before(timing.decisions, values)
        if np.max(np.subtract(later, values)) < SETTLED:
            break
    for step in progress(range(timing.decisions)[::-1], "upper bound", timing.decisions):
        values = before(step, values)
    (value,) = start.worst(values[0], _outside(task.unsafe.at(0), grid), mean)
    return min(float(value) + DEDUCTION + tails_drawn_once(problem) + chance_astray(problem), 1.0)


def _affordable(problem: Problem, inputs: Interval, work: float) -> tuple[Cells, Dynamics]:
    """The problem's own cells, or fewer."""
    task, n = problem.task, len(problem.system.own_states)
    grid = Grid(problem.grid.lower[:n], problem.grid.upper[:n], problem.grid.cells[:n])
    sweeps = (task.horizon if task.has_deadline else USUAL_SWEEPS) * task.automaton.final
    while True:
        cells = Cells(grid, task.angles)
        dynamics = Dynamics(problem, cells, inputs, 1, for_upper_bound=True)
        _, needed, each = dynamics.forecast()
        each *= PER_REBUILDING if dynamics.varies else 1
        excess = max(
            sweeps * each / work, needed / (max(memory_limit(MEMORY + BASE) - BASE, MEMORY / 10))
        )
        counts = reshaped(np.array(grid.cells, float), None, grid.size / max(excess, 1.3))
        if excess <= 1 or (fewer := fitted(problem, counts, np.ones(n, bool))) == grid.cells:
            return cells, dynamics
        grid = replace(grid, cells=fewer)


def _outside(unsafe: Boxes, grid: Grid) -> Floats:
    """(n, 2): to leave the grid is a success, unless all beyond that side is unsafe."""
    outside = np.ones((len(grid.cells), 2))
    for (lower, upper), limited in zip(unsafe, unsafe.bounded, strict=True):
        axis = int(limited.argmax())
        if limited.sum() == 1 and axis < len(outside):
            if lower[axis] == -np.inf and upper[axis] >= grid.lower[axis]:
                outside[axis, 0] = 0.0
            if upper[axis] == np.inf and lower[axis] <= grid.upper[axis]:
                outside[axis, 1] = 0.0
    return outside
