"""Bounds that need only each coordinate's own distribution."""

import numpy as np
from scipy.special import ndtr

from fba.arrays import Floats
from fba.boxes import Boxes


def in_interval(mean: Floats, deviation: float | Floats, low: Floats, high: Floats) -> Floats:
    """P(low <= N(mean, deviation^2) <= high), accurate far out in either tail."""
    with np.errstate(over="ignore"):
        scale = np.maximum(deviation, 1e-200)  # avoids 0 / 0 on a face, which the guard has moved
        a, b = (low - mean) / scale, (high - mean) / scale
    return np.asarray(ndtr(np.where(a > 0, -a, b)) - ndtr(np.where(a > 0, -b, a)))


def miss_along(mean: Floats, deviation: float | Floats, low: Floats, high: Floats) -> Floats:
    """P(N(mean, deviation^2) outside [low, high]), for a deviation above zero."""
    return np.asarray(ndtr((low - mean) / deviation) + ndtr((mean - high) / deviation))


def miss_boxes(means: Floats, deviation: Floats, boxes: Boxes) -> Floats:
    """An upper bound on P(outside every box) for (..., n) means, whatever the correlation:
    the least, over the boxes, of the sum over the axes."""
    miss = np.ones(means.shape[:-1])
    for low, high in boxes:
        miss = np.minimum(miss, miss_along(means, deviation, low, high).sum(axis=-1))
    return miss
