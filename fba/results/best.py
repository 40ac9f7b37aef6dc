"""`method.bound = "best"`: solve by both methods, and keep the higher bound."""

import time
from dataclasses import replace

from fba.errors import InputError
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.runtime import OutOfTimeError, deadline


def best_of_both(problem: Problem, options: Options, solve: Solve) -> Result:
    """The tube goes first, and is always finished. The grid gets the time that is left."""
    began, budget = time.perf_counter(), options.budget
    memory = budget.gigabytes * 1e9
    doubt = problem.method.doubt
    if problem.is_sampled:  # either bound may be too high, so each gets half of the doubt
        problem = replace(problem, method=replace(problem.method, doubt=doubt / 2))
    found: dict[str, Result] = {}
    refused: dict[str, str] = {}
    try:
        found["tube"] = solve(problem.with_bound("tube"), Options(memory=memory))
    except InputError as error:
        refused["tube"] = error.cause
    left = max(budget.seconds - (time.perf_counter() - began), 1e-9)
    on_grid = replace(options, budget=replace(budget, seconds=left), memory=memory)
    try:
        with deadline(left):
            found["risk"] = solve(problem.with_bound("risk"), on_grid)
    except OutOfTimeError:
        refused["risk"] = f"the budget of {budget.seconds:g} s ran out."
    except InputError as error:
        refused["risk"] = error.cause
    if not found:
        raise InputError(f"Neither method applies. Tube: {refused['tube']} Grid: {refused['risk']}")
    kept = max(found, key=lambda method: found[method].bound)
    other = "risk" if kept == "tube" else "tube"
    alternative = {
        "method": other,
        "bound": found[other].bound if other in found else None,
        "outcome": refused.get(other, "solved"),
    }
    seconds = time.perf_counter() - began
    result = replace(found[kept], alternative=alternative, seconds=seconds)
    return replace(result, doubt=doubt) if result.runs else result
