"""Which half-space to put between an obstacle and each pair of consecutive steps.

At each pair the obstacles are taken nearest first, and one that lies behind a half-space already
chosen needs none of its own. So a few half-spaces make a convex region that is free, on any map.
"""

import math
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.compiling import kernel, lean_kernel

_MOST = 24  # half-spaces for one pair


class Separation(NamedTuple):
    normals: Floats  # (obstacles, pairs, axes), towards the obstacle; a face's, unless it is kept
    kept: Bools  # (obstacles, pairs)
    least: Floats  # (obstacles,): about the least distance of each, in deviations
    axes: Ints  # the coordinates that obstacles limit


def separate(avoid: Boxes, points: Floats, covariance: Floats, near: float) -> Separation:
    """For Gaussians at (T + 1, m) points. An obstacle within `near` deviations is always kept."""
    axes, shape = avoid.axes, (max(len(points) - 1, 1), len(avoid))
    normals, kept = np.zeros((*shape, len(axes))), np.zeros(shape, bool)
    least = np.full(len(avoid), np.inf)
    given = avoid.lower[:, axes], avoid.upper[:, axes], avoid.during, points[:, axes]
    lower, upper, during, points = (np.array(a, float, order="C") for a in given)
    S = np.array(covariance[:, axes[:, None], axes], order="C")
    _separate(lower, upper, during, points, S, near, normals, kept, least)
    return Separation(normals.swapaxes(0, 1), kept.T, least, axes)


@kernel
def _separate(
    lower: Floats,
    upper: Floats,
    during: Floats,
    points: Floats,
    S: Floats,
    near: float,
    normals: Floats,
    kept: Bools,
    least: Floats,
) -> None:
    count, size = lower.shape
    z, listed, h = np.empty(count), np.empty(count, np.int64), np.empty(size)
    inverse = np.empty_like(points)
    for t in range(len(points)):
        for i in range(size):
            inverse[t, i] = 1 / math.sqrt(S[t, i, i])
    for pair in range(len(normals)):
        after, left = min(pair + 1, len(points) - 1), 0
        for box in range(count):
            # Where the obstacle applies at one step of the pair, that step stands for both.
            a, b = int(max(pair, during[box, 0])), int(min(after, during[box, 1]))
            if a > b:
                continue
            z[box], face, sign = -np.inf, 0, 0.0
            for i in range(size):
                below = min(
                    (lower[box, i] - points[a, i]) * inverse[a, i],
                    (lower[box, i] - points[b, i]) * inverse[b, i],
                )
                above = min(
                    (points[a, i] - upper[box, i]) * inverse[a, i],
                    (points[b, i] - upper[box, i]) * inverse[b, i],
                )
                if max(below, above) > z[box]:
                    z[box], face, sign = max(below, above), i, 1.0 if below > above else -1.0
            if size:
                normals[pair, box, face] = sign
            least[box], listed[left] = min(least[box], z[box]), box
            left += 1
        for _ in range(_MOST):
            if not left:
                break
            box = listed[0]
            for index in range(1, left):
                box = listed[index] if z[listed[index]] < z[box] else box
            a, b = int(max(pair, during[box, 0])), int(min(after, during[box, 1]))
            best, kept[pair, box] = normals[pair, box], True
            _improve(lower[box], upper[box], points, S, a, b, best, h)
            limit, before, left = _support(lower, upper, box, best), left, 0
            for index in range(before):
                other = listed[index]
                covered = max(pair, during[other, 0]) >= a and min(after, during[other, 1]) <= b
                hidden = (
                    covered and z[other] > near and _support(lower, upper, other, best) >= limit
                )
                if other != box and not hidden:
                    listed[left] = other
                    left += 1


@lean_kernel
def _support(lower: Floats, upper: Floats, box: int, h: Floats) -> float:
    total = 0.0
    for i in range(len(h)):
        if h[i] != 0:
            total += h[i] * (lower[box, i] if h[i] > 0 else upper[box, i])
    return total


@lean_kernel
def _price(
    lower: Floats, upper: Floats, points: Floats, S: Floats, a: int, b: int, h: Floats
) -> float:
    """About -min z: it falls with the chance of being in the half-space at step a or b."""
    least, most = np.inf, -np.inf
    for at in (a, b):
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


@lean_kernel
def _nearest(
    lower: Floats, upper: Floats, points: Floats, S: Floats, a: int, b: int, share: float, h: Floats
) -> float:
    """The normal at the box's nearest point, in deviations, from part of the way from step a to b.
    It maximises min over the box of h . (y - point) - h' S h / 2, one coordinate at a time.
    Returns how far the move from a to b goes along it."""
    for _ in range(12):
        settled = True
        for i in range(len(h)):
            reached = (1 - share) * points[a, i] + share * points[b, i]
            for j in range(len(h)):
                if j != i:
                    reached += ((1 - share) * S[a, i, j] + share * S[b, i, j]) * h[j]
            variance = (1 - share) * S[a, i, i] + share * S[b, i, i]
            new = (min(max(reached, lower[i]), upper[i]) - reached) / variance
            settled &= abs(new - h[i]) <= 1e-3 * abs(new)
            h[i] = new
        if settled:
            break
    approach = 0.0
    for i in range(len(h)):
        approach += h[i] * (points[b, i] - points[a, i])
    return approach


@lean_kernel
def _improve(
    lower: Floats, upper: Floats, points: Floats, S: Floats, a: int, b: int, best: Floats, h: Floats
) -> None:
    """Bisect for the point of the segment that is nearest to the box, and take the plane there."""
    least, first, last = _price(lower, upper, points, S, a, b, best), 0.0, 1.0
    for i in range(len(h)):
        h[i] = 0.0
    for count in range(12):
        share = 1.0 * count if count < 2 else (first + last) / 2
        approach = _nearest(lower, upper, points, S, a, b, share, h)
        price = _price(lower, upper, points, S, a, b, h)
        if price < least:
            least = price
            for i in range(len(h)):
                best[i] = h[i]
        if (count == 0 and approach <= 0) or (count == 1 and approach > 0):
            return
        if approach > 0:
            first = share
        else:
            last = share
