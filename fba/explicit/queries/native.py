"""The native engine. Its bounds are verified, or it gives none.

An unbounded query is cut down by its graph, and solved one strongly connected component at a time,
successors first. Most settle in a few sweeps. The others go to `Components`.
"""

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.explicit.queries import kernels
from fba.explicit.queries.component import Components
from fba.explicit.queries.game import aimed, longest_row, new_iterate
from fba.explicit.queries.graph import Graph
from fba.explicit.queries.kernels import EPSILON, UNDERFLOW, Game, Iterate
from fba.explicit.queries.query import Query, Solved
from fba.explicit.queries.reduction import decide, policy_of, reduce
from fba.runtime import check_deadline, progress

AT_ONCE = 2000  # components between two looks at the deadline


def solve(graph: Graph, cost: Floats, query: Query, with_policy: bool = False) -> Solved:
    """`cost` is per choice. Unless `with_policy`, the policy that is returned may be empty."""
    game = aimed(graph.game._replace(cost=cost), query.policy, query.nature)
    nothing = np.empty((0, graph.states), np.int64)
    if query.steps is None:
        solved = _unbounded(graph, cost, query, with_policy)
    elif query.kind == "until":
        start = (query.target != query.negated).astype(float)
        moving, steps = query.allowed & ~query.target, query.steps - query.after
        solved = _stepped(game, Solved(start, start, nothing), moving, steps, True, with_policy)
    else:
        start = np.zeros(graph.states) if query.reward is None else query.reward
        solved = Solved(start, start, nothing)
        solved = _stepped(game, solved, query.allowed, query.steps, False, with_policy)
    if not query.after:
        return solved
    # The steps before the window must stay in `allowed`. At its opening any state will do.
    barred = float(query.negated)
    for steps in (1, query.after - 1):
        solved = _stepped(game, solved, query.allowed, steps, True, with_policy)
        lower, upper = (np.where(query.allowed, bound, barred) for bound in solved[:2])
        solved = Solved(lower, upper, solved.chosen)
    return solved


def _stepped(
    game: Game, end: Solved, moving: Bools, steps: int, chance: bool, with_policy: bool
) -> Solved:
    """Backward induction. F is monotone and homogeneous, so relative errors only add up."""
    states, found = np.flatnonzero(moving), []
    history = np.empty((steps if with_policy else 0, len(moving)), np.int64)
    for start in end[:1] if np.array_equal(end.lower, end.upper) else end[:2]:
        it = new_iterate(game, start)
        new = it.x.copy()
        for step in progress(range(steps - 1, -1, -1), "steps", steps):
            check_deadline()
            changed = kernels.step_back(game, states, it, new, chance)
            it, new = it._replace(x=new), it.x
            if with_policy:
                history[step] = it.chosen
            if not changed:  # so all earlier steps are the same
                history[:step] = it.chosen
                break
        found.append(it.x[:, 0])
    error = np.expm1((steps + 1) * (longest_row(game) + 6) * EPSILON)
    lower, upper, lost = found[0], found[-1], 2 * steps * UNDERFLOW
    exact = ~moving | (steps == 0)
    lower = np.where(exact | (chance & (lower == 1)), lower, lower * (1 - error) - lost)
    upper = np.where(exact | (upper == 0), upper, upper * (1 + error) + lost)
    chosen = np.vstack([history, end.chosen])
    return Solved(lower.clip(0), upper.clip(0, 1 if chance else None), chosen)


def _unbounded(graph: Graph, cost: Floats, query: Query, with_policy: bool) -> Solved:
    decided = decide(graph, cost, query)
    lower, upper, chosen = decided.values.copy(), decided.values.copy(), decided.chosen
    if decided.unknown.any():
        reduced = reduce(graph, cost, query, decided)
        game, own = reduced.game, np.diff(reduced.game.first_choice) > 0
        low, high = (new_iterate(game, decided.values) for _ in range(2))
        contested = game.policy == -game.nature and not graph.is_fixed
        _by_components(game, own, low, high, contested)
        at = reduced.leader[decided.unknown]
        lower[decided.unknown] = np.nextafter(low.x[at, 0], -np.inf)  # beyond the second double
        upper[decided.unknown] = np.nextafter(high.x[at, 0], np.inf)
        if with_policy:
            if contested and game.policy > 0:
                own &= ~low.held  # any choice is worth the limit there, if it leads on
            best = (low if game.policy > 0 else high).chosen
            chosen = policy_of(graph, decided, reduced, best, own)
    if query.negated:
        lower, upper = 0 - upper, 0 - lower
    top = 1 if query.kind == "until" else None
    return Solved(lower.clip(0, top), upper.clip(0, top), chosen[None])


def _by_components(game: Game, own: Bools, low: Iterate, high: Iterate, contested: bool) -> None:
    part = Graph(game).components(np.ones(len(game.cost), bool))
    order: Ints = np.flatnonzero(own)
    order = order[part[order].argsort(kind="stable")]
    starts = np.flatnonzero(np.diff(part[order], prepend=-1, append=-1))
    done, gap, hard = 0, 0.0, Components(game, low, high, contested)
    while done < len(starts) - 1:
        check_deadline()
        some = starts[done : done + AT_ONCE + 1]
        settled, gap = kernels.settle(game, order, some, part, low, high, gap)
        done += settled
        if settled < len(some) - 1:
            states = order[starts[done] : starts[done + 1]]
            gap = hard.bound(states, gap)
            done += 1
