"""Sampling a plant that is given in continuous time."""

from dataclasses import replace

import numpy as np

from fba.errors import InputError
from fba.problem.definition import System


def discretise(system: System, period: float) -> System:
    """Sample dx = (A x + B u + offset) dt + dw under a zero-order hold.

    The process covariance is read as the intensity of w. Van Loan's exponential overflows on a
    stiff plant, so it is taken over a short period, which is then doubled.
    """
    from scipy.linalg import expm

    A, W = system.A, system.process_covariance
    n, p = system.B.shape
    doublings = int(np.ceil(np.log2(max(np.linalg.norm(A, 1) * period, 1.0))))
    short = period / 2.0**doublings
    loan = expm(np.block([[-A, W], [np.zeros((n, n)), A.T]]) * short)
    noise = loan[n:, n:].T @ loan[:n, n:]
    held = np.zeros((n + p + 1, n + p + 1))
    held[:n] = np.column_stack([A, system.B, system.offset])
    held = expm(held * short)
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            noise = noise + held[:n, :n] @ noise @ held[:n, :n].T
            held = held @ held
    if not (np.abs(held).max() < 1e15 and np.abs(noise).max() < 1e15):
        raise InputError("system.sample_period: the plant blows up within one step. Shorten it.")
    # A state that no noise reaches has none: rounding must not leave it a negative variance.
    reached = np.linalg.matrix_power((A != 0) | np.eye(n, dtype=bool), n) @ (np.diag(W) > 0)
    noise = noise * np.outer(reached, reached)
    return replace(
        system,
        A=held[:n, :n].copy(),
        B=held[:n, n:-1].copy(),
        offset=held[:n, -1].copy(),
        process_covariance=(noise + noise.T) / 2,
    )
