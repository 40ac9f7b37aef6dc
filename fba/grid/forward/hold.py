"""What the agent does once the task is done, or its time is up. No bound rests on it.

It is the input that makes least the discounted time spent away from where the task ends:

    H(c) = (1 - gamma) cost(c) + gamma min over u of Q(c, u),      with Q taken of H
"""

import numpy as np

from fba.arrays import Ints
from fba.grid.forward.decision import Decider
from fba.grid.forward.model import Model

AWAY = 0.03  # the cost of a step outside the goal, against 1 for an unsafe one
FEWEST_SWEEPS, MOST_SWEEPS = 6, 40  # between them, as many as the task has decisions


def hold_for(model: Model) -> tuple[Ints, int]:
    """The input of each cell, and the sweeps that it took."""
    task, timing = model.problem.task, model.timing
    inputs: Ints = np.zeros(model.grid.size, np.int16)
    if len(model.inputs) == 1:
        return inputs, 0
    last = max(timing.decisions - 1, 0) if timing.has_deadline else timing.decisions
    step = task.horizon if timing.has_deadline else last * timing.length
    extent = model.extent(step)
    cost = model.labels(timing.decisions).unsafe[-1]
    if goal := model.automaton.goal:
        cost = np.maximum(cost, AWAY * ~extent.inside(goal.at(step) or goal))
    wanted = timing.decisions if timing.has_deadline else MOST_SWEEPS
    sweeps = int(np.clip(wanted, FEWEST_SWEEPS, MOST_SWEEPS))
    decider, away, discount = Decider(model), cost, 1 - 2 / sweeps
    for _ in range(sweeps):
        later, inputs = decider.improved(last, model.stages, away, inputs, 0.0)
        away = (1 - discount) * cost + discount * later
    return inputs, sweeps
