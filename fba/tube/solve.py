"""From a problem to a certified tube."""

import time

from fba.errors import InputError, TooLargeError
from fba.memory import BASE, gigabytes, memory_limit
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.modes import unstable_modes
from fba.tube.advice import account, advise
from fba.tube.controller import TubeController
from fba.tube.hold import hold_near
from fba.tube.optimiser.model import model_of
from fba.tube.optimiser.search import search
from fba.tube.proof.certificate import certify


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
    losses, done = account(certificate), time.perf_counter()
    return Result(
        controller,
        bound=certificate.bound,
        value=certificate.bound,
        engine="native",
        seconds=done - began,
        estimated=False,
        losses=losses,
        known_advice=advise(model, trial, losses),
        timings={
            "filter": filtered - began,
            "search": searched - filtered,
            "certificate": done - searched,
        },
    )


def estimate_memory(problem: Problem) -> float:
    """The peak in bytes, erring high: per step, some square matrices and a few rows per event."""
    task, (n, p) = problem.task, problem.system.B.shape
    size, faces = len(task.lift) + n + 2 * p + len(problem.system.C), 2 * len(task.boxes.axes)
    events = len(problem.input.inequalities[1]) + 2 * len(task.avoid) + 2 * faces + 2 * n
    return float(BASE + 8 * (task.horizon + 1) * (7 * size**2 + 8 * events * size + 20 * events))


def _require_memory(problem: Problem, budget: float | None) -> None:
    needed, limit = estimate_memory(problem), memory_limit(budget)
    if needed > limit:
        raise TooLargeError(
            f"task.horizon: a tube of {problem.task.horizon:,} steps for this plant needs about "
            f"{gigabytes(needed)} of memory; {gigabytes(limit)} is available. Shorten it, or "
            "sample less often."
        )
