"""An extended Kalman filter that carries its covariance P, for a batch of runs.

    P <- A P A' + W;    and for each reading in turn,    g = P c / (c' P c + v),  P <- P - g c' P

A and the rows c are central differences over one deviation of each state, so they are exact for a
linear plant. `templates/carried.c.j2` mirrors this.
"""

from collections.abc import Callable

import numpy as np

from fba.arrays import Floats, finite_or
from fba.plant.interface import Plant


def corrected(
    plant: Plant, V: Floats, predicted: Floats, P: Floats, innovation: Floats, t: int
) -> tuple[Floats, Floats]:
    """The mean and P after a reading. The sensors' noises are taken to be independent."""
    C, move = _slopes(lambda x: plant.measure(x, t), predicted, P), np.zeros_like(predicted)
    for j in range(len(V)):
        shared = np.einsum("rik,rk->ri", P, C[:, j])
        variance = (C[:, j] * shared).sum(axis=1, keepdims=True) + V[j, j]
        gain = np.where(variance > 0, shared / variance, 0.0)
        move += gain * (innovation[:, j] - (C[:, j] * move).sum(axis=1))[:, None]
        P = P - gain[..., None] * shared[:, None]
    return predicted + finite_or(move, 0.0), finite_or(P, 0.0)


def propagated(plant: Plant, W: Floats, mean: Floats, P: Floats, u: Floats, t: int) -> Floats:
    """P before the next reading."""
    inputs = u.repeat(2 * mean.shape[1], axis=0)
    A = _slopes(lambda x: plant.predict(x, inputs, t), mean, P)
    moved = A @ P @ A.mT
    return finite_or((moved + moved.mT) / 2 + W, 0.0)


def _slopes(function: Callable[[Floats], Floats], x: Floats, P: Floats) -> Floats:
    """(runs, results, states)."""
    runs, n = x.shape
    deviations = np.sqrt(np.abs(np.diagonal(P, 0, 1, 2)))
    moves = np.multiply.outer([1, -1], np.eye(n)) * deviations[:, None, None]
    found = function((x[:, None, None] + moves).reshape(-1, n)).reshape(runs, 2, n, -1)
    return finite_or((found[:, 0] - found[:, 1]).mT / (2 * deviations[:, None]), 0.0)
