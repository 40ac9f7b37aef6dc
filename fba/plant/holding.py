"""Sampling many linear plants at once under a zero-order hold, in doubles."""

import numpy as np

from fba.arrays import Floats


def held(M: Floats, W: Floats, period: float) -> tuple[Floats, Floats]:
    """For dx/dt = M x + w with (plants, n, n) matrices and the intensity W: exp(M period), and the
    covariance that w adds.

    Both come from Taylor series over a short period, which is then doubled.
    """
    M = np.nan_to_num(M, nan=0, posinf=0, neginf=0)
    rate = np.abs(np.linalg.eigvals(np.abs(M).max(axis=0))).max()  # unlike a norm, it has no units
    doublings = max(int(np.log2(rate * period + 1e-300)) + 5, 3)
    short, identity = period / 2**doublings, np.eye(M.shape[-1])
    term, spread = identity * short + 0 * M, W * short + 0 * M
    push, noise = 0 * M, 0 * M  # the integral of exp(M t); the covariance
    for order in range(2, 11):
        push, noise, half = push + term, noise + spread, M @ spread
        term, spread = M @ term * short / order, (half + half.mT) * short / order
    step = identity + M @ push
    for _ in range(doublings):
        noise, step = noise + step @ noise @ step.mT, step @ step
    return step, (noise + noise.mT) / 2
