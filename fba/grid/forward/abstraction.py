"""The forward grid as an `Abstraction`. `model.py` says what an entry of a policy's table is."""

import re
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.controller.interface import Controller
from fba.grid.export.layout import Layout
from fba.grid.forward.certify import certify
from fba.grid.forward.controller import ForwardController
from fba.grid.forward.decision import Decider
from fba.grid.forward.export.choices import has_claims
from fba.grid.forward.export.chosen import PolicyModel
from fba.grid.forward.export.effort import asked_decisions
from fba.grid.forward.export.whole import WholeModel
from fba.grid.forward.hold import hold_for
from fba.grid.forward.induction import Solution, evaluate, find_policy
from fba.grid.forward.model import Model
from fba.grid.forward.size import require_memory
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.unsafe_start import why_start_fails
from fba.runtime import check_deadline, notice


def laid_out(model: Model, layout: str, solution: Solution | None) -> Layout:
    """With noisy readings every layout shows one policy. `inspect` takes it with no cell cut."""
    if layout != "policy" and not model.readings:
        return WholeModel(model)
    assert solution
    return (
        PolicyModel(model, solution) if layout == "policy" else WholeModel(model, solution.actions)
    )


class Forward:
    def __init__(self, problem: Problem) -> None:
        """The problem has its cells, levels and group."""
        self.model = model = Model(problem)
        self.problem, self.deduction = model.problem, model.deduction
        self.decisions = model.timing.decisions
        self.table_shape = self.decisions + 1, model.stages, model.grid.size
        self.asked_decisions = asked_decisions(self.decisions)

    @cached_property
    def _hold(self) -> Ints:
        return hold_for(self.model)[0]

    def require_memory(self, budget: float | None = None) -> None:
        require_memory(self.model, budget)

    def find_policy(self) -> Solution:
        """With no deadline its value is taken to its limit, as a checker's will be."""
        found = find_policy(self.model)
        return found if self.model.timing.has_deadline else self.evaluate(found.actions)

    def optimise(self) -> Solution:
        return find_policy(self.model, exactly=True)

    def evaluate(self, actions: Ints) -> Solution:
        """A cell with no entry does as it would to hold the plant."""
        return evaluate(self.model, np.where(actions < 0, self._hold, actions), self._hold)

    def follow(self, values: Floats) -> Solution:
        model, decider, last = self.model, Decider(self.model), self.decisions
        actions = np.empty(self.table_shape, model.entry_type)
        later, inputs = None, np.tile(self._hold, (model.stages, 1))
        if not model.timing.has_deadline:
            later = 1 - values[last]
            inputs = np.array([self._greedy(stage, risk) for stage, risk in enumerate(later)])
        for k in reversed(range(last + 1)):
            check_deadline()
            risk, actions[k] = decider.best(k, later, inputs)
            later, inputs = (
                np.where(np.isnan(values[k]), risk, 1 - values[k]),
                actions[k] % len(model.inputs),
            )
        return self.evaluate(actions)

    def _greedy(self, stage: int, risk: Floats) -> Ints:
        """With no deadline, only the leak tells waiting from going on, so no tie is allowed for."""
        transition = self.model.transition(self.decisions, stage)
        transition.fill(tables := np.zeros(transition.size), risk, self.model.failing_outside)
        return transition.extremes(tables)[1]

    def solution_of(self, controller: Controller, value: float) -> Solution:
        assert isinstance(controller, ForwardController)
        tables = controller.actions, controller.hold, controller.risk, controller.is_sharp
        return Solution(*tables, value)

    def certify(
        self, solution: Solution, engine: str, began: float, timings: dict[str, float]
    ) -> Result:
        return certify(self.model, solution, engine, began, timings)

    def layout_for(self, layout: str) -> str:
        if self.model.readings and layout != "policy":
            notice(
                "The policy sees only noisy readings, so a checker can confirm it but not find it. "
                "This is the policy layout."
            )
        return "policy" if layout == "policy" or self.model.readings else "compact"

    def laid_out(self, layout: str, solution: Solution | None) -> Layout:
        if solution is None and (layout == "policy" or self.model.readings):
            solution = self.find_policy()
        return laid_out(self.model, layout, solution)

    def entry_for(self, action: str, stage: int, before: Ints) -> Ints | int | None:
        """A claim and an input are chosen in states of their own, and share an entry."""
        count = len(self.model.inputs)
        if self.model.readings:  # the table is by the reading's cell, and no state is
            return before if re.fullmatch("u[0-9]+|claim[0-9]+|finish", action) else None
        claims, inputs = np.divmod(np.maximum(before, 0), count)
        if applied := re.fullmatch("u([0-9]+)", action):
            if int(applied[1]) >= count:
                raise ValueError(action)
            return np.asarray(claims * count + int(applied[1]))
        if claimed := re.fullmatch("claim([0-9]+)", action):
            claim = 1 + self.model.automaton.targets(stage).index(int(claimed[1]))
            return np.asarray(claim * count + inputs)
        return {"carry_on": inputs, "finish": before, "give_up": before}.get(action)

    def action_taken(
        self, solution: Solution, model: Layout, state: int, decision: int
    ) -> str | None:
        (_, _, kind, _, stage), cell = model.numbering.locate(state)
        if kind not in ("cell", "acting") or self.model.readings:
            return None
        table = solution.actions[self.model.timing.table_of(decision, len(solution.actions))]
        claim, applied = divmod(int(table[stage, cell]), len(self.model.inputs))
        names = [name for name, _, _ in model.options(state)]
        if len(names) == 1:
            return names[0]
        if kind == "cell" and has_claims(self.model):
            return f"claim{self.model.automaton.targets(stage)[claim - 1]}" if claim else "carry_on"
        return f"u{applied}"

    def why_hopeless(self) -> str | None:
        return why_start_fails(self.problem)

    def why_zero(self, solution: Solution) -> str:
        coarse = f"The {self.model.grid} cells may be too few, or the task too hard."
        return why_start_fails(self.problem) or coarse
