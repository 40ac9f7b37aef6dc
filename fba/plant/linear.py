"""x' = A_t x + B_t u + offset_t + w_t, y = C_t x + v, and the outputs are E_t x."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fba.arrays import Floats
from fba.gaussian.exact import factor_of
from fba.plant.equations import Equations
from fba.plant.interface import Dynamics, Plant, noise, times

if TYPE_CHECKING:
    from fba.plant.nonlinear import NonlinearPlant


def at(matrices: Floats, t: int) -> Floats:
    """The last one is for all later steps."""
    return np.asarray(matrices[min(t, len(matrices) - 1)])


def at_steps(matrices: Floats, first: int, count: int) -> Floats:
    return matrices.take(np.arange(first, first + count), axis=0, mode="clip")


@dataclass(frozen=True, eq=False)
class Beyond:
    """The equations of a plant that goes on changing when its matrices have run out."""

    step: int  # the last that the matrices are for
    equations: Equations
    substeps: int

    @cached_property
    def plant(self) -> "NonlinearPlant":
        """Its state lacks the constant 1 that the matrices may have."""
        from fba.plant.nonlinear import NonlinearPlant  # it loads kernels

        return NonlinearPlant(self.equations, self.substeps)


@dataclass(frozen=True, eq=False)
class LinearPlant(Plant):
    """Each array but V has one entry per step, or just one."""

    A: Floats
    B: Floats
    offset: Floats
    W: Floats
    C: Floats
    E: Floats
    V: Floats
    beyond: "Beyond | None" = None

    @property
    def n(self) -> int:
        return int(self.A.shape[1])

    @property
    def p(self) -> int:
        return int(self.B.shape[2])

    @property
    def q(self) -> int:
        return len(self.V)

    @cached_property
    def process_factors(self) -> Floats:
        return np.array([factor_of(W) for W in self.W])

    @cached_property
    def sensor_factor(self) -> Floats:
        return factor_of(self.V)

    def _later(self, t: int) -> "NonlinearPlant | None":
        return self.beyond.plant if self.beyond and t > self.beyond.step else None

    def predict(self, x: Floats, u: Floats, t: int) -> Floats:
        if later := self._later(t):
            return np.hstack([later.predict(x[:, : later.n], u, t), x[:, later.n :]])
        return np.asarray(times(at(self.A, t), x) + times(at(self.B, t), u) + at(self.offset, t))

    def measure(self, x: Floats, t: int) -> Floats:
        if later := self._later(t):
            return later.measure(x[:, : later.n], t)
        return times(at(self.C, t), x)

    def coordinates(self, x: Floats, t: int) -> Floats:
        if later := self._later(t):
            return np.hstack([x, later.coordinates(x[:, : later.n], t)[:, later.n :]])
        return np.vstack([x.T, at(self.E, t) @ x.T]).T if self.E.size else x

    def dynamics_along(self, path: Floats, scale: Floats, first: int = 0) -> Dynamics:
        A, B, offset = (at_steps(part, first, len(path)) for part in (self.A, self.B, self.offset))
        return Dynamics(np.concatenate([A, B], axis=2), offset)

    def sensors_along(self, states: Floats, scale: Floats, first: int = 0) -> Floats:
        return at_steps(self.C, first, len(states))

    def outputs_along(self, states: Floats, scale: Floats, first: int = 0) -> Floats:
        return at_steps(self.E, first, len(states))

    def advance(self, x: Floats, u: Floats, t: int, rng: np.random.Generator) -> Floats:
        """A real plant does not round as the agent does. Nudging its last bit shows a loop that
        amplifies the difference."""
        nudge = 2.0**-52 * _signs(x.shape) * times(np.abs(at(self.A, t)), np.abs(x))
        x = self.predict(x, u, t) + noise(at(self.process_factors, t), len(x), rng) + nudge
        return np.asarray(np.clip(x, -1e100, 1e100))  # a run that diverges must not overflow

    def read(self, x: Floats, t: int, rng: np.random.Generator) -> Floats:
        return self.measure(x, t) + noise(self.sensor_factor, len(x), rng)

    def noisier(self, factor: float) -> "LinearPlant":
        return replace(self, W=factor**2 * self.W, V=factor**2 * self.V)


@lru_cache(maxsize=4)
def _signs(shape: tuple[int, ...]) -> Floats:
    return np.random.default_rng(1).choice([-1.0, 1.0], shape[::-1]).T
