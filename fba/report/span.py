"""How many plant steps a report draws."""

from weakref import WeakKeyDictionary

from fba.method.endless import slowest_success
from fba.method.result import Result
from fba.method.runs import Rig
from fba.tube.controller import TubeController

FEWEST, ENDLESS = 10, 200  # steps with no deadline: at least, and of runs that do not end

_endless_steps = WeakKeyDictionary[Result, int]()


def shown_steps(result: Result) -> int:
    """Under a steady law, the plots end soon after the plan. With no deadline, they end soon after
    most runs do."""
    tube, task = result.controller, result.problem.task
    if isinstance(tube, TubeController) and tube.is_steady:
        return min(max(3 * tube.plan.steps, 1000), task.horizon)
    if task.has_deadline:
        return task.horizon
    if result not in _endless_steps:
        slowest = slowest_success(Rig.of(result.controller))
        _endless_steps[result] = ENDLESS if slowest is None else max(3 * slowest // 2, FEWEST)
    return _endless_steps[result]
