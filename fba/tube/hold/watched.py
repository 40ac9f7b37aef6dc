"""What the law after the plan is to hold: all that the task limits and the inputs can move."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats
from fba.problem.definition import Problem
from fba.tube.proof.steady import depends_on


@dataclass(frozen=True, eq=False)
class Watched:
    names: list[str]
    rows: Floats  # (names, n): each is this sum of states
    room: Floats  # half of the narrowest range that the task allows it; inf where there is none


def watched_of(problem: Problem) -> Watched:
    """An output that is no constant sum of states is stood for by the states that it reads."""
    task, eq, n = problem.task, problem.equations, problem.plant.n
    axes = set(task.as_written.boxes.axes.tolist())
    for axis, root in enumerate(eq.outputs.values() if eq else (), n):
        if eq and axis in axes and not task.lift[axis].any():
            axes = axes - {axis} | eq.graph.variables([root]) & set(range(len(eq.states)))
    kept = sorted(axes & set(np.flatnonzero(is_moved(problem)).tolist()))
    boxes = task.goal + task.stay
    room = (boxes.upper - boxes.lower).min(axis=0, initial=np.inf) / 2
    return Watched([problem.system.coordinates[axis] for axis in kept], task.lift[kept], room[kept])


def is_moved(problem: Problem) -> Bools:
    """For each state and output: whether an input acts on it, directly or through others."""
    states, eq = _moved_states(problem), problem.equations
    moved = np.array(problem.task.lift[:, states].any(axis=1))
    if eq:
        for axis, root in enumerate(eq.outputs.values(), len(states)):
            read = eq.graph.variables([root]) & set(range(len(eq.states)))
            moved[axis] = states[list(read)].any()
    return moved


def _moved_states(problem: Problem) -> Bools:
    system, eq = problem.system, problem.equations
    if not (eq and problem.varying):
        return np.asarray(depends_on(system.A != 0) @ system.B.any(axis=1))
    read = [eq.graph.variables([root]) for root in eq.dynamics]
    pattern = np.array([[at in variables for at in range(eq.time)] for variables in read])
    moved = depends_on(pattern[:, : len(read)]) @ pattern[:, eq.known :].any(axis=1)
    return np.pad(moved, (0, problem.plant.n - len(read)))
