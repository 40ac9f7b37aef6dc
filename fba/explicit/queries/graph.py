"""What follows from which transitions a model has, whatever their probabilities."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Ints
from fba.compiling import kernel
from fba.explicit.queries import kernels
from fba.explicit.queries.game import owners, state_count
from fba.explicit.queries.kernels import Game
from fba.runtime import check_deadline


class Attractor(NamedTuple):
    states: Bools
    order: Ints  # those states, the nearest to the goal first
    leads: Bools  # (choices,): complete only for the states outside


class Graph:
    def __init__(self, game: Game) -> None:
        self.game, self.states, self.source = game, state_count(game), owners(game.first_choice)

    @cached_property
    def _backwards(self) -> tuple[Ints, Ints, Ints]:
        return _reversed(self.game.first_branch, self.game.target, self.states)

    @cached_property
    def is_fixed(self) -> bool:
        """Whether nature can make no transition vanish."""
        if self.game.lower.all():
            return True
        game, choice = self.game, owners(self.game.first_branch)
        others = np.add.reduceat(game.upper, game.first_branch[:-1])[choice] - game.upper
        return bool((others[game.lower == 0] < 1 - 1e-9).all())

    def attractor(
        self,
        goal: Bools,
        usable: Bools,
        chosen: Ints | None = None,
        *,
        every: bool = False,
        eager: bool = True,
        slip: float = 0.0,
    ) -> Attractor:
        """See `kernels.attract`."""
        check_deadline()
        chosen = np.empty(self.states, np.int64) if chosen is None else chosen
        order, leads = kernels.attract(
            self.game, self._backwards, self.source, goal, usable, every, eager, slip, chosen
        )
        states = np.zeros(self.states, bool)
        states[order] = True
        return Attractor(states, order, leads)

    def reaching(
        self, goal: Bools, usable: Bools, aims: tuple[int, int], chosen: Ints, slip: float = 0.0
    ) -> tuple[Bools, Bools]:
        """Where the chance of reaching the goal is above 0, and where it is 1, if the policy and
        nature have these aims for it. `chosen` gets choices that make it so: for a maximiser where
        it is above 0, and for a minimiser where it is below 1."""
        every, eager = aims[0] < 0 or len(usable) == self.states, aims[1] > 0
        towards, away = (None, chosen) if aims[0] < 0 else (chosen, None)
        lost, positive = np.zeros(self.states, bool), None
        while True:
            found = self.attractor(goal, usable, towards, every=every, eager=eager, slip=slip)
            positive = found.states if positive is None else positive
            if (found.states | lost).all():
                return positive, found.states
            if away is not None:
                avoiding = np.flatnonzero(usable & ~found.leads & ~found.states[self.source])
                away[self.source[avoiding]] = avoiding
            losing = self.attractor(
                ~found.states, usable, away, every=not every, eager=not eager, slip=slip
            )
            if every and self.is_fixed:
                return positive, ~losing.states
            lost = losing.states
            usable = usable & ~losing.leads & ~lost[self.source]

    def within(self, states: Bools) -> Bools:
        """Which choices have all their successors among these states."""
        if states.all():
            return np.ones(len(self.source), bool)
        game = self.game
        return np.asarray(np.logical_and.reduceat(states[game.target], game.first_branch[:-1]))

    def components(self, usable: Bools) -> Ints:
        """Each state's strongly connected component. Successors' come first."""
        game = self.game
        return _tarjan(game.first_choice, game.first_branch, game.target, usable)

    def end_components(self, usable: Bools) -> tuple[Ints, Bools]:
        """Each state's part, and the usable choices by which the policy and nature together can
        stay in their own for ever."""
        part: Ints = np.arange(self.states)
        while usable.any():
            part = self.components(usable)
            inner = kernels.staying(self.game, self.source, usable, part)
            if np.array_equal(inner, usable) or not inner.any():
                return part, inner
            stuck = np.ones(self.states, bool)
            stuck[self.source[inner]] = False
            out = self.attractor(stuck, inner, every=True, eager=False)
            usable = inner & ~out.leads & ~out.states[self.source]
        return part, usable


@kernel
def _reversed(first_branch: Ints, target: Ints, states: int) -> tuple[Ints, Ints, Ints]:
    """The transitions into each state: where they begin, their numbers, and their choices."""
    first = np.zeros(states + 2, np.int64)
    for to in target:
        first[to + 2] += 1
    for state in range(states):
        first[state + 2] += first[state + 1]
    into, choices = np.empty(len(target), np.int64), np.empty(len(target), np.int64)
    for choice in range(len(first_branch) - 1):
        for at in range(first_branch[choice], first_branch[choice + 1]):
            place = first[target[at] + 1]
            into[place], choices[place] = at, choice
            first[target[at] + 1] += 1
    return first[:-1], into, choices


@kernel
def _tarjan(first_choice: Ints, first_branch: Ints, target: Ints, usable: Bools) -> Ints:
    """Tarjan's algorithm. SciPy's does not promise the order, and needs a copy of the graph."""
    states = len(first_choice) - 1
    part, low = np.full(states, -1), np.zeros(states, np.int64)  # low is 0 until a visit
    waiting, path = np.empty(states, np.int64), np.empty((states, 4), np.int64)
    parts = waited = visits = 0
    for root in range(states):
        depth, state = -1, root if low[root] == 0 else -1
        while state >= 0 or depth >= 0:
            if state >= 0:  # enter it
                visits, depth, waited = visits + 1, depth + 1, waited + 1
                low[state], waiting[waited - 1] = visits, state
                path[depth, 0], path[depth, 1] = state, visits
                path[depth, 2], path[depth, 3] = (
                    first_choice[state],
                    first_branch[first_choice[state]],
                )
            here, choice, at, state = path[depth, 0], path[depth, 2], path[depth, 3], -1
            while choice < first_choice[here + 1]:
                if not usable[choice] or at == first_branch[choice + 1]:
                    choice += 1
                    at = first_branch[choice]
                elif low[target[at]] == 0:
                    state = target[at]  # this transition is looked at again on the way back
                    break
                else:
                    if part[target[at]] < 0:
                        low[here] = min(low[here], low[target[at]])
                    at += 1
            path[depth, 2], path[depth, 3] = choice, at
            if state < 0:  # leave it
                if low[here] == path[depth, 1]:
                    while part[here] < 0:
                        waited -= 1
                        part[waiting[waited]] = parts
                    parts += 1
                depth -= 1
    return part
