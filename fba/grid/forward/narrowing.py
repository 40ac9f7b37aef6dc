"""A smaller domain, about the runs that succeed, for a grid whose bound is far below their rate.

Its cells are finer for the same work. The noise's slopes also vary less over it, so the remainder
of a plant in continuous time is smaller. Any domain is sound, as to leave it counts as failure.
"""

from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.controller.interface import Controller
from fba.grid.forward.cells import cells_of
from fba.grid.forward.runs import MANY, runs_of
from fba.problem.definition import Problem

LOOSE = 1.5  # a rate that is so many times the bound shows that the proof loses much
MARGIN, DEVIATIONS = 0.25, 6.0  # on each side: of the runs' span, and of a step's noise
TICKS = 40  # of the given span, to which the ends are rounded outwards
MOST_KEPT = 0.6  # of the volume; a larger domain is not worth another grid


def narrowed(
    problem: Problem, controller: Controller, bound: float, noise: Floats
) -> Problem | None:
    """`noise` is (n,), the deviation that a step adds."""
    runs, cells = runs_of(controller), cells_of(controller.problem)
    grid, wanted = cells.grid, problem.task.wanted
    if runs.succeeded > LOOSE * bound + MANY:
        low, high = runs.visited
    elif bound < MANY and runs.late > 1 / 2:  # the policy knows no way, but its runs are safe
        low = np.minimum(runs.roamed[0], wanted.upper[:, : cells.n].min(axis=0, initial=np.inf))
        high = np.maximum(runs.roamed[1], wanted.lower[:, : cells.n].max(axis=0, initial=-np.inf))
    else:
        return None
    margin = MARGIN * (high - low) + DEVIATIONS * noise + 2 * grid.width
    span = grid.upper - grid.lower
    below = np.floor(TICKS * (low - margin - grid.lower) / span).clip(0, TICKS - 1)
    above = np.floor(TICKS * (grid.upper - high - margin) / span).clip(0, TICKS - 1 - below)
    below, above = np.where(cells.is_angle, 0, [below, above]) / TICKS
    if (1 - below - above).prod() > MOST_KEPT:
        return None
    lower, upper = problem.grid.lower.copy(), problem.grid.upper.copy()
    lower[: cells.n] += below * span
    upper[: cells.n] -= above * span
    return problem.with_domain(replace(problem.grid, lower=lower, upper=upper))
