"""What follows from a model's transitions alone, whatever their probabilities."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fba.arrays import Bools, Floats, Ints
from fba.checking.kernels import Game, attract
from fba.formats.model import Batch


def game_of(whole: Batch, policy: int, nature: int) -> Game:
    indices = (
        np.array(a, np.int64) for a in (whole.first_choice, whole.first_branch, whole.target)
    )
    cost = whole.rewards[0] if whole.rewards else np.zeros(len(whole.action))
    first_choice, first_branch, target = indices
    lower, upper, cost = (np.array(a, float) for a in (whole.lower, whole.upper, cost))
    return Game(first_choice, first_branch, target, lower, upper, cost, policy, nature)


class Graph:
    def __init__(self, whole: Batch) -> None:
        self.game, self.source, self.choice = game_of(whole, 1, 1), whole.source, whole.choice
        self.states = whole.states

    @cached_property
    def _backwards(self) -> tuple[Ints, Ints]:
        into = self.game.target.argsort(kind="stable")
        return into, np.searchsorted(self.game.target[into], np.arange(self.states + 1))

    def attracted(
        self,
        goal: Bools,
        usable: Bools,
        chosen: Ints,
        *,
        every: bool = False,
        p: Floats | None = None,
    ) -> Bools:
        """See `kernels.attract`. `p` is a distribution per choice, in place of its intervals."""
        reached, game = (
            goal.copy(),
            self.game if p is None else self.game._replace(lower=p, upper=p),
        )
        attract(game, *self._backwards, self.choice, self.source, usable, every, reached, chosen)
        return reached

    def within(self, states: Bools) -> Bools:
        """Which choices have all their successors among these states."""
        return np.asarray(
            np.logical_and.reduceat(states[self.game.target], self.game.first_branch[:-1])
        )

    def components(self, usable: Bools) -> Ints:
        """Each state's strongly connected component. Successors' come first."""
        kept = usable[self.choice]
        edges = self.source[self.choice[kept]], self.game.target[kept]
        matrix = csr_array((np.ones(kept.sum(), bool), edges), (self.states,) * 2)
        return np.asarray(connected_components(matrix, connection="strong")[1])

    def surely_reaching(self, goal: Bools, policy: int, chosen: Ints) -> Bools:
        """The states from which the goal is reached almost surely: by some policy if it minimises
        a cost, and by all if it maximises. `chosen` gets such a policy, or one that fails."""
        outside = ~goal[self.source]
        if policy > 0:
            return ~self.attracted(
                ~self.attracted(goal, outside, chosen, every=True), outside, chosen
            )
        sure = np.ones(self.states, bool)
        while not np.array_equal(
            sure, fewer := self.attracted(goal, outside & self.within(sure), chosen)
        ):
            sure = fewer
        return sure

    def end_components(self, usable: Bools) -> tuple[Ints, Bools]:
        """Each state's component, and the usable choices by which a policy can stay in its own."""
        while True:
            label = self.components(usable)
            same = label[self.game.target] == label[self.source][self.choice]
            inner = usable & np.logical_and.reduceat(same, self.game.first_branch[:-1])
            if np.array_equal(inner, usable):
                return label, inner
            usable = inner
