"""Which abstraction a grid gets, where the problem does not say."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fba.errors import InputError, TooLargeError
from fba.grid.first_grid import MOST_STATES, with_grid
from fba.grid.forward.scope import require_forward
from fba.grid.grouping import timely_group
from fba.grid.size import least_forward_memory, require_memory_for_cells
from fba.memory import memory_limit
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import FORWARD_STATES, Problem
from fba.problem.grid import Grid

BRIEFLY = 0.1  # of a refinement's time
NOTHING = 1e-4  # a lower bound is printed as 0.0000


def with_abstraction(problem: Problem) -> Problem:
    """Forward, if only that applies. It is quick. If neither does, the refusal gives both
    causes."""
    if not _is_open(problem):
        return problem
    try:
        with_grid(problem)
    except TooLargeError:
        raise
    except InputError as refusal:
        try:
            require_forward(forward := problem.on_forward_grid())
            timely_group(forward, 1, problem.method.group or 1)
        except InputError as other:
            is_same = other.cause.partition(":")[0] == refusal.cause.partition(":")[0]
            if is_same or len(problem.system.own_states) > MOST_STATES:
                raise refusal from None
            cause = f"{refusal.cause} Nor does the forward grid apply. {other.cause}"
            raise InputError(cause, hint=refusal.hint) from None
        return forward
    return problem


def forward_instead(problem: Problem, *, only_if_stuck: bool = False) -> Problem | None:
    """Of a problem that the backward grid takes, if its input limits leave that no way to go. With
    `only_if_stuck`, they must leave it no action even at the start."""
    if not _is_open(problem):
        return None
    from fba.grid.abstraction.imdp import Imdp
    from fba.grid.abstraction.memory import require_memory
    from fba.grid.dead_ends import why_no_action

    with suppress(InputError):
        require_forward(forward := problem.on_forward_grid())
        require_memory(imdp := Imdp(problem := with_grid(problem)))
        if imdp.is_stuck or (not only_if_stuck and why_no_action(imdp)):
            were_chosen = with_grid(problem.with_cells(())).grid.cells == problem.grid.cells
            return forward.with_cells(()) if were_chosen else forward
    return None


def forward_hint(problem: Problem) -> str | None:
    """For a problem that got a tube, though it has a [grid] or its tube has no proof."""
    n = len(problem.system.states)
    if problem.method.abstraction or len(problem.system.own_states) > FORWARD_STATES:
        return None
    if not (problem.domain or problem.why_no_gaussian_proof):
        return None
    domain = problem.domain or Grid(np.full(n, -np.pi), np.full(n, np.pi), ())
    try:
        require_forward(replace(problem, domain=domain).on_forward_grid())
    except InputError:
        return None
    needs = "" if problem.domain else ", with grid.lower and grid.upper"
    return f"The forward grid takes this problem too, and gives a proof: use --forward{needs}."


def require_memory_for_either(problem: Problem) -> None:
    """It needs no heavy library. A grid that may go forward is left to that one's check."""
    if problem.method.bound not in ("risk", "margin") or problem.method.abstraction == "forward":
        return
    if not _may_fit_forward(problem):
        require_memory_for_cells(problem)


def by_either_abstraction(problem: Problem, options: Options, solve: Solve) -> Result:
    """A grid that is too large to try backward goes forward if a smaller one has no way to go."""
    problem = with_abstraction(problem)
    try:
        return _backward_first(problem, options, solve)
    except TooLargeError:
        if not (_may_fit_forward(problem) and forward_instead(problem.with_cells(()))):
            raise
    return solve(problem.on_forward_grid(), options)


def _may_fit_forward(problem: Problem) -> bool:
    is_given = _is_open(problem) and problem.grid.cells
    return bool(is_given) and least_forward_memory(problem) <= memory_limit()


def _backward_first(problem: Problem, options: Options, solve: Solve) -> Result:
    """The backward grid is tried first, and natively: it may still end the task in one decision, or
    find actions on finer cells. One that has none at its start is refined only briefly, unless it
    is tuned, which varies its group."""
    began, native = time.perf_counter(), replace(options, engine="native")
    if options.refine and not options.budget.tune and forward_instead(problem, only_if_stuck=True):
        briefly = replace(options.budget, seconds=BRIEFLY * options.budget.seconds, on_attempt=None)
        native = replace(native, budget=briefly)
    first = solve(problem, options) if native == options else None
    if first and first.bound >= NOTHING:
        return first
    if (forward := forward_instead(problem)) and (first or solve(problem, native)).bound < NOTHING:
        with suppress(InputError):
            if (found := solve(forward, options)).bound >= NOTHING:
                return replace(found, seconds=time.perf_counter() - began)
    return first or solve(problem, options)


def _is_open(problem: Problem) -> bool:
    return problem.method.bound == "risk" and not problem.method.abstraction
