"""From the risk of each cell at step 0 to that of an initial mean."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.gaussian.exact import factor_of
from fba.grid.forward.cells import Cells, Window
from fba.grid.forward.images import window_about
from fba.grid.forward.noise import Scatter, gaussian_noises, scatter_of
from fba.grid.forward.spread import Spread, spread_by, spreads_onto
from fba.task.definition import Task

LEAST_REACH = 1e-3  # cells: a Gaussian that reaches less far is only a box


def scatter_for(covariance: Floats, cells: Cells) -> Scatter:
    noises, error = gaussian_noises(factor_of(covariance), cells)
    return scatter_of(noises, cells, np.zeros(cells.n), error, LEAST_REACH)


@dataclass(frozen=True, eq=False)
class Start:
    cells: Cells
    scatter: Scatter  # of the initial covariance
    task: Task

    @cached_property
    def window(self) -> Window:
        return window_about(self.cells, np.full(self.cells.n, 2))

    @cached_property
    def spreads(self) -> list[Spread]:
        return spreads_onto(self.window, self.cells, self.scatter.moves)

    def near_a_face(self, points: Floats) -> Bools:
        """(points, n): where a start may lie on a face of the task, and not only by chance."""
        cells, automaton = self.cells, self.task.automaton
        unsafe = sum(self.task.unsafe_by_stage, self.task.unsafe)
        boxes = sum((edge.guard for edge in automaton.edges), unsafe).at(0)
        reach = np.abs([self.scatter.below, self.scatter.above]).max(0) + 4 * cells.fuzz
        found = np.zeros(points.shape, bool)
        for axis in np.flatnonzero(~self.scatter.is_sharp):
            faces = np.array([boxes.lower[:, axis], boxes.upper[:, axis]])
            if cells.is_angle[axis] and (np.isinf(faces).sum(axis=0) == 1).any():  # at the seam
                faces = np.append(faces, [cells.grid.lower[axis], cells.grid.upper[axis]])
            for face in np.unique(faces):
                distance = np.abs(cells.wrapped(points)[:, axis] - face)
                found[:, axis] |= distance <= reach[axis] * cells.grid.width[axis]
        return found

    def places(self, points: Floats) -> Ints:
        """(points, corners): the cells of the window in which each point may lie; -1 is for one
        that is beyond it."""
        cells, grid = self.cells, self.cells.grid
        position = (cells.wrapped(points) - grid.lower) / grid.width
        # On a sharp axis the two cross, and either cell will do.
        ends = np.floor([position + self.scatter.below, position + self.scatter.above])
        ends = np.where(cells.is_angle, ends % grid.cells, ends - self.window.first)
        is_within = np.asarray(((ends >= 0) & (ends < self.window.shape)).all(axis=(0, 2)))
        steps = np.where(is_within[:, None], ends, 0).astype(int) * self.window.strides
        sides = [
            (0, 1) if np.any(steps[0, :, i] != steps[1, :, i]) else (0,) for i in range(cells.n)
        ]
        corners = (steps[side, :, range(cells.n)].sum(axis=0) for side in itertools.product(*sides))
        return np.where(is_within[:, None], np.column_stack(list(corners)), -1)

    def worst(self, values: Floats, outside: Floats, points: Floats) -> Floats:
        """The most that the mean of the values can be, from each initial mean."""
        spread = np.append(spread_by(self.spreads, values, outside), 1.0)
        return np.asarray(np.minimum(spread[self.places(points)].max(axis=1), 1))
