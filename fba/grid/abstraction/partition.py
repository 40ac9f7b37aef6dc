"""Cut cells: the grid, refined along each axis by the faces of boxes, and what each piece means."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints, along
from fba.grid.abstraction.levels import BLOCKED, MISS, NO_CLAIM
from fba.problem.grid import Grid

_BY_LEVEL = np.append(MISS, [np.inf] * (BLOCKED + 1 - NO_CLAIM))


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
    # (levels, edges): the bound on missing each edge's region; infinite where there is no claim
    misses: Floats = field(default_factory=lambda: _BY_LEVEL[:, None])

    @staticmethod
    def of(partition: Partition, levels: Sequence[Ints]) -> "Landing":
        """From a level per edge. Each combination of several gets a new level, above BLOCKED."""
        if len(levels) == 1:
            return Landing(partition, levels[0])
        each = np.broadcast_arrays(*levels)
        offered = np.any([own < NO_CLAIM for own in each], axis=0)
        combined = np.zeros(offered.sum(), np.int64)
        for own in each:
            keys = combined * (NO_CLAIM + 1) + own[offered]
            _, first, combined = np.unique(keys, return_index=True, return_inverse=True)
        level = np.full(offered.shape, NO_CLAIM, np.int32)
        level[offered] = len(_BY_LEVEL) + combined
        misses = np.column_stack([_BY_LEVEL[own[offered][first]] for own in each])
        unused = np.full((len(_BY_LEVEL), len(each)), np.inf)
        return Landing(partition, level, np.vstack([unused, misses]))

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints, Ints, Ints]:
        """On the axes of `level`, each piece's share of its cell's number, and its offer or -1;
        the offers as `share * levels + level`; and the share of the other axes."""
        cells, n = self.partition.grid.cells, self.level.ndim
        shares: list[Ints] = [np.zeros((1,) * n, np.int64)] * 2
        for axis in range(n):
            share = along(self.partition.cell_along(axis), axis, n) * math.prod(cells[axis + 1 :])
            free = int(self.level.shape[axis] == 1)
            shares[free] = shares[free] + share
        offered = (self.level > 0) & (self.level != NO_CLAIM) & (self.level != BLOCKED)
        keys = (shares[0] * len(self.misses) + self.level)[offered]
        keys, inverse = np.unique(keys, return_inverse=True)
        offer = np.full(self.level.shape, -1, np.int32)
        offer[offered] = inverse
        return shares[0].astype(np.int32), offer, keys, shares[1].astype(np.int32)

    @property
    def offer_count(self) -> int:
        _, _, keys, free = self._numbering
        return keys.size * free.size

    def offers(self) -> tuple[Ints, Floats]:
        """The cell of each offer, and its (offers, edges) bounds on missing the regions."""
        _, _, keys, free = self._numbering
        share, level = np.divmod(keys, len(self.misses))
        cell = share[:, None] + free.ravel()
        return cell.ravel(), np.repeat(self.misses[level], free.size, axis=0)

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
