"""Kernels for the equation of a query, in which the policy and nature each maximise or minimise:

    V(s) = opt over choices a of  cost(a) + opt over p within a's intervals of  sum p(t) V(t)

Write it as V = F(V). If F(x) < x in every state of a set, and x >= V outside it, then x >= V in it
too: a state where V - x is largest, and positive, would have V = F(V) <= F(x) + (V - x) < V.
Likewise F(x) > x proves x <= V. `holds` checks these inequalities, and every other kernel only
proposes an x. The `side` is 1 for an upper bound, and -1 for a lower one.

F(x) - x is computed as the gain `cost + sum p(t) (x(t) - x(s))`, with x held as the sum of two
doubles. Its rounding error is then in proportion to the differences of x, and not to x itself.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.compiling import inlined, kernel, lean_kernel

EPSILON = 2.0**-52
UNDERFLOW = 1e-305  # exceeds what the products of a row can lose to underflow
SLACK = 4.0  # x is sought where the gain is this many rounding errors on the safe side of 0
# A miss of fewer slacks is rounding. To correct it would upset the states whose slack is far less.
NOISE = 0.125
SNAP = 1e-14  # a value this close to its limit takes the limit, which needs no proof
NEGLIGIBLE = 1e-290  # a value below this has no relative accuracy
WIDENING = 1e-11  # what one component may add to the relative gap between the bounds


class Game(NamedTuple):
    """A state with no choice has a given value. A row stands for itself divided by its sum."""

    first_choice: Ints  # (states + 1,)
    first_branch: Ints  # (choices + 1,)
    target: Ints  # (branches,)
    lower: Floats  # (branches,)
    upper: Floats  # (branches,)
    cost: Floats  # (choices,)
    policy: int  # 1 maximises, -1 minimises
    nature: int  # likewise; 0 if there are no intervals


class Iterate(NamedTuple):
    """A candidate for one bound, and the strategies that go with it."""

    x: Floats  # (states, 2): a double, and what it leaves of the value
    chosen: Ints  # (states,)
    held: Bools  # (states,): at the limit
    p: Floats  # (branches,): nature's distributions
    places: Ints  # room for the branches of a choice
    terms: Floats  # room for an exact sum


@inlined
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and its error exactly (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@lean_kernel
def _add(terms: Floats, count: int, more: float) -> int:
    """Add exactly to the sum of `terms[:count]`, and return the new count. The terms ascend in
    size and do not overlap, so the last has the sign of the sum (Shewchuk)."""
    kept = 0
    for index in range(count):
        more, error = _two_sum(more, terms[index])
        if error != 0:
            terms[kept] = error
            kept += 1
    terms[kept] = more
    return kept + 1 if more != 0 or kept == 0 else kept


@lean_kernel
def _short_of_one(bounds: Floats, first: int, last: int, terms: Floats) -> int:
    """Leave 1 less the sum of these bounds in `terms`."""
    count = _add(terms, 0, 1.0)
    for at in range(first, last):
        count = _add(terms, count, -bounds[at])
    return count


@lean_kernel
def pin(game: Game, terms: Floats) -> None:
    """A row whose lower bounds reach 1, or whose upper ones do not pass it, is those bounds."""
    for choice in range(len(game.cost)):
        first, last = game.first_branch[choice], game.first_branch[choice + 1]
        if terms[_short_of_one(game.lower, first, last, terms) - 1] <= 0:
            for at in range(first, last):
                game.upper[at] = game.lower[at]
        elif terms[_short_of_one(game.upper, first, last, terms) - 1] >= 0:
            for at in range(first, last):
                game.lower[at] = game.upper[at]


@lean_kernel
def can_stay(game: Game, choice: int, part: Ints, own: int, slip: float, terms: Floats) -> bool:
    """Whether nature can keep all of a choice's probability in the states of one part. Upper
    bounds that miss 1 by `slip` count as enough."""
    first, last, leaves = game.first_branch[choice], game.first_branch[choice + 1], False
    for at in range(first, last):
        if part[game.target[at]] != own:
            if game.lower[at] > 0:
                return False
            leaves |= game.upper[at] > 0
    if not leaves:
        return True
    count = _add(terms, _add(terms, 0, -1.0), slip)
    for at in range(first, last):
        if part[game.target[at]] == own:
            count = _add(terms, count, game.upper[at])
    return bool(terms[count - 1] >= 0)


@inlined
def _above(x: Floats, one: int, other: int) -> bool:
    return bool(x[one, 0] > x[other, 0] or (x[one, 0] == x[other, 0] and x[one, 1] > x[other, 1]))


@lean_kernel
def _resolve(game: Game, choice: int, it: Iterate) -> None:
    """Nature's best distribution: the lower bounds, and the rest poured where it likes it best.
    The sums are exact, so each probability is right to 4 roundings, however small it is."""
    first, last, fixed = game.first_branch[choice], game.first_branch[choice + 1], True
    places, terms, p = it.places, it.terms, it.p
    for at in range(first, last):
        p[at], places[at - first] = game.lower[at], at
        fixed &= game.lower[at] == game.upper[at]
    if fixed:
        return
    gap = last - first
    while gap > 1:  # Shell's sort, which needs no room
        gap = (gap + 1) // 3 if gap > 4 else 1
        for index in range(gap, last - first):
            at, hole = places[index], index
            while hole >= gap:
                one, other = game.target[at], game.target[places[hole - gap]]
                if not (_above(it.x, one, other) if game.nature > 0 else _above(it.x, other, one)):
                    break
                places[hole] = places[hole - gap]
                hole -= gap
            places[hole] = at
    count = _short_of_one(game.lower, first, last, terms)
    for index in range(last - first):
        at = places[index]
        count = _add(terms, _add(terms, count, game.lower[at]), -game.upper[at])
        if terms[count - 1] <= 0:
            p[at] = 0.0
            for term in range(_add(terms, count, game.upper[at])):
                p[at] += terms[term]
            return
        p[at] = game.upper[at]


@inlined
def _gain(game: Game, state: int, choice: int, it: Iterate) -> tuple[float, float, float]:
    """A choice's gain under `it.p`, a bound on its error, and the chance of leaving the state.

    Each term has at most 4 roundings from p, 2 from the difference and 1 from the product, and a
    sum of k terms adds k. `EPSILON` is two roundings.
    """
    first, last = game.first_branch[choice], game.first_branch[choice + 1]
    gain = size = moving = total = 0.0
    for at in range(first, last):
        to, p = game.target[at], it.p[at]
        high, low = it.x[to, 0] - it.x[state, 0], it.x[to, 1] - it.x[state, 1]
        gain += p * (high + low)
        size += p * (abs(high) + abs(low))
        total += p
        moving += p if to != state else 0.0
    cost = game.cost[choice] * total
    return gain + cost, (size + cost) * EPSILON * (0.5 * (last - first) + 6) + UNDERFLOW, moving


@lean_kernel
def holds(game: Game, states: Ints, side: int, limit: int, it: Iterate) -> bool:
    """Whether F(x) is strictly on the safe side of x in each of these states, unless x is the
    value of the state `limit`. Where one choice is enough to show it, the chosen one must."""
    for state in states:
        if limit >= 0 and it.x[state, 0] == it.x[limit, 0] and it.x[state, 1] == it.x[limit, 1]:
            continue
        for choice in range(game.first_choice[state], game.first_choice[state + 1]):
            if game.policy == side or choice == it.chosen[state]:
                if game.nature:
                    _resolve(game, choice, it)
                gain, error, _ = _gain(game, state, choice, it)
                if not side * gain < -error:
                    return False
    return True


@lean_kernel
def limit_of(game: Game, states: Ints, part: Ints, side: int, x: Floats) -> int:
    """The best or worst of the states to which a component leads: no value in it lies beyond. But
    costs leave no upper limit, which is -1."""
    limit = -1
    for state in states:
        for choice in range(game.first_choice[state], game.first_choice[state + 1]):
            if side > 0 and game.cost[choice] > 0:
                return -1
            for at in range(game.first_branch[choice], game.first_branch[choice + 1]):
                to = game.target[at]
                if part[to] != part[state] and (
                    limit < 0 or (_above(x, to, limit) if side > 0 else _above(x, limit, to))
                ):
                    limit = to
    return limit


@inlined
def _move(x: Floats, state: int, step: float) -> None:
    high, low = _two_sum(x[state, 0], step)
    x[state, 0], x[state, 1] = _two_sum(high, low + x[state, 1])


@lean_kernel
def sweep(game: Game, states: Ints, side: int, limit: int, floor: float, it: Iterate) -> int:
    """A Gauss-Seidel sweep towards x = F(x) + side * slack. The slack is a few rounding errors,
    and `floor` times x. Returns how many states missed that by over half the slack."""
    x, missed = it.x, 0
    for state in states:
        first, count = game.first_choice[state], game.first_choice[state + 1]
        count -= first
        best, score, move, choice = -1, 0.0, 0.0, it.chosen[state]
        for _ in range(count):  # the present choice first, which only a clear gain replaces
            if game.nature:
                _resolve(game, choice, it)
            gain, error, moving = _gain(game, state, choice, it)
            slack = SLACK * error + floor * abs(x[state, 0]) * moving
            scale = 1 / moving if moving > 0 else 1.0
            step, play = (gain + side * slack) * scale, 0.5 * slack * scale
            if best < 0:
                best, move = choice, step if abs(step) > play else 0.0
                score = game.policy * move
            elif game.policy * step - play > score:
                best, score, move = choice, game.policy * step - play, step
            choice = choice + 1 if choice + 1 < first + count else first
        it.chosen[state] = best
        if limit >= 0:
            beyond = side * ((x[state, 0] - x[limit, 0]) + move) > -SNAP * abs(x[limit, 0])
            it.held[state] = beyond
            if beyond:
                missed += x[state, 0] != x[limit, 0] or x[state, 1] != x[limit, 1]
                x[state, 0], x[state, 1] = x[limit, 0], x[limit, 1]
                continue
        if move != 0:
            _move(x, state, move)
            missed += 1
    return missed


@lean_kernel
def correct(
    game: Game, states: Ints, side: int, floor: float, it: Iterate, steps: Floats, left: Floats
) -> float:
    """Add `steps` to x. Then `left` gets what the present strategies miss of `sweep`'s equation,
    beyond rounding. Returns the largest miss, in slacks."""
    for index in range(len(states)):
        _move(it.x, states[index], steps[index])
    worst = 0.0
    for index, state in enumerate(states):
        gain, error, moving = _gain(game, state, it.chosen[state], it)
        slack = SLACK * error + floor * abs(it.x[state, 0]) * moving
        left[index] = gain + side * slack
        miss = abs(left[index]) / slack
        worst = max(worst, miss) if miss == miss else np.inf
        if miss < NOISE:
            left[index] = 0.0
    return worst


@lean_kernel
def gap_of(states: Ints, low: Floats, high: Floats) -> float:
    """The largest relative distance between the bounds."""
    widest = 0.0
    for state in states:
        width = (high[state, 0] - low[state, 0]) + (high[state, 1] - low[state, 1])
        gap = width / (max(abs(high[state, 0]), abs(low[state, 0])) + NEGLIGIBLE)
        widest = max(widest, gap) if gap == gap else np.inf
    return widest


@lean_kernel
def settle(
    game: Game, order: Ints, starts: Ints, part: Ints, low: Iterate, high: Iterate, gap: float
) -> tuple[int, float]:
    """Bound components in turn by sweeps alone, while that takes few. The i-th has the states
    `order[starts[i] : starts[i + 1]]`. Returns how many were bounded, and the widest gap."""
    for index in range(len(starts) - 1):
        states, branches = order[starts[index] : starts[index + 1]], 0
        for state in states:
            first, last = game.first_choice[state], game.first_choice[state + 1]
            branches += game.first_branch[last] - game.first_branch[first]
        # One sweep solves a single state, though a few more may leave less slack.
        tries = (1, 20) if len(states) == 1 else (min(2000, 100_000 // branches), 0)
        own = np.inf
        for sweeps in tries:
            verified = sweeps > 0
            for side in range(-1, 2, 2):
                it = high if side > 0 else low
                if verified:
                    limit, missed = limit_of(game, states, part, side, it.x), 1
                    for state in states:
                        like = state if side > 0 else limit
                        it.x[state, 0], it.x[state, 1] = low.x[like, 0], low.x[like, 1]
                    for _ in range(sweeps):
                        missed = sweep(game, states, side, limit, 1e-18, it)
                        if not missed:
                            break
                    verified = (len(states) == 1 or not missed) and holds(
                        game, states, side, limit, it
                    )
            if verified:
                own = gap_of(states, low.x, high.x)
                if own <= gap + 1e-14:
                    break
            elif sweeps:
                own = np.inf
        if own > gap + WIDENING:
            return index, gap
        gap = max(gap, own)
    return len(starts) - 1, gap


@lean_kernel
def head_for_exit(game: Game, states: Ints, it: Iterate) -> None:
    """With x falling away from the exits: of the choices that may raise x, take the best."""
    for state in states:
        best = -np.inf
        for choice in range(game.first_choice[state], game.first_choice[state + 1]):
            if game.nature:
                _resolve(game, choice, it)
            gain, advances = 0.0, False
            for at in range(game.first_branch[choice], game.first_branch[choice + 1]):
                rise = it.x[game.target[at], 0] - it.x[state, 0]
                gain += it.p[at] * rise
                advances |= it.p[at] > 0 and rise > 0
            if advances and gain > best:
                best, it.chosen[state] = gain, choice


@lean_kernel
def step_back(game: Game, states: Ints, it: Iterate, new: Floats, chance: bool) -> bool:
    """new = F(x), to (2k + 10) roundings for rows of k, as nothing is subtracted. It is 0 only if
    F(x) is, and a `chance` is 1 only if F(x) is. Returns whether new differs from x."""
    changed = False
    for state in states:
        best = -np.inf
        for choice in range(game.first_choice[state], game.first_choice[state + 1]):
            if game.nature:
                _resolve(game, choice, it)
            mean, total, some, every = 0.0, 0.0, False, True
            for at in range(game.first_branch[choice], game.first_branch[choice + 1]):
                p, value = it.p[at], it.x[game.target[at], 0]
                mean += p * value
                total += p
                some |= p > 0 and value > 0
                every &= p == 0 or value == 1
            mean = max(mean / total, UNDERFLOW if some else 0.0) + game.cost[choice]
            if chance:
                mean = 1.0 if every else min(mean, 1 - EPSILON / 2)
            if game.policy * mean > best:
                best, it.chosen[state] = game.policy * mean, choice
        new[state, 0] = game.policy * best
        changed |= new[state, 0] != it.x[state, 0]
    return changed


@kernel
def attract(
    game: Game,
    backwards: tuple[Ints, Ints, Ints],
    source: Ints,
    goal: Bools,
    usable: Bools,
    every: bool,
    eager: bool,
    slip: float,
    chosen: Ints,
) -> tuple[Ints, Bools]:
    """Grow the goal by each state of which some usable choice, or `every` one, leads into it. A
    choice leads there if nature must let it; or, if nature is `eager`, if it can. `chosen` gets
    such a choice. Returns the states in the order of joining, and which choices lead."""
    first_into, into, choice_into = backwards
    joined, queue, last = goal.astype(np.int64), np.empty(len(goal), np.int64), 0
    left, leads, terms = (
        np.zeros(len(goal), np.int32),
        np.zeros(len(usable), np.bool_),
        np.empty(64),
    )
    room = np.zeros(len(usable) if game.nature and not eager else 0)
    for choice in range(len(room)):
        for at in range(game.first_branch[choice], game.first_branch[choice + 1]):
            room[choice] += game.upper[at]
    for choice in range(len(usable) if every else 0):
        left[source[choice]] += usable[choice]
    for state in range(len(goal)):
        if goal[state]:
            queue[last] = state
            last += 1
    first = 0
    while first < last:
        for index in range(first_into[queue[first]], first_into[queue[first] + 1]):
            choice = choice_into[index]
            state = source[choice]
            if joined[state] or leads[choice] or not usable[choice]:
                continue
            if len(room) and game.lower[into[index]] == 0:
                room[choice] -= game.upper[into[index]]
                if room[choice] > 1 + 1e-6 or can_stay(game, choice, joined, 0, slip, terms):
                    continue
            leads[choice] = True
            left[state] -= 1
            if left[state] <= 0:
                joined[state], chosen[state], queue[last] = 1, choice, state
                last += 1
        first += 1
    return queue[:last], leads


@kernel
def staying(game: Game, source: Ints, usable: Bools, part: Ints) -> Bools:
    """The usable choices that nature can keep within their state's part."""
    inner, terms = usable.copy(), np.empty(64)
    for choice in range(len(usable)):
        if usable[choice]:
            inner[choice] = can_stay(game, choice, part, part[source[choice]], 0.0, terms)
    return inner
