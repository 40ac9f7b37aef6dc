"""Boxes that hold the image of a box, by interval arithmetic. For X about the centre c,

    f(X)  lies within  f(c) + J(X) (X - c),     and within f evaluated on X itself.

The first, the mean-value form, is far the tighter for a small box. It needs f to be continuous.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fba.arrays import Floats
from fba.plant.graph import Graph
from fba.plant.intervals import Interval, enclose

LARGE_GRAPH = 150  # nodes in the derivatives, from which neighbouring cells share their J
SHARED = 3  # cells along each axis that then do; the loss is of second order in their width
UP = 1 + 1e-14  # more than the roundings in a sum of products


@np.errstate(all="ignore")
def images(graph: Graph, roots: Sequence[int], ranges: Mapping[int, Interval]) -> list[Interval]:
    """Per root, for ranges of the variables that broadcast. NaN where it may have no value."""
    natural = enclose(graph, roots, ranges)
    centres = {variable: (low + high) / 2 for variable, (low, high) in ranges.items()}
    at_centre = enclose(graph, roots, {variable: (c, c) for variable, c in centres.items()})
    radii = {
        variable: np.maximum(high - centres[variable], centres[variable] - low)
        for variable, (low, high) in ranges.items()
        if np.any(high > low)
    }
    pairs = [(root, v) for root in roots for v in sorted(graph.variables([root]) & radii.keys())]
    slopes = _steepest(graph, [graph.derivative(*pair) for pair in pairs], ranges)
    steepest, found = dict(zip(pairs, slopes, strict=True)), list[Interval]()
    for root, whole, centre in zip(roots, natural, at_centre, strict=True):
        terms = (steepest[root, v] * radius for v, radius in radii.items() if (root, v) in steepest)
        half = np.where(whole.is_continuous, UP * sum(terms, 0.0), np.inf)
        half = half + (UP - 1) * np.abs(centre.high)
        low, high = centre.low - half, centre.high + half
        # A NaN of the mean-value form is passed over, and one of f itself is kept.
        low = np.where(low > whole.low, low, whole.low)
        found.append((low, np.where(high < whole.high, high, whole.high)))
    return found


def _steepest(graph: Graph, slopes: list[int], ranges: Mapping[int, Interval]) -> list[Floats]:
    """The largest size of each slope. Of a large graph, over blocks of the boxes."""
    if len(graph.needed(slopes)) < LARGE_GRAPH:
        return [np.maximum(-low, high) for low, high, _ in enclose(graph, slopes, ranges)]
    shape = np.broadcast_shapes(*(np.shape(low) for low, _ in ranges.values()))
    blocks, found = {}, []
    for variable, (low, high) in ranges.items():
        for axis in range(1, np.ndim(low)):  # the first is that of the inputs
            starts = np.arange(0, low.shape[axis], SHARED)
            low, high = (
                np.minimum.reduceat(low, starts, axis),
                np.maximum.reduceat(high, starts, axis),
            )
        blocks[variable] = low, high
    for low, high, _ in enclose(graph, slopes, blocks):
        size = np.maximum(-low, high)
        for axis in (axis for axis in range(1, size.ndim) if size.shape[axis] > 1):
            size = size.take(np.arange(shape[axis]) // SHARED, axis)
        found.append(size)
    return found
