"""The online half of the controller: filter, claim, choose a target, and play out the group."""

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Bools, Floats, Ints
from fba.controller.agent import GOAL_CLAIMED, HORIZON_PASSED, LEFT_GRID, NO_ACTION, RUNNING, Agent
from fba.gaussian.marginals import miss_boxes
from fba.grid.policy import EVEN_ODDS, Policy


class GridAgent(Agent):
    """It reads the measurement at decisions after the first, and ignores the others."""

    def __init__(self, controller: Policy, batch: int | None, means: Floats | None = None):
        """`means` replaces the problem's initial mean, for maps over initial states."""
        super().__init__(controller.problem, batch)
        self._controller = controller
        self._at_start = means is None
        if means is not None:
            self._mean = means
        self._inputs: Floats = np.zeros((len(self._mean), len(controller.grouping.centre)))

    def step(self, y: ArrayLike | None) -> Floats:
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
        automaton = self._problem.task.automaton
        done = self._stage == automaton.final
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
        idle = np.where(done | (action < 0), self._stage, -1)
        for own in np.unique(idle[idle >= 0]).tolist():
            edges = enumerate(automaton.edges)
            near = (
                at for at, e in edges if own == (e.target if own == automaton.final else e.source)
            )
            rests = np.vstack([controller.rests[at] for at in near])
            distance = np.abs((self._mean[idle == own, None] - rests) / grid.width).sum(axis=2)
            target[idle == own] = rests[distance.argmin(axis=1)]
        self._inputs = self._saturated(controller.grouping.inputs(self._mean, target))

    def _claim(self, decision: int, source: Ints, inside: Bools) -> None:
        controller, before = self._controller, self._stage.copy()
        means, automaton = self._problem.task.coordinates(self._mean), self._problem.task.automaton
        for stage in np.unique(before[before < automaton.final]).tolist():
            here = np.flatnonzero(before == stage)
            best = np.full(len(here), -np.inf)
            for index in automaton.out[stage]:
                edge, region = automaton.edges[index], controller.regions[index]
                shrunken = region.at(decision * controller.group).grown(-controller.inset[decision])
                miss = miss_boxes(means[here], controller.spread[decision], shrunken)
                limit, after = controller.claim_terms(decision, edge, source[here])
                limit, value = np.where(inside[here], limit, EVEN_ODDS), after * inside[here] - miss
                taken = (miss <= limit) & (value > best)
                best[taken], self._stage[here[taken]] = value[taken], edge.target

    def _saturated(self, inputs: Floats) -> Floats:
        """Draw the inputs towards the centre of U until they are in it. A certified law is."""
        grouping = self._controller.grouping
        move = inputs - grouping.centre
        excess = np.maximum((move @ grouping.facets.T).max(axis=1), 1.0)
        steps = (grouping.centre + move / excess[:, None]).reshape(len(move), grouping.length, -1)
        return self._problem.input.saturate(steps).reshape(move.shape)
