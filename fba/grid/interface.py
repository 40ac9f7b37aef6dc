"""What every abstraction offers. The export, the engines, `verify` and `inspect` know only this.

Whoever proposes a policy, its bound comes from `evaluate` or `follow`, and never from a file.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from fba.arrays import Floats, Ints
from fba.controller.interface import Controller
from fba.grid.export.layout import Layout
from fba.method.result import Result
from fba.problem.definition import Problem


class Evaluated(Protocol):
    """A policy, with the value that its abstraction proves for it."""

    @property
    def actions(self) -> Ints:
        """A table of the abstraction's `table_shape`. An entry of -1 is no action."""

    @property
    def value(self) -> float:
        """Of the initial state."""


Solved = TypeVar("Solved", bound=Evaluated)


class Abstraction(Protocol[Solved]):
    """A problem on a grid, as an interval MDP."""

    @property
    def problem(self) -> Problem: ...

    @property
    def decisions(self) -> int:
        """With no deadline, those before the task stops changing."""

    @property
    def asked_decisions(self) -> Sequence[int]:
        """Those whose values `follow` needs, where each takes a query. The first is 0."""

    @property
    def table_shape(self) -> tuple[int, int, int]:
        """Of a policy: (tables, stages, sources).

        There is a table for each decision, and there may be one more, for the last claims or for
        all later time. The sources are the cells, and then the start if it has its own action.
        """

    @property
    def deduction(self) -> float:
        """The bound is the value less this."""

    def require_memory(self, budget: float | None = None) -> None:
        """Refuse a grid that will not fit, before it is allocated."""

    def find_policy(self) -> Solved:
        """As the native engine does: the best policy, or nearly that."""

    def optimise(self) -> Solved:
        """The best policy, whose value a checker should find."""

    def evaluate(self, actions: Ints) -> Solved:
        """Someone else's table. An entry that means nothing counts as no action."""

    def follow(self, values: Floats) -> Solved:
        """The policy that is greedy for someone else's (decisions + 1, stages, sources) values.

        They are NaN at the decisions that were not asked for.
        """

    def solution_of(self, controller: Controller, value: float) -> Solved:
        """What a run has saved, as it stands."""

    def certify(
        self, solution: Solved, engine: str, began: float, timings: dict[str, float]
    ) -> Result:
        """`began` is the `time.perf_counter()` at which work on the problem started."""

    def layout_for(self, layout: str) -> str:
        """The layout that is written when this one is asked for."""

    def laid_out(self, layout: str, solution: Solved | None) -> Layout:
        """As numbered states. The policy layout needs the solution whose policy it shows."""

    def entry_for(self, action: str, stage: int, before: Ints) -> Ints | int | None:
        """What some entries of a policy's table become when their state takes this action.

        None if no entry has such a name; ValueError if its number is out of range.
        """

    def action_taken(
        self, solution: Solved, model: Layout, state: int, decision: int
    ) -> str | None:
        """The name of the policy's action in a state of the compact layout, if it has a choice."""

    def why_hopeless(self) -> str | None:
        """If it is plain, with no solve, that the bound will be 0."""

    def why_zero(self, solution: Solved) -> str:
        """In a sentence, why this policy's bound is 0."""
