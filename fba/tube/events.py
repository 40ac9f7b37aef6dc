"""The half-spaces {normal . (x, u) >= limit} that a task and its input limits forbid."""

from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.problem.definition import Problem


class Chains(NamedTuple):
    """Sequences of events. From one event to the next, the step stays or rises by one."""

    steps: Ints  # (events,)
    normals: Floats  # (events, chains, n + p)
    limits: Floats  # (events, chains)


def _at_every(steps: Ints, normals: Floats, limits: Floats) -> Chains:
    return Chains(steps, *(np.broadcast_to(a, (len(steps), *a.shape)) for a in (normals, limits)))


def _on_states(problem: Problem, normals: Floats) -> Floats:
    return np.concatenate([normals, np.zeros((*normals.shape[:-1], len(problem.input.lower)))], -1)


def outside_box(problem: Problem, lower: Floats, upper: Floats, steps: Ints) -> Chains:
    """A chain for each face: those of `upper` first, by coordinate."""
    identity, limits = np.eye(len(lower)), np.concatenate([upper, -lower])
    faces = np.isfinite(limits)
    normals = _on_states(problem, np.vstack([identity, -identity])[faces])
    return _at_every(steps, normals, limits[faces])


def outside_stay(problem: Problem, T: int) -> Chains:
    stay = problem.task.stay
    lower, upper = stay.lower.max(axis=0, initial=-np.inf), stay.upper.min(axis=0, initial=np.inf)
    return outside_box(problem, lower, upper, np.arange(T + 1))


def outside_region(problem: Problem, stage: int, box: int, along: Bools, steps: Ints) -> Chains:
    """The faces of a stop, or of a box of the goal, along some of its coordinates.

    A face at or beyond that of `stay` is left out: a state that is safe is within it.
    """
    task = problem.task
    boxes, index = (task.visit, stage) if stage < len(task.visit) else (task.goal, box)
    lower, upper = boxes.lower[index], boxes.upper[index]
    lower = np.where(along & (lower > task.stay.lower).all(axis=0), lower, -np.inf)
    upper = np.where(along & (upper < task.stay.upper).all(axis=0), upper, np.inf)
    return outside_box(problem, lower, upper, steps)


def outside_inputs(problem: Problem, T: int) -> Chains:
    """A chain for each facet of U, drawn in far enough that `saturate` changes nothing inside."""
    inputs = problem.input
    rows, limits = inputs.inequalities
    doubt = 4 * inputs.rounding * (np.abs(rows) @ np.abs(inputs.centre) + np.abs(limits))
    doubt[: np.isfinite([inputs.lower, inputs.upper]).sum()] = 0  # clipping to the box is exact
    normals = np.pad(rows, ((0, 0), (len(problem.system.A), 0)))
    return _at_every(np.arange(T), normals, limits - doubt)


def near_obstacles(problem: Problem, normals: Floats, T: int) -> Chains:
    """Per obstacle: half-space t at step t, the same at t + 1, half-space t + 1 at t + 1, ...

    Each is the smallest with its normal that contains the obstacle.
    """
    avoid, normals = problem.task.avoid, normals.swapaxes(0, 1)
    terms = normals * np.where(normals > 0, avoid.lower, np.where(normals < 0, avoid.upper, 0.0))
    limits = terms.sum(axis=2) - 1e-14 * np.abs(terms).sum(axis=2)  # rounds towards a larger one
    pair, second = np.divmod(np.arange(2 * len(normals)), 2)
    return Chains(np.minimum(pair + second, T), _on_states(problem, normals)[pair], limits[pair])
