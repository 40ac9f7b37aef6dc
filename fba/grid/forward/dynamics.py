"""The transition of each decision, for one grid and one list of inputs."""

from functools import cached_property, lru_cache

import numpy as np

from fba.arrays import Bools, Floats
from fba.grid.forward.belief import Belief
from fba.grid.forward.cells import Cells
from fba.grid.forward.integration import integration_gap
from fba.grid.forward.motion import Motion, Scene, motion_of
from fba.grid.forward.transition import Builder, Forecast, Transition
from fba.grid.forward.unrolling import unrolled
from fba.method.integration import integrated_plant
from fba.plant.intervals import Interval
from fba.problem.definition import Problem

ASTRAY = 1e-6  # at this price, the normals behind a remainder are cut at about 6 deviations, not 10


class Dynamics:
    def __init__(
        self,
        problem: Problem,
        cells: Cells,
        inputs: Interval,
        length: int,
        *,
        belief: Belief | None = None,
        for_upper_bound: bool = False,
        only_ranges: bool = False,
    ) -> None:
        """`inputs` has the (inputs, p) ends of their ranges. Each is held for `length` steps."""
        self._problem, self._cells, self._length, self._belief = problem, cells, length, belief
        self._inputs, self._only_ranges = (inputs[0].min(0), inputs[1].max(0)), only_ranges
        self._builder = Builder(cells, inputs, for_upper_bound=for_upper_bound)
        eq = problem.equations
        self.varies = bool(eq and eq.varies(eq.dynamics))
        self.motion = lru_cache(1)(self._motion)
        self._transition = lru_cache(1)(lambda k: self._builder.transition(self.motion(k)))
        self._passage = lru_cache(1)(lambda k: self._builder.passage(self.motion(k)))

    def first_like(self, decision: int) -> int:
        """The first decision that has the same transition."""
        if self._belief:
            forecasts = self._belief.schedule.forecasts
            return forecasts.index(forecasts[decision])
        return decision if self.varies else 0

    def transition(self, decision: int) -> Transition:
        return self._transition(self.first_like(decision))

    def passage(self, decision: int) -> Transition:
        """Its Q, for values that are 1 in the unsafe cells, says if a step between may be in
        one."""
        return self._passage(self.first_like(decision))

    def forecast(self) -> Forecast:
        return self._builder.forecast(self.motion(0))

    @cached_property
    def is_sharp(self) -> Bools:
        """(n,): whether every transition counts it as failure to land near a face."""
        if self._belief or self.varies:
            return np.zeros(self._cells.n, bool)
        return self.transition(0).is_sharp

    def _motion(self, decision: int) -> Motion:
        if self._belief:
            return self._belief.motion(decision)
        steps = unrolled(self._problem, decision * self._length, self._length)
        astray = chance_astray(self._problem) / max(self._problem.task.horizon, 1)
        scene = Scene(self._cells, self._inputs, doubt_for_each(self._problem), self._gap, astray)
        return motion_of(steps, scene, only_ranges=self._only_ranges)

    @cached_property
    def _gap(self) -> Floats:
        return integration_gap(self._problem, self._cells, self._length)


def chance_astray(problem: Problem) -> float:
    """That the noise within some step exceeds its remainder. Both bounds are charged it once."""
    plant = integrated_plant(problem)
    return ASTRAY if plant and plant.noises and problem.task.has_deadline else 0.0


def doubt_for_each(problem: Problem) -> float:
    """Of the parameters that are known by samples."""
    return problem.method.doubt / max(len(problem.parameters_of("samples")), 1)
