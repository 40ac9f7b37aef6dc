"""Rank 2: a box becomes a convex polygon, whose mass is a sum over its edges.

The triangle from the origin to an edge at distance h, along which s runs, has the mass

    h / (2 pi) * the integral of g(s) ds,    g(s) = (1 - exp(-r / 2)) / r,    r = h^2 + s^2

g is the integral of exp(-t r) over 0 < t < 1/2. So its 2m-th derivative is at most (2m)! / m! times
that of t^m exp(-t h^2), and Gauss's rule of m nodes errs by under 2e-16 on the lengths used here.
"""

import math
from collections.abc import Sequence

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import inlined, kernel

ERROR = 1e-13  # absolute; each of at most 28 edges adds a few roundings
_SHORT, _LONG = 0.7, 2.0  # the lengths on which 6 and 10 nodes are used
_RULES = np.hstack([np.polynomial.legendre.leggauss(m) for m in (6, 10)])  # nodes; weights
_FRAME = 8.5 * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])  # leaves out a mass of 4e-17


def polygon_masses(
    factor: Floats, edges: Sequence[Floats], means: Floats
) -> tuple[Ints, Ints, Floats]:
    """The mass that N(mean, factor factor') puts on each box between the `edges` of every axis.

    `factor` is (d, 2) and `means` is (m, d). Returns, for each box that is met, which mean it
    belongs to, its (d,) index and its mass.
    """
    corners: Floats = np.zeros((len(means), 4 + 2 * len(edges), 2))
    corners[:, :4] = _FRAME
    counts: Ints = np.full(len(means), 4)
    owner, index = np.arange(len(means)), np.zeros((len(means), 0), dtype=np.int64)
    for axis, lines in enumerate(edges):
        x, y = factor[axis]
        corners, counts, parent, slab = _split(corners, counts, x, y, lines, means[owner, axis])
        owner, index = owner[parent], np.column_stack([index[parent], slab])
    return owner, index, _masses(corners, counts)


@inlined
def _clip(source: Floats, count: int, x: float, y: float, limit: float, out: Floats) -> int:
    """Keep the part of a polygon where (x, y) . z <= limit."""
    kept = 0
    for i in range(count):
        j = i + 1 if i + 1 < count else 0
        here = x * source[i, 0] + y * source[i, 1] - limit
        there = x * source[j, 0] + y * source[j, 1] - limit
        if here <= 0 and kept < len(out):
            out[kept, 0], out[kept, 1] = source[i, 0], source[i, 1]
            kept += 1
        if (here < 0 < there or there < 0 < here) and kept < len(out):
            share = here / (here - there)
            out[kept, 0] = source[i, 0] + share * (source[j, 0] - source[i, 0])
            out[kept, 1] = source[i, 1] + share * (source[j, 1] - source[i, 1])
            kept += 1
    return kept


@kernel
def _split(
    corners: Floats, counts: Ints, x: float, y: float, lines: Floats, shift: Floats
) -> tuple[Floats, Ints, Ints, Ints]:
    """Cut each polygon into the slabs `lines[i] <= shift + (x, y) . z < lines[i + 1]`."""
    spans = np.zeros((len(counts), 2), np.int64)
    total = 0
    for p in range(len(counts)):
        low, high = np.inf, -np.inf
        for i in range(counts[p]):
            value = shift[p] + x * corners[p, i, 0] + y * corners[p, i, 1]
            low, high = min(low, value), max(high, value)
        for line in range(len(lines) - 1):
            spans[p, 0] += lines[line + 1] <= low
            spans[p, 1] += lines[line] <= high
        total += max(spans[p, 1] - spans[p, 0], 0)
    parts = np.empty((total, corners.shape[1], 2))
    sizes = np.empty(total, np.int64)
    parent = np.empty(total, np.int64)
    slab = np.empty(total, np.int64)
    half = np.empty((corners.shape[1], 2))
    made = 0
    for p in range(len(counts)):
        for s in range(spans[p, 0], spans[p, 1]):
            size = _clip(corners[p], counts[p], x, y, lines[s + 1] - shift[p], half)
            size = _clip(half, size, -x, -y, shift[p] - lines[s], parts[made])
            if size >= 3:
                sizes[made], parent[made], slab[made] = size, p, s
                made += 1
    return parts[:made], sizes[:made], parent[:made], slab[:made]


@kernel
def _masses(corners: Floats, counts: Ints) -> Floats:
    """h is signed, which makes the triangles outside the polygon count negatively."""
    masses = np.zeros(len(counts))
    for p in range(len(counts)):
        for i in range(counts[p]):
            j = i + 1 if i + 1 < counts[p] else 0
            ax, ay = corners[p, i, 0], corners[p, i, 1]
            dx, dy = corners[p, j, 0] - ax, corners[p, j, 1] - ay
            length = math.sqrt(dx * dx + dy * dy)
            panels, total = max(math.ceil(length / _LONG), 1), 0.0
            for panel in range(panels):
                part = 0.0
                for node in range(6) if length <= _SHORT else range(6, 16):
                    share = (panel + (1 + _RULES[0, node]) / 2) / panels
                    r = (ax + share * dx) ** 2 + (ay + share * dy) ** 2 + 1e-300
                    part += (
                        _RULES[1, node]
                        * (1 - math.exp(-r / 2) if r > 1 else -math.expm1(-r / 2))
                        / r
                    )
                total += part
            masses[p] += total * (ax * dy - ay * dx) / (4 * np.pi * panels)
    return masses
