"""Bounds on one strongly connected component, whose exits are bounded already.

Strategy iteration runs in doubles first, and then with ever more digits, until both bounds are
verified and close together.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.explicit.formats.model import gathered
from fba.explicit.queries import doubles, kernels, precise
from fba.explicit.queries.game import (
    aimed,
    merged,
    new_iterate,
    owners,
    state_count,
    with_choices,
    without_impossible,
)
from fba.explicit.queries.graph import Graph
from fba.explicit.queries.kernels import WIDENING, Game, Iterate
from fba.explicit.queries.query import UnverifiedError

DIGITS = (60, 240, 960, 3840)

# From a game, its states in a good order, a side and a first iterate to whether it was verified.
Method = Callable[[Game, Ints, int, Iterate], bool]


class Components:
    """Fills in the bounds `low` and `high` of a game. It is `contested` if nature opposes the
    policy, and can make transitions vanish."""

    def __init__(self, game: Game, low: Iterate, high: Iterate, contested: bool) -> None:
        self._game, self._low, self._high, self._contested = game, low, high, contested
        self._effort, self._place = precise.Effort(), np.full(len(low.x), -1)

    def bound(self, states: Ints, gap: float) -> float:
        """From the widest relative gap between the bounds so far, to that with these states."""
        game, _, exits = self._cut_out(states)
        states = states[self._nearest_first(game, self._wanted(game, self._low.x[exits, 0]))]
        game, choices, exits = self._cut_out(states)
        inner, start = np.arange(len(states)), self._start(game, self._low.x[exits])
        methods: list[Method] = [doubles.Solver().bound]
        methods += [partial(precise.bound, digits=d, effort=self._effort) for d in DIGITS]
        below = _copy(start)
        for method in methods:
            if not method(game, inner, -1, below):
                below = below if method is methods[0] else _copy(start)  # it may never leave
                continue
            above = _copy(below)
            above.x[len(states) :], above.held[:] = self._high.x[exits], False
            if self._contested:
                verified = _against_reply(method, game, inner, above)
            else:
                verified = method(game, inner, 1, above)
            if verified and (own := kernels.gap_of(inner, below.x, above.x)) <= gap + WIDENING:
                for whole, part in ((self._low, below), (self._high, above)):
                    whole.x[states], whole.held[states] = part.x[inner], part.held[inner]
                    whole.chosen[states] = choices[part.chosen[inner]]
                return max(gap, own)
        raise UnverifiedError(
            f"the value of {len(states):,} states cannot be verified with {DIGITS[-1]} digits."
        )

    def _cut_out(self, states: Ints) -> tuple[Game, Ints, Ints]:
        """A game of these states and then their exits; its choices; and those exits."""
        starts, choices = gathered(self._game.first_choice, states)
        own = with_choices(self._game, choices, owners(starts), len(states))
        self._place[states] = np.arange(len(states))
        place = self._place[own.target]
        self._place[states] = -1
        exits, among_exits = np.unique(own.target[place < 0], return_inverse=True)
        place[place < 0] = len(states) + among_exits
        first_choice = np.append(own.first_choice, np.full(len(exits), len(choices)))
        return own._replace(first_choice=first_choice, target=place), choices, exits

    def _wanted(self, game: Game, exits: Floats) -> Bools:
        """The exits to head for at first: for a chance, those that the policy likes best."""
        if self._contested or game.cost.any():
            return np.ones(len(exits), bool)
        return np.asarray(game.policy * (exits - (exits.min() + exits.max()) / 2) >= 0)

    def _nearest_first(self, game: Game, wanted: Bools) -> Ints:
        """In this order the maximiser can always advance, whatever the minimiser does."""
        goal = np.append(np.zeros(state_count(game) - len(wanted), bool), wanted)
        every, eager = (game.policy < 0, game.nature > 0) if self._contested else (False, True)
        found = Graph(game).attractor(goal, np.ones(len(game.cost), bool), every=every, eager=eager)
        return found.order[wanted.sum() :]

    def _start(self, game: Game, exits: Floats) -> Iterate:
        """Strategies that head for an exit, in a game whose states are the nearest first."""
        count = state_count(game) - len(exits)
        ends = np.where(self._wanted(game, exits[:, 0]), 0.0, -1.0 - count)
        it = new_iterate(game, np.append(-1.0 - np.arange(count), ends))
        heading = game if self._contested else aimed(game, 1, 1)
        kernels.head_for_exit(heading, np.arange(count), it)
        it.x[:count], it.x[count:] = exits[exits[:, 0].argmin()], exits
        return it


def _copy(it: Iterate) -> Iterate:
    return it._replace(x=it.x.copy(), chosen=it.chosen.copy(), held=it.held.copy(), p=it.p.copy())


def _against_reply(method: Method, game: Game, order: Ints, it: Iterate) -> bool:
    """An upper bound where the end components depend on what the minimiser does.

    They are taken under its strategy in `it`, and merged, which can only help the maximiser. A
    policy that minimises keeps that strategy, which can only help nature.
    """
    usable = np.ones(len(game.cost), bool)
    if game.policy < 0:
        usable = np.bincount(it.chosen[order], minlength=len(usable)) > 0
    as_played = game._replace(lower=it.p, upper=it.p, nature=0)
    graph = Graph(game if game.policy < 0 else without_impossible(as_played))
    part, inner = graph.end_components(usable)
    joined, leader, origin = merged(game._replace(policy=1), usable, part, inner)
    leaders = order[leader[order] == order]
    if not np.diff(joined.first_choice)[leaders].all():
        return False
    own = new_iterate(joined, it.x[:, 0])._replace(x=it.x.copy())
    if game.policy > 0:
        own.p[:] = it.p[gathered(game.first_branch, origin)[1]]
    else:
        kernels.head_for_exit(joined, leaders, own)
    if not method(joined, leaders, 1, own):
        return False
    it.x[:] = own.x[leader]
    return True
