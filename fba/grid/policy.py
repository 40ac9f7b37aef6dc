"""The controller as tables: a target per decision, stage and cell, and when to claim a region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.grid.abstraction.levels import MISS
from fba.grid.grouping import Grouping
from fba.polytopes import nearest
from fba.problem.definition import Problem
from fba.task.automaton import Edge

EVEN_ODDS = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """The tables that the agent reads. Those over sources have one entry per cell, then one for
    the start."""

    problem: Problem
    grouping: Grouping
    gains: Floats  # (decisions + 1, n, q); the last is for all later measurements
    actions: Ints  # (decisions, stages, sources), a target cell or -1
    values: Floats  # (decisions + 1, stages, sources)
    inset: Floats  # (decisions + 1, m): regions are shrunk by it when a claim is judged
    spread: Floats  # (decisions + 1, m): the deviations by which it is judged

    @property
    def decisions(self) -> int:
        return len(self.actions)

    @property
    def group(self) -> int:
        """Plant steps per decision."""
        return self.grouping.length

    def claim_terms(self, decision: int, edge: Edge, source: Ints) -> tuple[Floats, Floats]:
        """The greatest chance of being outside an edge's region at which it may be claimed, and the
        value to which it leads. Of several, the agent takes the most value less that chance.

        A claim trades this stage's value for the next one's less that chance. The agent must make
        every claim of a stop that the iMDP counts on, or a better one, and none that loses value.
        It need not claim the goal at all, and does so only when it is more likely there than not.
        """
        here = self.values[decision, edge.source, source]
        if self.problem.task.automaton.stages[edge.source].is_doorstep:  # to stay is worth nothing
            here = np.zeros(len(source))
        if edge.target == self.values.shape[1]:
            return np.minimum(1 - here, EVEN_ODDS), np.ones(len(source))
        after = self.values[decision, edge.target, source]
        gain = np.minimum(after - here, MISS[-1])
        return np.where(here > 0, gain, np.maximum(gain, EVEN_ODDS)), after

    @cached_property
    def regions(self) -> list[Boxes]:
        return self.problem.task.regions

    @cached_property
    def rests(self) -> list[Floats]:
        """Per edge, a (boxes, n) point in each box of its region, to aim at for want of a law.

        It is in the middle of the box, with the free states set to need the least input. The
        guarantee counts on none of this.
        """
        problem, grouping = self.problem, self.grouping
        grid, span = problem.grid, problem.grid.upper - problem.grid.lower
        effort = grouping.facets @ grouping.steer
        hold = effort @ (np.eye(len(span)) - grouping.A[-1])
        task, rests = problem.task, {}
        reach, here = (
            grid.range_of(task.lift),
            Boxes(*[task.coordinates(problem.initial.mean[None])] * 2),
        )
        for region in set(self.regions):
            boxes, points = region or task.automaton.stay or here, []
            for box in boxes.each():
                (low,), (high,) = box.lower, box.upper
                point = np.clip(np.clip([low, high], *reach).mean(axis=0), low, high)
                if len(point) > len(span):
                    inset = np.minimum(high - low, np.ptp(reach, axis=0) / 2) / 4
                    ends = low + inset, high - inset
                    start = task.coordinates(point[: len(span)])
                    point = nearest(start, *ends, task.lift, np.ptp(reach, axis=0), task.free)
                    point = point[: len(span)]
                bounded = np.isin(np.arange(len(span)), task.states_in(box))
                needed, free = hold @ point - effort @ grouping.drift, ~bounded
                move = np.linalg.lstsq((hold * span)[:, free], -needed, rcond=1e-6)[0]
                point[free] = np.clip(
                    point[free] + move * span[free], grid.lower[free], grid.upper[free]
                )
                points.append(point)
            rests[region] = np.array(points)
        return [rests[region] for region in self.regions]
