"""A forward grid, solved natively."""

import time
import warnings
from dataclasses import replace

from fba.errors import InputWarning
from fba.grid.forward.certify import certify, controller_of
from fba.grid.forward.model import Model
from fba.grid.forward.remedies import narrowing_of
from fba.grid.forward.search import PATIENCE, Effort, Search, Trial
from fba.method.integration import integrated_plant, substeps_for_pulses
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem

TRIAL_WORK = 2.5e9  # terms for one grid of a remedy's trial, which take about half a second


def best_trial(
    problem: Problem, options: Options, effort: Effort | None = None
) -> tuple[Trial, Search]:
    """With substeps that step over no pulse which the closed loop meets."""
    search = Search(problem, options.memory, TRIAL_WORK if options.is_trial else PATIENCE, effort)
    trial = search.refined(options.budget) if options.searches else search.by_default()
    if narrowing := narrowing_of(trial.problem, problem):
        lower, upper = (", ".join(f"{x:g}" for x in ends) for ends in narrowing.values())
        warnings.warn(
            f"grid: was narrowed to lower = [{lower}] and upper = [{upper}], where the runs go, "
            "as the whole of it proved little. Nothing is proved from a start beyond that. With "
            "grid.cells set, the domain is kept.",
            InputWarning,
            stacklevel=2,
        )
    while integrated_plant(trial.problem) and trial.bound > 0:
        method, controller = (
            trial.problem.method,
            controller_of(Model(trial.problem), trial.solution),
        )
        if (count := substeps_for_pulses(controller)) == method.substeps:
            break
        finer = Search(
            replace(trial.problem, method=replace(method, substeps=count)), options.memory
        )
        trial = finer.by_default()
    return trial, search


def solve_natively(problem: Problem, options: Options) -> Result:
    began = time.perf_counter()
    trial, search = best_trial(problem, options)
    work = None if options.is_trial else trial.work
    result = certify(Model(trial.problem), trial.solution, "native", began, {}, work)
    return replace(result, attempts=tuple(search.records)) if options.searches else result
