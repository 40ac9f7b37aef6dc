"""Probability intervals for every box of a window around the mean."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fba.arrays import Floats, Ints
from fba.gaussian import lines, polygons
from fba.runtime import in_parallel

REACH = 6.0  # a window spans at least this many deviations on each side
FLOOR = 1e-8  # a box whose lower bound is smaller is left to `rest`
STANDARD_ERRORS = 6.0  # half-width of a numerical estimate; P(|t| > 6) is 2e-5 with 15 degrees
_ROUNDING = 1e-11  # relative; taken off every lower bound


@dataclass(frozen=True, eq=False)
class Masses:
    index: Ints  # (boxes, d)
    lower: Floats  # (boxes,)
    upper: Floats  # (boxes,), also if a box on the rim goes on beyond the window
    rest: float  # an upper bound on the mass of everything else


def window_masses(factor: Floats, kinds: Sequence[Sequence[Floats]]) -> list[Masses]:
    """Bound the mass of N(0, factor factor') on the boxes of each window.

    `kinds[axis]` lists edges for that axis, all with the same two ends, and the windows are their
    product, in order. `factor` has full column rank. Up to rank 2 the bounds come from closed
    forms; from rank 3 they rest on an estimate of the integration error.
    """
    windows = list(itertools.product(*kinds))
    if factor.shape[1] <= 1:
        return [_bounded(*_along_line(factor.sum(axis=1), edges)) for edges in windows]
    if factor.shape[1] == 2:
        origin = np.zeros((1, len(kinds)))
        return in_parallel(
            lambda edges: _bounded(*polygons.polygon_masses(factor, edges, origin)[1:]), windows
        )
    found = []
    for batch in lines.batches(kinds):
        for samples in lines.line_masses(factor, batch):
            mass = samples.mean(axis=0)
            met = mass > FLOOR
            found.append(_bounded(np.argwhere(met), mass[met], samples[:, met]))
    return found


def _bounded(index: Ints, mass: Floats, samples: Floats | None = None) -> Masses:
    error = polygons.ERROR + (0.0 if samples is None else _half_width(samples))
    lower = (mass - error) * (1 - _ROUNDING)
    upper = np.minimum(mass + error + 2 * index.shape[1] * ndtr(-REACH), 1.0)
    kept = lower >= FLOOR
    rest = 1 - lower[kept].sum()
    if samples is not None:
        total = samples[:, kept].sum(axis=1)
        rest = min(rest, 1 - total.mean() + float(_half_width(total)) + FLOOR)
    return Masses(index[kept], lower[kept], upper[kept], float(rest))


def _half_width(samples: Floats) -> Floats:
    return np.asarray(STANDARD_ERRORS * samples.std(axis=0, ddof=1) / np.sqrt(len(samples)))


def _along_line(slope: Floats, edges: Sequence[Floats]) -> tuple[Ints, Floats]:
    """Rank 0 or 1: the Gaussian is t * slope, and each box is an interval of t."""
    with np.errstate(over="ignore"):
        crossings = [axis / s for axis, s in zip(edges, slope, strict=True) if s != 0]
    t = np.unique(np.clip(np.concatenate([[-9.0, 9.0], *crossings]), -9, 9))
    middle = (t[1:] + t[:-1]) / 2
    index = np.stack(
        [np.searchsorted(e, middle * s, "right") - 1 for e, s in zip(edges, slope, strict=True)], 1
    )
    inside = ((index >= 0) & (index < [len(axis) - 1 for axis in edges])).all(axis=1)
    return index[inside], np.diff(ndtr(t))[inside]
