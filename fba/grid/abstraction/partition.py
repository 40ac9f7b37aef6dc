"""Cut cells: the grid, refined along each axis by the faces of boxes, and what each piece means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints, along
from fba.grid.abstraction.levels import BLOCKED, MISS, NO_CLAIM
from fba.problem.grid import Grid


@dataclass(frozen=True, eq=False)
class Partition:
    grid: Grid
    cuts: tuple[Floats, ...]  # per axis, ascending, inside the grid and off its lines

    @staticmethod
    def cut_at(grid: Grid, places: Sequence[Floats]) -> "Partition":
        cuts = []
        for axis, wanted in enumerate(places):
            inside = wanted[(wanted > grid.lower[axis]) & (wanted < grid.lines(axis)[-1])]
            cuts.append(np.setdiff1d(inside, grid.lines(axis)))
        return Partition(grid, tuple(cuts))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n + len(cuts) for n, cuts in zip(self.grid.cells, self.cuts, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def edges(self, axis: int) -> Floats:
        return np.union1d(self.grid.lines(axis), self.cuts[axis])

    def cell_along(self, axis: int) -> Ints:
        """The grid index of each piece along an axis."""
        return np.searchsorted(self.grid.lines(axis), self.edges(axis)[:-1], "right") - 1


@dataclass(frozen=True, eq=False)
class Landing:
    """Where the belief mean can land at one decision, in one stage.

    Pieces of equal value are merged into successors, numbered: the cells, then the offers
    (the parts of a cell with one level), then the goal, then failure.
    """

    partition: Partition
    level: Ints  # per piece; of length 1 along axes on which it does not depend

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints, Ints, Ints]:
        """On the axes of `level`, each piece's share of its cell's number, and its offer or -1;
        the offers as `share * NO_CLAIM + level`; and the share of the other axes."""
        cells, n = self.partition.grid.cells, self.level.ndim
        shares: list[Ints] = [np.zeros((1,) * n, np.int64)] * 2
        for axis in range(n):
            share = along(self.partition.cell_along(axis), axis, n) * math.prod(cells[axis + 1 :])
            free = int(self.level.shape[axis] == 1)
            shares[free] = shares[free] + share
        offered = (self.level > 0) & (self.level < NO_CLAIM)
        keys, inverse = np.unique((shares[0] * NO_CLAIM + self.level)[offered], return_inverse=True)
        offer = np.full(self.level.shape, -1, np.int32)
        offer[offered] = inverse
        return shares[0].astype(np.int32), offer, keys, shares[1].astype(np.int32)

    @property
    def offer_count(self) -> int:
        _, _, keys, free = self._numbering
        return keys.size * free.size

    def offers(self) -> tuple[Ints, Floats]:
        """The cell of each offer, and its bound on missing the region."""
        _, _, keys, free = self._numbering
        cell = (keys // NO_CLAIM)[:, None] + free.ravel()
        return cell.ravel(), np.repeat(MISS[keys % NO_CLAIM], free.size)

    @property
    def goal(self) -> int:
        return self.partition.grid.size + self.offer_count

    def successors(self, order: Sequence[int]) -> Ints:
        """The successor of every piece, flattened with the axes in the given order."""
        share, offer, _, free = self._numbering
        first_offer = self.partition.grid.size + offer * np.int32(free.size)
        position = np.arange(free.size, dtype=np.int32).reshape(free.shape)
        out = np.empty([self.partition.shape[axis] for axis in order], np.int32)
        view = out.transpose(np.argsort(order))
        np.add(share, free, out=view)
        np.add(first_offer, position, out=view, where=offer >= 0)
        for level, successor in ((0, self.goal), (BLOCKED, self.goal + 1)):
            if (self.level == level).any():
                np.copyto(view, successor, where=self.level == level)
        return out.ravel()

    def values(self, this_stage: Floats, next_stage: Floats) -> Floats:
        """The value of each successor, from those of the cells in this stage and the next."""
        cell, miss = self.offers()
        return np.concatenate(
            [this_stage, np.maximum(this_stage[cell], next_stage[cell] - miss), [1.0, 0.0]]
        )
