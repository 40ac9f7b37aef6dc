"""Gathers a model as a reader finds it, and checks it. Transitions go to scratch files, so memory
grows with the states only."""

import math
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Batch, Model, Reward

SUM_TOLERANCE = 1e-5  # files are often written with a few digits; no bound of ours rests on it
UNREAD = math.nan, math.nan  # the bounds of a transition whose value could not be read
_HELD = 1 << 13  # entries of a column that stay in memory


class Choices(NamedTuple):
    line: Ints  # where each begins
    state: Ints  # ascending
    action: Ints  # from `Builder.action`
    rewards: Floats  # (choices, reward models)


class Entries(NamedTuple):
    """Transitions, as they were written."""

    line: Ints
    choice: Ints  # ascending places among the `Choices`
    target: Ints
    lower: Floats  # not a number if it could not be read, which has been said
    upper: Floats

    def picked(self, which: Any) -> "Entries":
        return Entries(*(column[which] for column in self))


class _Column:
    def __init__(self, dtype: type) -> None:
        self._held: Any = np.zeros(0, dtype)
        self._file: IO[bytes] | None = None

    def extend(self, values: Any) -> None:
        self._held = np.concatenate([self._held, values], dtype=self._held.dtype)
        if self._file or len(self._held) > _HELD:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.write(self._held.data)
            self._held = self._held[:0].copy()

    def array(self) -> Any:
        if not self._file:
            return self._held
        with self._file as file:
            file.flush()
            return np.asarray(np.memmap(file, self._held.dtype, "r+"))


class Builder:
    """Choices must come in the order of their states. A state with none gets a loop, as it does in
    the checkers."""

    def __init__(self, path: Path, findings: Findings, states: int) -> None:
        self.path, self.findings, self.states = path, findings, states
        self.choices = self.transitions = 0
        self.labels: dict[str, list[int]] = {}
        self.deadlocks: list[int] = []
        self.intervals = False
        self.zeros_count = True  # whether a transition that is never taken is one
        self._reached, self._actions = 0, {"": 0}  # the states below it have their choices
        self._first_choice = _Column(np.int64)
        self._columns = [_Column(dtype) for dtype in (np.int64, np.int64, np.int64, float, float)]
        self._columns[0].extend([0])
        self._rewards: list[_Column] = []
        self._fault = findings.each(path, findings.fault)

    def action(self, name: str) -> int:
        return self._actions.setdefault(name, len(self._actions))

    def add(self, choices: Choices, entries: Entries) -> None:
        if len(choices.state):
            entries = self._in_order(choices, self._kept(entries))
            self._check_sums(choices, entries)
            self._store(choices, entries, int(choices.state[-1]) + 1)

    def _kept(self, entries: Entries) -> Entries:
        line, _, target, lower, upper = entries
        read, exists = ~np.isnan(lower), (target >= 0) & (target < self.states)
        self._fault(read & ~exists, line, "state {} does not exist", target)
        kept = read & exists
        wrong = kept & ((lower < 0) | (lower > upper) | (upper > 1 + SUM_TOLERANCE))
        self._fault(wrong, line, "[{:g}, {:g}] is not an interval within [0, 1]", lower, upper)
        if not self.zeros_count:
            kept &= upper != 0
        return entries if kept.all() else entries.picked(kept)

    def _in_order(self, choices: Choices, entries: Entries) -> Entries:
        """Each choice's successors ascend and differ."""
        keys = entries.choice * self.states + entries.target
        if (np.diff(keys) > 0).all():
            return entries
        _, firsts, places, counts = np.unique(keys, True, True, True)
        lower, upper = (np.bincount(places, bound) for bound in (entries.lower, entries.upper))
        entries = entries.picked(firsts)
        twice = np.bincount(entries.choice[counts > 1], minlength=len(choices.line)) > 0
        note = self.findings.each(self.path, self.findings.note)
        note(twice, choices.line, "this choice lists a successor twice; the two are added up")
        capped = np.minimum(upper, np.maximum(lower, 1))
        upper = np.where(twice[entries.choice], capped, upper)
        return entries._replace(lower=np.asarray(lower, float), upper=np.asarray(upper, float))

    def _check_sums(self, choices: Choices, entries: Entries) -> None:
        path, findings, lines = self.path, self.findings, choices.line
        _, _, _, lower, upper = entries

        def summed(values: Any) -> Any:
            return np.bincount(entries.choice, values, len(lines))

        least, most = summed(lower), summed(upper)
        over = least > 1 + SUM_TOLERANCE
        under = ~over & (most < 1 - SUM_TOLERANCE)
        fault = findings.each(path, findings.fault, loads=True)
        fault(over, lines, "this choice's lower bounds add up to {:.10g}, above 1", least)
        fault(under, lines, "this choice's upper bounds add up to {:.10g}, below 1", most)
        rough = ~over & ~under & (np.maximum(least - 1, 1 - most) > 1e-12)
        message = "this choice adds up to {:.13g}, which is taken for 1"
        findings.each(path, findings.note)(rough, lines, message, np.where(least > 1, least, most))
        if self.intervals and not lower.all():
            zeros = summed(lower == 0) > 0
            vanishing = summed((lower == 0) & (most[entries.choice] - upper >= 1)) > 0
            prism, storm = (
                findings.each(path, findings.refusal, checker=name) for name in ("PRISM", "Storm")
            )
            message = "the lower bound is 0, though the other upper bounds keep it above 0"
            prism(zeros & ~vanishing, lines, message)
            prism(vanishing, lines, "the lower bound is 0, which bars any query")
            storm(vanishing, lines, "the lower bound is 0, which bars an unbounded query")

    def _store(self, choices: Choices, entries: Entries, reached: int) -> None:
        """With a loop for each state below `reached` that has no choice."""
        _, state, action, rewards = choices
        _, choice, target, lower, upper = entries
        lengths, new = np.bincount(choice, minlength=len(state)), np.arange(self._reached, reached)
        if len(stuck := np.setdiff1d(new, state)):
            self.deadlocks += stuck.tolist()
            at = np.searchsorted(state, stuck)
            within = np.append(0, lengths.cumsum())[at]
            target = np.insert(target, within, stuck)
            lower, upper = np.insert(lower, within, 1), np.insert(upper, within, 1)
            state, action = np.insert(state, at, stuck), np.insert(action, at, 0)
            lengths, rewards = np.insert(lengths, at, 1), np.insert(rewards, at, 0, axis=0)
        self._first_choice.extend(self.choices + np.searchsorted(state, new))
        given = self.transitions + lengths.cumsum(), action, target, lower, upper
        for column, values in zip(self._columns, given, strict=True):
            column.extend(values)
        while len(self._rewards) < rewards.shape[1]:
            self._rewards.append(_Column(float))
            self._rewards[-1].extend(np.zeros(self.choices))
        for index, column in enumerate(self._rewards):
            column.extend(rewards[:, index] if index < rewards.shape[1] else np.zeros(len(state)))
        self.choices += len(state)
        self.transitions += len(target)
        self._reached = reached

    def model(self, rewards: Sequence[Reward] = (), **more: Any) -> Model:
        none, nothing = np.zeros(0, np.int64), np.zeros(0)
        no_choices = Choices(none, none, none, np.zeros((0, 0)))
        self._store(no_choices, Entries(none, none, none, nothing, nothing), self.states)
        for name in (*self.labels, *self._actions, *(reward.name for reward in rewards)):
            if "\ufffd" in name or "\0" in name:  # two names could pass for one, or one for two
                message = f"the name {name!r:.40} is garbled: save the files as UTF-8 text"
                self.findings.fault(self.path, 0, message, loads=True)
        first_branch, action, target, lower, upper = (column.array() for column in self._columns)
        given = [column.array() for column in self._rewards]
        given += [np.zeros(self.choices) for _ in rewards[len(given) :]]
        starts = np.append(self._first_choice.array(), self.choices)
        whole = Batch(0, starts, first_branch, action, target, lower, upper, tuple(given))
        labels: dict[str, Ints] = {
            name: np.unique(np.array(at, int)) for name, at in self.labels.items()
        }
        return Model(
            states=self.states,
            whole=whole,
            batches=whole.parts,
            labels=labels,
            action_name=list(self._actions).__getitem__,
            rewards=tuple(rewards),
            intervals=self.intervals,
            deadlocks=tuple(self.deadlocks),
            **more,
        )


def believable(path: Path, findings: Findings, line: int, states: int) -> int:
    """The number of states, or 0 if it is absurd."""
    if states > 20 * path.stat().st_size + 1_000_000:
        findings.fault(path, line, f"{states} states cannot be in a file of this size")
        return 0
    return states


def interval(text: str) -> tuple[float, float]:
    """`[low, high]`, or a single number."""
    if text.startswith("[") and text.endswith("]"):
        low, high = text[1:-1].split(",")
        return finite(low), finite(high)
    return (finite(text),) * 2


def finite(text: str) -> float:
    try:
        value = float(Fraction(text)) if "/" in text else float(text)
    except ArithmeticError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(text)
    return value
