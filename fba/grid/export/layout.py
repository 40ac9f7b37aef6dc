"""What the layouts share: an iMDP of ours as numbered states, and batches of their choices.

A model with no costs asks for the greatest probability of reaching "goal". One with costs asks for
the least expected cost until "done", which is 1 - value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.explicit.formats.model import Batch, Option, Reward, Size, Stream
from fba.grid.export.numbering import (
    DRAW,
    FAILED,
    GIVE_UP,
    GOAL,
    LOST,
    REST,
    VARIABLES,
    Numbering,
)
from fba.grid.export.regions import cells_inside, regions_of
from fba.problem.definition import Problem


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """What an abstraction calls its states and actions, and what they mean."""

    abstraction: Literal["backward", "forward"]
    kinds: dict[str, str]  # "end" first; only the `CHOOSING` ones have a policy's entries
    on_grid: tuple[str, ...]  # the kinds whose `index` is a cell
    actions: dict[str, str]
    action_name: Callable[[int], str]
    subject: str  # what the cells are of
    legend: str  # of the actions, in a line
    inputs: list[list[float]] = field(default_factory=list)  # that the actions u<N> apply


class Layout(ABC):
    name: str
    numbering: Numbering
    initial: int
    steps_per_decision: int  # of the model, from a cell to the next decision's cell
    first_steps = 0  # of a model with a step bound: from the initial state to the first cell
    last_steps = 0  # likewise, from the last decision's cell to the goal
    has_deadline = True  # or else the last layer leads back to itself, with no step bound
    policy: Ints | None = None  # the table that the policy layout shows

    def __init__(
        self, problem: Problem, vocabulary: Vocabulary, decisions: int, *, has_costs: bool
    ) -> None:
        self.problem, self.vocabulary = problem, vocabulary
        self.decisions, self.has_costs = decisions, has_costs
        self.last = decisions  # decisions from this one on share its states
        self.failure = LOST if has_costs else FAILED  # where a draw that fails leads

    @abstractmethod
    def batches(self) -> Iterator[Batch]: ...

    @abstractmethod
    def size(self, sample: bool = False) -> Size:
        """Count everything, or estimate quickly from a seeded sample."""

    def options(self, state: int) -> list[Option]:
        """One state's choices. A layout that can find them without a pass does so."""
        batch = next(b for b in self.batches() if state < b.first + b.states)
        return batch.options(state - batch.first, self.vocabulary.action_name)

    def cells_inside(self, boxes: Boxes) -> Bools:
        return cells_inside(self.problem, boxes)

    @cached_property
    def region_cells(self) -> dict[str, Bools]:
        """By label, which cells lie inside its region."""
        regions = regions_of(self.problem.task)
        return {label: self.cells_inside(region.boxes) for label, region in regions.items()}

    @cached_property
    def labels(self) -> dict[str, Ints]:
        listed = {
            "init": [self.initial],
            "goal": [GOAL],
            "failed": [FAILED],
            "done": [GOAL, FAILED],
        }
        labels = {name: np.array(states) for name, states in listed.items()}
        blocks = [block for block in self.numbering.blocks if block.kind == "cell"]
        for label, inside in self.region_cells.items():
            states = [b.first + np.flatnonzero(inside[self.numbering.within(b)]) for b in blocks]
            labels[label] = np.concatenate([np.zeros(0, np.int64), *states])
        return labels

    def stream(self) -> Stream:
        return Stream(
            states=self.numbering.states,
            batches=self.batches,
            labels=self.labels,
            action_name=self.vocabulary.action_name,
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
