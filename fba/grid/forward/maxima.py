"""Tables of the largest value in a box of cells, one for each of a few shapes of box."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.grid.forward.cells import Window

MOST_SHAPES = 12  # each costs a pass over the cells at every step
MOST_COMPARED = 200  # shapes that are merged pair by pair
MOST_KINDS = 20_000  # of box that are told apart before that, roughly


@cache
def widths_for(n: int) -> Ints:
    """Those that a side of a box may have: any up to some k, and then a k-th more each time."""
    k = int(np.clip(MOST_KINDS ** (1 / n), 6, 200))
    longer = np.ceil(k * (1 + 1 / k) ** np.arange(20 * k))
    return np.unique(np.append(np.arange(1, k), longer)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Maxima:
    window: Window
    shapes: Ints  # (tables, n); the first is a single cell

    @cached_property
    def _recipes(self) -> list[tuple[int, list[int]]]:
        """For each later table: an earlier one, and the distances at which to compare it."""
        recipes = []
        for at, shape in enumerate(self.shapes[1:], 1):
            fitting = np.flatnonzero((self.shapes[:at] <= shape).all(axis=1)).tolist()
            ways = ((base, self._distances(self.shapes[base], shape)) for base in fitting)
            recipes.append(min(ways, key=lambda way: len(way[1])))
        return recipes

    def _distances(self, start: Ints, shape: Ints) -> list[int]:
        found = []
        for covered, width, stride in zip(start, shape, self.window.strides, strict=True):
            while step := min(covered, width - covered):
                found.append(int(step * stride))
                covered += step
        return found

    @property
    def passes(self) -> int:
        return sum(len(distances) for _, distances in self._recipes)

    def fill(self, tables: Floats) -> None:
        """The rows after the first, from the first. A box is at its first cell, and one that would
        leave the window gets a value that means nothing."""
        scratch = np.zeros(tables.shape[1])
        for at, (base, distances) in enumerate(self._recipes, 1):
            source = tables[base]
            for done, distance in enumerate(distances):
                into = tables[at] if (len(distances) - done) % 2 else scratch
                np.maximum(source[:-distance], source[distance:], out=into[:-distance])
                source = into


def few_shapes(shapes: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """A few shapes that start with a single cell, and for each given one the number of a shape
    that covers it. They are merged so as to add the fewest cells to the sides of all the boxes."""
    covers, ratio, commonest = shapes, 1.0, np.argsort(-counts)[: 2 * MOST_SHAPES]
    while len(np.unique(covers, axis=0)) > MOST_COMPARED:
        ratio *= 1.3
        rounded = np.floor(ratio ** np.ceil(np.log(shapes) / np.log(ratio) + 1e-9))
        covers = np.clip(rounded.astype(int), shapes, shapes.max(axis=0))
        covers[commonest] = shapes[commonest]
    kept, place = np.unique(covers, axis=0, return_inverse=True)
    weights = np.bincount(place := place.ravel(), counts, len(kept))
    while len(kept) > MOST_SHAPES:
        joined = np.maximum(kept[:, None], kept)
        growth = (joined - kept[:, None]).sum(axis=2) * weights[:, None]
        cost = np.where(np.tri(len(kept), dtype=bool), np.inf, growth + growth.T)
        into, gone = np.unravel_index(cost.argmin(), cost.shape)
        kept[into], weights[into] = joined[into, gone], weights[into] + weights[gone]
        kept, weights = np.delete(kept, gone, axis=0), np.delete(weights, gone)
        place = np.where(place == gone, into, place - (place > gone))
    single = np.ones((1, shapes.shape[1]), int)
    ordered, order = np.unique(np.vstack([single, kept]), axis=0, return_inverse=True)
    return ordered, order.ravel()[1:][place]
