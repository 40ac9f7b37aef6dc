"""What a formula says of a trace, by its definition. Nothing here knows the automaton.

A formula that is asked at step t is *settled* at the first step by which the trace has made it true
for good, or false for good. For a Boolean formula that is t. With `yes` and `no` for those steps,

    yes(a & b) = max(yes(a), yes(b))            no(a & b) = min(no(a), no(b))
    yes_t(a U b) = min(yes_t(b), max(yes_t(a), yes_{t+1}(a U b)))

`|` is dual to `&`, `no` to `yes`, and F b is true U b. After the last step both are infinite.
"""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from fba.arrays import Bools, Floats
from fba.task.formula import Formula


def holds(formula: Formula, inside: Mapping[str, Bools], runs: int) -> Bools:
    """Of a Boolean formula, given whether each run is inside each region."""
    if not formula.operator:
        return inside[formula.name]
    parts = [holds(part, inside, runs) for part in formula.parts]
    if formula.operator == "!":
        return ~parts[0]
    join = np.logical_and if formula.operator == "&" else np.logical_or
    return reduce(join, parts, np.full(runs, formula.operator == "&"))


def settled(
    formula: Formula, backwards: Iterable[tuple[int, Mapping[str, Bools]]], runs: int
) -> tuple[Floats, Floats]:
    """`yes` and `no` at the first step. `backwards` has each step and its regions, last first."""
    never = np.full(runs, np.inf)
    later: dict[int, tuple[Floats, Floats]] = {}

    def at(own: Formula, step: int, inside: Mapping[str, Bools]) -> tuple[Floats, Floats]:
        if own.is_boolean:
            truth = holds(own, inside, runs)
            return np.where(truth, step, never), np.where(truth, never, step)
        yes, no = zip(*(at(part, step, inside) for part in own.parts), strict=True)
        if own.operator == "&":
            return reduce(np.maximum, yes), reduce(np.minimum, no)
        if own.operator == "|":
            return reduce(np.minimum, yes), reduce(np.maximum, no)
        yes_later, no_later = later.get(id(own), (never, never))
        if own.operator == "U":
            yes_later, no_later = np.maximum(yes[0], yes_later), np.minimum(no[0], no_later)
        now[id(own)] = np.minimum(yes[-1], yes_later), np.maximum(no[-1], no_later)
        return now[id(own)]

    found = never, never
    for step, inside in backwards:
        now: dict[int, tuple[Floats, Floats]] = {}
        found, later = at(formula, step, inside), now
    return found
