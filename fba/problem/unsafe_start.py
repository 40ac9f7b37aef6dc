"""Whether a task has failed at step 0, so that no search could help. No bound rests on this."""

import numpy as np

from fba.arrays import Bools, Floats
from fba.gaussian.exact import factor_of
from fba.problem.definition import Problem
from fba.task.definition import Task
from fba.task.formula import Formula, split
from fba.task.meaning import holds, settled

DRAWS = 4000
SURELY = 0.99  # of the draws; what a search could still win is of no use to anybody


def why_start_fails(problem: Problem) -> str | None:
    """In words, if the initial mean has failed the task, and nearly all of the belief with it."""
    task, plant, initial = problem.task.as_written, problem.plant, problem.initial
    with np.errstate(all="ignore"):
        mean = plant.coordinates(initial.mean[None].copy(), 0)
        if not _has_failed(task, mean)[0]:
            return None
        rng = np.random.default_rng(0)
        spread = rng.standard_normal((DRAWS, len(initial.mean))) @ factor_of(initial.covariance).T
        drawn = plant.coordinates(plant.with_parameters(initial.mean + spread, rng), 0)
    if (share := _has_failed(task, drawn).mean()) < SURELY:
        return None
    return (
        f"The start is unsafe: initial.mean {_fault(problem, mean)} at step 0, and {share:.0%} of "
        "the initial belief has failed the task there. No controller can help that. Move "
        "initial.mean, or change the task; a box may have a window `during` that opens later."
    )


def _has_failed(task: Task, z: Floats) -> Bools:
    failed = task.is_unsafe(z, 0)
    for part in task.formula.operands("&") if task.formula else ():
        failed |= _breaks(task, part, z)
    return failed


def _breaks(task: Task, part: Formula, z: Floats) -> Bools:
    """Whether step 0 alone makes a part of the formula false."""
    inside = {name: task.contains(boxes.at(0), z) for name, boxes in task.mentioned.items()}
    always, rest = split(part)
    if rest is None:
        return ~holds(always, inside, len(z))
    return np.asarray(settled(rest, [(0, inside)], len(z))[1] == 0)


def _fault(problem: Problem, mean: Floats) -> str:
    task, names = problem.task.as_written, problem.system.coordinates
    for axis, name in enumerate(names):
        here, stay = np.arange(len(names)) == axis, task.stay.at(0)
        limits = stay.grown(np.where(here, 0, np.inf))
        if not all(task.contains(box, mean)[0] for box in limits.each()):
            return f"has {name} = {mean[0, axis]:.6g}, outside task.stay,"
    for index, box in enumerate(task.avoid.each()):
        if task.contains(box.at(0), mean)[0]:
            return f"is inside {task.obstacle_name(index)}"
    assert task.formula
    broken = next(part for part in task.formula.operands("&") if _breaks(task, part, mean)[0])
    return f"breaks {broken!s:.80}"
