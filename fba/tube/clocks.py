"""A state that only drifts, such as the distance of a car at a fixed speed, is a clock. The grid
takes no state that the inputs do not reach, but it does take windows in time."""

from dataclasses import replace

import numpy as np

from fba.boxes import Boxes
from fba.method.remedies import Settings
from fba.problem.definition import Initial, Problem
from fba.tube.impossible import Ceilings

SPREAD = 7.0  # deviations; a clock is further off with a probability of 3e-12 at each step


def without_clocks(ceilings: Ceilings) -> tuple[list[str], Settings] | None:
    """The clocks' names, and the settings for a problem without them that is no easier. None
    unless there are clocks, and they and the other states leave each other alone."""
    problem = ceilings.model.problem
    system, task, n = problem.system, problem.task, problem.plant.n
    clock = (ceilings.least == ceilings.most).all(axis=0)
    kept = ~clock[:n]
    if not 0 < kept.sum() < n or system.outputs or system.A[kept][:, ~kept].any():
        return None
    sensors, rest = ~system.C[:, ~kept].any(axis=1), np.ix_(kept, kept)
    mean, spread = ceilings.least[:, ~kept], SPREAD * ceilings.open_loop[:, ~kept]

    def windowed(boxes: Boxes, wholly: bool) -> Boxes:
        """With the first spell in which the clocks are within each box; or, unless `wholly`, all
        the steps from the first to the last at which they may be."""
        inset = spread if wholly else -spread
        lower, upper = boxes.lower[:, None, ~kept], boxes.upper[:, None, ~kept]
        within = ((mean - inset >= lower) & (mean + inset <= upper)).all(axis=2)
        within &= boxes.active(np.arange(len(mean))).T
        if wholly:
            within &= (~within & (within.cumsum(axis=1) > 0)).cumsum(axis=1) == 0
        during = np.column_stack([within.argmax(axis=1), task.horizon - within[:, ::-1].argmax(1)])
        lower, upper = boxes.lower[:, kept], boxes.upper[:, kept]
        upper[~np.isfinite([lower, upper]).any(axis=(0, 2)), 0] = 1e9  # a box must limit something
        return Boxes(lower, upper, during).where(within.any(axis=1))

    stay, visit = windowed(task.stay, True), windowed(task.visit, True)
    wanted = task.stay.during.clip(max=task.horizon)
    if len(visit) < len(task.visit) or not np.array_equal(stay.during, wanted):
        return None
    goal, avoid = windowed(task.goal, True), windowed(task.avoid, False)
    if not sensors.any() or bool(goal) != bool(task.goal):
        return None
    reduced: Problem = replace(
        problem,
        system=replace(
            system,
            states=tuple(np.array(system.states)[kept].tolist()),
            A=system.A[rest],
            B=system.B[kept],
            C=system.C[np.ix_(sensors, kept)],
            offset=system.offset[kept],
            process_covariance=system.process_covariance[rest],
            measurement_covariance=system.measurement_covariance[np.ix_(sensors, sensors)],
        ),
        initial=Initial(problem.initial.mean[kept], problem.initial.covariance[rest]),
        task=replace(task, goal=goal, avoid=avoid, stay=stay, visit=visit),
    )
    old, new = problem.to_dict(), reduced.to_dict()
    settings = {
        f"{table}.{key}": value
        for table in ("system", "initial", "task")
        for key, value in new[table].items()
        if value != old[table][key] or (problem.sampled_from and table == "system")
    }
    sampled = {"system.time": "discrete"} if problem.sampled_from else {}
    return np.array(system.states)[~kept].tolist(), settings | sampled
