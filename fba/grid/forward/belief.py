"""The Kalman filter of a forward grid on a linear plant. Its cells are of the filter's mean:

    mu' = A_L mu + B_L u + offset + J xi,      x = mu + F eta

`abstraction/slip.py` gives J and F, and bounds how far the real loop is from this model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fba.arrays import Floats
from fba.belief.kalman import Schedule
from fba.gaussian.factors import deviations
from fba.grid.abstraction.slip import TAIL, Slip, filter_of
from fba.grid.forward.cells import Cells
from fba.grid.forward.motion import Branch, Mode, Motion, Passage, Zone
from fba.grid.forward.noise import gaussian_noises
from fba.grid.forward.unrolling import Unrolled, unrolled_mean
from fba.grid.grouping import unroll
from fba.problem.definition import Problem


@dataclass(frozen=True, eq=False)
class HeldInput:
    """After i steps the mean is `A[i] mu + B[i] u + offset[i]`, for one input u."""

    length: int
    A: Floats  # (L + 1, n, n)
    B: Floats  # (L + 1, n, p)
    offset: Floats  # (L + 1, n)

    @staticmethod
    def of(problem: Problem, length: int) -> "HeldInput":
        A, B, offset = unroll(problem.system, length)
        each = B.reshape(length + 1, len(A[0]), length, problem.system.B.shape[1])
        return HeldInput(length, A, each.sum(axis=2), offset)

    @property
    def rounding(self) -> float:
        """Relative, of a sum of products or a QR of this size; it errs high."""
        return float(2 * len(self.A[0]) + self.length * self.B.shape[2] + 8) * 2.0**-53

    def mean_after(self, steps: int) -> tuple[Floats, Floats, Floats]:
        return self.A[steps], self.B[steps], self.offset[steps]

    def errors(self, problem: Problem) -> tuple[Floats, Floats]:
        """A bound on the rounding of each step of the prediction. The inputs have none."""
        system, u = problem.system, np.abs(problem.input.window).max(axis=0)
        x = (np.abs(self.A) @ problem.grid.reach + np.abs(self.B) @ u + np.abs(self.offset)).max(0)
        per_step = np.abs(system.A) @ x + np.abs(system.B) @ u + np.abs(system.offset)
        return self.rounding * per_step, 0 * self.offset


@dataclass(frozen=True, eq=False)
class Belief:
    problem: Problem
    cells: Cells
    held: HeldInput
    schedule: Schedule
    slip: Slip

    @staticmethod
    def of(
        problem: Problem, cells: Cells, length: int, decisions: int, gains: Floats | None
    ) -> "Belief":
        held = HeldInput.of(problem, length)
        return Belief(problem, cells, held, *filter_of(problem, held, decisions, gains))

    def deviations_at(self, decision: int) -> Floats:
        """(m,): of the coordinates about the mean."""
        return deviations(self.problem.task.lift @ self.schedule.posteriors[decision])

    @cached_property
    def _steps(self) -> Unrolled:
        return unrolled_mean(self.problem, self.held.length)

    def motion(self, decision: int) -> Motion:
        cells, steps, width = self.cells, self._steps, self.cells.grid.width
        noises, error = gaussian_noises(self.schedule.forecasts[decision].jump, cells)
        # Rounded up to a power of 2, so that decisions can share their images.
        error = 2 ** np.ceil(np.log2(error + self.slip.mean / width + cells.fuzz))
        none = np.zeros(cells.n)
        mode = Mode(steps.states[-1], [Branch(1.0, {})], [Zone(noises, error, none)], none)
        motion = Motion(steps.graph, [mode], None)
        if self.held.length == 1:
            return motion
        between = self.schedule.forecasts[decision].inside[:-1]
        slack = TAIL * np.max([deviations(factor) for factor in between], axis=0) + self.slip.state
        return replace(motion, passage=Passage(steps.states[:-1], {}, slack / width))
