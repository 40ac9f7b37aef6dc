"""The tables that the agent of a forward grid reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.grid.forward.belief import HeldInput
from fba.grid.forward.cells import Cells, cells_of
from fba.grid.forward.sensing import Sensing, sensing_of
from fba.grid.forward.timing import Timing
from fba.problem.definition import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    problem: Problem
    inputs: Floats  # (inputs, p), that the tables name by number
    actions: Ints  # (tables, stages, cells); see model.py
    hold: Ints  # (cells,): the input once the task is done, or its time is up
    gains: Floats  # (decisions + 1, n, q), of a Kalman filter; empty where the states are read

    @cached_property
    def cells(self) -> Cells:
        return cells_of(self.problem)

    @cached_property
    def sensing(self) -> Sensing:
        return sensing_of(self.problem)

    @cached_property
    def timing(self) -> Timing:
        return Timing.of(self.problem)

    @cached_property
    def held(self) -> HeldInput:
        """For the filter's prediction."""
        return HeldInput.of(self.problem, self.timing.length)

    def table(self, decision: int) -> Ints:
        return np.asarray(self.actions[self.timing.table_of(decision, len(self.actions))])
