"""Strategy iteration in doubles, for one bound of a component.

The present strategies give a linear system, which is solved by iterative refinement. Sweeps then
improve them. Nothing here needs to converge for the result to be right: `kernels.holds` decides.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from fba.arrays import Floats, Ints
from fba.compiling import lean_kernel
from fba.explicit.formats.model import gathered
from fba.explicit.queries import kernels
from fba.explicit.queries.kernels import Game, Iterate
from fba.runtime import check_deadline

FLOOR = 1e-28  # the least slack, relative to x; two doubles hold x to 1e-32
ROUNDS, SWEEPS, FAILURES = 300, 16, 3
SMALL = (
    2000  # states with several successors, up to which a factorisation is cheap whatever the graph
)
# Early strategies may dawdle, which only a factorisation can evaluate, and that of a large
# component may take minutes. So it is put off a few times, while sweeps improve them.
LARGE, DELAYS = 20_000, 4

Approximation = Callable[[Floats], Floats]  # of the inverse of a matrix


class Solver:
    """Remembers which way of solving linear systems suits the component."""

    def __init__(self) -> None:
        self._ways = [_by_sweeps, _by_krylov, _by_factors]
        self._delays = DELAYS

    def bound(self, game: Game, states: Ints, side: int, it: Iterate) -> bool:
        """Improve `it`, and say whether it is now a verified bound in these states. If not, it has
        the last strategies that could be evaluated."""
        exits = (np.diff(game.first_choice) == 0).astype(np.int64)
        limit, failures = kernels.limit_of(game, states, exits, side, it.x), 0
        last = it.chosen.copy(), it.p.copy()
        for _ in range(ROUNDS):
            free, delays = states[~it.held[states]], self._delays
            if self._evaluate(game, free, side, it):
                last = it.chosen.copy(), it.p.copy()
            elif self._delays == delays and (failures := failures + 1) > FAILURES:
                break
            for _ in range(SWEEPS << 2 * (failures + (self._delays < delays))):
                check_deadline()
                if not kernels.sweep(game, states, side, limit, FLOOR, it):
                    return kernels.holds(game, states, side, limit, it)
        it.chosen[:], it.p[:] = last
        return False

    def _evaluate(self, game: Game, states: Ints, side: int, it: Iterate) -> bool:
        """Set x to the value of the present strategies, or else leave it."""
        if not len(states):
            return True
        matrix, before = _matrix(game, states, it), it.x.copy()
        if (np.diff(matrix.indptr) > 2).sum() <= SMALL:
            del self._ways[:-1]
        while not _refine(game, states, side, it, self._ways[0](matrix)):
            it.x[:] = before
            if len(self._ways) == 1:
                return False
            if len(self._ways) == 2 and self._delays and len(states) > LARGE:
                self._ways, self._delays = [_by_sweeps, *self._ways], self._delays - 1
                return False
            del self._ways[0]
        return True


def _refine(game: Game, states: Ints, side: int, it: Iterate, inverse: Approximation) -> bool:
    steps, left, sizes = np.zeros(len(states)), np.zeros(len(states)), list[float]()
    while kernels.correct(game, states, side, FLOOR, it, steps, left) > 0.25:
        check_deadline()
        with np.errstate(all="ignore"):
            steps = inverse(left)
        sizes.append(np.abs(steps).max())
        stalled = len(sizes) == 4 and sizes[3] > max(0.3 * sizes[2], 1e-12 * sizes[0])
        if stalled or len(sizes) > 30 or not np.isfinite(sizes[-1]):
            return False
    return True


def _matrix(game: Game, states: Ints, it: Iterate) -> csr_array:
    """I - P among these states. Each row's diagonal comes first, and is a sum, not a difference."""
    count, place = len(states), np.full(len(it.x), -1)
    place[states] = np.arange(count)
    starts, at = gathered(game.first_branch, it.chosen[states])
    rows, columns = np.repeat(np.arange(count), np.diff(starts)), place[game.target[at]]
    moving = np.where(columns == rows, 0, it.p[at])
    entries = np.insert(-moving, starts[:-1], np.bincount(rows, moving, count))
    columns = np.insert(columns, starts[:-1], np.arange(count))
    kept = (columns >= 0) & (entries != 0)
    kept[starts[:-1] + np.arange(count)] = True
    starts = np.append(0, kept.cumsum())[starts + np.arange(count + 1)]
    return csr_array((entries[kept], columns[kept].astype(np.int64), starts), (count, count))


@lean_kernel
def _relax(starts: Ints, columns: Ints, entries: Floats, b: Floats, x: Floats, sweeps: int) -> None:
    for _ in range(sweeps):
        for row in range(len(b)):
            rest = b[row]
            for at in range(starts[row] + 1, starts[row + 1]):
                rest -= entries[at] * x[columns[at]]
            x[row] = rest / entries[starts[row]]


def _by_sweeps(matrix: csr_array, sweeps: int = 25) -> Approximation:
    """Gauss-Seidel, which suits a flow towards the exits."""
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()

    def inverse(b: Floats) -> Floats:
        x = np.zeros(len(b))
        _relax(*rows, np.ascontiguousarray(b, float), x, sweeps)
        return x

    return inverse


def _by_krylov(matrix: csr_array) -> Approximation:
    """BiCGSTAB, which suits a graph that mixes fast and leaks slowly: its factors are dense."""
    smoother = LinearOperator(matrix.shape, _by_sweeps(matrix, 2), dtype=float)

    def inverse(b: Floats) -> Floats:
        scale = np.abs(b).max()
        x, unfinished = bicgstab(matrix, b / scale, M=smoother, rtol=1e-6, maxiter=25)
        return np.asarray(x * (np.nan if unfinished > 0 else scale))

    return inverse


def _by_factors(matrix: csr_array) -> Approximation:
    """Sparse LU. An M-matrix needs no pivoting."""
    try:
        factors = splu(matrix.tocsc(), diag_pivot_thresh=0)
    except RuntimeError:  # singular: the strategies never leave
        return lambda b: b * np.nan
    return lambda b: np.asarray(factors.solve(b))
