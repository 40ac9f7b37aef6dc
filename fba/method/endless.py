"""How long to run a task that has no deadline. A pilot says, with other noise than the runs."""

import numpy as np

from fba.method.referee import Referee
from fba.method.runs import PILOT, Rig

PILOT_RUNS = 50
FEWEST_STEPS, SPARE = 1000, 8  # a run gets so many, or so many times what the slowest pilot took


def steps_to_simulate(rig: Rig) -> int:
    return min(max(FEWEST_STEPS, SPARE * (slowest_success(rig) or 0)), rig.problem.task.horizon)


def slowest_success(rig: Rig) -> int | None:
    """The step at which the last of some runs does the task; None if none does."""
    if rig.problem.task.is_safety:
        return None
    referee = Referee(rig.problem.task, PILOT_RUNS)
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(PILOT,)))
    for time, step in enumerate(rig.steps(PILOT_RUNS, rng)):
        referee.see(time, step.state)
        if time.bit_count() != 1:  # a formula's verdict takes a pass over the trace
            continue
        if not referee.undecided().any() or time > SPARE * (_slowest(referee) or time):
            break
    return _slowest(referee)


def _slowest(referee: Referee) -> int | None:
    verdict = referee.verdict()
    return int(verdict.ended_at[verdict.succeeded].max()) if verdict.succeeded.any() else None
