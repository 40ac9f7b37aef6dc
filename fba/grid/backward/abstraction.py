"""The paper's iMDP as an `Abstraction`. An entry of a policy's table is a target cell."""

import re

import numpy as np

from fba.arrays import Floats, Ints
from fba.controller.interface import Controller
from fba.controller.wording import CAUSES
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.memory import require_memory
from fba.grid.backward.chosen import PolicyModel, taken
from fba.grid.backward.explicit import ExplicitModel
from fba.grid.backward.names import action_name
from fba.grid.certify import certify
from fba.grid.controller import on_grid
from fba.grid.dead_ends import why_no_action
from fba.grid.export.layout import Layout
from fba.grid.induction import Solution, evaluate, follow_values, optimise
from fba.grid.losses import account
from fba.grid.native import find_policy
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.unsafe_start import why_start_fails


class Backward:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.imdp = problem, Imdp(problem)
        self.table_shape = self.imdp.decisions, self.imdp.stages, problem.grid.size + 1
        self.deduction, self.decisions = self.imdp.deduction, self.imdp.decisions
        self.asked_decisions = range(self.decisions)

    def require_memory(self, budget: float | None = None) -> None:
        require_memory(self.imdp, budget)

    def find_policy(self) -> Solution:
        return find_policy(self.imdp)

    def optimise(self) -> Solution:
        return optimise(self.imdp)

    def evaluate(self, actions: Ints) -> Solution:
        return evaluate(self.imdp, np.where(actions < self.imdp.grid.size, actions, -1).clip(-1))

    def follow(self, values: Floats) -> Solution:
        return follow_values(self.imdp, values)

    def solution_of(self, controller: Controller, value: float) -> Solution:
        tables = on_grid(controller)
        return Solution(tables.actions, tables.values, value)

    def certify(
        self, solution: Solution, engine: str, began: float, timings: dict[str, float]
    ) -> Result:
        return certify(self.imdp, solution, engine, began, timings)

    def layout_for(self, layout: str) -> str:
        return layout

    def laid_out(self, layout: str, solution: Solution | None) -> Layout:
        if layout != "policy":
            return ExplicitModel(self.imdp, layout)
        return PolicyModel(self.imdp, solution or self.find_policy())

    def entry_for(self, action: str, stage: int, before: Ints) -> int | None:
        if action == "give_up":
            return -1
        if not re.fullmatch("[af][0-9]+", action):
            return None
        if int(action[1:]) >= self.imdp.grid.size:
            raise ValueError(action)
        return int(action[1:])

    def action_taken(
        self, solution: Solution, model: Layout, state: int, decision: int
    ) -> str | None:
        block, index = model.numbering.locate(state)
        action = taken(self.imdp, solution, (block.kind, decision, block.stage), index)
        return None if action is None else action_name(action)

    def why_hopeless(self) -> str | None:
        return why_no_action(self.imdp)

    def why_zero(self, solution: Solution) -> str:
        lost = account(self.imdp, solution)
        cause = max(lost, key=lost.__getitem__)
        why = why_start_fails(self.problem)
        if not why and cause == "no_action":
            why = why_no_action(self.imdp)
        return why or f"The largest loss is {CAUSES[cause]}."
