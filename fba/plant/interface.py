"""What every sampled plant offers. States are (runs, n), inputs (runs, p), and t is the step."""

from abc import ABC, abstractmethod

import numpy as np

from fba.arrays import Floats
from fba.plant.guard import Guard


class Plant(ABC):
    guard: Guard | None = None  # where it is integrated numerically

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
    def linearised(self, x: Floats, u: Floats, t: int) -> tuple[Floats, Floats, Floats]:
        """A, B and C at one state and input."""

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
