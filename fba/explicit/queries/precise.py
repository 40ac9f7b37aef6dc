"""Strategy iteration with many digits, for a component that takes too long to settle for doubles.

It solves x = F(x) + side * slack, with one slack for all states, which is far above the rounding
errors. Then it checks that F(x) is on the safe side of x, as `kernels.holds` does. Linear systems
are solved by eliminating states with no subtraction (Grassmann, Taksar and Heyman), which is
accurate however slow the chain is.
"""

import decimal
import heapq
import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from fba.arrays import Ints
from fba.explicit.queries.kernels import Game, Iterate
from fba.explicit.queries.query import UnverifiedError
from fba.runtime import check_deadline

GUARD = 15  # digits between the slack and the rounding
ROUNDS = 1000
EFFORT = 2e8  # products of short numbers: a minute or two

Row = list[tuple[int, Decimal]]  # successors and their probabilities
ZERO = Decimal(0)


class Effort:
    """What a query may still spend here. It is counted, not timed, so that every machine gives the
    same answer."""

    def __init__(self) -> None:
        self.left = EFFORT

    def spend(self, products: int, states: int) -> None:
        check_deadline()
        self.left -= products * (1 + (decimal.getcontext().prec / 130) ** 2)
        if self.left < 0:
            raise UnverifiedError(
                f"{states:,} states take too long to settle for doubles, and are too many to "
                "solve with more digits. Give a step bound, as in F<=1000."
            )


def bound(game: Game, states: Ints, side: int, it: Iterate, digits: int, effort: Effort) -> bool:
    """Improve `it`, and say whether it is now a verified bound in these states. The player who
    pushes x outwards replies in full to each step of the other (Hoffman and Karp)."""
    with decimal.localcontext(
        decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
    ):
        play = _Play(game, states.tolist(), side, it, effort)
        for _ in range(ROUNDS):
            if not play.evaluate():
                return False
            if not (play.improve(side) or play.improve(-side)):
                break
        if not play.holds() or max(map(abs, play.x)) > Decimal("1e308"):
            return False
        play.store(it)
    return True


class _Play:
    def __init__(
        self, game: Game, states: list[int], side: int, it: Iterate, effort: Effort
    ) -> None:
        effort.spend(20 * len(game.target), len(states))
        self.game, self.states, self.side, self.effort = game, states, side, effort
        self.x = [Decimal(high) + Decimal(low) for high, low in it.x.tolist()]
        self.cost = [+Decimal(cost) for cost in game.cost.tolist()]
        self.chosen: list[int] = it.chosen.tolist()
        self.choices = {s: range(*game.first_choice[s : s + 2].tolist()) for s in states}
        self.slack = ZERO
        every = list(
            zip(game.target.tolist(), game.lower.tolist(), game.upper.tolist(), strict=True)
        )
        ends = game.first_branch.tolist()
        self.bounds = [every[first:last] for first, last in pairwise(ends)]
        self.rows: list[Row] = []
        for first, row in zip(ends, self.bounds, strict=False):
            # Nature's strategy in doubles is not quite a distribution, but its order is exact.
            filled = [
                (p > low) + (p >= up)
                for p, (_, low, up) in zip(
                    it.p[first : first + len(row)].tolist(), row, strict=True
                )
            ]
            self.rows.append(_poured(row, filled))

    def _best_row(self, choice: int) -> Row:
        row = self.bounds[choice]
        if all(low == up for _, low, up in row):
            return self.rows[choice]
        self.effort.spend(30 * len(row), len(self.states))
        return _poured(row, [self.game.nature * self.x[to] for to, _, _ in row])

    def _q(self, choice: int, row: Row) -> Decimal:
        return sum((p * self.x[to] for to, p in row), self.cost[choice])

    def evaluate(self) -> bool:
        """x = v + side * slack * t, for the strategies' value v and their expected steps t."""
        rows = {s: self.rows[self.chosen[s]] for s in self.states}
        costs = {s: self.cost[self.chosen[s]] for s in self.states}
        if (solved := _eliminated(rows, costs, self.x, self.effort)) is None:
            return False
        for state, (value, _) in solved.items():
            self.x[state] = value
        scale = max(map(abs, self.x)) + max(self.cost) + Decimal("1e-300")
        self.slack = scale.scaleb(GUARD - decimal.getcontext().prec)
        for state, (_, steps) in solved.items():
            self.x[state] += self.side * self.slack * steps
        return bool(max(map(abs, self.x)) <= 2 * scale)  # or else the rounding is too coarse

    def improve(self, aim: int) -> bool:
        """Let those with this aim switch where they clearly gain. Returns whether any did."""
        game, switched, clear = self.game, False, self.slack / 4
        if aim not in (game.policy, game.nature):
            return False
        self.effort.spend(2 * len(game.target), len(self.states))
        for state, choices in self.choices.items():
            q = {choice: aim * self._q(choice, self.rows[choice]) for choice in choices}
            for choice in choices if game.nature == aim else ():
                row = self._best_row(choice)
                if (better := aim * self._q(choice, row)) > q[choice] + clear:
                    self.rows[choice], q[choice] = row, better
                    switched |= choice == self.chosen[state]
            best = max(q, key=q.__getitem__)
            if game.policy == aim and q[best] > q[self.chosen[state]] + clear:
                self.chosen[state], switched = best, True
        return switched

    def holds(self) -> bool:
        """A Q-value of k terms is off by under 4k roundings of the scale, far below the slack."""
        return all(
            self.side * (self.x[state] - self._q(choice, self._best_row(choice))) > self.slack / 8
            for state, choices in self.choices.items()
            for choice in (choices if self.game.policy == self.side else [self.chosen[state]])
        )

    def store(self, it: Iterate) -> None:
        for state in self.states:
            it.x[state] = math.nextafter(float(self.x[state]), self.side * math.inf), 0  # outwards
        it.chosen[:], it.held[:] = self.chosen, False
        if self.game.nature:
            it.p[:] = [float(p) for row in self.rows for _, p in row]


def _poured(row: list[tuple[int, float, float]], liking: Sequence[Decimal | int]) -> Row:
    """The lower bounds, and the rest poured exactly, in the order of nature's liking."""
    if all(low == up for _, low, up in row):
        total = sum(Decimal(low) for _, low, _ in row)
        return [(to, Decimal(low) / total) for to, low, _ in row]
    p = [Fraction(low) for _, low, _ in row]
    left = 1 - sum(p)
    for at in sorted(range(len(row)), key=liking.__getitem__, reverse=True):
        more = min(Fraction(row[at][2]) - p[at], left)
        p[at], left = p[at] + more, left - more
    return [
        (to, Decimal(q.numerator) / q.denominator) for (to, _, _), q in zip(row, p, strict=True)
    ]


def _eliminated(
    chain: dict[int, Row], costs: dict[int, Decimal], x: list[Decimal], effort: Effort
) -> dict[int, tuple[Decimal, Decimal]] | None:
    """Each state's value and expected steps, or None if some never leave. The states that the
    chain does not list have the value x. The next to go is the one that takes fewest products."""
    rows: dict[int, dict[int, Decimal]] = {state: {} for state in chain}
    into: dict[int, set[int]] = {state: set() for state in chain}
    ends = {state: [ZERO, costs[state], Decimal(1)] for state in chain}  # chance out, value, steps
    for state, listed in chain.items():
        for to, p in listed:
            if to not in chain:
                ends[state][0] += p
                ends[state][1] += p * x[to]
            elif p and to != state:
                rows[state][to] = rows[state].get(to, ZERO) + p
                into[to].add(state)
    queue, gone = sorted((len(rows[s]) * len(into[s]), s) for s in chain), []
    while queue:
        promised, state = heapq.heappop(queue)
        row, products = rows[state], len(rows[state]) * len(into[state])
        if products > promised:
            heapq.heappush(queue, (products, state))
            continue
        effort.spend(products + 4 * len(into[state]) + 4 * len(row) + 10, len(chain))
        if not (moving := sum(row.values(), ends[state][0])):
            return None
        end = ends[state] = [amount / moving for amount in ends[state]]
        for to in row:
            row[to] /= moving
            into[to].remove(state)
        for before in into[state]:
            theirs = rows[before]
            share = theirs.pop(state)
            for to, p in row.items():
                if to in theirs:
                    theirs[to] += share * p
                elif to != before:
                    theirs[to] = share * p
                    into[to].add(before)
            ends[before] = [own + share * more for own, more in zip(ends[before], end, strict=True)]
        gone.append(state)
    solved: dict[int, tuple[Decimal, Decimal]] = {}
    for state in reversed(gone):
        _, value, steps = ends[state]
        for to, p in rows[state].items():
            value, steps = value + p * solved[to][0], steps + p * solved[to][1]
        solved[state] = value, steps
    return solved
