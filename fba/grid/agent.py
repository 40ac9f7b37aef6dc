"""The online half of the controller: filter, claim, choose a target, and play out the group."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Bools, Floats, Ints
from fba.errors import InputError
from fba.gaussian.marginals import miss_boxes
from fba.grid.policy import EVEN_ODDS, Controller

STATUSES = ("running", "goal-claimed", "left-grid", "no-action", "horizon-passed")
RUNNING, GOAL_CLAIMED, LEFT_GRID, NO_ACTION, HORIZON_PASSED = range(len(STATUSES))
INSIDE = 1 + 1e-12  # inputs stay this factor inside the facets of U, so rounding cannot cross one


class Agent:
    """Call `step` once per plant step. Get one from `Controller.start`."""

    def __init__(self, controller: Controller, batch: int | None, means: Floats | None = None):
        """`means` replaces the problem's initial mean, for maps over initial states."""
        if batch is not None and not (isinstance(batch, int | np.integer) and batch >= 1):
            raise InputError(f"batch: is {batch!r}. Give a whole number of plants, 1 or more.")
        self._controller = controller
        self._single = batch is None
        self._at_start = means is None
        count = batch or 1
        self._mean = (
            np.tile(controller.problem.initial.mean, (count, 1)) if means is None else means
        )
        self._inputs: Floats = np.zeros((count, len(controller.grouping.centre)))
        self._stage = np.zeros(count, np.int64)
        self._status = np.full(count, RUNNING)
        self._time = 0

    @property
    def status(self) -> Any:
        """One of `STATUSES`; an array of them for a batch."""
        return self._shaped(np.array(STATUSES)[self._status])

    @property
    def stage(self) -> Any:
        """How many of the task's regions have been claimed: the stops, then the goal."""
        return self._shaped(self._stage)

    @property
    def mean(self) -> Floats:
        """The belief mean at the latest decision."""
        return np.array(self._mean[0] if self._single else self._mean)

    def _shaped(self, array: Any) -> Any:
        return array[0].item() if self._single else array.copy()

    def step(self, y: ArrayLike | None) -> Floats:
        """Take the measurement of the current state; return the input to apply now, always in U.

        The measurement is read at decisions after the first. At other steps it may be None.
        """
        controller = self._controller
        decision, phase = divmod(self._time, controller.group)
        measurement = self._checked(y, needed=decision > 0 and phase == 0)
        if phase == 0:
            if decision:
                self._filter(measurement, decision)
            self._decide(decision)
        if decision >= controller.decisions or self._time >= controller.problem.task.horizon:
            self._status[self._status != GOAL_CLAIMED] = HORIZON_PASSED
        self._time += 1
        u = np.split(self._inputs, controller.group, axis=1)[phase]
        return np.array(u[0] if self._single else u)

    def _checked(self, y: ArrayLike | None, needed: bool) -> Floats:
        shape = len(self._mean), len(self._controller.problem.system.C)
        if y is None and not needed:
            return np.zeros(shape)
        try:
            array = np.asarray(y, dtype=float)
        except (TypeError, ValueError):
            raise InputError("y: is not an array of numbers.") from None
        if array.squeeze().shape != np.empty(shape).squeeze().shape:
            wanted = shape[1:] if self._single else shape
            raise InputError(f"y: has shape {array.shape}. Give shape {wanted}.")
        if needed and not (np.abs(array) < 1e150).all():
            raise InputError("y: is missing, NaN or infinite. Call again with a measurement.")
        return array.reshape(shape)

    def _filter(self, y: Floats, decision: int) -> None:
        controller, grouping = self._controller, self._controller.grouping
        gain = controller.gains[min(decision - 1, controller.decisions)]
        predicted = self._mean @ grouping.A[-1].T + self._inputs @ grouping.B[-1].T
        predicted += grouping.offset[-1]
        updated = predicted + (y - predicted @ controller.problem.system.C.T) @ gain.T
        self._mean = np.clip(updated, -1e150, 1e150)  # a diverging plant still gets an input in U

    def _decide(self, decision: int) -> None:
        controller, grid = self._controller, self._controller.problem.grid
        cell, inside = grid.locate(self._mean), grid.contains(self._mean)
        source = np.full_like(cell, grid.size) if decision == 0 and self._at_start else cell
        self._claim(min(decision, controller.decisions), source, inside)
        done = self._stage == len(controller.regions)
        stage = self._stage - done
        action = np.full(len(cell), -1)
        if decision < controller.decisions:
            action = controller.actions[decision, stage, source]
        status = np.where(inside, np.where(action < 0, NO_ACTION, RUNNING), LEFT_GRID)
        claimed = done & (decision <= controller.decisions) | (self._status == GOAL_CLAIMED)
        self._status = np.where(claimed, GOAL_CLAIMED, status)
        # The guarantee counts on nothing from here on. Off the grid, the nearest cell's law is
        # used; then the first decision's, which has the most time; then a point of rest.
        if controller.decisions:
            action = np.where(action < 0, controller.actions[0, stage, cell], action)
        target = grid.centre(np.maximum(action, 0))
        for index, rests in enumerate(controller.rests):
            idle = (done | (action < 0)) & (stage == index)
            distance = np.abs((self._mean[idle, None] - rests) / grid.width).sum(axis=2)
            target[idle] = rests[distance.argmin(axis=1)]
        self._inputs = self._saturated(controller.grouping.inputs(self._mean, target))

    def _claim(self, decision: int, source: Ints, inside: Bools) -> None:
        controller, before = self._controller, self._stage.copy()
        for stage, region in enumerate(controller.regions):
            here = np.flatnonzero(before == stage)
            shrunken = region.grown(-controller.inset[decision])
            miss = miss_boxes(self._mean[here], controller.spread[decision], shrunken)
            limit = controller.claim_limit(decision, stage, source[here])
            self._stage[here] += miss <= np.where(inside[here], limit, EVEN_ODDS)

    def _saturated(self, inputs: Floats) -> Floats:
        """Draw the inputs towards the centre of U until they are in it. A certified law is."""
        grouping = self._controller.grouping
        move = inputs - grouping.centre
        excess = np.maximum((move @ grouping.facets.T).max(axis=1) * INSIDE, 1.0)
        limits = self._controller.problem.input
        lower, upper = np.tile([limits.lower, limits.upper], grouping.length)
        return np.asarray(np.clip(grouping.centre + move / excess[:, None], lower, upper))
