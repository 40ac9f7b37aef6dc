"""Kernels for the equation of a query, in which the policy and nature each maximise or minimise:

    V(s) = opt over choices a of  cost(a) + opt over p within a's intervals of  sum p(s') V(s')

They work with the gain `cost + sum p(s') (V(s') - V(s))`, which keeps a slow leak accurate.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.compiling import kernel

TIE = 4e-15  # relative; a smaller gain is rounding, and must not turn a choice into a loop


class Game(NamedTuple):
    first_choice: Ints
    first_branch: Ints
    target: Ints
    lower: Floats
    upper: Floats
    cost: Floats  # per choice
    policy: int  # 1 maximises, -1 minimises
    nature: int


@kernel
def _resolve(game: Game, choice: int, values: Floats, p: Floats) -> None:
    """Nature's distribution: the lower bounds, and the rest poured where it likes it best."""
    first, last = game.first_branch[choice], game.first_branch[choice + 1]
    left, room = 1.0, 0.0
    for at in range(first, last):
        p[at] = game.lower[at]
        left, room = left - p[at], room + game.upper[at] - p[at]
    if left <= 1e-15 or room <= 0:
        return
    keys = np.empty(last - first)
    for at in range(first, last):
        keys[at - first] = -game.nature * values[game.target[at]]
    for index in np.argsort(keys):
        at = first + index
        more = min(game.upper[at] - p[at], left)
        p[at], left = p[at] + more, left - more
        if left <= 1e-15:
            return


@kernel
def _gain(game: Game, choice: int, values: Floats, here: float, p: Floats) -> tuple[float, float]:
    """The gain of a choice under `p`, and how much of it could be rounding."""
    gain, doubt = game.cost[choice], 0.0
    for at in range(game.first_branch[choice], game.first_branch[choice + 1]):
        if p[at] > 0 and values[game.target[at]] != here:
            gain += p[at] * (values[game.target[at]] - here)
            doubt += p[at] * max(values[game.target[at]], here)
    return gain, TIE * (doubt + game.cost[choice])


@kernel
def sweep(game: Game, states: Ints, old: Floats, new: Floats, chosen: Ints, p: Floats) -> float:
    """Apply the equation at these states, in order; return the largest relative change. A state
    keeps its choice unless another is clearly better. `old` and `new` may be the same."""
    change = 0.0
    for state in states:
        here = old[state]
        _resolve(game, chosen[state], old, p)
        best, doubt = _gain(game, chosen[state], old, here, p)
        for choice in range(game.first_choice[state], game.first_choice[state + 1]):
            if choice != chosen[state]:
                _resolve(game, choice, old, p)
                gain, own = _gain(game, choice, old, here, p)
                if game.policy * (gain - best) > doubt + own:
                    best, doubt, chosen[state] = gain, own, choice
        new[state] = max(here + best, 0.0)
        change = max(change, abs(best) / max(new[state], here, 1e-300))
    return change


@kernel
def improve(
    game: Game, states: Ints, values: Floats, chosen: Ints, p: Floats, trial: Floats, aim: int
) -> bool:
    """Let those with this aim, of the policy and nature, switch where they clearly gain. The
    maximiser expects the best reply. `trial` is room for distributions. Returns whether any did."""
    switched = False
    for state in states:
        here, best, doubt = values[state], 0.0, 0.0
        first, last = game.first_choice[state], game.first_choice[state + 1]
        kept = chosen[state]
        if game.policy > aim:  # the maximiser's choice stands while the minimiser replies
            first, last = kept, kept + 1
        for step in range(last - first):
            choice = first + (kept - first + step) % (last - first)  # the present one first
            gain, own = _gain(game, choice, values, here, p)
            if game.nature <= aim:
                _resolve(game, choice, values, trial)
                better, more = _gain(game, choice, values, here, trial)
                if game.nature * (better - gain) > own + more:
                    gain, own = better, more
                    for at in range(game.first_branch[choice], game.first_branch[choice + 1]):
                        p[at] = trial[at]
                    switched |= game.nature == aim and (choice == kept or game.policy < aim)
            if step == 0:
                best, doubt = gain, own
            elif game.policy == aim and aim * (gain - best) > doubt + own:
                best, doubt, chosen[state], switched = gain, own, choice, True
    return switched


@kernel
def attract(
    game: Game,
    into: Ints,
    first_into: Ints,
    choice_of: Ints,
    source: Ints,
    usable: Bools,
    every: bool,
    reached: Bools,
    chosen: Ints,
) -> None:
    """Grow `reached` by each state of which some usable choice, or `every` one, must lead into it.
    `chosen` gets that choice. For a state that stays outside, it gets one that need not.

    `into[first_into[s] : first_into[s + 1]]` are the transitions to s.
    """
    room = np.zeros(len(usable))
    left, leads = np.zeros(len(reached), np.int64), np.zeros(len(usable), np.bool_)
    for at in range(len(choice_of)):
        room[choice_of[at]] += game.upper[at]
    for choice in range(len(usable)):
        left[source[choice]] += usable[choice]
    queue, last = np.empty(len(reached) + 1, np.int64), 0
    for state in range(len(reached)):
        queue[last] = state
        last += reached[state]
    first = 0
    while first < last:
        for index in range(first_into[queue[first]], first_into[queue[first] + 1]):
            at = into[index]
            choice = choice_of[at]
            state = source[choice]
            room[choice] -= game.upper[at]
            if leads[choice] or reached[state] or not (usable[choice] and game.upper[at] > 0):
                continue
            if game.lower[at] > 0 or room[choice] < 1 - 1e-14:
                leads[choice], left[state] = True, left[state] - 1
                if not (every and left[state]):
                    reached[state], chosen[state], queue[last], last = True, choice, state, last + 1
        first += 1
    for choice in range(len(usable) if every else 0):
        if usable[choice] and not (leads[choice] or reached[source[choice]]):
            chosen[source[choice]] = choice
