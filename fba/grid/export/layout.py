"""What the layouts share: an iMDP of ours as numbered states, and batches of their choices.

Under the margin bound the question is the greatest probability of reaching "goal". Under the
risk bound it is the least expected cost until "done", which is 1 - value.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Floats, Ints
from fba.explicit.formats.model import Batch, Reward, Size, Stream
from fba.grid.abstraction.imdp import Imdp
from fba.grid.export.numbering import (
    DRAW,
    FAILED,
    GIVE_UP,
    GOAL,
    LOST,
    REST,
    VARIABLES,
    Numbering,
    action_name,
)


class Layout(ABC):
    name: str
    numbering: Numbering
    initial: int

    def __init__(self, imdp: Imdp) -> None:
        self.imdp, self.has_costs = imdp, imdp.bound.has_costs
        self.last = imdp.decisions  # decisions from this one on share its states
        self.failure = LOST if self.has_costs else FAILED  # where a draw that fails leads

    @abstractmethod
    def batches(self) -> Iterator[Batch]: ...

    @abstractmethod
    def size(self, sample: bool = False) -> Size:
        """Count everything, or estimate quickly from a seeded sample."""

    @property
    def labels(self) -> dict[str, Ints]:
        listed = {
            "init": [self.initial],
            "goal": [GOAL],
            "failed": [FAILED],
            "done": [GOAL, FAILED],
        }
        return {name: np.array(states) for name, states in listed.items()}

    def stream(self) -> Stream:
        return Stream(
            states=self.numbering.states,
            batches=self.batches,
            labels=self.labels,
            action_name=action_name,
            rewards=(Reward("cost"),) * self.has_costs,
            variables=dict.fromkeys(VARIABLES, int),
            values=self.numbering.values,
            count=self.size,
        )

    def certain(
        self, first: int, counts: ArrayLike, action: ArrayLike, cost: ArrayLike, target: ArrayLike
    ) -> Batch:
        """States with this many choices each, every one of which has a single successor."""
        starts = np.append(0, np.cumsum(counts)).astype(np.int64)
        action, cost, target = (
            np.broadcast_to(column, starts[-1]) for column in (action, cost, target)
        )
        ones, costs = np.ones(starts[-1]), (cost.astype(float),) * self.has_costs
        return Batch(first, starts, np.arange(starts[-1] + 1), action, target, ones, ones, costs)

    def drawing(
        self, first: int, starts: Ints, target: Ints, lower: Floats, upper: Floats
    ) -> Batch:
        """States with one choice each, which has these successors in any order."""
        count = len(starts) - 1
        order = (np.repeat(np.arange(count) << 32, np.diff(starts)) + target).argsort(kind="stable")
        plain = self.certain(first, np.ones(count, int), DRAW, 0.0, 0)
        return replace(
            plain, first_branch=starts, target=target[order], lower=lower[order], upper=upper[order]
        )

    def ends(self) -> Batch:
        count = 2 + self.has_costs
        columns = [REST, REST, GIVE_UP], [0, 0, 1], [GOAL, FAILED, FAILED]
        return self.certain(0, [1] * count, *(column[:count] for column in columns))
