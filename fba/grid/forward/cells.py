"""The cells of a forward grid, on which an axis may be an angle."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints, along
from fba.errors import InputError
from fba.grid.forward.sensing import Knowledge, sensing_of
from fba.plant.intervals import Interval
from fba.problem.definition import Problem
from fba.problem.grid import Grid

ROUNDING = 1e-14  # of a coordinate's size: some forty roundings, for the few that place a point
TURNS_ROUNDING = 1e-12  # radians: likewise, for an angle that has gone round a few hundred times
MOST_FUZZ = 0.01  # cells
BLOCKS = 4000


class Window(NamedTuple):
    """A box of cells, which may reach beyond the grid. The grid's first cell is at 0."""

    first: tuple[int, ...]
    shape: tuple[int, ...]

    @staticmethod
    def of(first: Ints, shape: Ints) -> "Window":
        return Window(tuple(first.tolist()), tuple(shape.tolist()))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=object))

    @property
    def strides(self) -> Ints:
        return np.cumprod([1, *self.shape[:0:-1]])[::-1]


@dataclass(frozen=True, eq=False)
class Cells:
    grid: Grid
    angles: tuple[int, ...] = ()

    @property
    def n(self) -> int:
        return len(self.grid.lower)

    @property
    def window(self) -> Window:
        return Window((0,) * self.n, self.grid.cells)

    @cached_property
    def is_angle(self) -> Bools:
        return np.isin(np.arange(self.n), self.angles)

    @cached_property
    def fuzz(self) -> Floats:
        """(n,), in cells: how far a point may lie outside the cell in which `locate` puts it."""
        grid = self.grid
        rounding = ROUNDING * (grid.reach + grid.upper - grid.lower)
        return np.asarray(np.where(self.is_angle, rounding + TURNS_ROUNDING, rounding) / grid.width)

    def ranges(self, margin: Floats) -> list[Interval]:
        """Per axis, the ends of every cell, moved out by `margin` cells. They broadcast."""
        found = []
        for axis, distance in enumerate(margin * self.grid.width):
            lines = self.grid.lines(axis)
            ends = lines[:-1] - distance, lines[1:] + distance
            found.append((along(ends[0], axis, self.n), along(ends[1], axis, self.n)))
        return found

    def blocks(self) -> list[Interval]:
        """As `ranges`, for a few thousand boxes of whole cells, with their fuzz."""
        found = []
        for axis, (low, high) in enumerate(self.ranges(2 * self.fuzz)):
            firsts = np.arange(0, self.grid.cells[axis], self._block_sides[axis])
            found.append((low.take(firsts, axis), np.maximum.reduceat(high, firsts, axis)))
        return found

    def of_blocks(self, values: Ints) -> Ints:
        """(cells,): the value of each one's block."""
        pairs = zip(self.grid.cells, self._block_sides, strict=True)
        return values[np.ix_(*(np.arange(count) // side for count, side in pairs))].ravel()

    @cached_property
    def _block_sides(self) -> list[int]:
        return [-(-count // max(round(BLOCKS ** (1 / self.n)), 1)) for count in self.grid.cells]

    def wrapped(self, points: Floats) -> Floats:
        """(..., n) points, with each angle in the grid's turn."""
        if not self.angles:
            return points
        lower = self.grid.lower
        turns = np.floor((points - lower) / (2 * np.pi))
        turned = np.clip(points - 2 * np.pi * turns, lower, self.grid.upper)
        return np.where(self.is_angle, turned, points)

    def contains(self, points: Floats) -> Bools:
        return self.grid.contains(self.wrapped(points))

    def locate(self, points: Floats) -> Ints:
        """The number of the cell that holds each point, or of the nearest cell."""
        return self.grid.locate(self.wrapped(points))


def cells_of(problem: Problem) -> Cells:
    """Only the filter's mean has axes for the states that fba added."""
    grid, n = problem.grid, len(problem.system.own_states)
    if sensing_of(problem).knowledge is not Knowledge.MEAN:
        grid = Grid(grid.lower[:n], grid.upper[:n], grid.cells[:n])
    return Cells(grid, problem.task.angles)


def require_resolved(cells: Cells) -> None:
    if cells.fuzz.max() > MOST_FUZZ:
        raise InputError(
            f"grid: the cells along axis {cells.fuzz.argmax() + 1} are too small for the rounding "
            "of numbers so large. Move the origin into the domain, or use fewer cells."
        )
