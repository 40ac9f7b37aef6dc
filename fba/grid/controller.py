"""The grid's controller: u = u_c + pinv(B_L) (d - A_L mu - drift), d being the cell's target."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.controller.interface import Controller, Law, Targets
from fba.controller.wording import CAUSES, NEEDS_GRID
from fba.errors import InputError
from fba.grid.agent import GridAgent
from fba.grid.c_code import c_context
from fba.grid.grouping import Grouping
from fba.grid.policy import Policy
from fba.problem.definition import Problem
from fba.problem.grid import Grid

_TABLES = ("gains", "actions", "values", "inset", "spread")


@dataclass(frozen=True, eq=False, repr=False)
class GridController(Policy, Controller):
    @property
    def grid(self) -> Grid:
        return self.problem.grid

    @property
    def causes(self) -> dict[str, str]:
        return CAUSES

    @property
    def summary(self) -> str:
        return (
            f"{self.problem.method.bound.capitalize()} bound; {self.grid} = {self.grid.size:,} "
            f"cells; {self.decisions} decisions of {self.group} step(s)"
        )

    def start(self, batch: int | None = None) -> GridAgent:
        return GridAgent(self, batch)

    def start_at(self, means: Floats) -> GridAgent:
        return GridAgent(self, len(means), means)

    @property
    def facts(self) -> dict[str, str]:
        grid, method, stages = self.grid, self.problem.method, self.values.shape[1]
        transient = f", transient {method.transient}" if method.transient else ""
        return {
            "Grid": f"{grid} = {grid.size:,} cells",
            "Decisions": f"{self.decisions} of {self.group} plant step(s)",
            "iMDP": f"{grid.size * stages * (self.decisions + 1):,} cell states, "
            f"{grid.size:,} actions",
            "Method": f"backward abstraction, {method.bound} bound, {method.check}{transient}",
        }

    def posteriors(self) -> list[Floats]:
        from fba.grid.abstraction.imdp import Imdp

        return list(Imdp(self.problem).schedule.posteriors)

    def margins(self) -> tuple[Boxes, Boxes] | None:
        from fba.grid.abstraction.imdp import Imdp
        from fba.grid.abstraction.margin import MarginBound

        imdp = Imdp(self.problem)
        if not (isinstance(imdp.bound, MarginBound) and imdp.decisions):
            return None
        return imdp.bound.outlines(imdp.posteriors(imdp.decisions - 1))

    def actions_at(self, cells: Ints, decision: int, stage: int) -> Targets:
        actions = self.actions[decision, stage, cells]
        points = np.where(actions[:, None] < 0, np.nan, self.grid.centre(actions.clip(0)))
        return Targets(points, self.values[decision, stage, cells])

    def bound_from(self, points: Floats) -> Floats:
        """Under the policy of each point's cell."""
        from fba.grid.abstraction.imdp import Imdp

        imdp, values = Imdp(self.problem), self.values[0][:, self.grid.locate(points)]
        risk, misses = imdp.bound.start(list(imdp.bound.lift @ points.T))
        value = imdp.initial_value(values, risk + imdp.slip.charge * imdp.bound.has_costs, misses)
        return np.where(self.grid.contains(points), np.maximum(value - imdp.deduction, 0), 0.0)

    def first_actions(self) -> dict[str, Floats]:
        """The targets."""
        actions = self.actions[0, 0, :-1] if self.decisions else np.full(self.grid.size, -1)
        targets = np.where(actions[:, None] < 0, np.nan, self.grid.centre(actions.clip(0)))
        names = (f"target {name}" for name in self.problem.system.states)
        return dict(zip(names, targets.T, strict=True))

    def law(self, cell: int | Floats, decision: int, stage: int = 0) -> Law | None:
        grid, grouping = self.problem.grid, self.grouping
        if np.ndim(cell):
            point = np.asarray(cell, dtype=float)
            if point.shape != grid.lower.shape or not grid.contains(point):
                raise InputError(f"cell: {cell} is not a point of the grid.")
            cell = int(grid.locate(point))
        self.require_place(int(cell), decision, stage, self.values.shape[1])
        action = int(self.actions[decision, stage, int(cell)])
        if action < 0:
            return None
        target = grid.centre(action)
        gain = -grouping.steer @ grouping.A[-1]
        return Law(int(cell), decision, target, gain, grouping.inputs(0 * target, target))

    def saved_arrays(self) -> dict[str, Any]:
        # The law is saved, not derived again on loading: it is the one that was certified.
        return {name: getattr(self, name) for name in _TABLES} | asdict(self.grouping)

    @staticmethod
    def from_arrays(problem: Problem, arrays: Mapping[str, Any]) -> "GridController":
        if arrays["values"].shape[1] != problem.task.automaton.final:
            raise ValueError("its stages do not fit its task")
        law = {f.name: arrays[f.name] for f in fields(Grouping)}
        grouping = Grouping(int(law.pop("length")), **law)
        return GridController(problem, grouping, *(arrays[name] for name in _TABLES))

    def c_source(self) -> tuple[str, dict[str, Any]]:
        shared = {"reads_every_measurement": False, "uses_coordinates": True}
        return "grid.c.j2", c_context(self) | shared

    def __repr__(self) -> str:
        return (
            f"<Controller for {self.problem.name!r}: {self.decisions} decisions of "
            f"{self.group} step(s) on {self.problem.grid} cells>"
        )


def on_grid(controller: Controller) -> GridController:
    """The controller, for code that needs its cells."""
    if not isinstance(controller, GridController):
        raise InputError("A tube has no map of cells.", hint=NEEDS_GRID)
    return controller
