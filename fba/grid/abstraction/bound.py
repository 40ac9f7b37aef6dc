"""The seam between the iMDP and the two ways from the belief to the true state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache

import numpy as np

from fba.arrays import Floats
from fba.belief.kalman import Schedule
from fba.boxes import Boxes
from fba.grid.abstraction.partition import Landing, Partition
from fba.grid.abstraction.slip import Slip
from fba.problem.definition import Problem


class Bound(ABC):
    """Covariances come as factors. Where there are several, the answer holds for each of them.

    A `step` is the plant step of a decision, and says which boxes apply.
    """

    #: Whether the iMDP asks for a least expected cost, rather than a greatest probability.
    has_costs: bool

    def __init__(self, problem: Problem, schedule: Schedule, slip: Slip) -> None:
        self.problem = problem
        self.schedule = schedule
        self.grid = problem.grid
        # The true state is within the guard of the model's. The agent judges a claim by regions
        # that are shrunk by it. The model shrinks them more, so the agent makes all of its claims.
        task, slips = problem.task, np.nan_to_num(slip.state, nan=1e200, posinf=1e200)
        self.lift, limited = task.lift, np.isin(np.arange(len(task.lift)), task.boxes.axes)
        size = np.abs(self.lift)
        self.guard = np.maximum(size @ self.grid.guard, 2 * np.where(limited, size @ slips, 0))
        grown = cache(lambda unsafe: unsafe.grown(self.guard))
        shrunken = cache(lambda region: region.grown(-self.guard - size @ slip.mean))
        #: Per stage, X^q; the same at a decision; and the regions of its edges. Equal sets are
        #: one object.
        self.unsafe: list[Boxes] = [grown(unsafe) for unsafe in task.unsafe_by_stage]
        self.unsafe_at_decisions = [grown(unsafe) for unsafe in task.unsafe_at_decisions]
        self.regions: list[tuple[Boxes, ...]] = [
            tuple(shrunken(task.regions[edge]) for edge in edges) for edges in task.automaton.out
        ]
        # The steps between decisions are charged along these axes alone.
        assert all(unsafe.bounded.any(axis=1).all() for unsafe in self.unsafe)
        self.watched = np.unique(np.concatenate([unsafe.axes for unsafe in set(self.unsafe)]))

    @abstractmethod
    def partition(self, stage: int, posteriors: Sequence[Floats]) -> Partition:
        """The pieces into which cells are cut."""

    @abstractmethod
    def landing(self, stage: int, posteriors: Sequence[Floats], step: int) -> Landing:
        """What it means for the belief mean to land on each piece."""

    @abstractmethod
    def collision(self, unsafe: Boxes, predicted: Sequence[Floats]) -> Floats:
        """Per target, broadcast over the grid: the risk of colliding at the next decision."""

    @abstractmethod
    def arrival(self, goal: Boxes, predicted: Sequence[Floats]) -> Floats:
        """Likewise, the value of finishing there whatever is measured."""

    @abstractmethod
    def exposure(
        self, unsafe: Boxes, covariance: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        """The risk of a step between decisions; see `actions.Exposure`."""

    @abstractmethod
    def start(self, means: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
        """For initial means, as an array per coordinate: the risk of colliding at step 0, and that
        of claiming each of the first stage's edges there."""

    @abstractmethod
    def claim_rule(self, posterior: Floats) -> tuple[Floats, Floats]:
        """The (m,) inset of the regions and (m,) deviations by which the agent judges a claim."""

    @abstractmethod
    def deduction(self, checked_steps: int) -> float:
        """What is taken off the value to give the bound."""
