"""Rank 3 and up: exact integration along parallel lines, placed by scrambled Sobol points."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from fba.arrays import Floats, Ints
from fba.runtime import in_parallel, kernel

REPLICATES = 16
STRETCH = 1.6  # of the sample, so that the tails are met often enough to be measured
MOST_BOXES = 400_000  # per sweep
_REACH = 7.0


def line_masses(factor: Floats, kinds: Sequence[Sequence[Floats]]) -> list[Floats]:
    """Independent estimates of the mass of N(0, factor factor') on the boxes of several windows.

    `kinds[axis]` lists edges for that axis, all with the same two ends. For each window of their
    product, in order, the result has an array of shape (REPLICATES, boxes along each axis...).
    One sweep over the union of the edges serves them all.
    """
    union = [_merged(axis) for axis in kinds]
    rank, shape = factor.shape[1], tuple(len(lines) - 1 for lines in union)
    boxes = math.prod(min(map(len, axis)) - 1 for axis in kinds)
    wanted = max(4.0**rank * 32, 16 * boxes ** ((rank - 1) / len(shape)))
    points, weights = _sample(rank - 1, min(math.ceil(math.log2(wanted)), 15))
    turned = factor @ _basis(factor)
    slope, across = turned[:, 0].copy(), turned[:, 1:].T
    table = np.full((len(shape), max(shape) + 1), np.inf)
    for axis, lines in enumerate(union):
        table[axis, : len(lines)] = lines
    masses = np.zeros((REPLICATES, math.prod(shape)))

    def sweep(replicate: int) -> None:
        origins = points[replicate] @ across
        _sweep(origins, weights[replicate], slope, table, np.array(shape), masses[replicate])

    in_parallel(sweep, range(REPLICATES))
    windows = [masses.reshape(REPLICATES, *shape)]
    for axis, lines in enumerate(union):
        middles = (lines[1:] + lines[:-1]) / 2
        members = [
            1.0 * ((edges[:-1, None] <= middles) & (middles < edges[1:, None]))
            for edges in kinds[axis]
        ]
        windows = [np.tensordot(part, member, (1, 1)) for part in windows for member in members]
    return windows


def _merged(kinds: Sequence[Floats]) -> Floats:
    """All the edges. Those that differ only by rounding count as one."""
    lines = np.sort(np.concatenate(kinds))
    return np.asarray(lines[np.diff(lines, prepend=-np.inf) > 1e-13 * (lines[-1] - lines[0])])


def batches(kinds: Sequence[Sequence[Floats]]) -> Iterator[list[Sequence[Floats]]]:
    """Split a product of windows, in order, into products that are small enough to sweep."""
    union = math.prod(len(_merged(axis)) for axis in kinds)
    apart = math.prod(sum(map(len, axis)) for axis in kinds)
    several = [axis for axis, listed in enumerate(kinds) if len(listed) > 1]
    if max(union, apart) <= MOST_BOXES or not several:
        yield list(kinds)
        return
    axis, half = several[0], len(kinds[several[0]]) // 2
    for part in (kinds[axis][:half], kinds[axis][half:]):
        yield from batches([*kinds[:axis], part, *kinds[axis + 1 :]])


def _basis(factor: Floats) -> Floats:
    """An orthonormal basis whose first vector crosses every axis's planes steeply, which makes
    the mass of a box a continuous function of where a line starts."""
    rank = factor.shape[1]
    rows = factor[factor.any(axis=1)]
    rows = rows / np.linalg.norm(rows, axis=1)[:, None]
    tried = np.random.default_rng(0).normal(size=(512, rank))
    tried /= np.linalg.norm(tried, axis=1)[:, None]
    best = tried[np.abs(tried @ rows.T).min(axis=1).argmax()]
    return np.asarray(np.linalg.qr(np.column_stack([best, np.eye(rank)]))[0])


@lru_cache(maxsize=4)
def _sample(dimension: int, log_count: int) -> tuple[Floats, Floats]:
    from scipy.stats import qmc

    uniform = [qmc.Sobol(dimension, rng=seed).random_base2(log_count) for seed in range(REPLICATES)]
    points = STRETCH * ndtri(np.array(uniform) + 2.0**-31)
    weights = np.exp(-0.5 * (1 - STRETCH**-2) * (points**2).sum(axis=2))
    return points, weights / weights.sum(axis=1, keepdims=True)


@kernel
def _sweep(
    origins: Floats, weights: Floats, slope: Floats, edges: Floats, shape: Ints, out: Floats
) -> None:
    """Walk each line `origin + t slope` from box to box, adding the normal mass of t in each."""
    d = len(shape)
    index, leaves = np.empty(d, np.int64), np.empty(d)
    for line in range(len(weights)):
        for axis in range(d):
            start = origins[line, axis] - _REACH * slope[axis]
            index[axis] = -1
            while index[axis] < shape[axis] and edges[axis, index[axis] + 1] <= start:
                index[axis] += 1
        t, below = -_REACH, 0.5 * math.erfc(_REACH / math.sqrt(2.0))
        while t < _REACH:
            box, inside, first = 0, True, 0
            for axis in range(d):
                box = box * shape[axis] + index[axis]
                inside = inside and 0 <= index[axis] < shape[axis]
                ahead = index[axis] + (slope[axis] > 0)
                leaves[axis] = np.inf
                if slope[axis] != 0 and 0 <= ahead <= shape[axis]:
                    leaves[axis] = (edges[axis, ahead] - origins[line, axis]) / slope[axis]
                if leaves[axis] < leaves[first]:
                    first = axis
            t = min(max(leaves[first], t), _REACH)
            above = 0.5 * math.erfc(-t / math.sqrt(2.0))
            if inside:
                out[box] += weights[line] * (above - below)
            below = above
            index[first] += 1 if slope[first] > 0 else -1
