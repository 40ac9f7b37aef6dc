"""What every abstraction offers. The export, the engines, `verify` and `inspect` know only this.

Whoever proposes a policy, its bound comes from `evaluate` or `follow`, and never from a file.
"""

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
        """A table of the abstraction's `table_shape`. An entry of -1 gives up."""

    @property
    def value(self) -> float:
        """Of the initial state."""


Solved = TypeVar("Solved", bound=Evaluated)


class Abstraction(Protocol[Solved]):
    """A problem on a grid, as an interval MDP."""

    @property
    def problem(self) -> Problem: ...

    @property
    def table_shape(self) -> tuple[int, int, int]:
        """Of a policy: (decisions, stages, sources).

        With no deadline, one decision stands for all. The sources are the cells, and then the
        start if it has an action of its own.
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
        """Someone else's table. An entry that means nothing counts as giving up."""

    def follow(self, values: Floats) -> Solved:
        """The policy that is greedy for someone else's (decisions + 1, stages, sources) values."""

    def solution_of(self, controller: Controller, value: float) -> Solved:
        """What a run has saved, as it stands."""

    def certify(
        self, solution: Solved, engine: str, began: float, timings: dict[str, float]
    ) -> Result:
        """`began` is the `time.perf_counter()` at which work on the problem started."""

    def laid_out(self, layout: str, solution: Solved | None) -> Layout:
        """As numbered states. The policy layout needs the solution whose policy it shows."""

    def entry_for(self, action: str) -> int | None:
        """The entry in a policy's table for an action of a cell or the start, by its name.

        None if no entry has such a name; ValueError if its number is out of range.
        """

    def action_taken(self, solution: Solved, model: Layout, state: int) -> str | None:
        """The name of the policy's action in a state of the compact layout, if it has a choice."""

    def why_hopeless(self) -> str | None:
        """If it is plain, with no solve, that the bound will be 0."""

    def why_zero(self, solution: Solved) -> str:
        """In a sentence, why this policy's bound is 0."""
