"""The paper's bound: grow the obstacles and shrink the goal by the filter's error margin."""

from collections.abc import Sequence

import numpy as np

from fba.arrays import Bools, Floats, lattice
from fba.belief.margins import margin
from fba.boxes import Boxes
from fba.gaussian.factors import deviations
from fba.grid.abstraction.bound import Bound
from fba.grid.abstraction.levels import BLOCKED, NO_CLAIM
from fba.grid.abstraction.partition import Landing, Partition


class MarginBound(Bound):
    has_costs = False

    def margin(self, posteriors: Sequence[Floats]) -> float:
        axes, confidence = self.problem.task.boxes.axes, self.problem.method.confidence
        return max(margin(deviations(factor)[axes], confidence) for factor in posteriors)

    def outlines(self, posteriors: Sequence[Floats]) -> tuple[Boxes, Boxes]:
        """The grown obstacles and the shrunken goal."""
        eps = self.margin(posteriors)
        return self.unsafe[0].grown(eps), self.regions[0][0].grown(-eps)

    def partition(self, stage: int, posteriors: Sequence[Floats]) -> Partition:
        return self._cut(*self.outlines(posteriors))

    def _cut(self, avoid: Boxes, goal: Boxes) -> Partition:
        boxes = avoid + goal
        return Partition.cut_at(self.grid, list(np.vstack([boxes.lower, boxes.upper]).T))

    def landing(self, stage: int, posteriors: Sequence[Floats], step: int) -> Landing:
        avoid, goal = self.outlines(posteriors)
        partition = self._cut(avoid, goal)
        edges = [partition.edges(axis) for axis in range(len(self.grid.cells))]
        # No face passes through a piece, so its middle speaks for it.
        middles = lattice([(lines[1:] + lines[:-1]) / 2 for lines in edges])
        level = np.where(_inside(goal, middles), 0, NO_CLAIM)
        return Landing(
            partition, np.where(_inside(avoid, middles), BLOCKED, level).astype(np.uint8)
        )

    def collision(self, unsafe: Boxes, predicted: Sequence[Floats]) -> Floats:
        return np.zeros((1,) * len(self.grid.cells))

    def arrival(self, goal: Boxes, predicted: Sequence[Floats]) -> Floats:
        return np.zeros((1,) * len(self.grid.cells))

    def exposure(
        self, unsafe: Boxes, covariance: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        """A risk of 1, which rules the pair out, where the mean may be in a grown obstacle."""
        axes = self.watched
        eps = margin(deviations(covariance)[axes], self.problem.method.confidence)
        grown = unsafe.grown(eps)
        meets = (most >= grown.lower.T[axes, None]) & (least <= grown.upper.T[axes, None])
        return meets.astype(float), meets.astype(float)

    def start(self, means: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
        avoid, goal = self.outlines(self.schedule.posteriors[:1])
        return _inside(avoid, means).astype(float), [np.where(_inside(goal, means), 0.0, 1.0)]

    def claim_rule(self, posterior: Floats) -> tuple[Floats, Floats]:
        return self.margin([posterior]) + self.guard, self.guard / 50

    def deduction(self, checked_steps: int) -> float:
        return (1 - self.problem.method.confidence) * checked_steps


def _inside(boxes: Boxes, means: Sequence[Floats]) -> Bools:
    n = means[0].ndim
    anywhere = np.zeros((1,) * n, dtype=bool)
    for (low, high), bounded in zip(boxes, boxes.bounded, strict=True):
        inside = np.ones((1,) * n, dtype=bool)
        for d in np.flatnonzero(bounded).tolist():
            inside = inside & (means[d] >= low[d]) & (means[d] <= high[d])
        anywhere = anywhere | inside
    return anywhere
