"""The half-spaces {normal . s >= limit} that a task and its input limits forbid, s being the
loop's signals. At a step at which its box does not apply, an event's limit is infinite."""

from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.problem.definition import Problem


class Chains(NamedTuple):
    """Sequences of events. From one event to the next, the step stays or rises by one."""

    steps: Ints  # (events,)
    normals: Floats  # (events, chains, signals)
    limits: Floats  # (events, chains)


def _at_every(steps: Ints, normals: Floats, limits: Floats) -> Chains:
    return Chains(steps, *(np.broadcast_to(a, (len(steps), *a.shape)) for a in (normals, limits)))


def _on_coordinates(problem: Problem, normals: Floats) -> Floats:
    inputs = len(problem.input.lower) * (1 + bool(problem.rate))
    return np.concatenate([normals, np.zeros((*normals.shape[:-1], inputs))], axis=-1)


def outside_faces(problem: Problem, limits: Floats, steps: Ints) -> Chains:
    """A chain for each face that ever applies. `limits` is (steps, 2 m): upper, then -lower."""
    identity, faces = np.eye(limits.shape[1] // 2), np.isfinite(limits).any(axis=0)
    normals = _on_coordinates(problem, np.vstack([identity, -identity])[faces])
    return Chains(steps, np.broadcast_to(normals, (len(steps), *normals.shape)), limits[:, faces])


def _tightest(boxes: Boxes, steps: Ints) -> Floats:
    limits = np.full((len(steps), 2 * boxes.lower.shape[1]), np.inf)
    for (lower, upper), active in zip(boxes, boxes.active(steps).T, strict=True):
        limits[active] = np.minimum(limits[active], np.append(upper, -lower))
    return limits


def outside_stay(problem: Problem, T: int) -> Chains:
    return outside_faces(problem, _tightest(problem.task.stay, np.arange(T + 1)), np.arange(T + 1))


def region_of(problem: Problem, stage: int, box: int) -> Boxes:
    """A stop, or a box of the goal."""
    task = problem.task
    return task.visit.where([stage]) if stage < len(task.visit) else task.goal.where([box])


def outside_region(problem: Problem, stage: int, box: int, along: Bools, steps: Ints) -> Chains:
    """Its faces along some of its coordinates.

    A face at or beyond that of `stay` at all these steps is left out: a safe state is within it.
    """
    ((lower, upper),) = region_of(problem, stage, box)
    limits = np.append(upper, -lower)
    kept = np.tile(along, 2) & (limits < _tightest(problem.task.stay, steps)).any(axis=0)
    return outside_faces(problem, np.tile(np.where(kept, limits, np.inf), (len(steps), 1)), steps)


def outside_inputs(problem: Problem, T: int) -> Chains:
    """A chain for each facet of U, and then for each side of each rate limit. They are drawn in
    far enough that `saturate` changes nothing inside."""
    inputs, rate = problem.input, problem.rate
    rows, limits = inputs.inequalities
    doubt = 4 * inputs.rounding * (np.abs(rows) @ np.abs(inputs.centre) + np.abs(limits))
    doubt[: np.isfinite([inputs.lower, inputs.upper]).sum()] = 0  # clipping to the box is exact
    limits = limits - doubt
    if rate:
        (most, share), limited = rate.slack(inputs), np.isfinite(rate.most)
        largest = np.abs(rate.initial[limited]) + (problem.task.horizon + 1) * rate.most[limited]
        change = np.kron([[-1, 1], [1, -1]], np.eye(len(most))[limited])
        rows = np.vstack([np.hstack([0 * rows, rows]), change])
        limits = np.append(limits, np.tile(most[limited] - 2 * share * largest, 2))
    return _at_every(np.arange(T), np.pad(rows, ((0, 0), (len(problem.task.lift), 0))), limits)


def near_obstacles(problem: Problem, avoid: Boxes, normals: Floats, T: int) -> Chains:
    """Per obstacle: half-space t at step t, the same at t + 1, half-space t + 1 at t + 1, ...

    Each is the smallest with its normal that contains the obstacle.
    """
    normals = normals.swapaxes(0, 1)
    terms = normals * np.where(normals > 0, avoid.lower, np.where(normals < 0, avoid.upper, 0.0))
    limits = terms.sum(axis=2) - 1e-14 * np.abs(terms).sum(axis=2)  # rounds towards a larger one
    pair, second = np.divmod(np.arange(2 * len(normals)), 2)
    steps = np.minimum(pair + second, T)
    limits = np.where(avoid.active(steps), limits[pair], np.inf)
    return Chains(steps, _on_coordinates(problem, normals)[pair], limits)
