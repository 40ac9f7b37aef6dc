"""Many windows, laid over one another, so that one integration over their union serves them all.

`kinds[axis]` lists edges for that axis, all with the same two ends. The windows are their product.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fba.arrays import Floats

MOST_BOXES = 400_000  # in one union

Kinds = Sequence[Sequence[Floats]]


def union(kinds: Kinds) -> list[Floats]:
    """All the edges of each axis. Those that differ only by rounding count as one: that moves
    under 1e-13 of mass either way, and the intervals are widened by as much."""
    merged = []
    for axis in kinds:
        lines = np.sort(np.concatenate(axis))
        merged.append(lines[np.diff(lines, prepend=-np.inf) > 1e-14 * (lines[-1] - lines[0])])
    return merged


def batches(kinds: Kinds) -> Iterator[Kinds]:
    """Split the product, in order, into products whose unions are small enough."""
    several = [axis for axis, listed in enumerate(kinds) if len(listed) > 1]
    if math.prod(map(len, union(kinds))) <= MOST_BOXES or not several:
        yield kinds
        return
    axis, half = several[0], len(kinds[several[0]]) // 2
    for part in (kinds[axis][:half], kinds[axis][half:]):
        yield from batches([*kinds[:axis], part, *kinds[axis + 1 :]])


def gather(masses: Floats, kinds: Kinds) -> Iterator[Floats]:
    """Add up (layers, the union's boxes along each axis...) into each window's boxes, in order."""
    members = []
    for lines, axis in zip(union(kinds), kinds, strict=True):
        middles = (lines[1:] + lines[:-1]) / 2
        members.append(
            [1.0 * ((e[:-1] <= middles[:, None]) & (middles[:, None] < e[1:])) for e in axis]
        )

    def descend(part: Floats, axis: int) -> Iterator[Floats]:
        if axis == len(members):
            yield part
            return
        turned = np.ascontiguousarray(np.moveaxis(part, 1, -1))
        for member in members[axis]:
            summed = turned.reshape(-1, len(member)) @ member
            yield from descend(summed.reshape(*turned.shape[:-1], -1), axis + 1)

    return descend(masses, 0)
