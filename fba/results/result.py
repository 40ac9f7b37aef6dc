"""The outcome of a solve."""

import html
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Any

from fba.controller import wording
from fba.controller.certified import Certified
from fba.results.recheck import lapse
from fba.results.runs import read_run, save_run
from fba.storage import PathLike
from fba.text import printable


class Result(Certified):
    """A controller, and a proven lower `bound` on the probability that it does the task."""

    @property
    def advice(self) -> tuple[str, ...]:
        """What to change, if the bound is poor. For a grid, the first use tries the remedies out,
        which can take a few seconds."""
        if vars(self)["advice"] is None:
            from fba.grid.advice import advise

            vars(self)["advice"] = advise(self)
        return tuple(vars(self)["advice"])

    @advice.setter
    def advice(self, lines: tuple[str, ...] | None) -> None:
        vars(self)["advice"] = lines

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    @property
    def guarantee(self) -> str:
        """What is proven, in words."""
        return wording.guarantee(self.problem, self.bound, self.controller.group)

    @property
    def warnings(self) -> list[str]:
        group = self.controller.group
        gaps = self.problem.method.check == "decision-steps" and group > 1
        found = [wording.uncovered_steps(group)] * gaps + [wording.ESTIMATED] * self.estimated
        return [warning for warning in (self._lapse, *found, self.disagreement) if warning]

    @cached_property
    def _lapse(self) -> str | None:
        return lapse(self)

    def save(self, folder: PathLike, *, force: bool = False) -> None:
        """Write a run folder, whole or not at all. Without `force`, it replaces only a run that
        is unchanged."""
        save_run(self, folder, force)

    def to_dict(self) -> dict[str, Any]:
        """What `fba solve --json` prints."""
        problem = self.problem
        grid = None if problem.method.bound == "tube" else problem.grid
        return {
            "name": problem.name,
            "bound": self.bound,
            "value": self.value,
            "satisfied": self.satisfied,
            "threshold": problem.task.threshold,
            "guarantee": self.guarantee,
            "method": problem.method.bound,
            "check": problem.method.check,
            "cells": grid and grid.size,
            "grid": grid and list(grid.cells),
            "group": self.controller.group,
            "decisions": self.controller.decisions,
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
        }

    def __str__(self) -> str:
        problem, causes = self.problem, wording.causes(self.problem)
        lines = [printable(problem.name), self.guarantee]
        if self.satisfied is not None:
            verdict = "met" if self.satisfied else "NOT met"
            lines.append(f"The threshold {problem.task.threshold} is {verdict}.")
        lines += [f"Warning: {warning}" for warning in self.warnings]
        lines += ["", "The missing probability goes to:"]
        ranked = sorted(
            ((cause, self.losses[cause]) for cause in causes), key=lambda item: -item[1]
        )
        shown = [item for item in ranked if item[1] >= 5e-7] or ranked[:1]
        lines += [f"  {share:.6f}  {causes[cause]}" for cause, share in shown]
        lines += [f"\nAdvice: {advice}" for advice in self.advice]
        lines.append(f"\n{self._size()}; {self.engine} engine; {self.seconds:.2f} s.")
        if other := self.alternative:
            kept, lost = ("grid", "tube") if other["method"] == "tube" else ("tube", "grid")
            reached = f"gave none: {other['outcome']}"
            if other["bound"] is not None:
                reached = f"reached {wording.rounded_down(other['bound'], 6)}."
            lines.append(f"The {kept}'s bound was kept. The {lost} {reached}")
        return "\n".join(lines)

    def _size(self) -> str:
        problem, controller = self.problem, self.controller
        if problem.method.bound == "tube":
            return f"Tube; a plan of {controller.decisions} step(s)"
        return (
            f"{problem.method.bound.capitalize()} bound; {problem.grid} = {problem.grid.size:,} "
            f"cells; {controller.decisions} decisions of {controller.group} step(s)"
        )

    def __repr__(self) -> str:
        return f"<Result for {self.problem.name!r}: bound {wording.rounded_down(self.bound)}>"

    def _repr_html_(self) -> str:
        name, guarantee, rest = map(html.escape, str(self).split("\n", 2))
        style = "white-space: pre-wrap"
        return f'<h4>{name}</h4><p><b>{guarantee}</b></p><pre style="{style}">{rest.strip()}</pre>'


def load_result(folder: PathLike) -> Result:
    """Open a run folder. One that was cut short or edited is refused."""
    return Result(**vars(read_run(folder)))
