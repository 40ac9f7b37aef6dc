"""How far a plant in continuous time is from its integration, over one decision.

The proof is for the integrated plant. Beside it runs a twin that is integrated more finely, with
the same input, the same sum of noise over each substep, and a Brownian bridge within it. Their gap
is added to the remainder of every decision, so the recursion carries it over the whole horizon.

The twins of a bound from samples cannot serve: a table's input jumps at each face of a cell, so any
gap soon gives a twin other inputs.
"""

from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.grid.forward.cells import Cells, cells_of
from fba.method.gaps import SAFETY
from fba.method.integration import integrated_plant
from fba.method.twins import FINER, STRESS, with_bridge
from fba.plant.nonlinear import NonlinearPlant
from fba.plant.substeps import MOST_PREDICTED
from fba.problem.definition import Problem

PAIRS = 4000
ON_AN_EDGE = 0.1  # the share of the states and inputs that are at each end of their range
# In cells. A remainder of up to half a cell costs the same, and each substep adds to the enclosure.
SMALL, SMALL_UNTIL, BEARABLE, BEARABLE_UNTIL = 0.25, 4, 1.0, 16
OF_NOISE = 0.3  # deviations: a smaller gap is small, however fine the cells


def with_substeps(problem: Problem) -> Problem:
    """With the plant integrated as `method.substeps` says."""
    plant, count = integrated_plant(problem), problem.method.substeps
    if not (plant and count) or plant.true_substeps == count:
        return problem
    return replace(problem, varying=replace(plant, substeps=count, true_substeps=count))


def with_enough_substeps(problem: Problem, noise: Floats) -> Problem:
    """For its cells and its group, from `method.substeps` on. `noise` is (n,), the deviation that a
    step adds."""
    if not integrated_plant(problem):
        return problem
    cells, count = cells_of(problem), problem.method.substeps or 1
    while True:
        problem = with_substeps(replace(problem, method=replace(problem.method, substeps=count)))
        gaps = _gap(problem, cells, problem.method.group or 1)
        gap = gaps[gaps > OF_NOISE * noise / cells.grid.width].max(initial=0)
        if gap <= SMALL or (gap <= BEARABLE and count >= SMALL_UNTIL):
            return problem
        if (count >= BEARABLE_UNTIL and gap < max(cells.grid.cells)) or count >= MOST_PREDICTED:
            return problem
        count = min(2 * count, MOST_PREDICTED)


def integration_gap(problem: Problem, cells: Cells, length: int) -> Floats:
    """(n,), in cells: the most by which the twins part in `length` steps, with a margin."""
    if not integrated_plant(problem):
        return np.zeros(cells.n)
    gap = _gap(problem, cells, length)
    if not (gap < cells.grid.cells).all():
        name = problem.system.states[int(np.argmax(gap / cells.grid.cells))]
        raise InputError(
            f"system.dynamics: the integration does not settle. Somewhere on the grid, a finer one "
            f"moves {name} by over the grid's width, or changes whether it has a value. Guard each "
            "function's domain with max or abs, narrow the grid, or shorten the period."
        )
    return gap


@np.errstate(all="ignore")
def _gap(problem: Problem, cells: Cells, length: int) -> Floats:
    """A pair of which both are off the grid misleads neither bound."""
    plant, rng, n = problem.plant, np.random.default_rng(0), cells.n
    assert isinstance(plant, NonlinearPlant)
    eq, gap = plant.equations, np.zeros(n)
    coarse = plant.with_parameters(np.tile(problem.initial.mean, (PAIRS, 1)), rng)
    coarse[:, :n] = _spread_over(cells.grid.lower, cells.grid.upper, rng)
    low, high = problem.input.window
    fine, u = coarse.copy(), problem.input.saturate(_spread_over(low, high, rng))
    first = rng.integers(problem.task.horizon, size=PAIRS) if eq.varies(eq.dynamics) else 0
    for step in range(length):
        normals = STRESS * rng.standard_normal((len(plant.true_pieces), plant.noises, PAIRS))
        coarse = plant.moved(coarse, u, first + step, normals)
        within = (with_bridge(substep, rng).reshape(-1, PAIRS) for substep in normals)
        fine = plant.moved(fine, u, first + step, within, FINER)
        counts = cells.contains(coarse[:, :n]) | cells.contains(fine[:, :n])
        apart = np.abs(coarse - fine)[counts, :n]
        gap = np.maximum(gap, np.where(np.isnan(apart), np.inf, apart).max(axis=0, initial=0))
    return SAFETY * gap / cells.grid.width


def _spread_over(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    spare = ON_AN_EDGE / (1 - 2 * ON_AN_EDGE) * (upper - lower)
    return np.clip(rng.uniform(lower - spare, upper + spare, (PAIRS, len(lower))), lower, upper)
