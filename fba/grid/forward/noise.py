"""Noise that simply adds, and how much of it moves a point by how many cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fba.arrays import Bools, Floats, Ints
from fba.gaussian.factors import simplified
from fba.grid.abstraction.slip import TAIL
from fba.grid.forward.cells import Cells

REACH = 6.5  # deviations at which a Gaussian is cut; the 8e-11 beyond them counts as failure
SLIVER = 8  # times the fuzz: a point that lands as near to a face counts as failed
MOST_FUZZ = 1e-8  # cells; with more, widening by a cell costs less than the slivers
CDF_ROUNDING = 1e-15
MOST_TURNS = 8  # of an angle, that a noise is followed for


@dataclass(frozen=True, eq=False)
class Noise:
    """w = direction * xi, where xi has a density, and is cut to [low, high]."""

    direction: Floats  # (n,), in the states' units
    cdf: Callable[[Floats], Floats]
    low: float
    high: float
    peak: float  # of the density

    @property
    def reach(self) -> Floats:
        return np.abs(self.direction) * max(-self.low, self.high)

    @property
    def kept(self) -> float:
        """The chance of [low, high]; it errs low."""
        below, above = self.cdf(np.array([self.low, self.high]))
        return float(above - below) - CDF_ROUNDING


def gaussian_noises(factor: Floats, cells: Cells) -> tuple[list[Noise], Floats]:
    """Independent noises whose sum has this factor, but for an (n,) error, in cells."""
    simple, cut = simplified(factor, cells.grid.width)
    columns = (column for column in simple.T if column.any())
    noises = [Noise(column, ndtr, -REACH, REACH, (2 * np.pi) ** -0.5) for column in columns]
    return noises, TAIL * cut / cells.grid.width


class Moves(NamedTuple):
    """With the chance p_j, a point of cell m ends in the box that starts at m + offsets[j]."""

    offsets: Ints  # (moves, n)
    chances: Floats  # (moves,); what they lack of 1 counts as failure
    widths: Ints  # (n,), of that box


@dataclass(frozen=True, eq=False)
class Scatter:
    """All the noise of a step, in cells. What is too slight to be spread widens the images."""

    moves: list[Moves]  # one after another; there is at least one
    below: Floats  # (n,): an image is moved by this at its lower end, and by `above` at its upper
    above: Floats
    is_sharp: Bools  # (n,): whether a point that lands near a face is counted as failed
    reach: Ints  # (n,), of all the moves


def scatter_of(
    noises: list[Noise],
    cells: Cells,
    remainder: Floats,
    error: Floats,
    least_reach: float,
    *,
    is_shared: bool = False,
) -> Scatter:
    """The step also adds a remainder and a rounding error, which may depend on the noise. Both are
    (n,) bounds in cells. A noise is spread along the axes on which it has `least_reach` cells.
    If the image `is_shared` with other scatters, each moves it by the same half cell."""
    width, fuzz = cells.grid.width, cells.fuzz + error
    spread, slack, kept = list[Noise](), np.zeros(cells.n), 1.0
    for noise in noises:
        reach = noise.reach / width
        is_slight = reach < least_reach
        if is_slight.all():  # it is independent of the rest, so nature may choose it first
            slack, kept = slack + reach, kept * noise.kept
        else:
            spread.append(replace(noise, direction=np.where(is_slight, 0, noise.direction)))
            remainder = remainder + np.where(is_slight, reach, 0)
    if not spread:
        slack, remainder = slack + remainder, 0 * remainder
    is_moved = np.any([np.zeros(cells.n), *(noise.direction for noise in spread)], axis=0)
    is_sharp = is_moved & (remainder == 0) & (fuzz < MOST_FUZZ) & (not is_shared)
    # Nature may choose the remainder after the noise, so it widens R and not the image.
    is_widened = (is_moved & ~is_sharp) | (remainder > 0) | (~is_moved & (error > 0) & bool(spread))
    wider = np.where(is_widened, np.ceil(2 * (remainder + 2 * fuzz)), 0).astype(int)
    shift = wider / 2  # of the image, so that the wider box is about its middle
    if is_shared:
        wider, shift = wider | 1, np.full(cells.n, 1 / 2)
    sliver = np.where(is_sharp, SLIVER * fuzz, 0)
    moves = [_moves(noise, cells, sliver) for noise in spread]
    still = Moves(np.zeros((1, cells.n), int), np.ones(1), np.ones(cells.n, int))
    offsets, chances, widths = moves[0] if moves else still
    offsets = offsets - (wider / 2 - shift).astype(int)
    moves[:1] = [Moves(offsets, chances * kept, widths + wider)]
    # On a sharp axis, an image that ends on a face need not take in the cell beyond it.
    margin = slack + np.where(is_sharp, -sliver / 2, 2 * fuzz)
    reach = np.sum([np.abs(move.offsets).max(axis=0) + move.widths - 1 for move in moves], axis=0)
    return Scatter(moves, -margin - shift, margin - shift, is_sharp, reach)


def _moves(noise: Noise, cells: Cells, sliver: Floats) -> Moves:
    """The range of xi is cut wherever w passes a whole number of cells on some axis."""
    direction = noise.direction / cells.grid.width
    axes = np.flatnonzero(direction)
    rates = np.abs(direction[axes])
    # A move of over twice the grid's length ends off it, from any image that is kept.
    longest = np.where(cells.is_angle, MOST_TURNS, 2) * np.array(cells.grid.cells)
    most = (longest[axes] / rates).min()
    low, high = max(noise.low, -most), min(noise.high, most)
    lines = [np.arange(np.ceil(low * rate), np.floor(high * rate) + 1) / rate for rate in rates]
    cuts = np.unique(np.clip(np.concatenate([[low, high], *lines]), low, high))
    offsets = np.floor(np.outer((cuts[:-1] + cuts[1:]) / 2, direction)).astype(int)
    # A piece is at most a cell long, so from any point at most two slivers of it end near a face.
    near_a_face = 2 * noise.peak * (sliver[axes] / rates).sum()
    chances = np.maximum(np.diff(noise.cdf(cuts)) - near_a_face - CDF_ROUNDING, 0)
    is_kept = chances > 0
    is_kept[chances.argmax()] = True
    return Moves(offsets[is_kept], chances[is_kept], np.where(direction != 0, 2, 1))
