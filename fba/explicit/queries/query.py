"""What the engines are asked, and what they answer: one P or R operator, on sets of states."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from fba.arrays import Bools, Floats, Ints
from fba.errors import InputError


@dataclass(frozen=True, eq=False)
class Query:
    """
    until    the chance of reaching `target` through `allowed`, between `after` and `steps` steps
    cost     the expected cost until `target` is reached; infinite if it may be missed
    total    the expected cost of `steps` steps, or of all
    instant  the expected `reward` of the state after `steps` steps
    """

    kind: Literal["until", "cost", "total", "instant"]
    policy: int  # 1 maximises the answer, and -1 minimises it
    nature: int
    allowed: Bools  # (states,)
    target: Bools  # (states,)
    steps: int | None = None
    after: int = 0
    negated: bool = False  # of an until: the chance that it fails
    reward: Floats | None = None  # (states,)


class Solved(NamedTuple):
    """Verified bounds. `upper` is 0 wherever the value is, and so is `lower` 1 for a chance."""

    lower: Floats  # (states,)
    upper: Floats  # (states,)
    chosen: Ints  # (steps or 1, states): an optimal choice of each, numbered through the model


class UnsupportedError(InputError):
    """The native engine has no such query. A checker may."""


class UnverifiedError(InputError):
    """The native engine could not bound a value tightly."""
