"""The probability that a Gaussian lies in a union of boxes, for a whole lattice of means."""

from collections.abc import Sequence

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.gaussian import polygons
from fba.gaussian.factors import (
    deviations,
    full_column_rank,
    independent_blocks,
    largest_correlation,
    simplified,
)
from fba.gaussian.marginals import in_interval


def in_boxes(factor: Floats, disjoint: Boxes, means: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Lower and upper bounds on P(N(mean, factor factor') in the union), for many means. These
    come as an array per coordinate, and the results broadcast over those that some box limits.

    The upper bound also holds for boxes that overlap.
    """
    n, shape = len(means), (1,) * means[0].ndim
    lower, upper = np.zeros(shape), np.zeros(shape)
    for (low, high), bounded in zip(disjoint, disjoint.bounded, strict=True):
        axes = np.flatnonzero(bounded)
        least, most = np.ones(shape), np.ones(shape)
        simple, cut = simplified(factor[axes], deviations(factor[axes]))
        for block in independent_blocks([simple]):
            chosen = axes[block]
            plane, own = full_column_rank(simple[block]), [means[axis] for axis in chosen]
            bounds = _in_box(plane, low[chosen], high[chosen], own)
            least, most = least * bounds[0], most * bounds[1]
        doubt = _effect(cut, simple)
        lower, upper = lower + least - doubt, upper + most + doubt
    error = polygons.ERROR * n * len(disjoint)
    return np.clip(lower - error, 0, 1), np.clip(upper + error, 0, 1)


def _in_box(
    factor: Floats, low: Floats, high: Floats, means: list[Floats]
) -> tuple[Floats, Floats]:
    marginals = [
        in_interval(*axis) for axis in zip(means, deviations(factor), low, high, strict=True)
    ]
    if len(marginals) == 1:
        return marginals[0], marginals[0]
    stacked = np.array(np.broadcast_arrays(*marginals))
    lower = np.maximum(1 - (1 - stacked).sum(axis=0), 0)  # Bonferroni
    # Hoelder's inequality for Gaussians (Brascamp-Lieb); see docs/guarantees.md.
    holder = stacked.prod(axis=0) ** (1 / largest_correlation(factor))
    upper = np.minimum(stacked.min(axis=0), holder)
    # The first two columns have a closed form. If the rest is small, its effect is charged.
    plane, doubt = factor[:, :2], _effect(deviations(factor[:, 2:]), factor[:, :2])
    open_gap = upper - lower > 1e-12 + 2 * doubt  # elsewhere both bounds stand as they are
    if doubt < 1e-3 and open_gap.any():  # only saves work
        points = np.stack([mean[open_gap] for mean in np.broadcast_arrays(*means)], axis=1)
        plane = np.pad(plane, ((0, 0), (0, 2 - plane.shape[1])))
        owner, _, mass = polygons.polygon_masses(plane, list(np.stack([low, high], 1)), points)
        mass = np.bincount(owner, mass, len(points)).astype(float)
        lower[open_gap] = np.maximum(lower[open_gap], mass - doubt)
        upper[open_gap] = np.minimum(upper[open_gap], mass + doubt)
    return lower, upper


def _effect(cut: Floats, kept: Floats) -> float:
    """How much the probability of a box can change if noise of these deviations is left out.

    A state changes sides of a face with a chance of at most E|cut| times its peak density.
    """
    with np.errstate(all="ignore"):
        return float(np.where(cut > 0, cut / deviations(kept), 0.0).sum())
