"""Gathers a model as a reader finds it, and checks it. Transitions go to scratch files, so memory
grows with the states only."""

import math
import tempfile
from array import array
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np

from fba.arrays import Ints
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Batch, Model, Reward, Row

SUM_TOLERANCE = 1e-5  # files are often written with a few digits; no bound of ours rests on it
_HELD = 1 << 13  # entries of a column that stay in memory


class _Column:
    def __init__(self, code: str) -> None:
        self.held: Any = array(code)
        self._file: IO[bytes] | None = None

    def flush(self) -> None:
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        self.held.tofile(self._file)
        del self.held[:]

    def array(self) -> Any:
        if not self._file:
            return np.array(self.held)
        self.flush()
        with self._file as file:
            file.flush()
            return np.asarray(np.memmap(file, self.held.typecode, "r+"))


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
        self._first_choice, self._actions = array("q"), {"": 0}
        self._columns = [_Column(code) for code in "qqqdd"]
        self._columns[0].held.append(0)
        self._rewards: list[_Column] = []

    def add(
        self, line: int, state: int, action: str, row: Row, rewards: Sequence[float] = ()
    ) -> None:
        """`line` is where the choice begins."""
        self._reach(state)
        if state == len(self._first_choice):
            self._first_choice.append(self.choices)
        if len(row) != 1 or row[0][1:] != (1, 1):
            row = self._checked(line, row)
        ends, actions, targets, lowers, uppers = (column.held for column in self._columns)
        for target, low, high in row:
            targets.append(target)
            lowers.append(low)
            uppers.append(high)
        self.transitions += len(row)
        ends.append(self.transitions)
        actions.append(self._actions.setdefault(action, len(self._actions)))
        while len(self._rewards) < len(rewards):
            self._rewards.append(_Column("d"))
            self._rewards[-1].held.frombytes(bytes(8 * self.choices))
        for index, column in enumerate(self._rewards):
            column.held.append(rewards[index] if index < len(rewards) else 0.0)
        self.choices += 1
        if len(targets) + len(ends) > _HELD:
            for column in self._columns + self._rewards:
                column.flush()

    def _reach(self, state: int) -> None:
        while (stuck := len(self._first_choice)) < state:
            self.deadlocks.append(stuck)
            self.add(0, stuck, "", [(stuck, 1.0, 1.0)])

    def entry(self, line: int, target: str, probability: str, row: Row) -> None:
        """Check one transition and add it to its row. ValueError if it cannot be read."""
        successor, (low, high) = int(target), interval(probability)
        self.intervals |= probability[0] == "["
        if not 0 <= successor < self.states:
            return self.findings.fault(self.path, line, f"state {successor} does not exist")
        if not 0 <= low <= high <= 1 + SUM_TOLERANCE:
            self.findings.fault(
                self.path, line, f"[{low:g}, {high:g}] is not an interval within [0, 1]"
            )
        if high or self.zeros_count:
            row.append((successor, low, high))

    def _checked(self, line: int, row: Row) -> Row:
        where, findings = (self.path, line), self.findings
        row.sort()
        successors, lower, upper = zip(*row, strict=True) if row else ((), (), ())
        if len(set(successors)) < len(row):
            findings.note(*where, "this choice lists a successor twice; the two are added up")
            merged = {to: [0.0, 0.0] for to in successors}
            for to, low, high in row:
                merged[to] = [merged[to][0] + low, merged[to][1] + high]
            return self._checked(
                line, [(to, low, min(high, max(low, 1))) for to, (low, high) in merged.items()]
            )
        least, most = sum(lower), sum(upper)
        if least > 1 + SUM_TOLERANCE:
            findings.fault(
                *where, f"this choice's lower bounds add up to {least:.10g}, above 1", loads=True
            )
        elif most < 1 - SUM_TOLERANCE:
            findings.fault(
                *where, f"this choice's upper bounds add up to {most:.10g}, below 1", loads=True
            )
        elif max(least - 1, 1 - most) > 1e-12:
            total = least if least > 1 else most
            findings.note(*where, f"this choice adds up to {total:.13g}, which is taken for 1")
        if self.intervals and 0 in lower:
            if all(most - high < 1 for _, low, high in row if not low):
                message = "the lower bound is 0, though the other upper bounds keep it above 0"
                findings.refusal(*where, message, "PRISM")
            else:
                for checker, queries in (("PRISM", "any"), ("Storm", "an unbounded")):
                    findings.refusal(
                        *where, f"the lower bound is 0, which bars {queries} query", checker
                    )
        return row

    def model(self, rewards: Sequence[Reward] = (), **more: Any) -> Model:
        self._reach(self.states)
        for name in (*self.labels, *self._actions, *(reward.name for reward in rewards)):
            if "\ufffd" in name or "\0" in name:  # two names could pass for one, or one for two
                message = f"the name {name!r:.40} is garbled: save the files as UTF-8 text"
                self.findings.fault(self.path, 0, message, loads=True)
        first_branch, action, target, lower, upper = (column.array() for column in self._columns)
        given = [column.array() for column in self._rewards]
        given += [np.zeros(self.choices) for _ in rewards[len(given) :]]
        starts = np.append(self._first_choice, self.choices).astype(np.int64)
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
    if text in ("[1,1]", "[1, 1]"):
        return 1.0, 1.0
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
