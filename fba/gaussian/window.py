"""Probability intervals for every box of a window around the mean."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fba.arrays import Floats, Ints
from fba.gaussian import lines, overlay, polygons
from fba.runtime import in_parallel

REACH = 6.0  # a window spans at least this many deviations on each side
FLOOR = 1e-8  # a box whose lower bound is smaller is left to `rest`, and so counts as failure
STANDARD_ERRORS = 6.0  # half-width of a numerical estimate; P(|t| > 6) is 2e-5 with 15 degrees
_ROUNDING = 1e-11  # relative; taken off every lower bound, so it errs low


@dataclass(frozen=True, eq=False)
class Masses:
    index: Ints  # (boxes, d)
    lower: Floats  # (boxes,)
    upper: Floats  # (boxes,), also if a box on the rim goes on beyond the window
    rest: float  # an upper bound on the mass of everything else


def window_masses(factor: Floats, kinds: overlay.Kinds) -> list[Masses]:
    """Bound the mass of N(0, factor factor') on the boxes of each window.

    `kinds[axis]` lists edges for that axis, all with the same two ends, and the windows are their
    product, in order. `factor` has full column rank. Up to rank 2 the bounds come from closed
    forms; from rank 3 they rest on an estimate of the integration error.
    """
    rank, windows = factor.shape[1], itertools.product(*kinds)
    if rank <= 1:
        return [_bounded(*_along_line(factor.sum(axis=1), edges)) for edges in windows]
    if rank == 2 and len(kinds) > 2:  # a plane meets few of a window's boxes
        return in_parallel(lambda edges: _bounded(*_polygons(factor, edges)), list(windows))
    integrate = _closed_forms if rank == 2 else _estimates
    return [masses for batch in overlay.batches(kinds) for masses in integrate(factor, batch)]


def _polygons(factor: Floats, edges: Sequence[Floats]) -> tuple[Ints, Floats]:
    return polygons.polygon_masses(factor, edges, np.zeros((1, len(edges))))[1:]


def _closed_forms(factor: Floats, kinds: overlay.Kinds) -> Iterator[Masses]:
    edges = overlay.union(kinds)
    index, parts = _polygons(factor, edges)
    layers = np.zeros((2, *(len(lines) - 1 for lines in edges)))
    layers[0][tuple(index.T)], layers[1] = parts, 2 * polygons.ERROR  # merged edges add as much
    for mass, error in overlay.gather(layers, kinds):
        met = mass > FLOOR
        yield _bounded(np.argwhere(met), mass[met], error[met])


def _estimates(factor: Floats, kinds: overlay.Kinds) -> Iterator[Masses]:
    boxes = math.prod(min(map(len, axis)) - 1 for axis in kinds)
    for samples in overlay.gather(lines.line_masses(factor, overlay.union(kinds), boxes), kinds):
        mass = samples.mean(axis=0)
        met = mass > FLOOR
        samples = samples[:, met]
        yield _bounded(np.argwhere(met), mass[met], _half_width(samples), samples)


def _bounded(
    index: Ints, mass: Floats, error: float | Floats = polygons.ERROR, samples: Floats | None = None
) -> Masses:
    lower = (mass - error) * (1 - _ROUNDING)
    upper = np.minimum(mass + error + 2 * index.shape[1] * ndtr(-REACH), 1.0)
    kept = lower >= FLOOR
    rest = 1 - lower[kept].sum()
    if samples is not None:
        total = samples[:, kept].sum(axis=1)
        rest = min(rest, 1 - total.mean() + float(_half_width(total)) + FLOOR)
    return Masses(index[kept], lower[kept], upper[kept], float(rest))


def _half_width(samples: Floats) -> Floats:
    standard_error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return np.asarray(STANDARD_ERRORS * standard_error + polygons.ERROR)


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
