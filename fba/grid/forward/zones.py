"""Zones of the grid, over each of which the noise's slopes vary less than over all of it.

A zone has its own linear form, and so a smaller remainder. It costs one more spread in each step.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints

WORTHWHILE = 0.04  # a split must lower the loss by this, in the mean over all the blocks


class _Split(NamedTuple):
    gain: float
    parts: tuple[Ints, Ints]


def zones_of(low: Floats, high: Floats, most: int) -> list[Ints]:
    """The blocks of each zone. `low` and `high` are (states, normals, blocks): the ends of the
    slopes, in cells for the largest normal."""
    zones: list[Ints] = [np.arange(low.shape[2])]
    splits = [_best_split(low, high, zones[0])] if most > 1 else []
    while len(zones) < most:
        at = int(np.argmax([split.gain for split in splits]))
        if splits[at].gain <= WORTHWHILE * low.shape[2]:
            break
        zones[at : at + 1] = parts = splits[at].parts
        splits[at : at + 1] = [_best_split(low, high, part) for part in parts]
    return zones


def _best_split(low: Floats, high: Floats, blocks: Ints) -> _Split:
    """The blocks are ordered by an end of the slope that varies most for some state, and cut."""
    best = _Split(0.0, (blocks, blocks[:0]))
    if len(blocks) < 2:
        return best
    low, high = low[..., blocks], high[..., blocks]
    widest = (high.max(axis=2) - low.min(axis=2)).argmax(axis=1)
    for key in (end[state, normal] for end in (low, high) for state, normal in enumerate(widest)):
        order = np.argsort(key, kind="stable")
        first, last = (_losses(low[..., way], high[..., way]) for way in (order, order[::-1]))
        gains = first[-1] - first[:-1] - last[-2::-1]
        if gains.max() > best.gain:
            before, after = np.split(blocks[order], [gains.argmax() + 1])
            best = _Split(float(gains.max()), (before, after))
    return best


def _losses(low: Floats, high: Floats) -> Floats:
    """Of a zone of the first block, the first two, and so on. Nature gains about a cell along each
    axis, and the remainder too. The logarithm keeps a few hopeless blocks from ruling the rest."""
    radii = (np.maximum.accumulate(high, axis=2) - np.minimum.accumulate(low, axis=2)) / 2
    each = np.log1p(np.linalg.norm(radii, axis=1)).sum(axis=0)
    return np.asarray(each * np.arange(1, len(each) + 1))
