"""What each method returns."""

from dataclasses import dataclass, field
from typing import Any

from fba.controller.interface import Controller
from fba.problem.definition import Problem
from fba.version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class Certified:
    """A controller, its bound, and how they were found."""

    controller: Controller
    bound: float  # the guarantee for the plant
    value: float  # of the iMDP's initial state, under the controller's own policy
    engine: str
    seconds: float  # from the loaded problem to the controller
    estimated: bool  # whether the bound rests on an estimate of the integration error
    losses: dict[str, float]  # the parts of 1 - bound, by cause
    advice: tuple[str, ...] | None  # what to change, if the bound is poor; None until it is sought
    timings: dict[str, float]  # seconds, by stage
    checker_value: float | None = None  # the value as a model checker gave it
    disagreement: str | None = None  # why that answer is not to be believed, if it is not
    attempts: tuple[dict[str, Any], ...] = field(default=())  # of a refinement
    alternative: dict[str, Any] | None = None  # under "best": how the other method did
    found_by: str = __version__  # the version of fba that proved the bound

    @property
    def problem(self) -> Problem:
        """The problem as solved."""
        return self.controller.problem

    @property
    def satisfied(self) -> bool | None:
        """Whether the bound meets `task.threshold`; None if there is none."""
        threshold = self.problem.task.threshold
        return None if threshold is None else self.bound >= threshold
