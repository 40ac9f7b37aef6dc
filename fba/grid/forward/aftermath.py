"""Whether the plant is let go once its task is over. It is found by simulation, for a warning."""

from dataclasses import replace

import numpy as np

from fba.controller.interface import Controller
from fba.method.referee import Referee
from fba.method.runs import PILOT, Rig

RUNS = 100
STEPS_AFTER = 100  # decisions
LONGEST_TASK = 2000  # steps for which the runs are followed, of a task that has not ended
ASTRAY = 0.1  # of the runs: more get a warning


def let_go(controller: Controller) -> str | None:
    """In words, if many runs that did the task then become unsafe, or end far from the grid."""
    problem, grid = controller.problem, controller.grid
    task, after = problem.task, STEPS_AFTER * controller.group
    assert grid
    if not problem.system.inputs or (task.is_safety and task.horizon > LONGEST_TASK):
        return None
    horizon = min(task.horizon, LONGEST_TASK)
    longer = replace(problem, task=replace(task, horizon=horizon + after))
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(PILOT,)))
    referee, ended, is_astray = Referee(task, RUNS), horizon, []
    free = [axis for axis in range(len(grid.cells)) if axis not in task.angles]
    for t, (z, _, _) in enumerate(Rig(controller, longer).steps(RUNS, rng)):
        if t <= ended:
            referee.see(t, z)
            ended = ended if referee.open.any() else t
        is_off = ~((z[:, free] >= grid.lower[free]) & (z[:, free] <= grid.upper[free])).all(axis=1)
        is_astray.append(is_off | task.is_unsafe(z, min(t, task.horizon)))
        if t >= ended + after:
            break
    verdict = referee.verdict()
    is_later = np.arange(len(is_astray))[:, None] > verdict.ended_at
    # A lapse now and then is as likely as during the task. One that lasts is a loss of control.
    shares = (np.array(is_astray) & is_later).sum(axis=0) / is_later.sum(axis=0).clip(1)
    lost, succeeded = (shares > ASTRAY) & verdict.succeeded, verdict.succeeded.sum()
    if lost.sum() <= ASTRAY * succeeded:
        return None
    return (
        "Once its task is over, this controller does not hold the plant: in "
        f"{lost.sum()} of {succeeded} simulated runs that did the task, it then became unsafe or "
        "left the grid. Stop the plant or hand it over once the status is no longer running. Or "
        "ask for a goal in which it can rest, by limiting its speeds too."
    )
