"""Builds the `Game` on which a query is solved, and cuts it down."""

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.explicit.formats.model import Batch, gathered
from fba.explicit.queries.kernels import Game, Iterate, pin

TERMS = 64  # an exact sum of doubles below 2^60 never needs more


def game_of(whole: Batch) -> Game:
    """With no costs, and with no transition that is never taken."""
    first_choice, first_branch, target = (
        np.require(a, np.int64, ["C", "A", "W", "E"])
        for a in (whole.first_choice, whole.first_branch, whole.target)
    )
    lower = np.require(whole.lower, float, ["C", "A", "W", "E"])
    game = Game(first_choice, first_branch, target, lower, lower, np.zeros(len(whole.action)), 1, 0)
    if not np.array_equal(lower, whole.upper):
        game = game._replace(lower=lower.copy(), upper=np.array(whole.upper, float))
        pin(game, np.empty(TERMS))
        game = game._replace(nature=0 if np.array_equal(game.lower, game.upper) else 1)
    return without_impossible(game)


def without_impossible(game: Game) -> Game:
    if game.upper.all():
        return game
    kept = game.upper > 0
    return game._replace(
        first_branch=np.append(0, kept.cumsum())[game.first_branch],
        target=game.target[kept],
        lower=game.lower[kept],
        upper=game.upper[kept],
    )


def aimed(game: Game, policy: int, nature: int) -> Game:
    return game._replace(policy=policy, nature=nature if game.nature else 0)


def state_count(game: Game) -> int:
    return len(game.first_choice) - 1


def owners(starts: Ints) -> Ints:
    """For each entry of a ragged array, its row."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def longest_row(game: Game) -> int:
    return int(np.diff(game.first_branch).max(initial=1))


def new_iterate(game: Game, values: Floats) -> Iterate:
    x = np.zeros((len(values), 2))
    x[:, 0] = values
    p = game.lower.copy() if game.nature else game.lower  # which is then never written
    chosen, held = game.first_choice[:-1].copy(), np.zeros(len(values), bool)
    return Iterate(x, chosen, held, p, np.empty(longest_row(game), np.int64), np.empty(TERMS))


def with_choices(game: Game, choices: Ints, sources: Ints, states: int) -> Game:
    """A game of these choices, given to these states, which must ascend."""
    first_branch, at = gathered(game.first_branch, choices)
    lower = game.lower[at]
    return game._replace(
        first_choice=np.append(0, np.bincount(sources, minlength=states).cumsum()),
        first_branch=first_branch,
        target=game.target[at],
        lower=lower,
        upper=lower if game.upper is game.lower else game.upper[at],
        cost=game.cost[choices],
    )


def merged(game: Game, usable: Bools, part: Ints, inner: Bools) -> tuple[Game, Ints, Ints]:
    """The game of the usable choices, with the states of each end component merged into one.

    That leader has all their choices but the `inner` ones, which can stay. If nature maximises, and
    can also let an inner choice out, it can wait to leave by that one transition: so each becomes
    a choice. Returns the game, each state's leader, and each new choice's old number.
    """
    states, source = state_count(game), owners(game.first_choice)
    leader, kept = np.arange(states), np.flatnonzero(usable & ~inner)
    if not inner.any():
        return with_choices(game, kept, source[kept], states), leader, kept
    members, first = np.unique(source[inner]), np.zeros(part.max() + 1, np.int64)
    first[part[members]] = members
    leader[members] = first[part[members]]
    choice = owners(game.first_branch)
    out = inner[choice] & (leader[game.target] != leader[source[choice]]) & (game.nature > 0)
    count = int(out.sum())
    extended = game._replace(
        first_branch=np.append(game.first_branch, len(choice) + 1 + np.arange(count)),
        target=leader[np.append(game.target, game.target[out])],
        lower=np.append(game.lower, np.ones(count)),
        upper=np.append(game.upper, np.ones(count)),
        cost=np.append(game.cost, np.zeros(count)),
    )
    new, old = np.append(kept, len(source) + np.arange(count)), np.append(kept, choice[out])
    order = leader[source[old]].argsort(kind="stable")
    return (
        with_choices(extended, new[order], leader[source[old[order]]], states),
        leader,
        old[order],
    )
