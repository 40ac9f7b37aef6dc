"""One pass over a model file. Memory grows with the states; transitions go to a scratch file."""

import marshal
from pathlib import Path
from typing import IO, Any

import numpy as np

from fba.arrays import Bools
from fba.formats.drn import DrnFile
from fba.formats.prism import PrismFiles
from fba.formats.records import ModelFile, Option

EXAMPLES = 10


def open_model(path: Path) -> ModelFile:
    return DrnFile(path) if path.suffix.lower() == ".drn" else PrismFiles(path)


class Survey:
    def __init__(self, model: ModelFile, scratch: IO[bytes]) -> None:
        self.model, self._scratch = model, scratch
        self.states = model.declared["states"]
        self._place = np.zeros((self.states, 2), np.int64)  # offset and length in the scratch file
        self.choices = self.transitions = self.costed = 0
        self._widths = [np.inf, 0.0, 0.0]  # least, sum and greatest, of the uncertain transitions
        self._uncertain = 0
        for state, options in model.states():
            if options:
                self._add(state, options)
        found = {"choices": self.choices, "transitions": self.transitions}
        for name, count in found.items():
            if model.declared.get(name, count) != count:
                promised = f"the header announces {model.declared[name]} {name}"
                model.fault(model.header_line, f"{promised}, and {count} could be read")

    def _add(self, state: int, options: list[Option]) -> None:
        self._place[state] = self._scratch.tell(), self._scratch.write(marshal.dumps(options))
        self.choices += len(options)
        self.transitions += sum(len(row) for _, _, row in options)
        self.costed += sum(len(row) for _, cost, row in options if cost)
        if widths := [high - low for _, _, row in options for _, low, high in row if high > low]:
            least, total, greatest = self._widths
            self._widths = [min(least, *widths), total + sum(widths), max(greatest, *widths)]
            self._uncertain += len(widths)

    def options(self, state: int) -> list[Option]:
        offset, length = self._place[state].tolist()
        self._scratch.seek(offset)
        return list(marshal.loads(self._scratch.read(length))) if length else []

    def _reachable(self) -> Bools:
        """From the states labelled "init", or from state 0 if none is."""
        seen = bytearray(self.states)
        pending = list(self.model.labels.get("init") or range(min(self.states, 1)))
        for state in pending:
            seen[state] = True
        while pending:
            for _, _, row in self.options(pending.pop()):
                for successor, _, high in row:
                    if high > 0 and not seen[successor]:
                        seen[successor] = True
                        pending.append(successor)
        return np.array(seen, dtype=bool)

    def summary(self) -> dict[str, Any]:
        deadlocks = np.flatnonzero(self._place[:, 1] == 0)
        unreachable = np.flatnonzero(~self._reachable())
        least, total, greatest = self._widths
        widths = {"min": least, "mean": total / max(self._uncertain, 1), "max": greatest}
        return {
            "format": self.model.format,
            "states": self.states,
            "choices": self.choices,
            "transitions": self.transitions,
            "valid": not self.model.faults.count,
            "labels": {name: len(states) for name, states in self.model.labels.items()},
            "intervals": self._uncertain,
            "interval_widths": widths if self._uncertain and np.isfinite(total) else None,
            "deadlocks": len(deadlocks),
            "deadlock_examples": deadlocks[:EXAMPLES].tolist(),
            "unreachable": len(unreachable),
            "unreachable_examples": unreachable[:EXAMPLES].tolist(),
            "fault_count": self.model.faults.count,
            "faults": self.model.faults.listed,
        }
