"""The uniform grid over the belief mean. Cells are numbered in row-major order."""

import math
from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Grid:
    lower: Floats  # (n,)
    upper: Floats  # (n,)
    cells: tuple[int, ...]  # per axis; empty until the grid method has chosen them

    @property
    def size(self) -> int:
        return math.prod(self.cells)

    @property
    def width(self) -> Floats:
        """(n,): the size of a cell."""
        return np.asarray((self.upper - self.lower) / self.cells)

    @property
    def reach(self) -> Floats:
        """(n,): the largest magnitude on the grid, which sets the size of rounding errors."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def guard(self) -> Floats:
        """(n,): a distance far above rounding error and far below anything physical.

        Goals are shrunk and obstacles grown by it, so that a point which lies on a face, as it
        can under singular noise, counts on the worse side.
        """
        return 1e-9 * (self.upper - self.lower) + 1e-13 * self.reach

    def range_of(self, rows: Floats) -> Floats:
        """(2, rows): the least and the greatest of `rows @ x` on the grid."""
        ends = np.array([rows * self.lower, rows * self.upper])
        return np.array([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)])

    def lines(self, axis: int) -> Floats:
        return self._along(axis, np.arange(self.cells[axis] + 1.0))

    def ticks(self, axis: int) -> Floats:
        """The cell centres along one axis."""
        return self._along(axis, np.arange(self.cells[axis], dtype=float) + 0.5)

    def _along(self, axis: int, positions: Floats) -> Floats:
        return np.asarray(self.lower[axis] + self.width[axis] * positions)

    def centre(self, cell: int | Ints) -> Floats:
        """(..., n): the centres of numbered cells."""
        index = np.stack(np.unravel_index(cell, self.cells), axis=-1)
        return np.asarray(self.lower + self.width * (index + 0.5))

    def contains(self, points: Floats) -> Bools:
        return np.asarray(((points >= self.lower) & (points <= self.upper)).all(axis=-1))

    def locate(self, points: Floats) -> Ints:
        """The number of the cell that holds each (..., n) point, or of the nearest cell."""
        index = np.clip(np.floor((points - self.lower) / self.width), 0, np.array(self.cells) - 1)
        per_axis = tuple(np.moveaxis(index.astype(np.int64), -1, 0))
        return np.asarray(np.ravel_multi_index(per_axis, self.cells))

    def __str__(self) -> str:
        return " x ".join(map(str, self.cells))
