"""From a problem to a certified tube."""

import time

from fba.controller.wording import CAUSES
from fba.errors import InputError, TooLargeError
from fba.memory import BASE, gigabytes, memory_limit
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.modes import unstable_modes
from fba.tube.controller import TubeController
from fba.tube.hold import hold_near
from fba.tube.optimiser.model import model_of
from fba.tube.optimiser.search import search
from fba.tube.proof.certificate import AT_ONCE, Certificate, certify


def solve_tube(problem: Problem, memory: float | None = None) -> Result:
    began = time.perf_counter()
    _require_memory(problem, memory)
    model = model_of(problem)
    filtered = time.perf_counter()
    trial = search(model)
    if trial.score == float("inf"):
        raise InputError(
            f"system.A: no feedback was found that holds {unstable_modes(problem.system)}, and the "
            "state overflows. Add an input or a sensor for it, or shorten task.horizon."
        )
    hold = hold_near(model, trial.path[-1, : model.n], trial.timing.box)
    controller = TubeController(problem, trial.plan, hold, trial.witness)
    searched = time.perf_counter()
    certificate = certify(problem, controller.plan, controller.witness)  # of what is shipped
    losses, done = _account(certificate), time.perf_counter()
    return Result(
        controller,
        bound=certificate.bound,
        value=certificate.bound,
        engine="native",
        seconds=done - began,
        estimated=False,
        losses=losses,
        known_advice=None,
        timings={
            "filter": filtered - began,
            "search": searched - filtered,
            "certificate": done - searched,
        },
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
    task, (n, p) = problem.task, problem.system.B.shape
    size, faces = len(task.lift) + n + 2 * p + len(problem.system.C), 2 * len(task.boxes.axes)
    events = (
        len(problem.input.inequalities[1]) + 2 * min(len(task.avoid), AT_ONCE) + 2 * faces + 2 * n
    )
    witnesses = 8 * len(task.avoid) * (len(task.lift) + 1)
    per_step = 9 * size**2 + 8 * events * size + 20 * events + witnesses
    return float(BASE + 8 * (task.horizon + 1) * per_step)


def _require_memory(problem: Problem, budget: float | None) -> None:
    needed, limit = estimate_memory(problem), memory_limit(budget)
    if needed > limit:
        raise TooLargeError(
            f"task.horizon: a tube of {problem.task.horizon:,} steps for this plant needs about "
            f"{gigabytes(needed)} of memory; {gigabytes(limit)} is available. Shorten it, or "
            "sample less often."
        )
