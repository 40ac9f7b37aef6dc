"""The value of a small iMDP in rational arithmetic. It shares no code with fba.

Nature's options are listed as the corners of each row's intervals. The maximiser improves its
strategy where it gains strictly, and the minimiser replies in full.
"""

import itertools
import math
from fractions import Fraction

from tests.support.random_imdps import Imdp

Move = tuple[Fraction, dict[int, Fraction]]  # a cost and a distribution
Values = dict[int, Fraction]


def corners(row: list[tuple[int, float, float]]) -> list[dict[int, Fraction]]:
    lower, upper = ({entry[0]: Fraction(entry[end]) for entry in row} for end in (1, 2))
    for bounds, pinned in ((lower, sum(lower.values()) >= 1), (upper, sum(upper.values()) <= 1)):
        if pinned:
            return [{to: p / sum(bounds.values()) for to, p in bounds.items() if p}]
    found = []
    for order in itertools.permutations(lower):
        p = dict(lower)
        for to in order:
            p[to] += min(upper[to] - lower[to], 1 - sum(p.values()))
        if (p := {to: q for to, q in p.items() if q}) not in found:
            found.append(p)
    return found


def _of_chain(moves: dict[int, Move], known: Values) -> Values:
    """Gaussian elimination, for a chain that reaches the known states surely."""
    rows = {s: {**p, -1: cost} for s, (cost, p) in moves.items()}
    for s in sorted(rows, reverse=True):
        stay = rows[s].pop(s, Fraction(0))
        rows[s] = {to: p / (1 - stay) for to, p in rows[s].items()}
        for other in (rows[t] for t in rows if t < s and s in rows[t]):
            share = other.pop(s)
            for to, p in rows[s].items():
                other[to] = other.get(to, 0) + share * p
    values = {**known, -1: Fraction(1)}
    for s in sorted(rows):
        values[s] = sum((p * values[to] for to, p in rows[s].items()), Fraction(0))
    return values


def _q(move: Move, values: Values) -> Fraction:
    return sum((p * values[to] for to, p in move[1].items()), move[0])


def _towards(options: dict[int, list[Move]], goal: set[int], every: bool) -> dict[int, Move]:
    """The states from which some option, or every one, may get to the goal; and such an option."""
    found: dict[int, Move] = {}
    while True:
        reached = goal | set(found)
        for s in options.keys() - reached:
            leading = [move for move in options[s] if reached & move[1].keys()]
            if leading and (len(leading) == len(options[s]) or not every):
                found[s] = max(leading, key=lambda m: sum(m[1][t] for t in reached & m[1].keys()))
        if len(reached) == len(goal) + len(found):
            return found


def _least(options: dict[int, list[Move]], known: Values, chance: bool) -> Values:
    moves = _towards(options, {s for s in known if known[s] or not chance}, every=chance)
    known = known | dict.fromkeys(options.keys() - moves.keys(), Fraction(0))
    while True:
        values, before = _of_chain(moves, known), dict(moves)
        for s in moves:
            moves[s] = min([moves[s], *options[s]], key=lambda move: _q(move, values))
        if moves == before:
            return values


def _finite(table: dict[int, list[list[Move]]], goal: set[int], policy: str) -> set[int]:
    """The states of finite cost."""
    options = {s: [choice[0] for choice in own] for s, own in table.items()}
    if policy == "max":
        never = options.keys() - _towards(options, goal, every=True).keys()
        return options.keys() - never - _towards(options, never, every=False).keys()
    while True:
        inside = goal | options.keys()
        options = {s: [m for m in own if m[1].keys() <= inside] for s, own in options.items()}
        if (kept := _towards(options, goal, every=False)).keys() == options.keys():
            return set(kept)
        options = {s: options[s] for s in kept}


def exact_value(imdp: Imdp, query: str) -> Fraction | float:
    """Of state 0, for one of `random_imdps.QUERIES` with no step bound, or for G !"goal"."""
    n, policy, nature, chance = len(imdp), query[1:4], query[4:7], query[0] == "P"
    if " G " in query:
        policy, nature = ({"min": "max", "max": "min"}[aim] for aim in (policy, nature))
        return 1 - exact_value(imdp, f'P{policy}{nature}=? [ F "goal" ]')
    known = {n - 1: Fraction(chance)} | ({n - 2: Fraction(0)} if "bad" in query else {})
    table = {
        s: [[(Fraction(0 if chance else cost), p) for p in corners(row)] for cost, row in own]
        for s, own in enumerate(imdp)
        if s not in known
    }
    if not chance:
        if 0 not in (finite := _finite(table, set(known), policy)):
            return math.inf
        inside = finite | set(known)
        table = {s: [c for c in table[s] if c[0][1].keys() <= inside] for s in finite}
    # Each group is the maximiser's to pick from. Where the policy maximises, a state has one.
    if policy == "max":
        picks = {
            s: [[[m] for c in own for m in c] if nature == "max" else own]
            for s, own in table.items()
        }
    else:
        picks = {
            s: [[[m] for m in c] if nature == "max" else [c] for c in own]
            for s, own in table.items()
        }
    taken = {s: [group[0] for group in groups] for s, groups in picks.items()}
    while True:
        values = _least(
            {s: [m for pick in own for m in pick] for s, own in taken.items()}, known, chance
        )
        better = {
            s: [
                max([now, *group], key=lambda pick: min(_q(move, values) for move in pick))
                for now, group in zip(taken[s], groups, strict=True)
            ]
            for s, groups in picks.items()
        }
        if better == taken:
            return values[0]
        taken = better
