"""Where a tube's missing probability goes, and what to change."""

import numpy as np

from fba.arrays import Floats
from fba.controller.wording import CAUSES, POOR
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.trials import Trial
from fba.tube.proof import events
from fba.tube.proof.certificate import Certificate, certify


def account(certificate: Certificate) -> dict[str, float]:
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


def advise(model: Model, trial: Trial, losses: dict[str, float]) -> tuple[str, ...]:
    """What the largest loss is charged for, and its remedies."""
    wanted = model.problem.task.threshold
    if certify(model.problem, trial.plan, trial.witness).bound >= (POOR if wanted is None else wanted):
        return ()
    largest = max(losses, key=lambda cause: losses[cause])
    explain = {"saturation": _saturation, "missed_goal": _missed, "collision_at_decision": _unsafe}
    if largest in explain:
        return (explain[largest](model, trial),)
    if largest == "start":
        return (
            "The initial belief overlaps an unsafe region. Move initial.mean, or reduce "
            "initial.covariance.",
        )
    return ("Only the allowance for rounding is left. Lower task.threshold.",)


def _worst(terms: Floats) -> tuple[int, int]:
    """The chain that is charged most, and its dearest event."""
    chain = int(terms.sum(axis=0).argmax())
    return chain, int(terms[:, chain].argmax())


def _saturation(model: Model, trial: Trial) -> str:
    chain, step = _worst(certify(model.problem, trial.plan, trial.witness).saturation)
    row = events.outside_inputs(model.problem, 1).normals[0, chain]
    used, limit = np.flatnonzero(row[model.n :]), "a limit of input.H"
    if row[: model.n].any():
        limit = f"input.rate, for input {used[0] + 1}"
    elif len(used) == 1:
        limit = f"the {'upper' if row.sum() > 0 else 'lower'} limit of input {used[0] + 1}"
    hurry = ", raise task.horizon" * bool(model.problem.task.goal)
    return (
        f"The largest loss is at {limit}, most of all at step {step}. The certificate counts any "
        f"saturation as a failure, so `fba simulate` may show a higher rate. Widen that "
        f"limit{hurry} or loosen the task."
    )


def _missed(model: Model, trial: Trial) -> str:
    problem, task = model.problem, model.problem.task
    stage = int(certify(model.problem, trial.plan, trial.witness).missed.sum(axis=1).argmax())
    chances, is_stop = trial.witness.chances[stage], stage < len(task.visit)
    boxes, index = (task.visit, stage) if is_stop else (task.goal, chances.box)
    name = f"task.{'visit' if is_stop else 'goal'}[{index}]"
    lower, upper, step = boxes.lower[index], boxes.upper[index], int(chances.steps[-1])
    point, error = trial.path[step, : model.m], np.sqrt(np.diag(model.errors[step]))[: model.m]
    short = np.maximum(lower - point, point - upper) / model.scale[: model.m]
    if short.max() > 0:
        state = problem.system.coordinates[short.argmax()]
        remedy = "Raise task.horizon, widen the input limits, or clear the way."
        if not model.authority[-1, short.argmax()]:
            remedy = f"No input moves {state}: check system.A and system.B."
        states = " and ".join(np.array(problem.system.coordinates)[short > 0])
        return f"No plan was found that brings {states} into {name}. {remedy}"
    axis = int((error / (upper - lower)).argmax())
    if 6 * error[axis] > upper[axis] - lower[axis]:
        return (
            f"{name} is {upper[axis] - lower[axis]:.3g} wide in {problem.system.coordinates[axis]},"
            f" which the filter knows only to a deviation of {error[axis]:.3g}. Widen it, improve "
            "the sensors, or raise task.horizon, which gives more chances."
        )
    return f"{name} is often missed. Enlarge it, raise task.horizon, or widen the input limits."


def _unsafe(model: Model, trial: Trial) -> str:
    problem, stay, obstacles = model.problem, certify(model.problem, trial.plan, trial.witness).stay, trial.certificate.obstacles
    if stay[1:].sum() >= obstacles[1:].sum():
        chain, event = _worst(stay[1:])
        normal = events.outside_stay(problem, trial.plan.steps).normals[0, chain]
        axis, step = int(np.abs(normal).argmax()), event + 1
        side = "upper" if normal[axis] > 0 else "lower"
        place = f"the {side} limit of {problem.system.coordinates[axis]} in task.stay"
        remedy = "Widen that limit"
    else:
        chain, event = _worst(obstacles[1:])
        place, step = f"task.avoid[{chain}]", event // 2 + 1
        remedy = "A plan cannot jump an obstacle between two steps. Leave more room around it"
    return (
        f"The largest loss is at {place}, most of all at step {step}. {remedy}, improve the "
        "sensors, or widen the input limits."
    )
