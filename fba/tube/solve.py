"""From a problem to a certified tube."""

import time
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from fba.controller.wording import CAUSES
from fba.errors import InputError, TooLargeError
from fba.memory import BASE, gigabytes, memory_limit
from fba.method.result import Result
from fba.problem.definition import LONGEST_PLAN, Problem
from fba.problem.modes import unreached_modes, unseen_modes, unstable_modes
from fba.problem.unsafe_start import why_start_fails
from fba.tube.controller import TubeController
from fba.tube.figures import expected_cost, risk_per_step
from fba.tube.handover import with_best_hold, with_first_hold
from fba.tube.optimiser.economy import economise
from fba.tube.optimiser.model import Model, model_of
from fba.tube.optimiser.orders import shortest_way, ways_to_try
from fba.tube.optimiser.regulator import is_long, steady_models
from fba.tube.optimiser.search import at_rest, search
from fba.tube.optimiser.settings import (
    GENTLE_RISK,
    LONG_HORIZON,
    MOST_WAYS,
    POOR,
    PRICED_WAYS,
    SMALL,
)
from fba.tube.optimiser.trials import Trial
from fba.tube.pilots import piloted, with_first_substeps, with_guard
from fba.tube.proof.certificate import AT_ONCE, Certificate, certify, certify_loop
from fba.tube.proof.steady import SLOWEST, UnsettledError, loop_of


def solve_tube(problem: Problem, memory: float | None = None) -> Result:
    """For a bound from samples, only the controller is found, and the bound is left at 0."""
    began = time.perf_counter()
    if problem.task.crossings:  # a tube plans each step ahead, so it needs none
        problem = replace(problem, task=problem.task.choose_crossings(False))
    if why_start_fails(problem) and (unsearched := _without_a_search(problem, memory)):
        return unsearched
    found = _by_way(with_first_substeps(problem), memory)
    model, safest, risk = found[0]
    searched = time.perf_counter()
    if problem.is_sampled:
        trial = safest if model.curve or problem.cost else economise(model, safest, risk)
        controller, done = piloted(model, trial), time.perf_counter()
        timings = {"search": searched - began, "pilots": done - searched}
        losses = dict.fromkeys([*CAUSES, "saturation"], 0.0)
        return Result(controller, 0.0, 0.0, "native", done - began, True, losses, None, timings)
    allowed = 1 - (problem.task.threshold or 0)
    rivals = [own for own in found[1:] if problem.cost and own.risk <= allowed]
    controller, *others = map(_shipped, [found[0], *rivals])
    if others:
        controller = min(controller, *others, key=lambda own: expected_cost(problem, own.loop))
    way, plan, witness = controller.way, controller.plan, controller.witness
    economised = time.perf_counter()
    certificate = certify_loop(way, controller.loop, witness)  # of what is shipped
    cost = expected_cost(problem, controller.loop) if problem.cost else None
    per_step = risk_per_step(way, plan, witness) if controller.is_steady else None
    done = time.perf_counter()
    return Result(
        controller,
        bound=certificate.bound,
        value=certificate.bound,
        engine="native",
        seconds=done - began,
        estimated=False,
        losses=_account(certificate),
        known_advice=None,
        timings={
            "filter": model.seconds,
            "search": searched - began - model.seconds,
            "economy": economised - searched,
            "certificate": done - economised,
        },
        cost=cost,
        risk_per_step=per_step,
    )


def _without_a_search(problem: Problem, memory: float | None) -> Result | None:
    """For a start that has failed already: a tube that stays there, with a bound of 0. None if the
    plant cannot be held there, which the search will explain."""
    began = time.perf_counter()
    _require_memory(problem, memory)
    way = shortest_way(with_first_substeps(problem))
    model = next(next(steady_models(way))) if is_long(way) else model_of(way)
    if (trial := at_rest(model)).score == np.inf:
        return None
    controller = with_first_hold(model, trial)
    if problem.is_sampled:
        controller = with_guard(controller)
    losses = dict.fromkeys([*CAUSES, "saturation"], 0.0) | {"start": 1.0}
    seconds = time.perf_counter() - began
    return Result(controller, 0.0, 0.0, "native", seconds, False, losses, None, {"search": seconds})


class _Found(NamedTuple):
    model: Model
    trial: Trial
    risk: float


def _by_way(problem: Problem, memory: float | None) -> list[_Found]:
    """The safest tube along each of a few paths of the automaton, the best first."""
    _require_memory(problem, memory)
    found, allowed = list[_Found](), 1 - (problem.task.threshold or 0)
    for way, is_promising in islice(ways_to_try(problem), MOST_WAYS):
        if not is_promising and any(own.risk < POOR for own in found):
            break
        found.append(_safest(way, memory))
        if problem.cost and sum(own.risk <= allowed for own in found) >= PRICED_WAYS:
            break
        if not problem.cost and found[-1].risk <= min(
            GENTLE_RISK + found[-1].trial.at_start, allowed
        ):
            break
    return sorted(found, key=lambda own: own.risk)


def _shipped(found: _Found) -> TubeController:
    return with_best_hold(found.model, economise(*found))


def _safest(problem: Problem, memory: float | None) -> _Found:
    """A long safety task gets a steady law. A whole plan is tried too if that falls short, and the
    horizon allows one."""
    horizon, found = problem.task.horizon, list[_Found]()
    _require_memory(problem, memory)

    def attempt(model: Model) -> float:
        trial, risk = search(model), np.inf
        if trial.score < np.inf:
            is_exact = model.curve or not (model.tail or problem.task.avoid or trial.score > 0.999)
            risk = trial.score if is_exact else certify(problem, trial.plan, trial.witness).risk
        found.append(_Found(model, trial, risk))
        return risk

    allowed = 1 - (problem.task.threshold or 0)
    enough = allowed / 2 if problem.cost else min(SMALL / 10, allowed)
    best = np.inf
    for models in steady_models(problem) if is_long(problem) else ():
        before = best
        for model in models:
            if (best := min(best, attempt(model))) <= enough:
                break
        if best <= enough or best == np.inf or before * 0.7 < best < 1:
            break
    if best > (allowed if problem.cost else enough) and horizon <= LONGEST_PLAN:
        attempt(model_of(problem))
    kept = min(found, key=lambda one: one.risk)
    if kept.risk < np.inf:
        return kept
    if horizon > LONGEST_PLAN:
        raise _unsettled(problem, found[-1].trial)
    if problem.varying:
        raise InputError(
            "system.dynamics: no plan was found along which the equations stay finite. Check "
            "their domain against the input limits, or shorten task.horizon."
        )
    raise InputError(
        f"system.A: no feedback was found that holds {unstable_modes(problem.system)}, and the "
        "state overflows. Add an input or a sensor for it, or shorten task.horizon."
    )


def _unsettled(problem: Problem, trial: Trial) -> InputError:
    system, cause = problem.system, "the state overflows"
    try:
        loop_of(problem, trial.plan)
    except UnsettledError as error:
        cause = str(error)
    hidden = {
        "No input reaches": unreached_modes(system, SLOWEST),
        "No sensor sees": unseen_modes(system, SLOWEST),
    }
    return InputError(
        f"task.horizon: over {LONGEST_PLAN:,} steps the proof needs a steady state, and {cause}. "
        + "".join(f"{words} {modes}. " for words, modes in hidden.items() if modes)
        + "Limit only what can be held still, or shorten the horizon."
    )


def _account(certificate: Certificate) -> dict[str, float]:
    """The parts of 1 - bound, by cause. Charges that add up to more than 1 are scaled alike."""
    unsafe = certificate.stay, certificate.obstacles
    lost = dict.fromkeys([*CAUSES, "saturation"], 0.0) | {
        "start": sum(terms[:1].sum() for terms in unsafe),
        "collision_at_decision": sum(terms[1:].sum() for terms in unsafe),
        "missed_goal": certificate.missed.sum(),
        "saturation": certificate.saturation.sum(),
    }
    explained = sum(lost.values())
    lost["numerical"] = max(1 - certificate.bound - explained, 0.0)
    return {cause: float(share / max(explained, 1)) for cause, share in lost.items()}


def estimate_memory(problem: Problem) -> float:
    """The peak in bytes, erring high: per step, some square matrices and a few rows per event."""
    task, plant = problem.task, problem.plant
    size, faces = len(task.lift) + plant.n + 2 * plant.p + plant.q, 2 * len(task.boxes.axes)
    limits = len(problem.input.inequalities[1])
    events = limits + 2 * (min(len(task.avoid), AT_ONCE) + faces + plant.n)
    witnesses = 8 * len(task.avoid) * (len(task.lift) + 1)
    per_step = 9 * size**2 + 8 * events * size + 20 * events + witnesses
    return float(BASE + 8 * (_most_steps(problem) + 1) * per_step)


def _most_steps(problem: Problem) -> int:
    task = problem.task
    return task.horizon if task.horizon <= LONGEST_PLAN else task.last_change + 2 * LONG_HORIZON


def _require_memory(problem: Problem, budget: float | None) -> None:
    needed, limit = estimate_memory(problem), memory_limit(budget)
    if needed > limit:
        raise TooLargeError(
            f"task.horizon: a tube of {_most_steps(problem):,} steps for this plant needs about "
            f"{gigabytes(needed)} of memory; {gigabytes(limit)} is available. Shorten it, or "
            "sample less often."
        )
