"""The closed loop without saturation, which is linear and so Gaussian.

Its four assignments are the plant's and the agent's, made with the arrays that are shipped:

    x, mu <- A x + B u + offset + w,  A mu + B u + offset      (after step 0)
    r     <- C x - C mu + v
    mu    <- mu + G_t r
    u     <- ubar_t + K_t (mu - xbar_t)                        (before step T)

The task looks at the signals s = (x, outputs, the input before, u). The third is there only under
a rate limit, where the law reads it too. The matrices may change from step to step.
"""

from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Floats
from fba.gaussian.exact import factor_of
from fba.gaussian.factors import deviations
from fba.plant.linear import LinearPlant, at
from fba.problem.definition import Problem
from fba.tube.proof.plan import Plan

TAIL = 10.0  # deviations; each quantity that is rounded is within them but for a chance of 2e-23
LARGEST = 1e100  # the agent and the simulator cut larger numbers, so the loop does not follow them
SMALLEST = 1e-140  # added to every error, since the square of a smaller number may underflow


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """At step t, s = mean + factor zeta_t + error, with zeta_t standard normal.

    The error is that of rounding, by the agent and here: |h . error| <= |h' rounding| for any h.
    """

    mean: Floats  # (T + 1, signals)
    factor: Floats  # (T + 1, signals, normals)
    link: Floats  # (T + 1, normals, normals), Cov(zeta_t, zeta_{t-1}); zeta is a Markov chain
    rounding: Floats  # like `factor`
    end: tuple[Floats, ...] = ()  # the mean, factor and rounding of (x, mu, the input before) at T
    # Under a steady law, blocks that cover step T and all later ones: two steps of a stationary
    # loop, and how many steps they stand for.
    later: tuple[tuple["ClosedLoop", int], ...] = ()

    @property
    def is_finite(self) -> bool:
        return all(np.abs(part).max() < LARGEST for part in (self.mean, self.factor, self.rounding))


class _Vector:
    """The vector (s, mu, r), as mean + factor xi + rounding e, where each |e_i| <= 1."""

    def __init__(self, size: int) -> None:
        self.mean = np.zeros(size)
        self.factor = self.rounding = np.zeros((size, size))
        self.errors = 0  # the length of e before it was compacted, so |e| <= its square root
        self._gamma = (2 * size + 8) * 2.0**-52  # relative, of a sum of products or a QR; errs high

    def assign(self, rows: slice, M: Floats, constants: Floats, noise: Floats) -> None:
        """vector[rows] <- M vector + the sum of the constants' columns + noise (new normals)"""
        size = np.abs(self.mean) + TAIL * deviations(self.factor)
        size += self.errors**0.5 * deviations(self.rounding)
        error = self._gamma * (np.abs(M) @ size + np.abs(constants).sum(axis=1))
        error += self._gamma * TAIL * deviations(noise) + SMALLEST
        error[~(size[rows] < LARGEST)] = np.inf
        self.mean[rows] = M @ self.mean + constants.sum(axis=1)
        self.factor = _assigned(self.factor, rows, M, noise)
        self.rounding = _assigned(self.rounding, rows, M, np.diag(error))
        self.errors += len(error)

    def compact(self) -> Floats:
        """Make both factors square again; return the covariance of the new normals with the old."""
        size = len(self.mean)
        nothing = np.zeros((size, 0))
        self.assign(slice(None), np.eye(size), nothing, nothing)  # charges the QR's own rounding
        turn, triangle = np.linalg.qr(self.factor.T)
        self.factor, self.rounding = triangle.T, np.array(np.linalg.qr(self.rounding.T, "r")).T
        return np.asarray(turn[:size].T)


def _assigned(factor: Floats, rows: slice, M: Floats, columns: Floats) -> Floats:
    width = factor.shape[1]
    wider = np.zeros((len(factor), width + columns.shape[1]))
    wider[:, :width] = factor
    wider[rows, :width], wider[rows, width:] = M @ factor, columns
    return wider


@np.errstate(all="ignore")  # a loop that diverges is not `is_finite`
def closed_loop(problem: Problem, plan: Plan) -> ClosedLoop:
    system, plant = problem.system, problem.plant
    n, p, q, remembered = plant.n, plant.p, plant.q, plant.p if problem.rate else 0
    assert isinstance(plant, LinearPlant)
    ends = np.cumsum([0, n, len(system.outputs), remembered, p, n, q])
    x, z, before, u, mu, r = map(slice, ends, ends[1:])
    size, signals, count = ends[-1], ends[4], plan.steps + 1
    X, BEFORE, U, MU, R = (np.eye(size)[part] for part in (x, before, u, mu, r))
    start, none = problem.initial.mean[:, None], np.zeros((size, 0))
    loop = ClosedLoop(
        np.empty((count, signals)),
        np.empty((count, signals, size)),
        np.empty((count, size, size)),
        np.empty((count, signals, size)),
    )
    vector = _Vector(size)
    vector.assign(x, 0 * X, start, factor_of(problem.initial.covariance))
    vector.assign(mu, 0 * X, start, none[mu])
    if problem.rate:
        vector.assign(u, 0 * U, problem.rate.initial[:, None], none[u])
    for t in range(count):
        if t:
            A, B, offset = (at(own, t - 1) for own in (plant.A, plant.B, plant.offset))
            vector.assign(x, A @ X + B @ U, offset[:, None], at(plant.process_factors, t - 1))
            vector.assign(mu, A @ MU + B @ U, offset[:, None], none[mu])
        if system.outputs:
            vector.assign(z, at(plant.E, t) @ X, none[z], none[z])
        if remembered:
            vector.assign(before, U, none[u], none[u])
        vector.assign(r, at(plant.C, t) @ (X - MU), none[r], plant.sensor_factor)
        vector.assign(mu, MU + plan.filter_gains[t] @ R, none[mu], none[mu])
        if t < plan.steps:
            constants = np.column_stack([plan.inputs[t], -plan.gains[t] * plan.states[t]])
            vector.assign(u, plan.gains[t] @ np.vstack([MU, BEFORE]), constants, none[u])
        loop.link[t] = vector.compact()
        loop.mean[t], loop.factor[t] = vector.mean[:signals], vector.factor[:signals]
        loop.rounding[t] = vector.errors**0.5 * vector.rounding[:signals]  # Cauchy-Schwarz
    rows = np.r_[x, mu, before]
    end = vector.mean[rows], vector.factor[rows], vector.errors**0.5 * vector.rounding[rows]
    return replace(loop, end=end)
