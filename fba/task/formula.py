"""Formulas of linear temporal logic over named regions."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

PLAIN_NAME = r"[^\W\d]\w*(?:-\w+)*"  # any other is written in double quotes
KEYWORDS = ("F", "G", "U")


@dataclass(frozen=True)
class Formula:
    """An operator and its operands; or, with no operator, the name of a region."""

    operator: str  # one of ! & | F G U
    parts: tuple["Formula", ...] = ()
    name: str = ""

    @cached_property
    def is_boolean(self) -> bool:
        return self.operator not in KEYWORDS and all(part.is_boolean for part in self.parts)

    @cached_property
    def depth(self) -> int:
        return 1 + max((part.depth for part in self.parts), default=0)

    @cached_property
    def size(self) -> int:
        return 1 + sum(part.size for part in self.parts)

    def walk(self) -> Iterator["Formula"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def literals(self, truth: bool = True) -> Iterator[tuple[str, bool]]:
        """Each name, and whether it stands under an even number of negations."""
        if not self.operator:
            yield self.name, truth
        for part in self.parts:
            yield from part.literals(truth != (self.operator == "!"))

    def operands(self, operator: str) -> list["Formula"]:
        """Of a conjunction or a disjunction, whatever its brackets."""
        if self.operator != operator:
            return [self]
        return [own for part in self.parts for own in part.operands(operator)]

    def __str__(self) -> str:
        """With every bracket, so that no reader needs to know a precedence."""
        if not self.operator:
            is_plain = re.fullmatch(PLAIN_NAME, self.name) and self.name not in KEYWORDS
            return self.name if is_plain else f'"{self.name}"'
        parts = [f"({part})" if part.parts else str(part) for part in self.parts]
        if self.operator in ("!", "F", "G"):
            return f"{self.operator}{' ' * (self.operator != '!')}{parts[0]}"
        return f" {self.operator} ".join(parts) or ("true" if self.operator == "&" else "false")


TRUE, FALSE = Formula("&"), Formula("|")


def all_of(parts: Iterable[Formula]) -> Formula:
    return _joined("&", parts, FALSE)


def any_of(parts: Iterable[Formula]) -> Formula:
    return _joined("|", parts, TRUE)


def _joined(operator: str, parts: Iterable[Formula], decisive: Formula) -> Formula:
    flat = tuple(dict.fromkeys(own for part in parts for own in part.operands(operator)))
    return decisive if decisive in flat else flat[0] if len(flat) == 1 else Formula(operator, flat)


def split(formula: Formula) -> tuple[Formula, Formula | None]:
    """What the top-level G's ask at every step; and the rest, if there is any."""
    parts = formula.operands("&")
    rest = [part for part in parts if part.operator != "G"]
    always = all_of(part.parts[0] for part in parts if part.operator == "G")
    return always, all_of(rest) if rest else None
