"""What to change when the bound is poor. A remedy is solved before it is recommended."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from fba.controller.wording import CAUSES, POOR, TRY_TUBE, rounded_down
from fba.errors import InputError
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.margin import MarginBound
from fba.grid.abstraction.memory import require_memory
from fba.grid.dead_ends import why_no_action
from fba.grid.effort import EXACT_CELLS, estimate_seconds
from fba.grid.first_grid import with_grid
from fba.grid.induction import approximate
from fba.grid.remedies import is_cut_off, remedies, was_tuned
from fba.method.remedies import Remedy, helping
from fba.method.result import Result
from fba.problem.unsafe_start import why_start_fails
from fba.runtime import OutOfTimeError, deadline

# Seconds as estimated, so that the advice does not depend on the clock: for all trials, and the
# part of that which is used only while none has helped.
BUDGET, RESERVE = 6.0, 4.0
OVERRUN = 10.0  # true seconds, after which the trials stop however wrong the estimates were

_TUNE = "--tune also chooses the group, the domain and the alignment of the targets."


def advise(result: Result) -> tuple[str, ...]:
    threshold = result.problem.task.threshold
    if result.bound >= (wanted := POOR if threshold is None else threshold):
        return ()
    if why := why_start_fails(result.problem):
        return (why,)
    imdp, cause = Imdp(result.problem), max(CAUSES, key=lambda cause: result.losses[cause])
    lead = [
        f"The largest loss, {result.losses[cause]:.3g}, is {CAUSES[cause]}.",
        *_facts(imdp, cause),
    ]
    offered, tried = list[Remedy](), dict[Remedy, float]()
    with suppress(OutOfTimeError), deadline(OVERRUN):
        _try_out(result, imdp, cause, wanted, offered, tried)
    helpful = helping(result.bound, tried)
    if imdp.decisions and any("task.horizon" in remedy.settings for remedy in helpful):
        lead.append("The horizon is too short for this grid.")
    but = " and without --tune" * was_tuned(result)
    lines = [
        f"With {r.name}{but}, the bound is at least {rounded_down(tried[r])}: {r}" for r in helpful
    ]
    if not helpful:
        lead += [f"None of the {len(tried)} changes that were tried helps."] * bool(tried)
        skipped = (r for r in offered if r.name not in {done.name for done in tried})
        lines = [f"There was no time to try {r.name}: {r}" for r in islice(skipped, 1)]
    others = [] if result.attempts else [f"--refine searches for a finer grid, and {_TUNE}"]
    if result.attempts and not was_tuned(result):
        others.append(f"Finer cells fell short. {_TUNE}")
    return " ".join(lead + lines[:1]), *lines[1:], *others, *[TRY_TUBE] * (not result.alternative)


def _try_out(
    result: Result,
    imdp: Imdp,
    cause: str,
    wanted: float,
    offered: list[Remedy],
    tried: dict[Remedy, float],
) -> None:
    """Note the bounds of quick policies. On so small a grid, a solve finds one no worse."""
    left, gap = BUDGET, wanted - result.bound
    for count, remedy in enumerate(remedies(result, imdp, cause)):
        if remedy in offered:
            continue
        offered.append(remedy)
        gain = max(tried.values(), default=0) - result.bound
        room = left - RESERVE * (gain > 0.2 * gap)
        # As more have been tried, less will do. A longer horizon often hides another fault.
        if room <= 0 or (gain > gap * 0.9**count and (cause != "missed_goal" or count > 2)):
            break
        try:
            if (problem := with_grid(remedy.applied_to(result.problem))).grid.size > EXACT_CELLS:
                continue
            changed, left = Imdp(problem), left - 0.05 - 1e-3 * problem.task.horizon
            if changed.is_stuck:
                tried[remedy] = 0.0
            elif (seconds := estimate_seconds(changed, rough=True)) <= min(room, BUDGET / 2):
                require_memory(changed)
                value, left = approximate(changed, quick=True).value, left - seconds
                tried[remedy] = max(value - changed.deduction - 1e-6, 0.0)  # errs low, by the ties
        except InputError:  # the plant, a window or the memory rules it out
            offered.pop()


def _facts(imdp: Imdp, cause: str) -> Iterator[str]:
    """What can be seen to be wrong without a solve."""
    problem, grid, bound = imdp.problem, imdp.grid, imdp.bound
    if not imdp.decisions:
        yield (
            f"The horizon is too short: one decision takes {imdp.length} steps, and task.horizon "
            f"is {problem.task.horizon}."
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
        if imdp.start_risks[0]:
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
    if is_cut_off(imdp):
        yield "The goal or a stop lies outside the grid."
    if cause == "start" and bound.has_costs:
        yield "The initial belief overlaps an unsafe region. Move initial.mean, or know it better."
    if (cause == "no_action" or imdp.is_stuck) and (why := why_no_action(imdp)):
        yield why
