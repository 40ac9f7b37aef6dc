"""The native engine: sweeps where they end in an exact fixed point, else strategy iteration.

Value iteration that stops on a small change can be far from the answer. Strategy iteration solves
a linear system for each pair of strategies, and stops only when nobody can gain. The maximiser
switches only where it gains strictly, and the minimiser replies in full, so the result is the
least solution of the equation: the true value.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from fba.arrays import Bools, Floats, Ints
from fba.checking import kernels
from fba.checking.graph import Graph, game_of
from fba.checking.query import Query
from fba.errors import InputError
from fba.formats.model import Batch, gathered
from fba.runtime import progress

SWEEPS, WORK = 3000, 3e8  # the most sweeps, and transitions in them, before strategy iteration


class Solved(NamedTuple):
    values: Floats  # (states,)
    chosen: Ints  # (steps or 1, states): a choice of each state, numbered through the model


def solve(whole: Batch, query: Query, with_policy: bool) -> Solved:
    """`whole` has the query's reward model alone, and every choice adds up to 1."""
    game = game_of(whole, query.policy, query.nature)
    values, chosen, p = (
        _at_first(query),
        game.first_choice[:-1].copy(),
        game.lower.copy(),
    )
    unknown = query.allowed & (~query.target | (query.kind == "next"))
    if query.steps is not None:
        history = []
        for _ in progress(range(query.steps), "steps", query.steps):
            old, values = values, values.copy()
            change = kernels.sweep(game, np.flatnonzero(unknown), old, values, chosen, p)
            history += [chosen.copy()] * with_policy
            if not (change or with_policy):
                break
        return Solved(values, np.array(history[::-1], np.int64).reshape(-1, len(chosen)))
    graph, infinite = Graph(whole), np.zeros(len(values), bool)
    if query.kind == "cost":
        infinite = ~graph.surely_reaching(query.target, query.policy, chosen)
        unknown &= ~infinite
        game.cost[~graph.within(~infinite)] = 1e300  # no policy that minimises takes these
    component = graph.components(unknown[graph.source])
    order = np.flatnonzero(unknown)[component[unknown].argsort(kind="stable")]
    leads = unknown[graph.source[graph.choice]] & unknown[game.target]
    acyclic = (component[game.target] < component[graph.source[graph.choice]])[leads].all()
    # Sweeps from below would take a loop that costs nothing for a way to the target.
    if acyclic or query.kind != "cost" or query.policy > 0:
        for _ in range(1 if acyclic else int(min(SWEEPS, WORK / len(p) + 20))):
            if kernels.sweep(game, order, values, values, chosen, p) < 2e-16 or acyclic:
                return Solved(np.where(infinite, np.inf, values), chosen[None])
    kernels.sweep(game, order, values, values.copy(), chosen.copy(), p)  # fills p
    values = _iterate(graph, game, query, unknown, chosen, p)
    return Solved(np.where(infinite, np.inf, values), chosen[None])


def _at_first(query: Query) -> Floats:
    return (query.target & (query.kind != "cost")).astype(float)


def _iterate(
    graph: Graph, game: kernels.Game, query: Query, unknown: Bools, chosen: Ints, p: Floats
) -> Floats:
    trial, fixed = p.copy(), _at_first(query)
    for _ in progress(range(10_000), "rounds", 0):
        live = unknown
        if query.kind != "cost":  # where the minimiser can keep away from the target, it is 0
            usable = unknown[graph.source] & (
                (query.policy < 0) | (chosen[graph.source] == np.arange(len(graph.source)))
            )
            reply = chosen.copy()
            live = unknown & graph.attracted(
                query.target, usable, reply, every=True, p=p if query.nature > 0 else None
            )
            chosen[~live] = reply[~live]
        for _ in range(10_000):
            values = _evaluate(game, np.flatnonzero(live), chosen, p, fixed)
            if not kernels.improve(game, np.flatnonzero(live), values, chosen, p, trial, -1):
                break
        if not kernels.improve(game, np.flatnonzero(unknown), values, chosen, p, trial, 1):
            return values
    raise _too_slow()


def _evaluate(game: kernels.Game, states: Ints, chosen: Ints, p: Floats, fixed: Floats) -> Floats:
    """Solve gain = 0 at these states, and refine the solution until it no longer moves."""
    values, count = fixed.copy(), len(states)
    if not count:
        return values
    starts, at = gathered(game.first_branch, chosen[states])
    rows, to, place = (
        np.repeat(np.arange(count), np.diff(starts)),
        game.target[at],
        np.full(len(fixed), -1),
    )
    place[states] = np.arange(count)
    moving = p[at] * (to != states[rows])
    inner = (place[to] >= 0) & (moving > 0)
    entries = np.append(np.bincount(rows, moving, count), -moving[inner])
    where = np.append(np.arange(count), rows[inner]), np.append(np.arange(count), place[to][inner])
    try:
        factors = splu(csc_array((entries, where), (count, count)))
    except RuntimeError:
        raise _too_slow() from None
    for _ in range(60):
        gain = game.cost[chosen[states]] + np.bincount(
            rows, moving * (values[to] - values[states][rows]), count
        )
        change = factors.solve(gain)
        values[states] += change
        if (np.abs(change) <= 1e-15 * np.abs(values).max()).all():
            break
    if not (np.abs(change) <= 1e-10 * np.abs(values).max()).all():
        raise _too_slow()
    return np.maximum(values, 0)


def _too_slow() -> InputError:
    return InputError(
        "query: its value does not converge in double precision, as the model takes some 1e15 "
        "steps or more to settle. Give a step bound, as in F<=1000."
    )
