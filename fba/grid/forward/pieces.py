"""Ranges of a parameter: one that holds it, or several, each with its chance."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fba.grid.forward.noise import CDF_ROUNDING, REACH
from fba.plant.distributions import Random

ONCE = 5.0  # deviations at which a normal that is drawn once is cut; its tails cost 6e-7


class Piece(NamedTuple):
    chance: float  # at least
    low: float
    high: float


def band(law: Random, doubt: float) -> float:
    """How far the true distribution function is from that of the samples, anywhere, but for a
    chance of `doubt`. It is the inequality of Dvoretzky, Kiefer and Wolfowitz, with Massart's 2."""
    return math.sqrt(math.log(2 / doubt) / (2 * len(law.samples))) * (1 + 1e-12)


def whole_range(law: Random, doubt: float) -> Piece:
    if law.kind == "normal":
        reach = REACH if law.each_step else ONCE
        half = reach * law.deviation * (1 + 1e-12) + 1e-15 * abs(law.mean)
        return Piece(1 - 2 * ndtr(-reach) - CDF_ROUNDING, law.mean - half, law.mean + half)
    chance = max(1 - 2 * band(law, doubt), 0.0) if law.kind == "samples" else 1.0
    return Piece(chance, *law.support)


def pieces_of(law: Random, count: int, doubt: float) -> list[Piece]:
    """What their chances lack of 1 counts as failure."""
    if law.kind == "samples":
        return _of_samples(law, count, band(law, doubt))
    if law.kind == "choice":
        values, chances = law.outcomes
        groups = np.array_split(np.arange(len(values)), min(count, len(values)))
        return [Piece(chances[at].sum() - CDF_ROUNDING, *values[at[[0, -1]]]) for at in groups]
    cuts = np.linspace(*law.ends, count + 1)
    if law.kind == "normal":  # these make the mean width of a piece least
        shares = ndtri(np.linspace(0, 1, count + 1)) * 2**0.5
        cuts = law.mean + law.deviation * np.clip(shares, -REACH, REACH)
    # The argument of the distribution function is rounded too.
    rounding = CDF_ROUNDING * (4 + abs(law.mean) / law.deviation)
    chances = np.maximum(np.diff(law.cdf(cuts)) - rounding, 0)
    return [Piece(*row) for row in zip(chances, cuts[:-1], cuts[1:], strict=True)]


def _of_samples(law: Random, count: int, width: float) -> list[Piece]:
    """The parameter is Q(U), for a uniform U and the true quantile function Q. Within the band,
    Q(U) lies between the samples' quantiles at U - width and U + width."""
    samples, last = law.samples, len(law.samples) - 1
    if width >= 0.5:
        return [Piece(0.0, *law.support)]
    shares = np.linspace(width, 1 - width, count + 1)
    low = np.floor((shares[:-1] - width) * len(samples) - 1e-6).astype(int).clip(0, last)
    high = np.floor((shares[1:] + width) * len(samples) + 1e-6).astype(int).clip(0, last)
    chance = (1 - 2 * width) / count - CDF_ROUNDING
    return [Piece(chance, samples[a], samples[b]) for a, b in zip(low, high, strict=True)]
