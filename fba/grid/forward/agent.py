"""The online half of a forward grid's controller: find the cell, claim, and look the input up."""

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Floats
from fba.controller.agent import GOAL_CLAIMED, HORIZON_PASSED, LEFT_GRID, RUNNING, Agent
from fba.grid.forward.policy import Policy
from fba.grid.forward.sensing import Knowledge


class ForwardAgent(Agent):
    """It reads the measurement at each decision, but a filter does not read the first."""

    def __init__(self, policy: Policy, batch: int | None, means: Floats | None = None) -> None:
        """`means` replaces the problem's initial mean, for maps over initial states."""
        super().__init__(policy.problem, batch)
        self._policy = policy
        if means is not None:
            self._mean = np.array(means)
        self._input = np.zeros((len(self._mean), policy.inputs.shape[1]))
        automaton = policy.problem.task.automaton
        # By stage and claim, the stage after it. The final one has no claims.
        self._targets = np.full((automaton.final + 1, max(map(len, automaton.out)) + 1), -1)
        for stage in range(automaton.final):
            targets = [stage, *automaton.targets(stage)]
            self._targets[stage, : len(targets)] = targets
        self._targets[automaton.final] = automaton.final

    def step(self, y: ArrayLike | None) -> Floats:
        policy, sensing, task = self._policy, self._policy.sensing, self._problem.task
        decision, phase = divmod(self._time, policy.timing.length)
        is_filtered = sensing.knowledge is Knowledge.MEAN
        is_read = phase == 0 and (decision > 0 or not is_filtered)
        measurement = self._checked(y, needed=is_read)
        if is_read and is_filtered:
            self._filter(measurement, decision)
        elif is_read:
            self._mean[:, : policy.cells.n] = measurement[:, sensing.sensors]
        if phase == 0:
            self._decide(decision)
        if task.has_deadline and (
            self._time >= task.horizon or decision >= policy.timing.decisions
        ):
            self._status[self._status != GOAL_CLAIMED] = HORIZON_PASSED
        self._time += 1
        return np.array(self._input[0] if self._single else self._input)

    def _filter(self, y: Floats, decision: int) -> None:
        held, gains = self._policy.held, self._policy.gains
        predicted = self._mean @ held.A[-1].T + self._input @ held.B[-1].T + held.offset[-1]
        innovation = y - predicted @ self._problem.system.C.T
        updated = predicted + innovation @ gains[min(decision - 1, len(gains) - 1)].T
        self._mean = np.clip(updated, -1e150, 1e150)  # a diverging plant still gets an input in U

    def _decide(self, decision: int) -> None:
        """Off the grid it takes the nearest cell. Only a noisy reading can claim from there."""
        policy, timing, final = self._policy, self._policy.timing, len(self._targets) - 1
        estimate, table = self._mean[:, : policy.cells.n], policy.table(decision)
        cell, is_inside = policy.cells.locate(estimate), policy.cells.contains(estimate)
        if decision <= timing.decisions or not timing.has_deadline:
            claims = table[np.minimum(self._stage, final - 1), cell] // len(policy.inputs)
            if policy.sensing.knowledge is not Knowledge.READINGS:
                claims = np.where(is_inside, claims, 0)
            self._stage = self._targets[self._stage, claims]
        is_done = self._stage == final
        is_over = is_done | (timing.has_deadline and decision >= timing.decisions)
        planned = table[np.minimum(self._stage, final - 1), cell] % len(policy.inputs)
        self._input = policy.inputs[np.where(is_over, policy.hold[cell], planned)]
        self._status = np.where(is_done, GOAL_CLAIMED, np.where(is_inside, RUNNING, LEFT_GRID))
