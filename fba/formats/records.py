"""What the readers of model files have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

MOST_FAULTS = 1000  # listed; the rest are counted
SUM_TOLERANCE = 1e-9

Row = list[tuple[int, float, float]]  # successor, lower bound, upper bound
Option = tuple[str, float, Row]  # action, cost, row


@dataclass
class Faults:
    listed: list[dict[str, str | int]] = field(default_factory=list)
    count: int = 0

    def add(self, path: Path, line: int, message: str) -> None:
        self.count += 1
        if self.count <= MOST_FAULTS:
            self.listed.append({"file": str(path), "line": line, "message": message})


class ModelFile(ABC):
    """The header is read on construction. `labels` is complete after a pass over `states()`."""

    format: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.faults = Faults()
        self.declared: dict[str, int] = {}  # counts that the header promises
        self.header_line = 1
        self.labels: dict[str, list[int]] = {}
        self.has_costs = False

    @abstractmethod
    def states(self) -> Iterator[tuple[int, list[Option]]]:
        """Each state that the file lists, in ascending order, with its choices."""

    def fault(self, line: int, message: str) -> None:
        self.faults.add(self.path, line, message)

    def declare(self, line: int, **counts: int) -> None:
        self.declared |= counts
        self.header_line = line
        if counts.get("states", 0) > self.path.stat().st_size + 1_000_000:
            self.fault(line, f"{counts['states']} states cannot be in a file of this size")
            self.declared["states"] = 0

    def transition(self, line: int, target: str, probability: str, row: Row) -> None:
        """Check one transition and add it to its row. ValueError if it cannot be read."""
        successor, (low, high) = int(target), interval(probability)
        if not 0 <= successor < self.declared["states"]:
            return self.fault(line, f"state {successor} does not exist")
        if not 0 <= low <= high <= 1:
            self.fault(line, f"[{low:g}, {high:g}] is not an interval within [0, 1]")
        elif low == 0 < high:
            self.fault(line, "the lower bound is 0, which PRISM and Storm refuse")
        row.append((successor, low, high))

    def check_row(self, line: int, row: Row) -> None:
        """`line` is where the choice begins."""
        successors, lower, upper = zip(*row, strict=True) if row else ((), (), ())
        # Files are often written with a few digits only.
        tolerance = 1e-5 if lower == upper else SUM_TOLERANCE
        if sum(lower) > 1 + tolerance:
            self.fault(line, f"this choice's lower bounds add up to {sum(lower):.10g}, above 1")
        if sum(upper) < 1 - tolerance:
            self.fault(line, f"this choice's upper bounds add up to {sum(upper):.10g}, below 1")
        if len(set(successors)) < len(successors):
            self.fault(line, "this choice lists a successor twice")


def interval(text: str) -> tuple[float, float]:
    """`[low, high]`, or a single number."""
    if text == "[1,1]":
        return 1.0, 1.0
    if text.startswith("[") and text.endswith("]"):
        low, high = text[1:-1].split(",")
        return _finite(low), _finite(high)
    return _finite(text), _finite(text)


def _finite(text: str) -> float:
    try:
        value = float(Fraction(text)) if "/" in text else float(text)
    except ArithmeticError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(text)
    return value
