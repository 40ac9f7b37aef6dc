"""Which half-space to put between an obstacle and each pair of consecutive steps."""

import math

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.compiling import kernel

_FAR = 14.0  # deviations; a face that is this far off is not improved on


def separate(avoid: Boxes, points: Floats, covariance: Floats, normals: Floats) -> Floats:
    """(obstacles, pairs, m) normals that cost no more than `normals`, for Gaussians at (T + 1, m)
    points. The candidates are the faces, and the planes through the obstacle's nearest points."""
    normals = normals.copy()
    pairs = np.minimum(np.arange(normals.shape[1])[:, None] + [0, 1], len(points) - 1)
    for index, ((lower, upper), bounded) in enumerate(zip(avoid, avoid.bounded, strict=True)):
        # Where the obstacle applies at one step of a pair, that step stands for both.
        active = avoid.active(pairs)[..., index]
        chosen = active.any(axis=1)
        steps = np.where(active, pairs, pairs[:, ::-1])[chosen].ravel()
        best = np.ascontiguousarray(normals[index][chosen][:, bounded])
        means = np.ascontiguousarray(points[:, bounded][steps])
        spread = np.ascontiguousarray(covariance[:, bounded][:, :, bounded][steps])
        _choose(lower[bounded], upper[bounded], means, spread, best)
        normals[index][np.ix_(chosen, bounded)] = best
    return normals


@kernel
def _price(lower: Floats, upper: Floats, points: Floats, S: Floats, t: int, h: Floats) -> float:
    """About -min z: it falls with the chance of being in the half-space at step t or t + 1."""
    least, most = np.inf, -np.inf
    for at in range(t, t + 2):
        room, variance = 0.0, 0.0
        for i in range(len(h)):
            if h[i] != 0:
                room += h[i] * ((lower[i] if h[i] > 0 else upper[i]) - points[at, i])
            for j in range(len(h)):
                variance += h[i] * S[at, i, j] * h[j]
        if not (variance > 0 and room > -np.inf):
            return np.inf
        least, most = min(least, room / math.sqrt(variance)), max(most, room / math.sqrt(variance))
    slope = max(least, 1.0)  # the tail falls by about this much per deviation, in logarithms
    return -least + math.log1p(math.exp(-slope * (most - least))) / slope


@kernel
def _nearest(
    lower: Floats, upper: Floats, points: Floats, S: Floats, t: int, share: float, h: Floats
) -> None:
    """The normal at the box's nearest point, in deviations, from part of the way to step t + 1.

    It maximises min over the box of h . (y - point) - h' S h / 2, one coordinate at a time.
    """
    for _ in range(12):
        for i in range(len(h)):
            reached = (1 - share) * points[t, i] + share * points[t + 1, i]
            for j in range(len(h)):
                if j != i:
                    reached += ((1 - share) * S[t, i, j] + share * S[t + 1, i, j]) * h[j]
            variance = (1 - share) * S[t, i, i] + share * S[t + 1, i, i]
            h[i] = (min(max(reached, lower[i]), upper[i]) - reached) / variance


@kernel
def _choose(lower: Floats, upper: Floats, points: Floats, S: Floats, best: Floats) -> None:
    size = len(lower)
    h = np.zeros(size)
    for pair in range(len(best)):
        t = 2 * pair  # the points come pair by pair
        least = _price(lower, upper, points, S, t, best[pair])
        first, last = 0.0, 1.0
        for candidate in range(2 * size + 12):
            if candidate < 2 * size:
                for i in range(size):
                    h[i] = (i == candidate // 2) * (1 - 2 * (candidate % 2))
            elif least < -_FAR or size == 1:
                break
            else:  # bisect for the point of the segment that is nearest to the box
                _nearest(lower, upper, points, S, t, (first + last) / 2, h)
                approach = 0.0
                for i in range(size):
                    approach += h[i] * (points[t + 1, i] - points[t, i])
                if approach > 0:
                    first = (first + last) / 2
                else:
                    last = (first + last) / 2
            price = _price(lower, upper, points, S, t, h)
            if price < least:
                least = price
                for i in range(size):
                    best[pair, i] = h[i]
