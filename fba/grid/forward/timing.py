"""The decisions of a task, and which of a policy's tables each one reads."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Ints
from fba.problem.definition import Problem

MOST_STEADY_TABLES = 200  # of a task that is the same at every step; earlier decisions share one


@dataclass(frozen=True, eq=False)
class Timing:
    length: int  # L, the steps for which an input is held
    decisions: int  # with no deadline, those before the task stops changing
    has_deadline: bool
    is_steady: bool  # whether it is to stay safe, by the same boxes and equations throughout
    changes: Ints  # the steps at which a box starts or ceases to apply, after a 0

    @staticmethod
    def of(problem: Problem, length: int | None = None) -> "Timing":
        task, eq, length = problem.task, problem.equations, length or problem.method.group or 1
        edges = np.append(task.boxes.during + np.array([0, 1]), 0)
        if task.formula:  # a formula's first stage may have to be left at step 0
            guards = (edge.guard.during + np.array([0, 1]) for edge in task.automaton.edges)
            edges = np.append(edges, np.vstack(list(guards)))
        changes = np.unique(edges[edges <= task.horizon + length]).astype(int)
        steps = task.horizon if task.has_deadline else changes[-1]
        # A safety task must also get through a last, partial group.
        whole = task.has_deadline and not task.is_safety
        decisions = steps // length if whole else -(-steps // length)
        varies = bool(eq and eq.varies([*eq.dynamics, *eq.seen]))
        is_steady = task.is_safety and not (varies or task.boxes.timed.any())
        return Timing(length, int(decisions), task.has_deadline, is_steady, changes)

    @property
    def tables(self) -> int:
        """That the native engine keeps. The last decision has one for its claims."""
        return min(self.decisions + 1, MOST_STEADY_TABLES) if self.is_steady else self.decisions + 1

    def table_of(self, decision: int, tables: int) -> int:
        """With no deadline, the last table is for all later decisions."""
        return int(np.clip(decision - (self.decisions + 1 - tables), 0, tables - 1))

    def first_with_same_boxes(self, decision: int) -> int:
        since = self.changes[self.changes <= decision * self.length][-1]
        return int(-(-since // self.length))
