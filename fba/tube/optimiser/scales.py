"""Units for the optimiser: a large move of each state and input, and how far the inputs reach."""

import numpy as np

from fba.arrays import Floats
from fba.gaussian.factors import deviations
from fba.problem.definition import Problem
from fba.task.definition import Task

FAR = 300  # a face this many times further than the state need or can go stands for "no limit"


def reach_of(problem: Problem, resting: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    system = problem.system
    drift, authority, push = [problem.initial.mean], [np.zeros(len(system.A))], system.B * inputs
    for _ in range(problem.task.horizon):
        drift.append(
            np.clip(system.A @ drift[-1] + system.B @ resting + system.offset, -1e60, 1e60)
        )
        authority.append(authority[-1] + 2 * np.abs(push).sum(axis=1))
        push = np.clip(system.A @ push, -1e60, 1e60)
    return np.array(drift), np.array(authority)


def scale_of(problem: Problem) -> Floats:
    """For a state that the task limits, the distance to its furthest face. For an input, half its
    range, unless far less crosses that distance in a step. For other states, what those move it by.
    """
    system = problem.system
    A, (n, _) = system.A / max(np.abs(np.linalg.eigvals(system.A)).max(), 1), system.B.shape
    pushes = _powers(A, system.B, max(problem.task.horizon // 4, n))  # (steps, n, p)
    noises = system.process_covariance, problem.initial.covariance
    blur = deviations(np.hstack([*_powers(A, np.diag(np.sqrt(np.abs(np.diag(sum(noises))))), n)]))
    distance, needed = distances(problem.task, problem.initial.mean, blur)
    with np.errstate(all="ignore"):
        enough = np.where(
            distance[:, None] > 0, distance[:, None] / np.abs(pushes).max(axis=0), np.inf
        )
    half = (problem.input.extent[1] - problem.input.extent[0]) / 2
    inputs = np.minimum(half, 10 * enough.min(axis=0))
    inputs = np.where(np.isfinite(inputs), inputs, 1.0)  # it moves nothing that matters
    reach = np.hypot(deviations(np.hstack([*pushes * inputs])), blur)
    return np.append(state_scales(distance, needed, reach), inputs)


def distances(task: Task, start: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """From a widened state: to the furthest face that counts, and to the furthest region."""
    boxes, regions, m, n = task.boxes, task.wanted, len(task.lift), len(start)
    faces, start = np.abs(np.vstack([boxes.lower, boxes.upper]) - start[:m]), start[:m]
    faces = np.pad(np.where(np.isfinite(faces), faces, 0), ((0, 0), (0, n - m)))
    needed = np.maximum(regions.lower - start, start - regions.upper).max(axis=0, initial=0)
    needed, nearest = np.pad(needed, (0, n - m)), np.where(faces > 0, faces, np.inf).min(axis=0)
    distance = np.where(faces <= FAR * np.max([needed, nearest, blur], 0), faces, 0).max(axis=0)
    return np.where(distance > 0, distance, blur) * np.isin(np.arange(n), boxes.axes), needed


def state_scales(distance: Floats, needed: Floats, reach: Floats) -> Floats:
    states = np.where((distance > 0) & (distance < FAR * (needed + reach)), distance, reach)
    return np.asarray(np.where(states > 0, states, 1.0))


def _powers(A: Floats, B: Floats, count: int) -> Floats:
    """B, A B, A^2 B, ..."""
    powers = [B]
    for _ in range(count - 1):
        powers.append(A @ powers[-1])
    return np.array(powers)


def resting_input(problem: Problem, scale: Floats) -> Floats:
    system, start, limits = problem.system, problem.initial.mean, problem.input
    states, inputs = np.split(scale, [len(start)])
    # Where the range is narrow, measure from its centre, so that the origin does not matter.
    narrow = limits.extent[1] - limits.extent[0] <= 2 * inputs
    origin = np.where(narrow, limits.centre, np.clip(0, *limits.extent))
    drift = start - system.A @ start - system.B @ origin - system.offset
    move = np.linalg.lstsq(system.B * inputs / states[:, None], drift / states, rcond=1e-6)[0]
    return limits.saturate(origin + move * inputs)
