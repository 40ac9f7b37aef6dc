"""How a problem is to be solved, beyond what the problem itself says."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fba.errors import InputError
from fba.explicit.tools.tool import CheckerOptions


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """Budgets for `synthesize(refine=...)`. One grid is always solved.

    With `tune`, the group (unless `method.group` is set), the domain within the given one and the
    alignment of the targets are chosen too.
    """

    seconds: float = 100.0
    gigabytes: float = 4.0
    on_attempt: Callable[[dict[str, Any]], object] | None = None
    tune: bool = False

    def __post_init__(self) -> None:
        if not (self.seconds > 0 and self.gigabytes > 0):
            raise InputError("The budgets of time and memory must be above 0.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `synthesize`. A method reads those that mean something to it."""

    engine: str = "native"
    layout: str = "compact"
    checker: CheckerOptions = field(default_factory=CheckerOptions)
    refine: bool = False
    budget: Refinement = field(default_factory=Refinement)
    memory: float | None = None  # bytes that one solve may take; by default, what is free
    is_trial: bool = False  # of a remedy: a forward grid is then hasty, with no upper bound

    @property
    def searches(self) -> bool:
        """Whether more than one grid is to be tried."""
        return self.refine or self.budget.tune
