"""A checked problem. Build one with `load_problem` or `build_problem`."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.errors import InputError
from fba.problem.grid import Grid
from fba.problem.inputs import InputSet

FORMAT = 2  # the newest; a problem is written in the oldest format that can hold it


@dataclass(frozen=True, eq=False)
class System:
    """x' = A x + B u + offset + w and y = C x + v, in discrete time."""

    states: tuple[str, ...]
    A: Floats  # (n, n)
    B: Floats  # (n, p)
    C: Floats  # (q, n)
    offset: Floats  # (n,)
    process_covariance: Floats  # (n, n), of w
    measurement_covariance: Floats  # (q, q), of v

    @property
    def covariances(self) -> tuple[Floats, Floats]:
        return self.process_covariance, self.measurement_covariance


@dataclass(frozen=True, eq=False)
class Initial:
    mean: Floats  # (n,)
    covariance: Floats  # (n, n)


@dataclass(frozen=True, eq=False)
class Task:
    """Enter the `visit` boxes in order and then the goal, safely, within `horizon` plant steps.

    Without a goal: be safe at every step up to the horizon.
    """

    horizon: int
    goal: Boxes
    avoid: Boxes
    stay: Boxes  # one box, or none
    visit: Boxes
    threshold: float | None

    @property
    def is_safety(self) -> bool:
        return not self.goal

    @property
    def unsafe(self) -> Boxes:
        return self.avoid + self.stay.outside()

    @property
    def regions(self) -> list[Boxes]:
        """What each stage must enter. A safety task has one stage, with no boxes."""
        goal = self.goal.cut_to(self.stay) if self.stay else self.goal
        return [*(Boxes(lower[None], upper[None]) for lower, upper in self.visit), goal]

    @property
    def boxes(self) -> Boxes:
        return self.goal + self.avoid + self.stay + self.visit


@dataclass(frozen=True)
class Method:
    bound: Literal["risk", "margin", "tube", "best"]
    check: Literal["every-step", "decision-steps"]
    confidence: float
    interval: float
    transient: int | None
    group: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A plant, its limits and its task, with the grid and method to solve them by."""

    name: str
    system: System
    input: InputSet
    initial: Initial
    task: Task
    domain: Grid | None  # the [grid] table, which a tube can do without
    method: Method

    @property
    def grid(self) -> Grid:
        """The domain, for code that cannot do without one."""
        if self.domain is None:
            raise InputError(
                "grid: missing. The grid method needs grid.lower and grid.upper, between which "
                "the filter's estimate may go. Add them, or use --tube."
            )
        return self.domain

    @property
    def format(self) -> int:
        return 1 if self.method.bound in ("risk", "margin") else 2

    def with_bound(self, bound: Literal["risk", "tube"]) -> "Problem":
        return replace(self, method=replace(self.method, bound=bound))

    def with_cells(self, cells: tuple[int, ...]) -> "Problem":
        return replace(self, domain=replace(self.grid, cells=cells))

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain JSON values, with the keys of a problem file."""
        task, limits = self.task, self.input
        polytope = {"H": limits.H, "h": limits.h} if len(limits.h) else {}
        document = {
            "format": self.format,
            "name": self.name,
            "system": asdict(self.system),
            "input": {"lower": limits.lower, "upper": limits.upper, **polytope},
            "initial": asdict(self.initial),
            "task": {
                "horizon": task.horizon,
                "goal": self._named(task.goal),
                "avoid": self._named(task.avoid),
                "stay": self._named(task.stay)[0] if task.stay else None,
                "visit": self._named(task.visit),
                "threshold": task.threshold,
            },
            "grid": self.domain and asdict(self.domain) | {"cells": self.domain.cells or None},
            "method": asdict(self.method),
        }
        return dict(_plain(document))

    def _named(self, boxes: Boxes) -> list[dict[str, list[float]]]:
        return [
            {self.system.states[d]: [lower[d], upper[d]] for d in np.flatnonzero(bounded)}
            for (lower, upper), bounded in zip(boxes, boxes.bounded, strict=True)
        ]

    def __repr__(self) -> str:
        grid = f"grid {self.domain}; " * bool(self.domain and self.domain.cells)
        return (
            f"<Problem {self.name!r}: states {', '.join(self.system.states)}; "
            f"{self.task.horizon} steps; {grid}"
            f"{self.method.bound} bound, {self.method.check}>"
        )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else str(value)  # JSON has no infinity
    return value
