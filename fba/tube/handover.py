"""The choice of the law that takes over when the plan ends."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fba.arrays import Floats
from fba.tube.controller import TubeController
from fba.tube.hold.design import INPUT_WEIGHTS, Rest, rest_after
from fba.tube.hold.law import Hold
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.trials import Trial
from fba.tube.settling import LOST, NOT_SEEN, Settling

CALM = 1e-6  # a risk at each step that will do
MOST_SIMULATED = 4  # laws


def with_first_hold(model: Model, trial: Trial) -> TubeController:
    """Quickly, for a design that is only to be piloted."""
    plan = trial.plan
    if model.tail:
        hold = Hold(plan.states[-2], plan.inputs[-1], plan.gains[-1])
    else:
        rest = rest_after(model, trial, newton_steps=1)
        hold = _hold(rest, rest.regulator(), plan.steps)
    return TubeController.on(model.whole, plan, hold, trial.witness)


@np.errstate(all="ignore")  # a law that overflows holds nothing
def with_best_hold(model: Model, trial: Trial) -> TubeController:
    """The first law that is calm and holds all that any does, or else the nearest to that."""
    if model.tail:  # its steady law is certified
        return with_first_hold(model, trial)
    rest, plan, found = rest_after(model, trial), trial.plan, list[Settling]()
    candidates = _candidates(rest, trial)
    for settling in candidates:
        found.append(settling)
        if not settling.unheld and settling.risk < CALM:
            break
    tried, simulated = list[TubeController](), list[Settling]()
    while len(tried) < MOST_SIMULATED and len(simulated) < len(found):
        settling = min((one for one in found if one not in simulated), key=_rank)
        gains = plan.filter_gains
        if not np.array_equal(settling.filter_gain, gains[-1]):
            gains = np.concatenate(
                [gains[: model.whole.task.horizon + 1], settling.filter_gain[None]]
            )
        shipped = replace(plan, filter_gains=gains)
        tried.append(TubeController.on(model.whole, shipped, settling.hold, trial.witness))
        if settling.stays_linear_from(plan.states[-1]):
            return tried[-1]
        if LOST not in tried[-1].unheld.values():  # no other gain would help with the rest
            break
        simulated.append(settling)
        found += candidates
    return min(tried, key=lambda controller: len(controller.unheld))


def _rank(settling: Settling) -> tuple[int, float]:
    return len(settling.unheld), max(settling.risk, CALM)


def _hold(rest: Rest, gain: Floats, plan_steps: int) -> Hold:
    problem, hold = rest.model.problem, rest.hold(gain)
    if not plan_steps:  # there is no input to start from
        hold = replace(hold, fade=0.0)
    eq = problem.equations
    if eq and eq.changes_after(eq.sensors, problem.task.horizon):
        hold = replace(hold, covariance=rest.covariance, process=rest.process)
    return hold


def _candidates(rest: Rest, trial: Trial) -> Iterator[Settling]:
    """In the order of preference. A regulator would keep the feedback of the middle of its plan,
    and any plan the last gain of its filter."""
    problem, plan = rest.model.whole, trial.plan

    def judged(gain: Floats, filter_gain: Floats) -> Settling:
        return Settling(problem, _hold(rest, gain, plan.steps), filter_gain)

    first = judged(rest.regulator(), plan.filter_gains[-1])
    if NOT_SEEN in first.unheld.values() and first.hold.covariance is None:
        others = (judged(first.hold.gain, gain) for gain in rest.filter_gains())
        first = min([first, *others], key=lambda settling: len(settling.unheld))
    if problem.task.is_safety and plan.steps:
        middle = judged(plan.gains[plan.steps // 2], first.filter_gain)
        if (middle.steps <= np.maximum(first.steps, problem.task.horizon)).all():
            yield middle
    yield first
    yield from (judged(rest.regulator(weight), first.filter_gain) for weight in INPUT_WEIGHTS[1:])
