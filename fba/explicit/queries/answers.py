"""What `check` returns."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Answer:
    """The answer to one query: a number, true or false, or None with an `error` that says why."""

    query: str
    name: str | None = None
    value: float | bool | None = None  # of the initial state; of several, the worst. May be inf
    lower: float | None = None  # verified bounds on a number, unless it is unconfirmed
    upper: float | None = None
    initial_values: dict[int, float | bool | None] = field(default_factory=dict)  # by state
    error: str | None = None
    checker_value: float | None = None  # of a query that is one P=? or R=?
    disagreement: str | None = None  # set if a checker's value is not the verified one
    unconfirmed: str | None = None  # set if the value is a checker's, and could not be verified

    def remarks(self) -> list[str]:
        lines, values = [], [v for v in self.initial_values.values() if v is not None]
        if self.lower is not None and self.lower != self.upper:
            lines.append(f"Verified to lie in [{self.lower!r}, {self.upper!r}].")
        if len(values) > 1 and self.value is not None and min(values) != max(values):
            spread = f"{min(values):.10g} to {max(values):.10g}"
            spread = f"it holds in {sum(values):,}" if isinstance(self.value, bool) else spread
            lines.append(f"That is the worst of {len(values):,} initial states: {spread}.")
        return lines + [
            f"Warning: {text}" for text in (self.disagreement, self.unconfirmed) if text
        ]

    def __str__(self) -> str:
        if self.value is None:
            return "no answer"
        shown = str(self.value).lower() if isinstance(self.value, bool) else f"{self.value:.10g}"
        return f"{shown} (unconfirmed)" if self.unconfirmed else shown


@dataclass(frozen=True)
class Check:
    """The answers to a file of queries. `value`, `initial_values` and `query` are the first's."""

    value: float | bool | None
    initial_values: dict[int, float | bool | None]
    query: str
    engine: str
    states: int
    seconds: float
    disagreement: str | None = None  # the first among the results
    results: tuple[Answer, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `fba check --json` prints. JSON has no infinity, so that is the text "inf"."""
        spelt = {"Infinity": "inf", "-Infinity": "-inf"}
        return dict(json.loads(json.dumps(asdict(self)), parse_constant=spelt.get))

    def __str__(self) -> str:
        about = f"{self.states:,} states; {self.engine} engine; {self.seconds:.2f} s."
        if len(self.results) == 1:
            (only,) = self.results
            return "\n".join([str(only), f"{only.query}; {about}", *only.remarks()])
        lines = []
        for answer in self.results:
            lines += [f"{answer!s:<16} {answer.query}", *(f"  {text}" for text in answer.remarks())]
        return "\n".join([*lines, about])


def number_within(lower: float, upper: float) -> float | None:
    """A short decimal between the bounds, or None if they are too far apart to be an answer."""
    if lower == upper:
        return lower + 0.0
    middle = lower / 2 + upper / 2
    if not (math.isfinite(middle) and upper - lower <= 1e-5 * max(1, abs(middle))):
        return None
    if lower <= 0 <= upper:
        return 0.0
    fewest = 13 if upper - lower <= 1e-10 * abs(middle) else 0
    rounded = (float(f"{middle:.{digits}e}") for digits in range(fewest, 17))
    return next(number for number in rounded if lower <= number <= upper)
