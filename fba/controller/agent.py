"""What every agent offers, and the bookkeeping that they share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.definition import Problem

STATUSES = ("running", "goal-claimed", "left-grid", "no-action", "horizon-passed")
RUNNING, GOAL_CLAIMED, LEFT_GRID, NO_ACTION, HORIZON_PASSED = range(len(STATUSES))


class Agent(ABC):
    """Call `step` once per plant step. Get one from `Controller.start`."""

    def __init__(self, problem: Problem, batch: int | None) -> None:
        if batch is not None and not (isinstance(batch, int | np.integer) and batch >= 1):
            raise InputError(f"batch: is {batch!r}. Give a whole number of plants, 1 or more.")
        self._problem = problem
        self._single = batch is None
        count = batch or 1
        self._mean: Floats = np.tile(problem.initial.mean, (count, 1))
        self._stage = np.zeros(count, np.int64)
        self._status = np.full(count, RUNNING)
        self._time = 0

    @abstractmethod
    def step(self, y: ArrayLike | None) -> Floats:
        """Take the measurement of the current state; return the input to apply now, always in U.

        At a step whose measurement is not read, it may be None.
        """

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

    def _checked(self, y: ArrayLike | None, needed: bool) -> Floats:
        shape = len(self._mean), self._problem.plant.q
        if y is None and not needed:
            return np.zeros(shape)
        try:
            array = _unmasked(y)
        except (TypeError, ValueError):
            raise InputError("y: is not an array of numbers.") from None
        if array.squeeze().shape != np.empty(shape).squeeze().shape:
            wanted = shape[1:] if self._single else shape
            raise InputError(f"y: has shape {array.shape}. Give shape {wanted}.")
        if needed and not (np.abs(array) < 1e150).all():
            raise InputError(
                "y: is missing, masked, NaN or infinite. Call again with a measurement."
            )
        return array.reshape(shape)


def _unmasked(y: Any) -> Floats:
    """With NaN for each masked entry, whose data mean nothing."""
    if isinstance(y, list | tuple):
        return np.array([_unmasked(part) for part in y])
    if np.iscomplexobj(y):
        raise TypeError
    if isinstance(y, np.ma.MaskedArray):
        y = np.where(np.ma.getmaskarray(y), np.nan, y.data)
    return np.asarray(y, dtype=float)
