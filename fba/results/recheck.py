"""Certifying a saved controller again, from the arrays that it ships."""

import numpy as np

from fba.controller.certified import Certified
from fba.controller.wording import rounded_down
from fba.errors import InputError, TooLargeError
from fba.grid.controller import GridController, on_grid
from fba.tube.controller import TubeController

UNSOUND = ("0.1.0",)  # versions whose bounds could be false under hard numerics
AGREEMENT = 1e-7  # a bound that comes out lower by no more than this is said to follow


def value_again(result: Certified) -> tuple[float, float]:
    """The controller's value, and its bound."""
    controller = result.controller
    if isinstance(controller, TubeController):
        from fba.tube.certificate import certify

        return (certify(controller.problem, controller.plan, controller.witness).bound,) * 2
    return _on_grid(on_grid(controller))


def _on_grid(controller: GridController) -> tuple[float, float]:
    from fba.grid.abstraction.imdp import Imdp
    from fba.grid.abstraction.memory import require_memory
    from fba.grid.certify import controller_of
    from fba.grid.induction import evaluate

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


def lapse(result: Certified) -> str | None:
    """Why a bound that an earlier version proved is not to be relied on, if it is not."""
    if result.found_by not in UNSOUND or result.bound == 0:
        return None
    try:
        bound = value_again(result)[1]
    except TooLargeError as error:
        return f"This bound is from fba {result.found_by}, and could not be checked again: {error}"
    if bound >= result.bound - AGREEMENT:
        return None
    return (
        f"THE BOUND NO LONGER FOLLOWS. It is from fba {result.found_by}, which did not allow for "
        f"all rounding errors. Certified again, this controller is worth {rounded_down(bound, 7)}, "
        f"not {rounded_down(result.bound, 7)}. Solve the problem again from its own file."
    )
