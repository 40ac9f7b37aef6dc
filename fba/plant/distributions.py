"""What is known of a parameter that the controller is not told."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from fba.arrays import Floats


@dataclass(frozen=True)
class Random:
    """By its kind, its `numbers` are:

    normal       the mean and the deviation
    uniform      low and high
    triangular   low, the mode and high
    choice       each value, and then its chance
    within       low and high; it has no distribution
    samples      independent draws from a distribution that is not known
    """

    name: str
    kind: str
    numbers: tuple[float, ...]
    each_step: bool

    @cached_property
    def samples(self) -> Floats:
        """In ascending order."""
        assert self.kind == "samples"
        return np.sort(np.array(self.numbers))

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats]:
        """Of a choice: the different values that it can take, ascending, and their chances."""
        assert self.kind == "choice"
        listed, weights = np.reshape(self.numbers, (-1, 2)).T
        values, places = np.unique(listed[weights > 0], return_inverse=True)
        return values, np.bincount(places, weights[weights > 0]) / weights.sum()

    @cached_property
    def mean(self) -> float:
        """Of one that is only `within` a range, the middle."""
        if self.kind == "normal":
            return self.numbers[0]
        if self.kind == "choice":
            values, chances = self.outcomes
            return float(values @ chances)
        return sum(self.numbers) / len(self.numbers)

    @cached_property
    def deviation(self) -> float:
        """One that is only `within` a range is taken as uniform. No bound rests on that."""
        if self.kind == "normal":
            return self.numbers[1]
        if self.kind == "choice":
            values, chances = self.outcomes
            return float(np.sqrt((values - self.mean) ** 2 @ chances))
        if self.kind == "samples":
            return float(self.samples.std())
        if self.kind == "triangular":
            return float(np.std(self.numbers) / 2)
        return float((self.numbers[1] - self.numbers[0]) / 12**0.5)

    @property
    def ends(self) -> tuple[float, float]:
        """Its range, or three deviations each way."""
        if self.kind != "normal":
            return self.support
        return self.mean - 3 * self.deviation, self.mean + 3 * self.deviation

    @cached_property
    def support(self) -> tuple[float, float]:
        """Of samples, the least and the greatest; the distribution itself may go beyond them."""
        if self.kind == "normal":
            return -np.inf, np.inf
        values = self.outcomes[0].tolist() if self.kind == "choice" else self.numbers
        return min(values), max(values)

    def cdf(self, x: Floats) -> Floats:
        """P(it <= x), if it is normal, uniform or triangular. With no width, that is a step."""
        assert self.kind in ("normal", "uniform", "triangular")
        low, high = self.ends
        if low == high:
            return np.where(x >= low, 1.0, 0.0)
        if self.kind == "normal":
            return np.asarray(ndtr((x - self.mean) / self.deviation))
        share = np.clip((x - low) / (high - low), 0, 1)
        if self.kind == "uniform":
            return np.asarray(share)
        peak = (self.numbers[1] - low) / (high - low)
        if peak == 1:
            return np.asarray(share**2)
        falling = 1 - (1 - share) ** 2 / (1 - peak)
        return np.where(share < peak, share**2 / peak, falling) if peak else np.asarray(falling)

    def quantile(self, p: Floats) -> Floats:
        """The inverse of `cdf`."""
        assert self.kind in ("normal", "uniform", "triangular")
        low, high = self.ends
        if low == high:
            return np.full(np.shape(p), low)
        if self.kind == "normal":
            return np.asarray(self.mean + self.deviation * ndtri(p))
        share = p
        if self.kind == "triangular":
            peak = (self.numbers[1] - low) / (high - low)
            share = np.where(p < peak, np.sqrt(p * peak), 1 - np.sqrt((1 - p) * (1 - peak)))
        return np.asarray(np.clip(low * (1 - share) + high * share, low, high))

    def draw(self, runs: int, rng: np.random.Generator) -> Floats:
        """One that is only `within` a range is at each end a third of the time, as the worst value
        is often there."""
        if self.kind == "normal":
            return rng.normal(self.mean, self.deviation, runs)
        if self.kind == "triangular":
            return self.quantile(rng.random(runs))
        if self.kind == "choice":
            values, chances = self.outcomes
            return rng.choice(values, runs, p=chances)
        if self.kind == "samples":
            return rng.choice(self.samples, runs)
        low, high = self.support
        if self.kind == "within":
            return rng.uniform(low - (high - low), high + (high - low), runs).clip(low, high)
        return rng.uniform(low, high, runs)
