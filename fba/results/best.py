"""`method.bound = "best"`: solve by both methods, and keep the higher bound."""

import time
from collections.abc import Callable
from dataclasses import replace

from fba.controller.certified import Certified
from fba.errors import InputError
from fba.method.options import Refinement
from fba.problem.definition import Problem
from fba.runtime import OutOfTimeError, deadline


def best_of_both(
    problem: Problem, on_grid: Callable[[Refinement, float], Certified], budget: Refinement
) -> Certified:
    """The tube goes first, and is always finished. The grid gets the time that is left."""
    from fba.tube.solve import solve_tube

    began, memory = time.perf_counter(), budget.gigabytes * 1e9
    found: dict[str, Certified] = {}
    refused: dict[str, str] = {}
    try:
        found["tube"] = solve_tube(problem.with_bound("tube"), memory)
    except InputError as error:
        refused["tube"] = error.cause
    left = max(budget.seconds - (time.perf_counter() - began), 1e-9)
    try:
        with deadline(left):
            found["risk"] = on_grid(replace(budget, seconds=left), memory)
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
    return replace(found[kept], alternative=alternative, seconds=seconds)
