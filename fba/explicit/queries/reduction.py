"""The part of an unbounded query that the graph decides, and the game that is left.

That game has no end component in which a player could stay at no loss, unless the policy and
nature are opposed and nature can make transitions vanish. So its equation has one solution.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.errors import InputWarning
from fba.explicit.queries.game import aimed, merged
from fba.explicit.queries.graph import Graph
from fba.explicit.queries.kernels import Game
from fba.explicit.queries.query import Query, UnsupportedError


@dataclass(frozen=True, eq=False)
class Decided:
    """The value of a negated until is held as the chance of the until less 1, so that it keeps its
    digits when it is small."""

    values: Floats  # (states,): where they are known
    unknown: Bools  # (states,)
    chosen: Ints  # (states,): optimal where the value is known; elsewhere, towards the target
    usable: Bools  # (choices,): of the unknown states, and of finite cost
    free: Bools  # (choices,): those of them by which an end component may form


@dataclass(frozen=True, eq=False)
class Reduced:
    game: Game  # with the same states; those that are known or merged have no choice
    leader: Ints  # (states,): the state into which each was merged, or itself
    origin: Ints  # for each of the game's choices, its number in the model
    inner: Bools  # which of the model's choices move within a merged set


def aims_of(query: Query) -> tuple[int, int]:
    """For the until itself, if the query negates it."""
    return (-query.policy, -query.nature) if query.negated else (query.policy, query.nature)


def decide(graph: Graph, cost: Floats, query: Query) -> Decided:
    chosen = graph.game.first_choice[:-1].copy()
    if query.kind == "until":
        return _chance(graph, query, chosen)
    if not graph.is_fixed:
        raise UnsupportedError(
            "expected costs are not supported where a lower bound is 0. Raise it."
        )
    return _cost(graph, cost, query, chosen)


def _chance(graph: Graph, query: Query, chosen: Ints) -> Decided:
    aims, moving = aims_of(query), (query.allowed & ~query.target)[graph.source]
    positive, sure = graph.reaching(query.target, moving, aims, chosen)
    if not graph.is_fixed:
        lenient = graph.reaching(query.target, moving, aims, chosen.copy(), slip=1e-14)
        if not np.array_equal(lenient, (positive, sure)):
            warnings.warn(
                "The answer may hang on upper bounds that miss 1 by a rounding, as the doubles "
                "0.7 and 0.3 do. They are taken as read, so the rest of the row is not quite 0.",
                InputWarning,
                stacklevel=2,
            )
    unknown = positive & ~sure
    usable = unknown[graph.source]
    merges = aims[0] > 0 and (aims[1] > 0 or graph.is_fixed)
    return Decided(sure.astype(float) - query.negated, unknown, chosen, usable, usable & merges)


def _cost(graph: Graph, cost: Floats, query: Query, chosen: Ints) -> Decided:
    source, target, free = graph.source, query.target, cost == 0
    if query.kind == "total" and query.policy > 0:
        finite = ~_earning_for_ever(graph, cost, chosen)
    else:
        if query.kind == "total":  # the least is that of getting to where all can be free
            resting = np.flatnonzero(graph.end_components(free)[1])
            target = np.bincount(source[resting], minlength=graph.states) > 0
            chosen[source[resting]] = resting
        aim = -query.policy
        finite = graph.reaching(target, ~target[source], (aim, aim), chosen)[1]
    usable = (finite & ~target)[source] & graph.within(finite)
    if query.policy > 0:
        paying = np.bincount(source[usable & ~free], minlength=graph.states) > 0
        unknown = graph.attractor(paying, usable).states
    else:
        for_free = chosen.copy()
        zero = graph.reaching(target, usable & free, (1, 1), for_free)[1]
        chosen[zero], unknown = for_free[zero], finite & ~zero
    usable &= unknown[source]
    merges = query.policy < 0 or query.kind == "total"
    return Decided(np.where(finite, 0, np.inf), unknown, chosen, usable, usable & free & merges)


def _earning_for_ever(graph: Graph, cost: Floats, chosen: Ints) -> Bools:
    """The states that can reach an end component with a cost in it."""
    everything = np.ones(len(cost), bool)
    inner = graph.end_components(everything)[1]
    earning = np.flatnonzero(inner & (cost > 0))
    chosen[graph.source[earning]] = earning
    goal = np.bincount(graph.source[earning], minlength=graph.states) > 0
    return graph.attractor(graph.attractor(goal, inner, chosen).states, everything, chosen).states


def reduce(graph: Graph, cost: Floats, query: Query, decided: Decided) -> Reduced:
    chain = len(cost) == graph.states and graph.is_fixed  # its end components are decided
    part, inner = graph.end_components(decided.free & (not chain))
    game = aimed(graph.game._replace(cost=cost), *aims_of(query))
    return Reduced(*merged(game, decided.usable, part, inner), inner)


def policy_of(graph: Graph, decided: Decided, reduced: Reduced, chosen: Ints, own: Bools) -> Ints:
    """The model's policy, from that of the reduced game in its states `own`. In a merged set, all
    head for the state whose choice the leader took."""
    policy, taken = decided.chosen.copy(), reduced.origin[chosen[own]]
    policy[graph.source[taken]] = taken
    if reduced.inner.any():
        # An inner choice may also lead out of its set, which does not count as heading anywhere.
        game, source = graph.game, graph.source
        here = np.repeat(source, np.diff(game.first_branch))
        inside = reduced.leader[game.target] == reduced.leader[here]
        within = Graph(game._replace(target=np.where(inside, game.target, here)))
        leaving = np.bincount(source[taken], minlength=graph.states) > 0
        within.attractor(leaving, reduced.inner, policy)
    return policy
