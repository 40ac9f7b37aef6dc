"""An explicit model as the templates see it, whether it comes from an abstraction or a file."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fba.arrays import Floats, Ints


class Distribution:
    """Successors with their intervals. It is rendered once, however many choices share it."""

    def __init__(self, successors: Ints, lower: Floats, upper: Floats) -> None:
        order = successors.argsort()
        self._columns = successors[order], lower[order], upper[order]
        self._text: str | None = None
        self._lines: list[str] | None = None

    def __len__(self) -> int:
        return len(self._columns[0])

    def __iter__(self) -> Iterator[tuple[int, float, float]]:
        return zip(*(column.tolist() for column in self._columns), strict=True)

    def through(self, macro: Callable[["Distribution"], str]) -> str:
        if self._text is None:
            self._text = macro(self)
        return self._text

    def framed(self, macro: Callable[["Distribution"], str], before: str, after: str) -> str:
        """The macro's lines, each with the same text before and after it."""
        if self._lines is None:
            self._lines = macro(self).splitlines()
        return before + (after + "\n" + before).join(self._lines) + after


# An action's name, its cost, and either its one certain successor or its distribution.
Choice = tuple[str, float, int, Distribution | None]


class State(NamedTuple):
    number: int
    labels: tuple[str, ...]
    choices: list[Choice]


@dataclass(frozen=True)
class Size:
    states: int
    choices: int
    transitions: int
    costed: int  # transitions of choices that have a cost

    @property
    def checker_bytes(self) -> int:
        """Roughly the memory in which Storm holds the model. PRISM needs more."""
        return 200 * self.choices + 80 * self.transitions


@dataclass(frozen=True)
class Stream:
    size: Size
    has_costs: bool
    labels: dict[int, tuple[str, ...]]  # of the states that have any
    states: Callable[[], Iterable[State]]  # a fresh pass
