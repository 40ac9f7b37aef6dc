"""A forward grid's controller: a table of inputs, by decision, stage and cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.controller import wording
from fba.controller.interface import Controller, Law
from fba.errors import InputError
from fba.grid.forward.aftermath import let_go
from fba.grid.forward.agent import ForwardAgent
from fba.grid.forward.belief import Belief
from fba.grid.forward.integration import with_substeps
from fba.grid.forward.model import deduction_of, start_of
from fba.grid.forward.policy import Policy
from fba.grid.forward.sensing import Knowledge
from fba.problem.definition import Problem
from fba.problem.grid import Grid

_TABLES = ("inputs", "actions", "hold", "gains", "risk", "is_sharp")

CAUSES = {
    "unavoidable": "what any controller loses, by the upper bound",
    "undecided": "the cells, the inputs that are tried and the sensors, or else the task itself",
}


@dataclass(frozen=True, eq=False, repr=False)
class ForwardController(Policy, Controller):
    risk: Floats  # (cells,), in the first stage at decision 0
    is_sharp: Bools  # (n,): whether that leaves out what is within a sliver of a cell's faces

    @property
    def decisions(self) -> int:
        """With no deadline, those that a simulation covers."""
        timing = self.timing
        return timing.decisions if timing.has_deadline else self.problem.task.horizon // self.group

    @property
    def group(self) -> int:
        return self.timing.length

    @property
    def grid(self) -> Grid:
        return self.cells.grid

    @property
    def causes(self) -> dict[str, str]:
        """Simulated runs show how they fail, which the recursion does not."""
        return wording.CAUSES if self.problem.is_sampled else CAUSES

    @property
    def summary(self) -> str:
        decisions = f"{self.decisions} decisions" if self.timing.has_deadline else "decisions"
        inputs = f"{len(self.inputs)} inputs; " if self.problem.system.inputs else ""
        subject = "the filter's mean" if len(self.gains) else "the state"
        return (
            f"Forward abstraction; {self.grid} = {self.grid.size:,} cells of {subject}; "
            f"{inputs}{decisions} of {self.group} step(s)"
        )

    @cached_property
    def _let_go(self) -> str | None:
        return let_go(self)

    @property
    def warnings(self) -> list[str]:
        return [self._let_go] if self._let_go else []

    def start(self, batch: int | None = None) -> ForwardAgent:
        return ForwardAgent(self, batch)

    def start_at(self, means: Floats) -> ForwardAgent:
        return ForwardAgent(self, len(means), means)

    @property
    def is_table(self) -> bool:
        return True

    @property
    def has_filter(self) -> bool:
        return self.sensing.knowledge is Knowledge.MEAN

    @property
    def facts(self) -> dict[str, str]:
        method, count = self.problem.method, self.decisions
        facts = {
            "Grid": f"{self.grid} = {self.grid.size:,} cells of {self.sensing.knowledge.value}",
            "Decisions": f"{count if self.timing.has_deadline else 'any number'} of {self.group} "
            "plant step(s)",
            "Method": f"forward abstraction, {method.check}",
        }
        if self.problem.system.inputs:
            facts["Inputs tried"] = f"{len(self.inputs):,} in each cell"
        return facts | ({"Integration": f"{method.substeps} substep(s)"} if method.substeps else {})

    def posteriors(self) -> list[Floats]:
        if not self.has_filter:
            return []
        belief = Belief.of(self.problem, self.cells, self.group, self.decisions, self.gains)
        return list(belief.schedule.posteriors)

    def actions_at(self, cells: Ints, decision: int, stage: int) -> Floats:
        """As the agent has them: in the stage that the cell's claim leads to."""
        table, count = self.table(decision), len(self.inputs)
        targets = np.array([stage, *self.problem.task.automaton.targets(stage)])
        after = targets[table[stage, cells] // count]
        planned = table[np.minimum(after, len(table) - 1), cells] % count
        return np.asarray(self.inputs[np.where(after == len(table), self.hold[cells], planned)])

    def bound_from(self, points: Floats) -> Floats:
        """A start that may lie on a face of the task, and not only by chance, gets 0."""
        start = start_of(self.problem, self.cells, of_mean=len(self.gains) > 0)
        points = points[:, : self.cells.n]
        risk = start.worst(self.risk, np.ones((self.cells.n, 2)), points)
        risk[(start.near_a_face(points) & self.is_sharp).any(axis=1)] = 1.0
        risk[~self.cells.contains(points)] = 1.0
        return np.maximum(1 - risk - deduction_of(self.problem), 0.0)

    def first_actions(self) -> dict[str, Floats]:
        inputs = self.actions_at(np.arange(self.grid.size), 0, 0)
        return dict(zip(self.problem.system.inputs, inputs.T, strict=True))

    def law(self, cell: int | Floats, decision: int, stage: int = 0) -> Law:
        """Its gain is 0. Its target is where the cell's centre goes, without noise."""
        grid, mean = self.grid, self.problem.initial.mean
        if np.ndim(cell):
            point = np.asarray(cell, dtype=float)
            if point.shape != grid.lower.shape or not self.cells.contains(point):
                raise InputError(f"cell: {cell} is not a point of the grid.")
            cell = int(self.cells.locate(point))
        self.require_place(int(cell), decision, stage, self.actions.shape[1])
        (u,) = self.actions_at(np.array([int(cell)]), decision, stage)
        state = np.append(grid.centre(int(cell)), mean[self.cells.n :])[None]
        for step in range(decision * self.group, (decision + 1) * self.group):
            state = self.problem.plant.predict(state, u[None], step)
        gain = np.zeros((self.group * len(u), len(mean)))
        return Law(int(cell), decision, state[0], gain, np.tile(u, self.group))

    def saved_arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _TABLES}

    @staticmethod
    def from_arrays(problem: Problem, arrays: Mapping[str, Any]) -> "ForwardController":
        found = ForwardController(with_substeps(problem), *(arrays[name] for name in _TABLES))
        if found.actions.shape[1:] != (problem.task.automaton.final, found.grid.size):
            raise ValueError("its tables do not fit its task")
        return found

    def c_source(self) -> tuple[str, dict[str, Any]]:
        """Each table is written as runs of equal entries."""
        if not self.problem.system.inputs:
            raise InputError(
                "system.inputs: the plant has none, so there is no controller to write."
            )
        # The hold comes after the tables, as if it were one more stage.
        entries = np.append(self.actions, self.hold)
        starts = np.flatnonzero(np.diff(entries, prepend=-1))
        automaton = self.problem.task.automaton
        targets = [[stage, *automaton.targets(stage)] for stage in range(automaton.final)]
        return "forward.c.j2", {
            "run_starts": starts,
            "run_entries": entries[starts],
            "targets": np.concatenate(targets),
            "first_target": np.cumsum([0, *map(len, targets[:-1])]),
            "is_filtered": self.sensing.knowledge is Knowledge.MEAN,
            "claims_off_the_grid": self.sensing.knowledge is Knowledge.READINGS,
            "reads_every_measurement": self.group == 1 and not len(self.gains),
            "reads_at_decisions": not len(self.gains),
            "uses_coordinates": False,
        }

    def __repr__(self) -> str:
        return f"<Controller for {self.problem.name!r}: {self.summary}>"
