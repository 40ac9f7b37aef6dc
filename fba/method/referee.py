"""Judges runs on their true states, by the task as it was written. It knows no automaton."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fba.arrays import Bools, Floats, Ints
from fba.task.definition import Task
from fba.task.formula import TRUE, split
from fba.task.meaning import holds, settled

LARGEST = 1e100  # a run that passes this has overflowed


class Verdict(NamedTuple):
    succeeded: Bools
    failed_at: Ints  # -1 for a run that succeeded, or ran out of time
    ended_at: Ints  # the step at which it succeeded, failed or ran out of time
    overflowed: Bools


class Referee:
    """Stops are followed step by step. A formula is judged at the end, on the whole trace."""

    def __init__(self, task: Task, runs: int) -> None:
        self._task = task = task.as_written
        self._regions = [*task.visit.each(), *[task.goal] * bool(task.goal)]
        self._always, self._rest = split(task.formula) if task.formula else (TRUE, None)
        self._trace: list[tuple[int, dict[str, NDArray[np.uint8]]]] = []  # eight runs to a byte
        self._stage, self._last = np.zeros(runs, np.int64), np.zeros(runs, np.int64)
        self._overflowed = np.zeros(runs, bool)
        self.unsafe_at = np.full(runs, -1)
        self.open = np.ones(runs, bool)  # the runs that are not known to have ended

    def see(self, step: int, z: Floats) -> None:
        """`z` is the states and then the outputs."""
        failed = self._task.is_unsafe(z, step)
        if self._task.formula:
            inside = {
                name: self._task.contains(boxes.at(step), z)
                for name, boxes in self._task.mentioned.items()
            }
            failed |= ~holds(self._always, inside, len(z))
            if self._rest:
                self._trace.append((step, {name: np.packbits(inside[name]) for name in inside}))
        if not -LARGEST < z.min() <= z.max() < LARGEST:
            has_value = (np.abs(z[:, self._needed(step)]) < LARGEST).all(axis=1)
            self._overflowed |= self.open & ~has_value
            failed |= self._overflowed
        np.copyto(self._last, step, where=self.open)
        self.unsafe_at[self.open & failed] = step
        self.open = self.open & ~failed
        for stage, region in enumerate(self._regions):  # one step may enter several that overlap
            self._stage += (
                self.open & (self._stage == stage) & self._task.contains(region.at(step), z)
            )
        if self._regions:
            self.open &= self._stage < len(self._regions)

    def _needed(self, step: int) -> Bools:
        """The coordinates that must have a value: the states, and the outputs by which a run may
        fail now. An output that only a goal or a stop limits is then just not in it."""
        task, (m, n) = self._task, self._task.lift.shape
        boxes = sum(task.mentioned.values(), task.avoid + task.stay).at(step)
        return np.asarray(boxes.bounded.any(axis=0) | (np.arange(m) < n))

    def undecided(self) -> Bools:
        """The runs that have neither succeeded nor failed for good. With a formula, this goes over
        the whole trace."""
        if not self._rest:
            return self.open
        verdict = self.verdict()
        return np.asarray(~verdict.succeeded & (verdict.failed_at < 0))

    def verdict(self) -> Verdict:
        """On the steps that have been seen."""
        if not self._rest:
            succeeded = (self.unsafe_at < 0) & (self._task.is_safety | ~self.open)
            return Verdict(succeeded, self.unsafe_at, self._last, self._overflowed)
        runs, unsafe = len(self.open), np.where(self.unsafe_at < 0, np.inf, self.unsafe_at)
        backwards = (
            (step, {name: np.unpackbits(bits, count=runs) > 0 for name, bits in inside.items()})
            for step, inside in reversed(self._trace)
        )
        done, broken = settled(self._rest, backwards, runs)
        succeeded, failed = done < unsafe, np.minimum(broken, unsafe)
        return Verdict(
            succeeded,
            np.where(succeeded | np.isinf(failed), -1, failed).astype(np.int64),
            np.minimum(np.minimum(done, failed), self._last).astype(np.int64),
            self._overflowed & ~succeeded & (unsafe <= broken),
        )
