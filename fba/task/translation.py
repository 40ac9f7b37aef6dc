"""From a formula to its automaton; docs/guarantees.md has the proof.

A stage is the set of untils that are pending, F b being true U b. An edge discharges one of them:
its right side is expanded into a guard for this step, and untils that become pending.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from heapq import heappop, heappush
from itertools import product

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.errors import InputError
from fba.polytopes import is_empty
from fba.task.automaton import MOST_STAGES, Automaton, Border, Edge, Stage, chain
from fba.task.formula import TRUE, Formula, all_of, any_of, split
from fba.task.sets import MOST_BOXES, Sets, TooManyBoxesError, without

MOST_EDGES = 10_000
QUICKLY = 100  # boxes; a guard that takes more to be shown empty is kept

Pending = frozenset[Formula]
Ways = dict[Pending, Formula]  # by what it leaves pending, the guard of each way to go on
_START: Pending = frozenset([TRUE])  # a stage that must be left at step 0


def translate(
    formula: Formula,
    regions: Mapping[str, Boxes],
    avoid: Boxes,
    stay: Boxes,
    horizon: int,
    basis: Floats,
) -> Automaton:
    """`basis` is that of `Task`. A formula that no trace can meet is refused."""
    always, rest = split(formula)
    translation = _Translation(regions, avoid, stay, horizon, basis)
    for part in always.operands("&"):
        translation.keep(part)
    if rest:
        return translation.automaton(_simplified(rest))
    translation.check_safety()
    return chain([], avoid.where([]), translation.avoid, translation.stay)


def _simplified(formula: Formula) -> Formula:
    """By F a | F b = F (a | b), which puts off the choice, and by a U F b = F b."""
    if formula.is_boolean:
        return formula
    parts = [_simplified(part) for part in formula.parts]
    if formula.operator == "&":
        return all_of(parts)
    if formula.operator == "|":
        parts = any_of(parts).operands("|")
        later = [part.parts[0] for part in parts if part.operator == "F"]
        others = [part for part in parts if part.operator != "F"]
        return any_of([*[Formula("F", (any_of(later),))] * bool(later), *others])
    if _can_wait(parts[-1]):
        return parts[-1]
    if formula.operator == "F":
        options = parts[0].operands("|")
        parts = [any_of(own.parts[0] if own.operator == "F" else own for own in options)]
    return Formula(formula.operator, tuple(parts))


def _can_wait(formula: Formula) -> bool:
    """Whether it holds at a step if it holds at a later one."""
    joins = formula.operator in ("&", "|") and not formula.is_boolean
    return formula.operator == "F" or (joins and all(map(_can_wait, formula.parts)))


def _merged(ways: Iterable[tuple[Pending, Formula]]) -> Ways:
    guards: dict[Pending, list[Formula]] = {}
    for count, (pending, guard) in enumerate(ways):
        guards.setdefault(pending, []).append(guard)
        if len(guards) >= MOST_STAGES or count > MOST_EDGES:
            raise _too_large()
    return {pending: any_of(own) for pending, own in guards.items()}


def _too_large() -> InputError:
    return InputError(
        f"task.formula: its automaton is over the limit of {MOST_STAGES:,} states and "
        f"{MOST_EDGES:,} edges. Each place that may come in any order doubles the states.",
        hint="Fix the order of some, as in F (a & F b).",
    )


class _Translation:
    def __init__(
        self, regions: Mapping[str, Boxes], avoid: Boxes, stay: Boxes, horizon: int, basis: Floats
    ) -> None:
        self.avoid, self.stay = avoid, stay
        self._regions, self._horizon, self._basis = regions, horizon, basis
        self._sets = Sets(regions, avoid + stay)
        self._expand, self._keeps = cache(self._expanded), cache(self._kept_by)
        self._boxes, self._windows = cache(self._boxes_of), cache(self._windows_of)

    def keep(self, part: Formula) -> None:
        """G of one box is a box of `stay`. Any other is obstacles."""
        own = self._regions.get(part.name) if not part.operator else None
        if own and len(own) == 1 and not own.timed.any() and (own.lower < own.upper).all():
            self.stay += own
        else:
            self.avoid += self._boxes(part, False)

    def _boxes_of(self, formula: Formula, truth: bool) -> Boxes:
        """The closure of where the formula has this value. A guard has no flat boxes: both methods
        count a state on a face as outside it, and as inside an unsafe set."""
        try:
            boxes = self._sets.closure(self._sets.within(self._sets.everything, formula, truth))
        except TooManyBoxesError:
            raise InputError(
                f"task.formula: the states where {formula!s:.80} is {str(truth).lower()} take "
                f"over {MOST_BOXES:,} boxes. Use regions with fewer."
            ) from None
        if truth:
            return self._solid(boxes.where(boxes.during[:, 0] <= self._horizon))
        # Each unsafe box must limit some coordinate, so the whole space is cut in two.
        is_whole = ~boxes.bounded.any(axis=1)
        face = next(iter(self._regions.values())).outside().where([0])
        for during in boxes.during[is_whole]:
            boxes += replace(face + face.outside(), during=during)
        return boxes.where(boxes.bounded.any(axis=1))

    def _solid(self, boxes: Boxes) -> Boxes:
        boxes = boxes.where((boxes.lower < boxes.upper).all(axis=1))
        return boxes.where(np.array([not is_empty(*box, self._basis) for box in boxes], bool))

    def _windows_of(self, guard: Formula, beside: Formula) -> Floats:
        """(windows, 2): outside these, no safe state meets both. It errs towards more steps."""
        sets, boxes = self._sets, self._boxes(guard, True)
        with suppress(TooManyBoxesError):
            parts = sets.within(sets.of(boxes), beside, most=QUICKLY)
            unsafe = sets.of(self.avoid + self.stay.outside())
            boxes = self._solid(sets.closure(without(parts, unsafe, QUICKLY)))
        return boxes.during.clip(max=[np.inf, self._horizon])

    def check_safety(self) -> None:
        if not (self.avoid or self.stay):
            raise InputError("task.formula: asks for nothing, as every state satisfies it.")
        step = 0.0
        for first, last in sorted(self._windows(TRUE, TRUE).tolist()):
            step = max(step, last + 1) if first <= step else step
        if step <= self._horizon:
            raise InputError(f"task.formula: cannot be met, as it leaves no room at step {step:g}.")

    def _expanded(self, formula: Formula) -> Ways:
        """The ways to meet a formula from this step."""
        if formula.is_boolean:
            return {frozenset(): formula}
        if formula.operator == "|":
            return _merged(way for part in formula.parts for way in self._expand(part).items())
        if formula.operator == "&":
            ways: Ways = {frozenset(): TRUE}
            for part in formula.parts:
                pairs = product(ways.items(), self._expand(part).items())
                ways = _merged((one | other, all_of([a, b])) for (one, a), (other, b) in pairs)
            return ways
        # A stage cannot be entered where it is unsafe, so what could end an until there is listed.
        ends = self._expand(formula.parts[-1]) if formula.operator == "U" else {}
        at_once = [(left, guard) for left, guard in ends.items() if not _is_implied(left, ends)]
        return _merged([(frozenset([formula]), TRUE), *at_once])

    def _kept_by(self, until: Formula, at_all: bool = False) -> Formula:
        """A step at which this holds, and after which the until does, satisfies it. With `at_all`,
        a step at which this does not hold has failed it."""
        if until.operator != "U":
            return TRUE
        ends = self._expand(until.parts[1])
        guards = (guard for left, guard in ends.items() if at_all or _is_implied(left, ends))
        return any_of([until.parts[0], *guards])

    def automaton(self, formula: Formula) -> Automaton:
        """Stages are taken from the most left to do, so each comes after all that lead to it."""
        self._places = {own: at for at, own in reversed(list(enumerate(formula.walk())))}
        self._formula, starts = formula, self._expand(formula)
        first = next(iter(starts)) if list(starts.values()) == [TRUE] else _START
        earliest, edges = {first: 0.0}, dict[Pending, dict[Pending, Formula]]()
        queue, count, obstacle = [(0, 0, first)], 0, ""
        while queue and (source := heappop(queue)[2]):
            edges[source] = {}
            for target, guard in self._ways_from(source).items():
                beside = all_of(self._keeps(own, True) for own in self._ordered(target & source))
                opens, closes = self._windows(guard, beside).T
                steps = np.maximum(opens, earliest[source])
                if not len(steps := steps[steps <= closes * (source != _START)]):
                    obstacle = obstacle or self._obstacle(source, guard, len(opens))
                    continue
                if target not in earliest:
                    heappush(queue, (-sum(own.size for own in target), len(earliest), target))
                earliest[target] = min(steps.min(), earliest.get(target, np.inf))
                edges[source][target], count = guard, count + 1
            if len(earliest) > MOST_STAGES or count > MOST_EDGES:
                raise _too_large()
        if frozenset() not in earliest:
            raise InputError(f"task.formula: cannot be met, as {obstacle}.")
        return self._numbered(edges)

    def _ordered(self, pending: Pending) -> list[Formula]:
        """As they are written, so that the stages' numbers never change."""
        return sorted(pending, key=self._places.__getitem__)

    def _ways_from(self, source: Pending) -> Ways:
        """A guard also pays for the unsafe set of each until that its edge adds."""
        if source == _START:
            ways = [
                (left, self._entering(guard, left))
                for left, guard in self._expand(self._formula).items()
            ]
            # The choice at step 0 does not use up the one claim of that decision.
            further = [
                (to, all_of([guard, more]))
                for left, guard in ways
                for to, more in self._ways_from(left).items()
            ]
            return _merged([*ways, *further])
        return _merged(
            (
                source - {until} - self._ended(source, guard) | left,
                self._entering(guard, left - source),
            )
            for until in self._ordered(source)
            for left, guard in self._expand(until.parts[-1]).items()
        )

    def _ended(self, source: Pending, guard: Formula) -> Pending:
        """The untils that this guard ends outright, as it is written. One claim does for all."""
        known = {guard, *guard.operands("&")}
        ends = {own: self._expand(own.parts[-1]).get(frozenset()) for own in source}
        return frozenset(
            own for own, end in ends.items() if end and known & {end, *end.operands("|")}
        )

    def _entering(self, guard: Formula, added: Pending) -> Formula:
        return all_of([guard, *map(self._keeps, self._ordered(added))])

    def _obstacle(self, source: Pending, guard: Formula, windows: int) -> str:
        when = "at step 0" if source == _START else f"in time, within {self._horizon:,} steps"
        if windows:
            return f"the windows `during` leave no step for {guard!s:.80} {when}"
        return f"no safe state has room to meet {guard!s:.80} while the rest still can be"

    def _at_the_start(self, boxes: Boxes) -> Boxes:
        """As the largest boxes in their union, since the start may lie where two of them meet."""
        sets, boxes = self._sets, replace(boxes, during=np.array([0, np.inf]))
        with suppress(TooManyBoxesError):
            outside = without(sets.everything, sets.of(boxes), QUICKLY)
            boxes = self._solid(sets.closure(without(sets.everything, outside, QUICKLY)))
        return replace(boxes, during=np.zeros(2))

    def _numbered(self, edges: dict[Pending, dict[Pending, Formula]]) -> Automaton:
        """Without the stages from which the task cannot be done."""
        live: list[Pending] = [frozenset()]
        for source in reversed(edges):
            live += [source] * bool(edges[source].keys() & live)
        number = {pending: at for at, pending in enumerate(reversed(live))}
        stages, found = [], []
        for source in reversed(live[1:]):
            untils = self._ordered(source - _START)
            unsafe = {str(own): self._boxes(self._keeps(own), False) for own in untils}
            pending = all_of(untils) if untils else self._formula
            stages.append(Stage(str(pending), {name: own for name, own in unsafe.items() if own}))
            free = {
                source - {until} | left
                for until in untils
                for left, guard in self._expand(until.parts[-1]).items()
                if guard == TRUE
            }
            for target in sorted(edges[source].keys() & live, key=number.__getitem__):
                boxes = self._boxes(guard := edges[source][target], True)
                if source == _START:
                    boxes = self._at_the_start(boxes.at(0))
                ends = number[source], number[target]
                border = None if target in free else self._border(untils, guard, target)
                found.append(Edge(*ends, boxes, str(guard), target in free, border))
        return Automaton(tuple(stages), tuple(found), self.avoid, self.stay)

    def _border(self, untils: list[Formula], guard: Formula, target: Pending) -> Border | None:
        """If some of the guard is unsafe only until it is claimed."""
        ending = [until for until in untils if until not in target]
        if not target or all(self._keeps(until) == self._keeps(until, True) for until in ending):
            return None
        sets, safe_before = self._sets, all_of(map(self._keeps, untils))
        safe_after = all_of([guard, *map(self._keeps, self._ordered(target))])
        with suppress(TooManyBoxesError, InputError):  # a crossing can be done without
            parts = sets.within(sets.everything, safe_after, most=QUICKLY)
            if self._solid(sets.closure(sets.within(parts, safe_before, False, QUICKLY))):
                on_both_sides = self._boxes(any_of([safe_before, safe_after]), False)
                border = Border(self._boxes(guard, False), on_both_sides)
                return border if max(map(len, border)) <= QUICKLY else None
        return None


def _is_implied(left: Pending, ends: Ways) -> bool:
    """Whether these untils hold now if an until with these ends holds later: each is an F that
    every end leaves pending. So `lane U (bay & F dock)` is safe in the bay, as `lane U bay` is."""
    return all(own.operator == "F" for own in left) and all(left <= other for other in ends)
