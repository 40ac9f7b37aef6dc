"""How many cells each axis gets."""

import numpy as np

from fba.arrays import Bools, Floats
from fba.problem.definition import Problem

FEWEST = 3  # cells on an axis
MOST_RESHAPING = 1.6  # the factor by which an axis's share may change from one grid to the next
LEEWAY = 0.88  # an axis may get this share of its cells, so that the task's faces fit them
ON_A_FACE = 1e-11  # cells


def reshaped(counts: Floats, variation: Floats | None, size: float) -> Floats:
    """Counts, not yet whole, whose product is `size`.

    Nature gains about a cell along each axis, which costs the change of the risk over that cell.
    For a given number of cells, the sum of those costs is least when they are all equal.
    """
    if variation is not None and variation.max() > 0:
        shares = np.maximum(variation, 1e-3 * variation.max())
        shares = shares / np.exp(np.log(shares).mean())
        counts = counts * np.clip(shares**0.5, 1 / MOST_RESHAPING, MOST_RESHAPING)
    for _ in counts:
        is_free = counts > FEWEST
        growth = (size / counts.prod()) ** (1 / max(is_free.sum(), 1))
        counts = np.maximum(np.where(is_free | (growth > 1), counts * growth, counts), FEWEST)
    return counts


def fitted(problem: Problem, counts: Floats, is_sharp: Bools) -> tuple[int, ...]:
    """Whole counts just under these, at which the cells lose the least at the task's faces. A face
    that is on a cell's loses nothing on a sharp axis, and a whole cell on any other."""
    task, grid, found = problem.task, problem.grid, []
    wanted, unsafe = task.wanted, task.ever_unsafe
    for axis, count in enumerate(counts):
        tried = np.arange(round(count), max(int(LEEWAY * count), FEWEST) - 1, -1)[:200, None]
        low, span = grid.lower[axis], grid.upper[axis] - grid.lower[axis]
        # The cells that count lie above each face of the first kind, and below each of the second.
        above = (np.append(wanted.lower[:, axis], unsafe.upper[:, axis]) - low) / span
        below = (np.append(wanted.upper[:, axis], unsafe.lower[:, axis]) - low) / span
        above, below = (tried * faces[(faces > 0) & (faces < 1)] for faces in (above, below))
        leeway = ON_A_FACE if is_sharp[axis] else -ON_A_FACE
        lost = (np.ceil(above - leeway) - above).sum(1) + (below - np.floor(below + leeway)).sum(1)
        found.append(int(tried[((lost + 1) / tried[:, 0]).argmin(), 0]))
    return tuple(found)
