"""The outcome of a solve."""

import html
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from fba.controller import wording
from fba.controller.interface import Controller
from fba.controller.wording import rounded_down
from fba.errors import TooLargeError
from fba.method.saving import save_run
from fba.method.starts import all_starts, bound_from, save_cells
from fba.problem.definition import Problem
from fba.storage import PathLike
from fba.text import printable
from fba.version import __version__

UNSOUND = ("0.1.0",)  # versions whose bounds could be false under hard numerics
AGREEMENT = 1e-7  # a bound that comes out lower by no more than this is said to follow

# What a run's index holds of a result.
_SAVED = (
    "bound",
    "value",
    "engine",
    "seconds",
    "estimated",
    "losses",
    "advice",
    "timings",
    "checker_value",
    "disagreement",
    "attempts",
    "cost",
    "risk_per_step",
    "runs",
    "doubt",
    "worst_parameters",
    "upper_bound",
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A controller, and a lower `bound` on the probability that it does the task. The bound is
    proved, unless `certificate` says that it is from samples."""

    controller: Controller
    bound: float  # the guarantee for the plant
    value: float  # of the iMDP's initial state, under the controller's own policy
    engine: str
    seconds: float  # from the loaded problem to the controller
    estimated: bool  # whether the bound rests on samples, or on an estimate of an integration error
    losses: dict[str, float]  # the parts of 1 - bound, by cause
    known_advice: tuple[str, ...] | None  # None leaves it to the method, on first use
    timings: dict[str, float]  # seconds, by stage
    checker_value: float | None = None  # the value as a model checker gave it
    disagreement: str | None = None  # why that answer is not to be believed, if it is not
    attempts: tuple[dict[str, Any], ...] = ()  # of a refinement
    alternative: dict[str, Any] | None = None  # under "best": how the other method did
    found_by: str = __version__  # the version of fba that proved the bound
    cost: float | None = None  # the expectation of the problem's cost, in the unsaturated loop
    risk_per_step: float | None = None  # of a steady law, once it has settled
    runs: int | None = None  # behind a bound from samples
    doubt: float | None = None  # the chance that such a bound is too high
    worst_parameters: dict[str, Any] | None = None  # their `values`, and an estimate of the `rate`
    upper_bound: float | None = None  # on what any controller can reach, where that is proved
    # The way back to the method. `results.methods.with_method` sets both as a result leaves it.
    adviser: Callable[["Result"], tuple[str, ...]] | None = None
    certifier: Callable[[Controller], tuple[float, float]] | None = None

    @property
    def problem(self) -> Problem:
        """The problem as solved."""
        return self.controller.problem

    @property
    def certificate(self) -> str:
        """Either "proof" or "samples"."""
        return self.problem.method.certificate

    @property
    def abstraction(self) -> str | None:
        """Of a grid: "backward" or "forward". None for a tube."""
        if self.controller.grid is None:
            return None
        return self.problem.method.abstraction or "backward"

    def bound_from(self, points: ArrayLike) -> Any:
        """A grid's bound, had the initial mean been at a point, or at each of (..., states) points.

        It is 0 off the grid. Where the controller has a filter, that must start at the point too.
        """
        return bound_from(self.controller, points, self.bound)

    @cached_property
    def all_starts(self) -> dict[str, float] | None:
        """The `min`, `mean` and `max` of the bound from the centres of a grid's cells."""
        return all_starts(self.controller)

    def save_cells(self, file: PathLike, *, force: bool = False) -> None:
        """Write a CSV of a grid's cells: their centres, the bound from each, and its first
        action."""
        save_cells(self.controller, file, force)

    @property
    def causes(self) -> dict[str, str]:
        """The losses that the bound can have, in words, by key."""
        causes = self.controller.causes
        if not self.runs:
            return causes
        causes = causes | wording.SAMPLED
        return {key: causes[key] for key in causes if key != "saturation" and key in self.losses}

    @property
    def satisfied(self) -> bool | None:
        """Whether the bound meets `task.threshold`; None if there is none."""
        threshold = self.problem.task.threshold
        return None if threshold is None else self.bound >= threshold

    @property
    def risk_per_hour(self) -> float | None:
        """Of a steady law, if the sample period is known. That is taken to be in seconds."""
        period = self.problem.sample_period
        if self.risk_per_step is None or not period:
            return None
        return min(self.risk_per_step * 3600 / period, 1.0)

    @cached_property
    def advice(self) -> tuple[str, ...]:
        """What to change, if the bound is poor. The first use tries the remedies out, which can
        take a few seconds."""
        if self.known_advice is not None:
            return self.known_advice
        assert self.adviser
        return self.adviser(self)

    @property
    def guarantee(self) -> str:
        """What the bound says, in words."""
        claim = wording.guarantee(self.problem, self.bound, self.controller.group)
        return f"{claim} {wording.from_samples(self.runs, self.doubt)}" if self.runs else claim

    @property
    def warnings(self) -> list[str]:
        group = self.controller.group
        gaps = self.problem.method.check == "decision-steps" and group > 1
        found = [wording.uncovered_steps(group)] * gaps + [wording.ESTIMATED] * (
            self.estimated and not self.runs
        )
        found += self.controller.warnings
        return [warning for warning in (self._lapse, *found, self.disagreement) if warning]

    @cached_property
    def _lapse(self) -> str | None:
        """Why a bound that an earlier version proved is not to be relied on, if it is not."""
        if self.runs and self.bound > 0 and self.problem.varying:
            from fba.method.integration import is_too_coarse  # it loads kernels

            if is_too_coarse(self.controller):
                return (
                    f"THE BOUND MAY BE TOO HIGH. It is from fba {self.found_by}, and holds for the "
                    "plant as that integrated it. A finer integration gives other runs. Solve the "
                    "problem again from its own file."
                )
        if self.found_by not in UNSOUND or self.bound == 0:
            return None
        assert self.certifier
        try:
            bound = self.certifier(self.controller)[1]
        except TooLargeError as error:
            return (
                f"This bound is from fba {self.found_by}, and could not be checked again: {error}"
            )
        if bound >= self.bound - AGREEMENT:
            return None
        return (
            f"THE BOUND NO LONGER FOLLOWS. It is from fba {self.found_by}, which did not allow for "
            "all rounding errors. Certified again, this controller is worth "
            f"{rounded_down(bound, 7)}, not {rounded_down(self.bound, 7)}. Solve the problem again "
            "from its own file."
        )

    def save(self, folder: PathLike, *, force: bool = False) -> None:
        """Write a run folder, whole or not at all. Without `force`, it replaces only a run that
        is unchanged."""
        record = {name: getattr(self, name) for name in _SAVED}
        if self.alternative is not None:
            record["alternative"] = self.alternative
        save_run(self.controller, record, self.found_by, folder, force)

    def to_dict(self) -> dict[str, Any]:
        """What `fba solve --json` prints."""
        problem, grid = self.problem, self.controller.grid
        return {
            "name": problem.name,
            "bound": self.bound,
            "value": self.value,
            "upper_bound": self.upper_bound,
            "all_starts": self.all_starts,
            "abstraction": self.abstraction,
            "satisfied": self.satisfied,
            "threshold": problem.task.threshold,
            "guarantee": self.guarantee,
            "method": problem.method.bound,
            "check": problem.method.check,
            "cells": grid and grid.size,
            "grid": grid and list(grid.cells),
            "group": self.controller.group,
            "decisions": self.controller.decisions if problem.task.has_deadline else None,
            "engine": self.engine,
            "seconds": self.seconds,
            "timings": self.timings,
            "estimated": self.estimated,
            "losses": self.losses,
            "advice": list(self.advice),
            "warnings": self.warnings,
            "checker_value": self.checker_value,
            "disagreement": self.disagreement,
            "attempts": list(self.attempts),
            "alternative": self.alternative,
            "cost": self.cost,
            "risk_per_step": self.risk_per_step,
            "risk_per_hour": self.risk_per_hour,
            "certificate": self.certificate,
            "doubt": self.doubt,
            "runs": self.runs,
            "worst_parameters": self.worst_parameters,
        }

    def __str__(self) -> str:
        problem, causes = self.problem, self.causes
        lines = [printable(problem.name), self.guarantee]
        if self.satisfied is not None:
            verdict = "met" if self.satisfied else "NOT met"
            lines.append(f"The threshold {problem.task.threshold} is {verdict}.")
        if self.upper_bound is not None and self.upper_bound < wording.NEARLY_SURE:
            lines.append(wording.at_most(self.upper_bound, self.problem))
        if self.cost is not None:
            safest = " This is the safest controller that was found." * (not self.satisfied)
            lines.append(f"The expected cost is {self.cost:.6g}.{safest}")
        if self.risk_per_step is not None:
            lines.append(wording.steady_risk(self.risk_per_step, self.risk_per_hour))
        if self.worst_parameters:
            lines.append(wording.worst_corner(**self.worst_parameters))
        lines += [f"Warning: {warning}" for warning in self.warnings]
        lines += ["", "The missing probability goes to:"]
        ranked = sorted(
            ((cause, self.losses[cause]) for cause in causes), key=lambda item: -item[1]
        )
        shown = [item for item in ranked if item[1] > 1e-3 * ranked[0][1] or item[1] >= 5e-7]
        lines += [f"  {wording.small(share):8}  {causes[cause]}" for cause, share in shown]
        lines += [f"\nAdvice: {advice}" for advice in self.advice]
        lines.append(f"\n{self.controller.summary}; {self.engine} engine; {self.seconds:.2f} s.")
        if other := self.alternative:
            kept, lost = ("grid", "tube") if other["method"] == "tube" else ("tube", "grid")
            reached = f"gave none: {other['outcome']}"
            if other["bound"] is not None:
                reached = f"reached {rounded_down(other['bound'])}."
            lines.append(f"The {kept}'s bound was kept. The {lost} {reached}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        how = ", from samples" if self.certificate == "samples" else ""
        return f"<Result for {self.problem.name!r}: bound {rounded_down(self.bound)}{how}>"

    def _repr_html_(self) -> str:
        name, guarantee, rest = map(html.escape, str(self).split("\n", 2))
        style = "white-space: pre-wrap"
        return f'<h4>{name}</h4><p><b>{guarantee}</b></p><pre style="{style}">{rest.strip()}</pre>'
