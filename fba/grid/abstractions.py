"""Makes the abstraction of a problem."""

from typing import Any

from fba.grid.backward.abstraction import Backward
from fba.grid.interface import Abstraction
from fba.problem.definition import Problem


def abstraction_of(problem: Problem, memory: float | None = None) -> Abstraction[Any]:
    """Of a problem that has its cells. It is refused if it needs more than `memory` bytes."""
    abstraction = Backward(problem)
    abstraction.require_memory(memory)
    return abstraction
