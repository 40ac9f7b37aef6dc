"""Rank 3 and up: exact integration along parallel lines, placed by scrambled Sobol points."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from fba.arrays import Floats, Ints
from fba.compiling import kernel
from fba.runtime import in_parallel

REPLICATES = 16
STRETCH = 1.6  # of the sample, so that the tails are met often enough to be measured
_REACH = 7.0


def line_masses(factor: Floats, edges: Sequence[Floats], boxes: int) -> Floats:
    """Independent estimates of the mass of N(0, factor factor') on the boxes between `edges`.

    The result is (REPLICATES, boxes along each axis...). `boxes` is how many must be resolved.
    """
    rank, shape = factor.shape[1], tuple(len(lines) - 1 for lines in edges)
    wanted = max(4.0**rank * 32, 16 * boxes ** ((rank - 1) / len(shape)))
    points, weights = _sample(rank - 1, min(math.ceil(math.log2(wanted)), 15))
    turned = factor @ _basis(factor)
    slope, across = turned[:, 0].copy(), turned[:, 1:].T
    table = np.full((len(shape), max(shape) + 1), np.inf)
    for axis, lines in enumerate(edges):
        table[axis, : len(lines)] = lines
    masses = np.zeros((REPLICATES, math.prod(shape)))

    def sweep(replicate: int) -> None:
        origins = points[replicate] @ across
        _sweep(origins, weights[replicate], slope, table, np.array(shape), masses[replicate])

    in_parallel(sweep, range(REPLICATES))
    return masses.reshape(REPLICATES, *shape)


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
