"""What to change when the bound is poor."""

from collections.abc import Iterator

import numpy as np

from fba.boxes import Boxes
from fba.controller.wording import POOR
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.margin import MarginBound
from fba.grid.induction import Solution
from fba.grid.losses import least_costs

_BY_CAUSE = {
    "collision_at_decision": "The belief passes close to an unsafe region. Use finer cells along "
    "the axes that it limits (try --refine), or less noisy sensors.",
    "collision_between": "The plant may collide between decisions. Finer cells narrow down where "
    "it is then (try --refine).",
    "left_grid": "The belief often leaves the grid. Widen grid.lower and grid.upper.",
    "no_action": "The belief reaches cells in which no action is enabled. Use more grid.cells "
    "(try --refine), wider input limits or a larger method.group.",
    "missed_goal": "The goal is often missed. Use more grid.cells (try --refine), a longer "
    "task.horizon or a larger goal.",
    "confidence": "The deduction for the margins is large. Raise method.confidence, or set "
    'method.bound = "risk".',
    "numerical": "The probability intervals are wide. Lower method.interval, raise "
    "method.transient, or use fewer cells per deviation of the noise.",
    "start": "The initial belief overlaps an unsafe region. Move initial.mean, or reduce "
    "initial.covariance.",
}
_TUBE = (
    "Or try --tube, a plan with feedback about it. It needs no grid and often certifies more, but "
    "gives no iMDP."
)


def advise(imdp: Imdp, solution: Solution, losses: dict[str, float]) -> tuple[str, ...]:
    wanted = imdp.problem.task.threshold
    if max(solution.value - imdp.deduction, 0) >= (POOR if wanted is None else wanted):
        return ()
    largest = max(losses, key=lambda cause: losses[cause])
    return (*(tuple(_diagnoses(imdp, solution, largest)) or (_BY_CAUSE[largest],)), _TUBE)


def _diagnoses(imdp: Imdp, solution: Solution, largest: str) -> Iterator[str]:
    problem, grid, bound = imdp.problem, imdp.grid, imdp.bound
    if not imdp.decisions:
        yield (
            f"The horizon is too short: one decision takes {imdp.length} steps, and task.horizon "
            f"is {problem.task.horizon}. Raise it."
        )
        return
    if isinstance(bound, MarginBound):
        spread = deviations(imdp.schedule.posteriors[-1])[problem.task.boxes.axes]
        cells = bound.margin(imdp.schedule.posteriors[-1:]) / grid.width[problem.task.boxes.axes]
        if spread.max() > 10 * spread[cells.argmax()] and cells.max() > 1:
            names = np.array(problem.system.states)[problem.task.boxes.axes]
            yield (
                f"One margin serves every state. {names[spread.argmax()]} sets it, and along "
                f"{names[cells.argmax()]} it is {cells.max():.3g} cells. Choose units in which "
                'their deviations are alike, or set method.bound = "risk", which has no units.'
            )
        if imdp.start_costs[0]:
            yield (
                f"The start is inside an obstacle grown by the margin "
                f"{bound.margin(imdp.schedule.posteriors[:1]):.3g}. Move initial.mean, reduce "
                'initial.covariance or method.confidence, or set method.bound = "risk".'
            )
        if not bound.outlines(imdp.posteriors(imdp.decisions - 1))[1]:
            yield (
                f"The goal, shrunken by the margin "
                f"{bound.margin(imdp.posteriors(imdp.decisions - 1)):.3g}, is empty. Enlarge "
                'task.goal, lower method.confidence, or set method.bound = "risk".'
            )
    domain = Boxes(*grid.range_of(problem.task.lift)[:, None])
    if any(region and not region.cut_to(domain) for region in problem.task.regions):
        yield "The goal or a stop lies outside the grid. Widen grid.lower and grid.upper."
    first_cell = imdp.layer(0).sources.subset(grid.locate(problem.initial.mean[None]))
    if np.isinf(least_costs(imdp, first_cell)).all():
        yield (
            "No action is enabled near the start: no input within the limits steers a whole cell "
            "to a target. Use more grid.cells (try --refine), wider input limits or a larger "
            "method.group."
        )
    elif largest == "missed_goal" and solution.values[0].sum() > 1.01 * solution.values[1].sum():
        yield (
            "The horizon is too short: more cells reach the goal with each extra decision. Raise "
            "task.horizon, or use more grid.cells, which allows longer moves."
        )
