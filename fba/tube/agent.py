"""The tube's agent: filter every measurement, and feed back about the plan."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Floats, finite_or
from fba.controller.agent import GOAL_CLAIMED, HORIZON_PASSED, Agent
from fba.plant.interface import times
from fba.plant.linear import at
from fba.problem.definition import Problem
from fba.tube.hold.carried import corrected, propagated
from fba.tube.hold.law import Hold
from fba.tube.proof.legs import stages_passed
from fba.tube.proof.plan import Plan
from fba.tube.proof.steady import is_steady


def law_at(plan: Plan, hold: Hold, t: int) -> tuple[Floats, Floats, Floats]:
    """xbar, ubar and K at a step."""
    if t < plan.steps:
        return plan.states[t], plan.inputs[t], plan.gains[t]
    return hold.state, hold.input, hold.gain


class TubeAgent(Agent):
    """It reads every step's measurement, the first included. `closed_loop.py` mirrors `step`."""

    def __init__(self, problem: Problem, plan: Plan, hold: Hold, batch: int | None) -> None:
        super().__init__(problem, batch)
        self._plan, self._hold, self._regions = plan, hold, problem.task.regions
        self._stages = stages_passed(problem.task)
        self._predicted, self._rate = np.asfortranarray(self._mean), problem.rate
        self._before = np.tile(self._rate.initial if self._rate else [], (len(self._mean), 1))
        self._end = problem.task.horizon if is_steady(problem, plan) else plan.steps
        self._last = self._bias = np.zeros((len(self._mean), problem.plant.p))
        self._covariance = None
        if hold.covariance is not None:
            self._covariance = np.tile(hold.covariance, (len(self._mean), 1, 1))

    @np.errstate(all="ignore")
    def step(self, y: ArrayLike | None) -> Floats:
        plant, plan, t = self._problem.plant, self._plan, self._time
        innovation = finite_or(
            self._checked(y, needed=True) - plant.measure(self._predicted, t), 0.0
        )
        if self._covariance is not None and t >= len(plan.filter_gains):
            V = self._problem.system.measurement_covariance
            mean, P = corrected(plant, V, self._predicted, self._covariance, innovation, t)
        else:
            mean, P = self._predicted + times(at(plan.filter_gains, t), innovation), None
        # A diverging plant still gets an input in U.
        self._mean = np.clip(mean, *plant.estimate_limits)
        state, planned, feedback = law_at(plan, self._hold, t)
        read = np.hstack([self._mean, self._before]) if self._rate else self._mean
        u = planned + times(feedback, read - state)
        if t >= plan.steps and self._hold.fade:
            self._bias = self._hold.fade * (self._last - u if t == plan.steps else self._bias)
            u = u + self._bias
        if self._rate:
            u = self._before = self._rate.saturate(u, self._before, self._problem.input)
        else:
            u = self._problem.input.saturate(u)
        self._last, self._predicted = u, finite_or(plant.predict(self._mean, u, t), self._mean)
        if P is not None and self._hold.process is not None:
            self._covariance = propagated(plant, self._hold.process, self._mean, P, u, t)
        self._note_progress()
        self._time += 1
        return np.array(u[0] if self._single else u)

    def _note_progress(self) -> None:
        """Only for `stage` and `status`: the plan is followed to its end whatever is claimed."""
        if self._time <= self._problem.task.horizon and self._problem.task.goal:
            z = self._problem.plant.coordinates(self._mean, self._time)
            for (stage, to), region in zip(pairwise(self._stages), self._regions, strict=True):
                self._stage[(self._stage == stage) & region.at(self._time).contain(z)] = to
        if self._time >= self._end:
            self._status = np.where(self._stage == self._stages[-1], GOAL_CLAIMED, HORIZON_PASSED)
