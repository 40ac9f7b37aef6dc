"""The loop after the plan, linearised where it holds the plant and without saturation:

    xi' = F xi + J d + noise,        u - input = U xi

xi is the state, the filter's prediction and, under a rate limit, the command before, each less its
value at rest. d is a disturbance of the inputs, of which the filter is not told.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Bools, Floats
from fba.problem.definition import Problem
from fba.tube.hold.law import Hold

DOUBLINGS = 20  # of the steps over which a response is summed
SETTLED = 0.02  # of a response's energy: what as many steps again may add to it
NEGLIGIBLE = 1e-6  # of the largest source's energy: a coupling that is only an error of the rest
GROWING = 1 + 1e-4  # a larger pole is unstable; rounding moves those of free integrators less
_LARGE = 1e100  # stands for overflow, and leaves room for products


@dataclass(frozen=True, eq=False)
class HoldLoop:
    A: Floats  # of the plant
    F: Floats
    U: Floats  # (p, xi)
    J: Floats  # (xi, p)
    sensed: Floats  # (xi + p, q): how a sensor's noise enters the next xi, and u
    drift: Floats  # (xi,): of one step from rest, which is 0 at a true equilibrium

    @staticmethod
    def of(problem: Problem, hold: Hold, G: Floats | None) -> "HoldLoop":
        """With the filter's gain G; or with none, for a law that knows the state."""
        plant, n, K, t = problem.plant, problem.plant.n, hold.gain, problem.task.horizon
        A, B, C = plant.linearised(hold.state[:n], hold.input, t)
        if G is None:
            G = C = np.eye(n)
        X, PREDICTED, BEFORE = np.split(np.eye(n + K.shape[1]), [n, 2 * n])
        mean = PREDICTED + G @ C @ (X - PREDICTED)
        U, felt = K @ np.vstack([mean, BEFORE]), K[:, :n] @ G
        F = np.vstack([A @ X + B @ U, A @ mean + B @ U, U[: len(BEFORE)]])
        sensed = np.vstack([B @ felt, A @ G + B @ felt, felt[: len(BEFORE)], felt])
        drift = plant.predict(hold.state[None, :n], hold.input[None], t)[0] - hold.state[:n]
        return HoldLoop(A, F, U, X.T @ B, sensed, (X + PREDICTED).T @ np.nan_to_num(drift))

    @cached_property
    def _powers(self) -> list[Floats]:
        """F, F^2, F^4, ..."""
        powers = [np.nan_to_num(self.F).clip(-_LARGE, _LARGE)]
        for _ in range(DOUBLINGS - 1):
            powers.append((powers[-1] @ powers[-1]).clip(-_LARGE, _LARGE))
        return powers

    @cached_property
    def growing(self) -> Bools:
        """Which of the plant's states have a part in a mode that grows exponentially."""
        poles, modes = np.linalg.eig(self._powers[0])
        parts = np.abs(modes[:, np.abs(poles) > GROWING]).max(axis=1, initial=0)
        return np.asarray(parts[: len(self.A)] > NEGLIGIBLE)

    def on_loop(self, rows: Floats) -> Floats:
        """From rows that read the state to rows that read xi."""
        return np.pad(rows, ((0, 0), (0, len(self.F) - rows.shape[1])))

    def variances(self, rows: Floats, added: Floats) -> Floats:
        """(DOUBLINGS + 1, rows): of rows . xi after 1, 2, 4, ... steps that each add `added`."""
        sums = [added]
        for power in self._powers:
            sums.append((sums[-1] + power @ sums[-1] @ power.T).clip(-_LARGE, _LARGE))
        return np.asarray(np.abs((rows @ np.array(sums) * rows).sum(axis=2)))

    def means(self, rows: Floats) -> Floats:
        """(DOUBLINGS + 1, rows): of rows . xi after 1, 2, 4, ... steps from rest."""
        sums = [self.drift]
        for power in self._powers:
            sums.append((sums[-1] + power @ sums[-1]).clip(-_LARGE, _LARGE))
        return np.asarray(np.array(sums) @ rows.T)

    def noise(self, W: Floats, V: Floats) -> Floats:
        """The covariance that a step adds to xi."""
        sensed = self.sensed[: len(self.F)]
        return np.asarray(np.pad(W, (0, len(self.F) - len(W))) + sensed @ V @ sensed.T)

    def settling(self, rows: Floats, sources: list[Floats]) -> Floats:
        """(sources, rows): the steps after which the variance from each source has settled, or
        infinity. For a single mode they are two to four time constants."""
        found = np.array([self.variances(rows, added) for added in sources])
        before, after = found[:, :-1], found[:, 1:]
        is_growing = (after > (1 + SETTLED) * before) | (after > _LARGE**0.5)
        is_growing &= after > NEGLIGIBLE * after.max(axis=0)
        steps = 2.0 ** (is_growing * np.arange(1, DOUBLINGS + 1)[:, None]).max(axis=1)
        return np.where(is_growing[:, -1], np.inf, steps)

    def after_pushes(self, rows: Floats, sizes: Floats) -> Floats:
        """(inputs, rows): the steps to settle after a disturbance of each input, of these sizes."""
        return self.settling(rows, [np.outer(push, push) for push in (self.J * sizes).T])
