"""The forward grid as a `Method`. The imports wait, so that reading a problem loads no kernels."""

from collections.abc import Mapping
from typing import Any

from fba.controller.interface import Controller
from fba.grid.forward.scope import require_forward
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem


class ForwardMethod:
    def prepare(self, problem: Problem) -> Problem:
        """Its cells are chosen by solving it."""
        require_forward(problem)
        return problem

    def solve(self, problem: Problem, options: Options) -> Result:
        from fba.grid.forward.solve import solve_natively

        if options.engine != "native":
            from fba.grid.forward.checked import solve_by_checker

            return solve_by_checker(self.prepare(problem), options)
        return solve_natively(self.prepare(problem), options)

    def certify_again(self, controller: Controller) -> tuple[float, float]:
        from fba.grid.forward.controller import ForwardController
        from fba.grid.forward.induction import evaluate
        from fba.grid.forward.model import Model
        from fba.grid.forward.size import require_memory

        assert isinstance(controller, ForwardController)
        require_memory(model := Model(controller.problem, controller.inputs, controller.gains))
        solution = evaluate(model, controller.actions, controller.hold)
        if (solution.actions != controller.actions).any():  # the value is that of other tables
            return 0.0, 0.0
        return solution.value, max(solution.value - model.deduction, 0.0)

    def load(self, problem: Problem, arrays: Mapping[str, Any]) -> Controller:
        from fba.grid.forward.controller import ForwardController

        return ForwardController.from_arrays(problem, arrays)

    def advise(self, result: Result, solve: Solve) -> tuple[str, ...]:
        """Its trials are single grids, which cost less than `solve`."""
        from fba.grid.forward.advice import advise

        return advise(result)
