"""The grid as a `Method`. The imports wait, so that reading a problem loads no kernels."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fba.controller.interface import Controller
from fba.errors import InputError
from fba.grid.first_grid import with_grid
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem


class GridMethod:
    def prepare(self, problem: Problem) -> Problem:
        return with_grid(problem)

    def solve(self, problem: Problem, options: Options) -> Result:
        from fba.grid.abstractions import abstraction_of
        from fba.grid.attempts import solve_natively
        from fba.grid.refine import refine
        from fba.grid.tuning.search import tune

        began, problem, found = time.perf_counter(), with_grid(problem), None
        if options.searches:
            found = (tune if options.budget.tune else refine)(problem, options.budget)
        if options.engine == "native":
            return found or solve_natively(problem, options.memory)
        from fba.grid.engines import external

        resumed = time.perf_counter()
        abstraction = abstraction_of(found.problem if found else problem, options.memory)
        actions = found.controller.saved_arrays()["actions"] if found else None
        result = external.solve(
            abstraction, options.engine, options.layout, options.checker, resumed, actions
        )
        attempts = found.attempts if found else ()
        return replace(result, attempts=attempts, seconds=time.perf_counter() - began)

    def certify_again(self, controller: Controller) -> tuple[float, float]:
        from fba.grid.abstraction.imdp import Imdp
        from fba.grid.abstraction.memory import require_memory
        from fba.grid.certify import controller_of
        from fba.grid.controller import on_grid
        from fba.grid.induction import evaluate

        controller = on_grid(controller)
        try:
            imdp = Imdp(controller.problem, controller.grouping, controller.gains)
        except InputError:  # its rounding errors grow without bound
            return 0.0, 0.0
        require_memory(imdp)
        solution = evaluate(imdp, controller.actions)
        # The agent judges its claims by the deviations that it was saved with.
        axes = sum(controller.regions[1:], controller.regions[0]).axes
        right, saved = controller_of(imdp, solution).spread[:, axes], controller.spread[:, axes]
        if not (np.abs(saved - right) <= 1e-6 * right + imdp.bound.guard[axes]).all():
            return 0.0, 0.0
        return solution.value, max(solution.value - imdp.deduction, 0.0)

    def load(self, problem: Problem, arrays: Mapping[str, Any]) -> Controller:
        from fba.grid.controller import GridController

        return GridController.from_arrays(problem, arrays)

    def advise(self, result: Result, solve: Solve) -> tuple[str, ...]:
        """Its trials are quick policies on changed grids, which cost less than `solve`."""
        from fba.grid.advice import advise

        return advise(result)
