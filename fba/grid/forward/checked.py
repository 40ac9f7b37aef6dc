"""A forward grid for a checker. Its cells are chosen natively, as many as that can hold."""

import time
from dataclasses import replace

from fba.grid.engines import external
from fba.grid.forward.abstraction import Forward, laid_out
from fba.grid.forward.export.effort import effort
from fba.grid.forward.induction import Solution
from fba.grid.forward.model import Model
from fba.grid.forward.search import Search, Trial
from fba.grid.forward.solve import best_trial
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.runtime import notice


def trial_for(problem: Problem, options: Options, checker: str | None) -> tuple[Trial, Search]:
    """Cells that the problem sets, or that a refinement finds, are not limited."""

    def effort_of(model: Model, solution: Solution) -> float:
        layout = "policy" if model.readings else options.layout
        return effort(laid_out(model, layout, solution), checker, solution.sweeps)

    is_limited = not (problem.grid.cells or options.searches)
    trial, search = best_trial(problem, options, effort_of if is_limited else None)
    if search.was_limited:
        notice(
            f"The grid is kept to {trial.problem.grid} cells, so that a checker can hold it. For "
            "more, set grid.cells. The native engine may give a higher bound."
        )
    return trial, search


def solve_by_checker(problem: Problem, options: Options) -> Result:
    began = time.perf_counter()
    trial, search = trial_for(problem, options, options.engine)
    resumed, abstraction = time.perf_counter(), Forward(trial.problem)
    result = external.solve(
        abstraction,
        options.engine,
        options.layout,
        options.checker,
        resumed,
        trial.solution.actions,
    )
    attempts = tuple(search.records) if options.searches else ()
    return replace(result, attempts=attempts, seconds=time.perf_counter() - began)
