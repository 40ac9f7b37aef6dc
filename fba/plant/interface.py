"""What every sampled plant offers. States are (runs, n), inputs (runs, p), and t is the step."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.plant.guard import Guard

_SCALE_AT_ZERO = 1e-2  # of a state or an input, where nothing tells its units


class Dynamics(NamedTuple):
    """x' = A_t x + B_t u + offset_t, at each step of a path."""

    AB: Floats  # (steps, n, n + p): [A B]
    offset: Floats  # (steps, n)


class Plant(ABC):
    """A linear model along a path has a row for each step, from the step `first` on. `scale` is a
    large move of each state and input, a little of which stands in where there is no slope."""

    guard: Guard | None = None  # where it is integrated numerically

    @property
    @abstractmethod
    def n(self) -> int:
        """The states, with any parameters and inputs in transit."""

    @property
    @abstractmethod
    def p(self) -> int:
        """The inputs."""

    @property
    @abstractmethod
    def q(self) -> int:
        """The sensors."""

    @abstractmethod
    def predict(self, x: Floats, u: Floats, t: int) -> Floats:
        """The next state, without noise."""

    @abstractmethod
    def measure(self, x: Floats, t: int) -> Floats:
        """The readings, without noise."""

    @abstractmethod
    def coordinates(self, x: Floats, t: int) -> Floats:
        """The states and then the outputs, which boxes limit."""

    @abstractmethod
    def dynamics_along(self, path: Floats, scale: Floats, first: int = 0) -> Dynamics:
        """For (steps, n + p) states and inputs."""

    @abstractmethod
    def sensors_along(self, states: Floats, scale: Floats, first: int = 0) -> Floats:
        """(steps, q, n): C_t, the slopes of the readings."""

    @abstractmethod
    def outputs_along(self, states: Floats, scale: Floats, first: int = 0) -> Floats:
        """(steps, outputs, n): E_t, the slopes of the outputs."""

    def linearised(self, x: Floats, u: Floats, t: int) -> tuple[Floats, Floats, Floats]:
        """A, B and C at one state and input."""
        point = np.concatenate([x, u])
        scale = np.abs(point) + _SCALE_AT_ZERO
        (AB,) = self.dynamics_along(point[None], scale, t).AB
        return AB[:, : self.n], AB[:, self.n :], self.sensors_along(x[None], scale, t)[0]

    @abstractmethod
    def advance(self, x: Floats, u: Floats, t: int, rng: np.random.Generator) -> Floats:
        """The next state of the true plant."""

    @abstractmethod
    def read(self, x: Floats, t: int, rng: np.random.Generator) -> Floats:
        """The readings of the true plant."""

    @abstractmethod
    def noisier(self, factor: float) -> "Plant":
        """With the deviations of both noises multiplied."""

    def with_parameters(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Gaussian initial states, with any parameter that is not Gaussian drawn anew."""
        return x

    @property
    def effort(self) -> int:
        """Roughly, the operations in one step of one run, with its filter."""
        return 60

    @property
    def estimate_limits(self) -> tuple[Floats | float, Floats | float]:
        """Within which a filter keeps its mean."""
        return -1e150, 1e150


def times(matrix: Floats, vectors: Floats) -> Floats:
    """For each row. The result is stored by columns, so that arithmetic runs along the runs."""
    return np.asarray(matrix @ vectors.T).T


def noise(factor: Floats, runs: int, rng: np.random.Generator) -> Floats:
    factor = factor[:, factor.any(axis=0)]
    return times(factor, rng.standard_normal((factor.shape[1], runs)).T)


def timed(path: Floats, first: int = 0) -> Floats:
    """With the step as a last column."""
    return np.column_stack([path, first + np.arange(len(path))])


def through(path: Floats, moved: Floats, AB: Floats) -> Dynamics:
    """With these slopes, from each point of the path to the state that it has moved to. Where that
    has no value the offset is 0, so that the other steps can still be worked with."""
    return Dynamics(AB, np.nan_to_num(moved - np.einsum("tij,tj->ti", AB, path)))
