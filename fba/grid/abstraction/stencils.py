"""The distribution of the next belief mean, per action, as a product of stencils.

Each independent block of axes has its own table. A target whose window meets no cut shares one
row, the stencil proper, with all others like it; the rest get rows of their own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.gaussian.factors import deviations, full_column_rank, independent_blocks
from fba.gaussian.window import REACH, Masses, window_masses
from fba.grid.abstraction.partition import Partition


class Tables(NamedTuple):
    """The tables of all blocks, end to end, as the kernels take them.

    Entry e of a target's row is the block's piece `piece_at[base[target] + offset[e]]`, or lies
    outside the grid if that is -1.
    """

    first_target: Ints  # (blocks + 1,)
    pieces: Ints  # (blocks,), how many each has
    row: Ints  # (targets,)
    base: Ints  # (targets,)
    first_entry: Ints  # (rows + 1,)
    rest: Floats  # (rows,), upper bound on the mass that is in no entry
    offset: Ints  # (entries,)
    lower: Floats  # (entries,)
    upper: Floats  # (entries,)
    piece_at: Ints


@dataclass(frozen=True, eq=False)
class Stencils:
    tables: Tables
    last: list[tuple[int, int]]  # per axis of the last block: its padding, and its pieces
    order: tuple[int, ...]  # the axes, block after block
    longest: int  # most entries in a product of rows
    estimated: bool  # some block has rank 3 or more
    hull: bool  # of several decisions


@dataclass(frozen=True, eq=False)
class Windows:
    """Along one axis, the pieces within reach of each target."""

    boxes: Ints  # per kind of window
    make_edges: Callable[[], list[Floats]]  # they can be many, so the memory is checked first
    kind: Ints  # (targets,)
    first: Ints  # (targets,), the window's first piece, counting the padding
    pieces: int
    padding: int  # imagined pieces outside the grid, on each side

    @cached_property
    def edges(self) -> list[Floats]:
        """Per kind of window, measured from the target."""
        return self.make_edges()

    @property
    def padded(self) -> int:
        return self.pieces + 2 * self.padding


def windows_along(partition: Partition, axis: int, jumps: Sequence[Floats]) -> Windows:
    grid, cuts = partition.grid, partition.cuts[axis]
    width, count, ticks = grid.width[axis], grid.cells[axis], grid.ticks(axis)
    reach = max(REACH * max(deviations(jump)[axis] for jump in jumps), grid.guard[axis] / 100)
    side = math.ceil(reach / width - 0.5)  # grid lines within reach, on each side
    shared = side <= count
    padding = side if shared else 1
    first_cut = np.searchsorted(cuts, ticks - reach, "right")
    last_cut = np.maximum(np.searchsorted(cuts, ticks + reach, "left"), first_cut)
    own = (last_cut > first_cut) | (not shared)
    _, targets, kind = np.unique(
        np.where(own, np.arange(count), -1), return_index=True, return_inverse=True
    )

    def edges(i: int) -> Floats:
        steps = np.arange(-side, side) if shared else np.arange(-1 - i, count - i)
        inner = np.concatenate([(steps + 0.5) * width, cuts[first_cut[i] : last_cut[i]] - ticks[i]])
        return np.asarray(np.sort(np.append(inner, [-reach, reach])).clip(-reach, reach))

    boxes = (2 * side if shared else count + 1) + (last_cut - first_cut)[targets] + 1
    first = first_cut + (np.arange(count) if shared else 0)
    return Windows(
        boxes, lambda: list(map(edges, targets)), kind, first, partition.shape[axis], padding
    )


@dataclass(frozen=True, eq=False)
class Block:
    """A group of axes that is independent of the rest, laid out but not yet integrated."""

    axes: list[int]
    factors: list[Floats]  # of D on these axes, one per decision, each of full column rank
    windows: list[Windows]

    @property
    def rank(self) -> int:
        return max(int(factor.shape[1]) for factor in self.factors)

    @property
    def rows(self) -> int:
        return math.prod(len(axis.boxes) for axis in self.windows)

    @property
    def boxes(self) -> list[float]:
        """Along each axis of an average window."""
        return [
            int(axis.boxes.sum() + len(axis.boxes)) / len(axis.boxes) - 1 for axis in self.windows
        ]

    @property
    def entries(self) -> float:
        """Roughly the most in an average row: planes cut a space into only so many parts."""
        return min(math.prod(self.boxes), sum(self.boxes) ** self.rank / math.factorial(self.rank))

    @property
    def integrals(self) -> float:
        """The work of building the table, in polygons. Overlaid windows share most of theirs."""
        share = 0.0 if self.rank <= 1 else 0.2 if len(self.axes) == 2 else 1.0
        return share * self.rows * self.entries


def blocks_of(partition: Partition, jumps: Sequence[Floats]) -> list[Block]:
    return [
        Block(
            axes.tolist(),
            [full_column_rank(jump[axes]) for jump in jumps],
            [windows_along(partition, axis, jumps) for axis in axes],
        )
        for axes in independent_blocks(jumps)
    ]


def build_stencils(partition: Partition, jumps: Sequence[Floats]) -> Stencils:
    """Intervals that hold under each of the `jumps`, which are factors of D."""
    blocks = blocks_of(partition, jumps)
    tables = [_block_table(block.windows, block.factors) for block in blocks]
    return Stencils(
        reduce(_joined, tables),
        last=[(axis.padding, axis.pieces) for axis in blocks[-1].windows],
        order=tuple(axis for block in blocks for axis in block.axes),
        longest=math.prod(max(int(np.diff(table.first_entry).max()), 1) for table in tables),
        estimated=any(block.rank >= 3 for block in blocks),
        hull=len(jumps) > 1,
    )


def _block_table(windows: list[Windows], factors: list[Floats]) -> Tables:
    padded = [axis.padded for axis in windows]
    strides = np.array([math.prod(padded[d + 1 :]) for d in range(len(padded))])
    each = [window_masses(factor, [axis.edges for axis in windows]) for factor in factors]
    rows = [_hull(masses, strides) for masses in zip(*each, strict=True)]
    offset, lower, upper, rest = zip(*rows, strict=True)
    counts = [len(axis.edges) for axis in windows]
    pieces = [axis.pieces for axis in windows]
    return Tables(
        first_target=np.array([0, math.prod(len(axis.kind) for axis in windows)]),
        pieces=np.array([math.prod(pieces)]),
        row=np.ravel_multi_index(np.ix_(*(axis.kind for axis in windows)), counts).ravel(),
        base=np.ravel_multi_index(np.ix_(*(axis.first for axis in windows)), padded).ravel(),
        first_entry=np.cumsum([0, *map(len, offset)]),
        rest=np.array(rest),
        offset=np.concatenate(offset),
        lower=np.concatenate(lower),
        upper=np.concatenate(upper),
        piece_at=_piece_at(tuple(pieces), tuple(axis.padding for axis in windows)),
    )


@lru_cache(maxsize=1)  # successive layers mostly share it
def _piece_at(pieces: tuple[int, ...], padding: tuple[int, ...]) -> Ints:
    numbers = np.arange(math.prod(pieces), dtype=np.int32).reshape(pieces)
    return np.pad(numbers, [(side, side) for side in padding], constant_values=-1).ravel()


def _hull(each: Sequence[Masses], strides: Ints) -> tuple[Ints, Floats, Floats, float]:
    """The hull of the intervals themselves. Where a decision lacks a piece, its rest covers it."""
    offsets = [masses.index @ strides for masses in each]
    if len(each) == 1:
        return offsets[0], each[0].lower, each[0].upper, each[0].rest
    found, where, count = np.unique(np.concatenate(offsets), False, True, True)
    lowers, uppers = (
        np.concatenate([m.lower for m in each]),
        np.concatenate([m.upper for m in each]),
    )
    lower, upper = np.ones(len(found)), np.zeros(len(found))
    np.minimum.at(lower, where, lowers)
    np.maximum.at(upper, where, uppers)
    lower[count < len(each)] = 0.0
    return found, lower, upper, max(masses.rest for masses in each)


def _joined(a: Tables, b: Tables) -> Tables:
    shifted = b._replace(
        first_target=b.first_target[1:] + len(a.row),
        row=b.row + len(a.rest),
        base=b.base + len(a.piece_at),
        first_entry=b.first_entry[1:] + len(a.offset),
    )
    return Tables._make(np.concatenate(pair) for pair in zip(a, shifted, strict=True))
