"""Noise that enters within a decision, as noise that adds. By the mean-value theorem,

    |F(xi) - F(0) - L xi| <= the sum over k of  d_k |xi_k| <= r,       d_k = max |dF / dxi_k - L_k|

for standard normals xi that are not far out. One L and one r serve each zone of the cells. A few
cells are lost, where the slopes are far steeper, as at the foot of a square root.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward.cells import Cells
from fba.grid.forward.zones import zones_of
from fba.plant.graph import Graph
from fba.plant.intervals import Interval, enclose

LOST = -1
FREE = 0.45  # cells: a remainder up to this costs no more than the least one does
USUAL, STEEP = 0.75, 4.0  # a block is lost if its r is so many times that quantile of all of them


class Form(NamedTuple):
    factor: Floats  # (roots, normals), L
    remainder: Floats  # (roots,), r, in cells


class Linearised(NamedTuple):
    forms: list[Form]
    zone_of: Ints | None = None  # (cells,): the form of each, or `LOST`; if None, the first for all

    @property
    def is_lost(self) -> Bools | None:
        return None if self.zone_of is None else self.zone_of == LOST


@np.errstate(all="ignore")
def linearised(
    graph: Graph,
    roots: list[int],
    deviations: Mapping[int, float],
    ranges: Mapping[int, Interval],
    cells: Cells,
    cut: float,
    most_zones: int,
) -> Linearised | None:
    """`deviations` are of the normals, by variable, and `ranges` has the grid's blocks for the
    states. None if the noise passes through a jump, if most blocks would be lost, or if the
    remainder would take every cell off the grid. No normal is beyond `cut`."""
    if not deviations:
        return Linearised([Form(np.zeros((len(roots), 0)), np.zeros(len(roots)))])
    shape = np.broadcast_shapes(*(ranges[axis][0].shape for axis in range(cells.n)))
    has_value = np.ones(shape, bool)
    for low, _, is_continuous in enclose(graph, roots, ranges):
        if (~is_continuous & ~np.isnan(low)).any():
            return None
        has_value &= is_continuous
    slopes = enclose(graph, [graph.derivative(r, at) for r in roots for at in deviations], ranges)
    ends = np.array(
        [[np.broadcast_to(end, shape).ravel() for end in slope[:2]] for slope in slopes]
    )
    scale = np.array(list(deviations.values()))[:, None]
    low, high = ends.swapaxes(0, 1).reshape(2, len(roots), len(deviations), -1) * scale
    is_kept = has_value.ravel() & np.isfinite(low + high).all(axis=(0, 1))
    if is_kept.mean() < USUAL:
        return None
    width = np.resize(cells.grid.width, len(roots))[:, None, None]

    def apart(factor: Floats) -> Floats:
        """(roots, normals, blocks): d, in cells, with the rounding of the slopes' scaling."""
        most = np.maximum(high - factor[..., None], factor[..., None] - low)
        return np.asarray((most + 1e-15 * np.maximum(-low, high)) / width)

    each = cut * np.linalg.norm(apart(np.median((low + high)[..., is_kept], axis=2) / 2), axis=1)
    usual = np.quantile(each[:, is_kept], USUAL, axis=1, keepdims=True)
    is_kept &= (each <= np.maximum(STEEP * usual, FREE)).all(axis=0)
    kept, half = np.flatnonzero(is_kept), np.resize(cells.grid.cells, len(roots)) / 2
    is_angle = np.resize(cells.is_angle, len(roots))
    zone_of, forms = np.full(len(is_kept), LOST), list[Form]()
    for zone in zones_of(cut * low[..., kept] / width, cut * high[..., kept] / width, most_zones):
        blocks = kept[zone]
        factor = (low[..., blocks].min(axis=2) + high[..., blocks].max(axis=2)) / 2
        remainder = _largest_sum(apart(factor)[..., blocks].max(axis=2), cut)
        if ((remainder < half) | (is_angle & np.isfinite(remainder))).all():
            zone_of[blocks] = len(forms)
            # Half a turn to each side reaches every angle.
            forms.append(Form(factor, np.minimum(remainder, half)))
    if not forms:
        return None
    return Linearised(forms, cells.of_blocks(zone_of.reshape(shape)) if zone_of.any() else None)


def _largest_sum(weights: Floats, cut: float) -> Floats:
    """Per row, of the weights times |xi|. Each normal is within `cut`, and the length of the j
    with the most weight is as unlikely to pass its limit. Those j are taken by Cauchy and
    Schwarz."""
    weights = -np.sort(-weights, axis=1)
    lengths = np.sqrt(chdtri(np.arange(1, weights.shape[1] + 1), 2 * ndtr(-cut)))
    rest = np.cumsum(np.pad(weights[:, :0:-1], ((0, 0), (1, 0))), axis=1)[:, ::-1]
    return np.asarray((lengths * np.sqrt(np.cumsum(weights**2, axis=1)) + cut * rest).min(axis=1))
