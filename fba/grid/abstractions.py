"""Makes the abstraction of a problem."""

from contextlib import suppress
from typing import Any

from fba.controller.wording import NEEDS_GRID, NO_IMDP
from fba.errors import InputError
from fba.grid.attempts import solve_natively
from fba.grid.backward.abstraction import Backward
from fba.grid.choice import NOTHING, forward_instead, with_abstraction
from fba.grid.first_grid import require_matrices, with_grid
from fba.grid.forward.abstraction import Forward
from fba.grid.forward.checked import trial_for
from fba.grid.forward.scope import require_forward
from fba.grid.interface import Abstraction
from fba.method.options import Options
from fba.problem.definition import Problem


def abstraction_of(problem: Problem, memory: float | None = None) -> Abstraction[Any]:
    """Of a problem that has its cells. It is refused if it needs more than `memory` bytes."""
    is_forward = problem.method.abstraction == "forward"
    abstraction = Forward(problem) if is_forward else Backward(problem)
    abstraction.require_memory(memory)
    return abstraction


def for_export(problem: Problem, layout: str) -> Problem:
    """With the abstraction that a solve would take, and its cells."""
    if problem.method.bound == "tube":
        raise _no_imdp(problem)
    problem = with_abstraction(
        problem.with_bound("risk") if problem.method.bound == "best" else problem
    )
    if problem.method.abstraction == "forward":
        require_forward(problem)
        return trial_for(problem, Options(layout=layout), None)[0].problem
    problem = with_grid(problem)
    if (forward := forward_instead(problem)) and solve_natively(problem).bound < NOTHING:
        with suppress(InputError):
            trial, _ = trial_for(forward, Options(layout=layout), None)
            if trial.bound >= NOTHING:
                return trial.problem
    return problem


def _no_imdp(problem: Problem) -> InputError:
    try:
        require_matrices(problem)
    except InputError as error:
        hint = "Use --forward, with grid.lower and grid.upper in the problem."
        return InputError(f"{error.cause} {NO_IMDP}", hint=hint)
    return InputError(NO_IMDP, hint=NEEDS_GRID)
