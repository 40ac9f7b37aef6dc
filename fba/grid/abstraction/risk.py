"""The risk bound: charge each step the probability that the true state is somewhere unsafe."""

from collections.abc import Sequence
from functools import cache, cached_property, reduce

import numpy as np
from scipy.special import ndtri

from fba.arrays import Floats, lattice
from fba.boxes import Boxes
from fba.gaussian.box import in_boxes
from fba.gaussian.factors import (
    deviations,
    largest_correlation,
)
from fba.gaussian.marginals import in_interval, miss_along
from fba.grid.abstraction.bound import Bound
from fba.grid.abstraction.levels import MISS
from fba.grid.abstraction.partition import Landing, Partition
from fba.grid.abstraction.stencils import blocks_of

# Cells are cut where the chance of being beyond a face of the region is just under these levels.
# Each list is used if the one before it would make too many pieces, or integrals per layer.
_CUT_LEVELS: tuple[list[int], ...] = (
    [2, 5, 8, 12, 16, 20, 25, 30, 36, 43, 51],
    [3, 8, 16, 26, 40],
    [6, 20],
    [12],
    [],
)
_PIECES, _INTEGRALS = 2_000_000, 150_000
_SEVERAL = 4  # times as many, for a stage with several edges


class RiskBound(Bound):
    has_costs = True

    def _spread(self, posterior: Floats) -> Floats:
        # Never zero. Where this floor changes anything, the guard on the regions absorbs it.
        return np.asarray(np.maximum(deviations(self.lift @ posterior), self.guard / 50))

    def _coordinates(self, least: Sequence[Floats], most: Sequence[Floats]) -> list[Floats]:
        """The least of each coordinate over a lattice of boxes of means; the arrays broadcast."""
        ends = lattice(least), lattice(most)
        return [
            np.asarray(sum(row[d] * ends[int(row[d] < 0)][d] for d in np.flatnonzero(row)))
            for row in self.lift
        ]

    @cached_property
    def _partitions(self) -> list[Partition]:
        """One per stage and the same at every decision, so that layers differ only in numbers."""
        posteriors = self.schedule.posteriors[1:] or self.schedule.posteriors
        spread = np.median([self._spread(factor) for factor in posteriors], axis=0)
        alone = cache(lambda region: self._cut(region, spread))

        @cache
        def together(*regions: Boxes) -> Partition:
            """With the cuts that each would get alone, so that a choice loses nothing."""
            by_axis = zip(*(alone(region).cuts for region in regions), strict=True)
            partition = Partition.cut_at(self.grid, [np.concatenate(own) for own in by_axis])
            if len(regions) == 1 or self._is_affordable(partition, _SEVERAL):
                return partition
            return self._cut(sum(regions[1:], regions[0]), spread, _SEVERAL)

        return [together(*regions) for regions in self.regions]

    def _cut(self, region: Boxes, spread: Floats, budget: int = 1) -> Partition:
        """Cuts only make the bound tighter, so take as many as can be afforded."""
        n = len(self.grid.cells)  # a slanted face cuts no cell; each piece takes its worst corner
        region = region.where(region.during[:, 1] > 0)  # step 0 has no cells
        for levels in _CUT_LEVELS:
            inset = -ndtri(0.95 * MISS[levels])[:, None, None] * spread
            lower, upper = region.lower + inset, region.upper - inset
            places = np.where(lower <= upper, [lower, upper], np.inf)
            partition = Partition.cut_at(self.grid, list(places.reshape(-1, len(spread)).T[:n]))
            if self._is_affordable(partition, budget):
                break
        return partition

    def _is_affordable(self, partition: Partition, budget: int) -> bool:
        if partition.size > budget * max(_PIECES, 12 * self.grid.size):
            return False
        jumps = [forecast.jump for forecast in self.schedule.forecasts[-1:]]
        integrals = sum(block.integrals for block in blocks_of(partition, jumps)) if jumps else 0
        return integrals <= budget * max(_INTEGRALS, 6 * self.grid.size)

    def partition(self, stage: int, posteriors: Sequence[Floats]) -> Partition:
        return self._partitions[stage]

    def landing(self, stage: int, posteriors: Sequence[Floats], step: int) -> Landing:
        partition = self._partitions[stage]
        edges = [partition.edges(axis) for axis in range(len(self.grid.cells))]
        first, last = [e[:-1] for e in edges], [e[1:] for e in edges]
        least, most = self._coordinates(first, last), self._coordinates(last, first)
        misses = (self._miss(own.at(step), posteriors, least, most) for own in self.regions[stage])
        # Rounded up to a level, and never to level 0, which means certainty.
        levels = [np.maximum(np.searchsorted(MISS, miss), 1).astype(np.uint8) for miss in misses]
        return Landing.of(partition, levels)

    def _miss(
        self,
        region: Boxes,
        posteriors: Sequence[Floats],
        least: Sequence[Floats],
        most: Sequence[Floats],
    ) -> Floats:
        """The agent's `miss_boxes`, at its worst over each box of means; that is at an end."""
        n, spreads = least[0].ndim, np.array([self._spread(factor) for factor in posteriors])
        best = np.ones((1,) * n)
        for (low, high), bounded in zip(region, region.bounded, strict=True):
            miss = np.zeros((1,) * n)
            for d in np.flatnonzero(bounded).tolist():
                ends = np.array([least[d], most[d]])
                each = (miss_along(ends, s, low[d], high[d]).max(axis=0) for s in spreads[:, d])
                miss = miss + reduce(np.maximum, each)
            best = np.minimum(best, miss)
        return best

    def _chance(
        self, factor: Floats, boxes: Boxes, means: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds on being in the union."""
        if not boxes.bounded.any(axis=1).all():  # one is the whole space
            return (np.ones((1,) * len(self.grid.cells)),) * 2
        factor, slanted = self.lift @ factor, boxes.axes.max(initial=0) >= len(factor)
        # Slanted boxes all seem to overlap, so their disjoint parts can be too many, and loose.
        disjoint = boxes.disjoint(4 * len(boxes) + 16 if slanted else np.inf)
        found = [] if disjoint is None else [in_boxes(factor, disjoint, means)]
        if slanted and len(boxes) > 1:
            lowers, uppers = zip(
                *(in_boxes(factor, box, means) for box in boxes.each()), strict=True
            )
            found.append((reduce(np.maximum, lowers), np.minimum(sum(uppers), 1)))
        lowers, uppers = zip(*found, strict=True)
        return reduce(np.maximum, lowers), reduce(np.minimum, uppers)

    @cached_property
    def _targets(self) -> list[Floats]:
        ticks = [self.grid.ticks(axis) for axis in range(len(self.grid.cells))]
        return self._coordinates(ticks, ticks)

    def collision(self, unsafe: Boxes, predicted: Sequence[Floats]) -> Floats:
        return reduce(np.maximum, (self._chance(P, unsafe, self._targets)[1] for P in predicted))

    def arrival(self, goal: Boxes, predicted: Sequence[Floats]) -> Floats:
        return reduce(np.minimum, (self._chance(P, goal, self._targets)[0] for P in predicted))

    def exposure(
        self, unsafe: Boxes, covariance: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        axes, covariance = self.watched, self.lift @ covariance
        low, high = unsafe.lower.T[axes, None], unsafe.upper.T[axes, None]
        middle = (np.maximum(low, -1e200) + np.minimum(high, 1e200)) / 2
        worst = np.clip(middle, least, most)  # the chance falls away from the middle of a box
        chance = in_interval(worst, deviations(covariance)[axes, None, None], low, high)
        marginal = np.maximum(chance, 1e-20)  # rounds up, and keeps products out of the subnormals
        # Hoelder's inequality for Gaussians (Brascamp-Lieb); see docs/guarantees.md.
        power = np.array([largest_correlation(covariance[b]) for b in unsafe.bounded])
        if power.max(initial=1) < 1 + 1e-12:  # then the power is worth less than this rounding up
            return (marginal * (1 + 5e-11),) * 2
        return marginal, marginal ** (1 / power)

    def start(self, means: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
        first = self.schedule.posteriors[:1]
        risk = self._chance(first[0], self.unsafe[0].at(0), means)[1]
        misses = (self._miss(region.at(0), first, means, means) for region in self.regions[0])
        # The agent makes no weaker claim.
        return risk, [np.where(miss <= MISS[-1], miss, 1.0) for miss in misses]

    def claim_rule(self, posterior: Floats) -> tuple[Floats, Floats]:
        return self.guard, self._spread(posterior)

    def deduction(self, checked_steps: int) -> float:
        return 0.0
