"""The tube as a `Method`. The imports wait, so that reading a problem loads no kernels."""

import warnings
from collections.abc import Mapping
from typing import Any

from fba.controller.interface import Controller
from fba.controller.wording import NEEDS_GRID, NO_IMDP
from fba.errors import InputError, InputWarning
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.runtime import notice
from fba.task.definition import Task

MANY_STATES = 100  # from which on a search takes more than a few seconds

# What a tube would take, by the last word of the key that it refuses.
_INSTEAD = {
    "values": "give that input a range",
    "inputs": "give the plant an input",
    "within": "give it a distribution, such as uniform",
    "samples": "give it a distribution, such as normal",
    "horizon": "give it a number of steps",
}


class TubeMethod:
    def prepare(self, problem: Problem) -> Problem:
        for key, what in problem.forward_only.items():
            hint = f"Use --forward, with a [grid] table; or {_INSTEAD[key.rpartition('.')[2]]}."
            raise InputError(f"{key}: a tube cannot take {what}.", hint=hint)
        if (why := problem.why_no_gaussian_proof) and not problem.is_sampled:
            raise InputError(
                f"method.certificate: a tube has no proof, as {why}.", hint="Use --samples."
            )
        if problem.task.angles:
            _require_one_turn(problem.task)
        return problem

    def solve(self, problem: Problem, options: Options) -> Result:
        from fba.tube.solve import solve_tube

        self.prepare(problem)
        if options.engine != "native":
            raise InputError(NO_IMDP, hint=NEEDS_GRID)
        if options.searches:
            message = "A tube has no grid, so there is none to refine."
            warnings.warn(message, InputWarning, stacklevel=4)  # the caller of `synthesize`
        if (count := len(problem.system.states)) > MANY_STATES:
            notice(
                f"The filter has {count} states, as it estimates each random parameter and holds "
                "each input in transit. The search may take minutes."
            )
        return solve_tube(problem, options.memory)

    def certify_again(self, controller: Controller) -> tuple[float, float]:
        from fba.tube.controller import TubeController
        from fba.tube.proof.certificate import certify

        assert isinstance(controller, TubeController)
        bound = certify(controller.way, controller.plan, controller.witness).bound
        return bound, bound

    def load(self, problem: Problem, arrays: Mapping[str, Any]) -> Controller:
        from fba.tube.controller import TubeController

        return TubeController.from_arrays(problem, arrays)

    def advise(self, result: Result, solve: Solve) -> tuple[str, ...]:
        from fba.tube.advice import advise

        return advise(result, solve)


def _require_one_turn(task: Task) -> None:
    """The task can be done on the circle, but a tube looks at just one turn of each arc."""
    try:
        has_room = task.is_safety or bool(task.regions[-1])
    except InputError:  # its formula cannot be met there
        has_room = False
    stays = (task.stay.at(int(step)).common for step in task.stay.during[:, 0])
    if not has_room or any((lower >= upper).any() for lower, upper in stays):
        raise InputError(
            "system.angles: a tube plans for the turn of each arc that is nearest to the start, "
            "and the task cannot be done on those.",
            hint="Use --forward; or drop system.angles, and write each box at the turn it is met.",
        )
