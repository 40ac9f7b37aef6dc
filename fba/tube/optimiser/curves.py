"""A nonlinear plant for the optimiser: its widened equations, linearised along a path."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fba.arrays import Floats
from fba.plant.graph import Graph
from fba.plant.holding import held
from fba.plant.interface import Dynamics, through, timed
from fba.problem.definition import Problem
from fba.tube.optimiser.parts import Filter, filter_along, lifts_along, widened

if TYPE_CHECKING:
    from fba.plant.nonlinear import NonlinearPlant
    from fba.plant.tape import Tape

LENGTHS = np.array([1, 0.6, 0.3, 0.1, 0.03, 0.01, 0.002])  # of a step, that a line search tries


@dataclass(frozen=True)
class Tuning:
    """What the linearised risk cannot settle, so that pilot runs choose it."""

    caution: float = 1.0  # times the deviations of the state
    reserve: float = 1.0  # times those of the input; under 1, the law saturates on purpose
    lean: float = 1.0  # times the bias that makes up for what saturation takes off the mean input
    width: float = 1.0  # of the tube, against the range in which the equations are nearly linear
    drift: float = 0.1  # by how many deviations the filter lets a parameter drift over the horizon
    noise: float = 1.0  # times the deviations of the process noise, for the filter


@dataclass(frozen=True, eq=False)
class Curve:
    problem: Problem
    plant: "NonlinearPlant"

    @staticmethod
    def of(problem: Problem) -> "Curve":
        from fba.plant.nonlinear import NonlinearPlant  # it loads kernels

        assert isinstance(problem.plant, NonlinearPlant)
        return Curve(problem, problem.plant)

    @cached_property
    def _idle(self) -> list[int]:
        """The outputs that nothing limits or prices. They need have no value, and are kept at 0."""
        task, cost = self.problem.task.as_written, self.problem.cost
        unlimited = (at for at in range(self.plant.n, len(task.lift)) if at not in task.boxes.axes)
        return [axis for axis in unlimited if not (cost and cost.coordinates[axis])]

    @cached_property
    def _tape(self) -> "Tape":
        """From (the widened state, u, the step) to the next widened state."""
        from fba.plant.tape import Tape

        plant, eq, p = self.plant, self.plant.equations, self.plant.p
        remembered = p if self.problem.rate else 0
        graph, n = Graph(eq.graph.signals), plant.n + len(eq.outputs) + remembered
        given = [graph.variable(index) for index in (*range(plant.n), *range(n, n + p + 1))]
        s, after = plant.stepped(graph, given), graph.apply("+", given[-1], graph.number(1))
        outputs = plant.seen(graph, list(eq.outputs.values()), s, after)
        for axis in self._idle:
            outputs[axis - plant.n] = graph.number(0)
        return Tape(graph, [*s, *outputs, *given[plant.n : plant.n + remembered]])

    def along(self, path: Floats, scale: Floats, first: int = 0) -> Dynamics:
        """Of the widened state, for a path that begins at the step `first`."""
        plant, n, size = self.plant, self.plant.n, path.shape[1]
        if size == n + plant.p:
            return plant.dynamics_along(path, scale, first)
        points, read = timed(path, first), [*range(n), *range(size - plant.p, size + 1)]
        s, AB = plant.moved_with_slopes(points[:, read], scale[read[:-1]])
        lifts = lifts_along(self.problem, s, scale, first + 1)
        lifts[:, self._idle] = 0
        return through(path, self._tape(points.T).T, widened(self.problem, AB, lifts))

    def at(self, point: Floats, step: int) -> Floats:
        """The next widened state."""
        return np.asarray(self._tape(np.append(point, step)[:, None])[:, 0])

    def follow(self, path: Floats, K: Floats, k: Floats) -> Floats:
        """(lengths, T + 1, n + p): under u = ubar + length k + K (x - xbar)."""
        return np.asarray(self._tape.follow(np.ascontiguousarray(path), K, k, LENGTHS))

    def process_noise(self, path: Floats, scale: Floats, tuning: Tuning, first: int = 0) -> Floats:
        """(steps, n, n): the covariance that the filter takes each step to add."""
        plant, eq, n = self.plant, self.plant.equations, self.plant.n
        count, W = len(eq.states), np.zeros((len(path), n, n))
        W[:, :count, :count] = eq.process_covariance
        if eq.is_continuous:
            points = timed(np.hstack([path[:, :n], path[:, -len(eq.inputs) :]]), first)
            some = np.arange(len(path)) // (every := 1 + len(path) // 60)
            rates = plant.rate_jacobians(points[::every], scale).clip(-1e8, 1e8)
            W[:, :count, :count] = held(rates, eq.process_covariance, eq.tick)[1][some]
        W *= tuning.noise**2
        for at, random in enumerate(eq.random, count):
            share = 1 if random.each_step else tuning.drift**2 / self.problem.task.horizon
            W[:, at, at] = share * random.deviation**2
        return W

    def filter(self, path: Floats, AB: Floats, scale: Floats, tuning: Tuning) -> Filter:
        n, W = self.plant.n, self.process_noise(path, scale, tuning)
        return filter_along(self.problem, path, AB[:, :n, :n], W, scale)

    @np.errstate(all="ignore")
    def linear_ranges(self, path: Floats, scale: Floats, least: Floats, tuning: Tuning) -> Floats:
        """(T + 1, n + p): how far each state and input can go before the equations' second
        derivative in it has changed their first by as much as it is. Most are infinite."""
        n, size = self.plant.n, path.shape[1]
        noise = np.sqrt(np.diagonal(least, 0, 1, 2))
        units = np.median(noise, axis=0)
        moves = np.maximum(
            3 * units, 0.03 * scale * (np.arange(size) >= size - len(self.problem.input.lower))
        )
        shifts = np.eye(size + 1, size) * moves
        shifts = np.hstack([0 * shifts[:, :1], shifts, -shifts])
        found = self._tape((timed(path).T[:, None] + shifts[..., None]).reshape(size + 1, -1))
        found = found[:n].reshape(n, -1, len(path)) / units[:n, None, None]
        up, down = found[:, 1 : size + 1] - found[:, :1], found[:, :1] - found[:, size + 1 :]
        still = (np.eye(n, size) * moves / units[:n, None])[..., None]
        first = np.linalg.norm((up + down) / 2 - still, axis=0) + 0.05 * still.sum(axis=0)
        ranges = (moves[:, None] * first / np.linalg.norm(up - down, axis=0)).T
        ranges = np.maximum(tuning.width * np.nan_to_num(ranges, nan=np.inf), 7 * noise)
        eq = self.plant.equations
        ranges[:, len(eq.states) : eq.known] = ranges[0] = np.inf
        return np.where(ranges < 3 * scale, ranges, np.inf)
