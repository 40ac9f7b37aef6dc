"""For each input, branch and cell, the box of cells that holds its image."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward.cells import Cells, Window
from fba.grid.forward.enclosure import images
from fba.grid.forward.maxima import Maxima, few_shapes, widths_for
from fba.plant.graph import Graph
from fba.plant.intervals import Interval, enclose
from fba.runtime import in_order

PAIRS = 60_000  # of a cell and an input, that are enclosed together; they stay in the cache
MOST_PAIRS = 1_000_000  # likewise, where no equation reads every state
FAILED = 0  # the place of an image that is not kept; its value is 1

Ranges = Mapping[int, tuple[float, float]]  # of the variables after the states and the inputs


@dataclass(frozen=True, eq=False)
class Images:
    """A box is a place in the tables of maxima, which follow one another from the place 1 on."""

    maxima: Maxima
    places: Ints  # (inputs, branches, cells)

    @property
    def size(self) -> int:
        """Of the tables."""
        return len(self.maxima.shapes) * self.maxima.window.size


@dataclass(frozen=True, eq=False)
class Mapped:
    """What is enclosed. With several lists of roots, a box holds the images under all of them."""

    graph: Graph
    roots: Sequence[Sequence[int]]
    branches: Sequence[Ranges]
    below: Floats  # (n,), in cells: added to the lower ends, as `above` is to the upper ones
    above: Floats
    is_lost: Bools | None = None  # (cells,): those whose images are not kept


class _Part(NamedTuple):
    """Some of the boxes. Each array has only the axes that it depends on."""

    where: tuple[slice, int, slice]  # the inputs, the branch, and the rows of the grid
    firsts: list[Ints]  # per axis, from the window's first cell
    widths: list[Ints]  # per axis, as places in `widths_for`
    is_kept: Bools


def window_about(cells: Cells, padding: Ints) -> Window:
    """The grid with (n,) or (2, n) more cells on each side. An angle goes on into its next turn."""
    counts, (below, above) = np.array(cells.grid.cells), np.broadcast_to(padding, (2, cells.n))
    more = np.where(cells.is_angle, counts // 4 + 3, below + above)
    return Window.of(np.where(cells.is_angle, 0, -below), counts + more)


@np.errstate(all="ignore")
def overshoot(mapped: Mapped, cells: Cells, inputs: Interval) -> Floats:
    """(2, n): a bound on how many cells beyond each side of the grid an image can be."""
    grid, n, ends = cells.grid, cells.n, np.zeros((2, cells.n))
    ranges = dict(
        enumerate([*cells.blocks(), *zip(inputs[0].min(0), inputs[1].max(0), strict=True)])
    )
    for at in mapped.branches[0]:
        lows, highs = np.array([branch[at] for branch in mapped.branches]).T
        ranges[at] = np.array(lows.min()), np.array(highs.max())
    found = enclose(mapped.graph, [root for roots in mapped.roots for root in roots], ranges)
    for index, (low, high, _) in enumerate(found):
        axis = index % n
        beyond = grid.lower[axis] - np.min(low), np.max(high) - grid.upper[axis]
        ends[:, axis] = np.maximum(ends[:, axis], beyond / grid.width[axis])
    return np.where(np.isnan(ends), np.inf, ends + np.abs([mapped.below, mapped.above]).max(axis=0))


def images_of(
    mapped: Mapped, cells: Cells, inputs: Interval, window: Window, *, clamped: bool = False
) -> Images:
    """`inputs` has the (inputs, p) ends of their ranges. An image that leaves the window is not
    kept, unless it is `clamped`: the window's outer cells then stand for all beyond them."""
    wheres = _wheres(mapped, cells, len(inputs[0]))
    parts = list(in_order(lambda at: _part(mapped, cells, inputs, window, clamped, at), wheres))
    # A shape's code has the place in `widths_for` of each of its sides as a digit.
    digits = tuple(max(int(part.widths[i].max()) for part in parts) + 1 for i in range(cells.n))
    counts = np.zeros(math.prod(digits), np.int64)
    for part in parts:
        codes, is_kept = np.broadcast_arrays(_codes(part, digits), part.is_kept)
        counts += np.bincount(codes[is_kept], minlength=len(counts))
    counts[0] += 1  # there is then a shape, even if no image is kept
    used = np.flatnonzero(counts)
    sides = np.minimum(
        widths_for(cells.n)[np.column_stack(np.unravel_index(used, digits))], window.shape
    )
    shapes, covering = few_shapes(sides, counts[used])
    table_of = np.zeros(len(counts), np.int64)
    table_of[used] = covering
    places = np.empty((len(inputs[0]), len(mapped.branches), *cells.grid.cells), np.uint32)
    while parts:
        part = parts.pop()
        table = table_of[_codes(part, digits)]
        place = 1 + table * window.size
        for axis, stride in enumerate(window.strides):
            last_first = window.shape[axis] - shapes[:, axis]  # a widened box must still fit
            place = place + np.minimum(part.firsts[axis], last_first[table]) * stride
        places[part.where] = np.where(part.is_kept, place, FAILED)
    by_cell = places.reshape(*places.shape[:2], -1)
    if mapped.is_lost is not None:
        by_cell[..., mapped.is_lost] = FAILED
    return Images(Maxima(window, shapes), by_cell)


def _codes(part: _Part, digits: tuple[int, ...]) -> Ints:
    codes = np.zeros((), np.int64)
    for widths, base in zip(part.widths, digits, strict=True):
        codes = codes * base + widths
    return codes


def _wheres(mapped: Mapped, cells: Cells, inputs: int) -> Iterator[tuple[slice, int, slice]]:
    counts, size, branches = cells.grid.cells, cells.grid.size, len(mapped.branches)
    reads = (mapped.graph.variables([root]) for root in mapped.roots[-1])
    largest = max(math.prod(counts[i] for i in read if i < cells.n) for read in reads)
    pairs, rows = min(PAIRS * size // largest, MOST_PAIRS), counts[0]
    together, slab = max(pairs // size, 1), max(pairs * rows // size, 3)
    for first, branch, row in np.ndindex(-(-inputs // together), branches, -(-rows // slab)):
        some = slice(first * together, (first + 1) * together)
        yield some, branch, slice(row * slab, (row + 1) * slab)


@np.errstate(all="ignore")
def _part(
    mapped: Mapped,
    cells: Cells,
    inputs: Interval,
    window: Window,
    clamped: bool,
    where: tuple[slice, int, slice],
) -> _Part:
    grid, n, (some, branch, rows) = cells.grid, cells.n, where
    states = [(low[None], high[None]) for low, high in cells.ranges(cells.fuzz)]
    states[0] = states[0][0][:, rows], states[0][1][:, rows]
    ends = (end[some].T.reshape(end.shape[1], len(end[some]), *[1] * n) for end in inputs)
    ranges = dict(enumerate([*states, *zip(*ends, strict=True)]))
    ranges |= {at: (np.array(a), np.array(b)) for at, (a, b) in mapped.branches[branch].items()}
    found = images(mapped.graph, [root for roots in mapped.roots for root in roots], ranges)
    firsts, widths, is_kept = list[Ints](), list[Ints](), np.True_
    for axis, (start, count) in enumerate(zip(*window, strict=True)):
        lows, highs = zip(*found[axis::n], strict=True)
        low = (reduce(np.minimum, lows) - grid.lower[axis]) / grid.width[axis]
        high = (reduce(np.maximum, highs) - grid.lower[axis]) / grid.width[axis]
        first = np.floor(low + mapped.below[axis]) - start
        last = np.maximum(np.floor(high + mapped.above[axis]) - start, first)
        if cells.is_angle[axis]:
            turns = np.floor(first / grid.cells[axis]) * grid.cells[axis]
            first, last = first - turns, last - turns
        elif clamped:
            first, last = np.clip(first, 0, count - 1), np.clip(last, 0, count - 1)
        fits = (first >= 0) & (last < count)  # a NaN does not
        firsts.append(np.where(fits, first, 0).astype(np.min_scalar_type(count)))
        widths.append(
            np.searchsorted(widths_for(n), np.where(fits, last - first + 1, 1)).astype(np.uint16)
        )
        is_kept = is_kept & fits
    return _Part(where, firsts, widths, np.asarray(is_kept))
