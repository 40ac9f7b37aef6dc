"""Safety with no deadline: the cells that some input keeps among themselves, whatever the noise.

To stay safe for ever, it is enough to reach them safely. They are the largest set H of safe cells
in which each has an input whose image, with the whole range of every noise, lies in H.
"""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward.dynamics import Dynamics
from fba.grid.forward.model import Model
from fba.runtime import check_deadline


@dataclass(frozen=True, eq=False)
class Haven:
    cells: Bools  # (cells,); there are none unless the task is safety with no deadline
    inputs: Ints  # (cells,), that keep them there

    def safe(self, risk: Floats) -> Floats:
        """The (stages, cells) risks, set to 0 here."""
        risk[:, self.cells] = 0.0
        return risk

    def kept_to(self, entries: Ints) -> Ints:
        """A policy's table, with the inputs on which that rests."""
        return np.where(self.cells, self.inputs, entries).astype(entries.dtype)


def haven_of(model: Model) -> Haven:
    task, timing, size = model.problem.task, model.timing, model.grid.size
    if timing.has_deadline or not task.is_safety:
        return Haven(np.zeros(size, bool), np.zeros(size, np.int16))
    inputs, step = (model.inputs, model.inputs), timing.decisions * timing.length
    dynamics = Dynamics(model.problem, model.cells, inputs, timing.length, only_ranges=True)
    transition = dynamics.transition(0)
    if timing.length > 1:
        transition = transition.blocked(model.transition(timing.decisions, 0).fails)
    is_lost, tables = model.unsafe_cells(task.unsafe.at(step), step), np.zeros(transition.size)
    while True:
        check_deadline()
        transition.fill(tables, is_lost.astype(float), model.failing_outside)
        least, chosen = transition.extremes(tables)
        if not (more := (least > 0.5) & ~is_lost).any():  # each Q is all but 0, or 1
            return Haven(~is_lost, chosen)
        is_lost = is_lost | more
