"""How many plant steps a report draws and simulates."""

from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from fba.method.referee import Referee
from fba.method.result import Result
from fba.method.runs import Rig
from fba.tube.controller import TubeController

PILOT_RUNS, PILOT_STEPS = 50, 2000
FEWEST, ENDLESS = 10, 200  # steps that are shown: at least, and of runs that do not end
SIMULATED, SPARE = 1000, 5  # with no deadline, a rate covers this, or so many times what is shown

_usual_ends = WeakKeyDictionary[Result, int]()


def shown_steps(result: Result) -> int:
    """Under a steady law, the plots end soon after the plan. With no deadline, they end soon after
    most runs do."""
    tube, task = result.controller, result.problem.task
    if isinstance(tube, TubeController) and tube.is_steady:
        return min(max(3 * tube.plan.steps, 1000), task.horizon)
    if task.has_deadline:
        return task.horizon
    if result not in _usual_ends:
        _usual_ends[result] = ENDLESS if task.is_safety else _usual_end(result)
    return _usual_ends[result]


def simulated_steps(result: Result) -> int | None:
    """For `simulate`, which chooses well where there is a deadline."""
    task = result.problem.task
    if task.has_deadline:
        return None
    return min(max(SIMULATED, SPARE * shown_steps(result)), task.horizon)


def _usual_end(result: Result) -> int:
    """Half as long again as the slowest of some runs takes to succeed."""
    referee = Referee(result.problem.task, PILOT_RUNS)
    steps = Rig.of(result.controller).steps(PILOT_RUNS, np.random.default_rng(0))
    for time, step in enumerate(islice(steps, PILOT_STEPS)):
        referee.see(time, step.state)
        if time.bit_count() == 1 and not referee.undecided().any():
            break
    verdict = referee.verdict()
    if not verdict.succeeded.any():
        return ENDLESS
    return max(int(1.5 * verdict.ended_at[verdict.succeeded].max()), FEWEST)
