"""The steady state of a linear-quadratic problem, by doubling the horizon. It stays finite where
a mode that no input reaches does not decay, as a solver of Riccati's equation would not."""

import numpy as np

from fba.arrays import Floats

DOUBLINGS = 16


def cost_to_go(AB: Floats, Q: Floats) -> Floats:
    """P, for the stage cost (x, u)' Q (x, u)."""
    n = len(AB)
    units = np.sqrt(np.diag(Q)[n:])[:, None] + 1e-150
    R = Q[n:, n:] / units / units.T + 1e-11 * np.eye(len(units))
    cross, push = np.split(np.linalg.solve(R, np.hstack([Q[n:, :n], AB[:, n:].T]) / units), 2, 1)
    B = AB[:, n:] / units.T
    A, G, P = AB[:, :n] - B @ cross, B @ push, Q[:n, :n] - (Q[n:, :n] / units).T @ cross
    for _ in range(DOUBLINGS):
        try:
            both = np.linalg.solve(np.eye(n) + G @ P, np.hstack([A, G]))
        except np.linalg.LinAlgError:
            break
        more = A.T @ P @ both[:, :n]
        A, G, P = A @ both[:, :n], G + A @ both[:, n:] @ A.T, P + (more + more.T) / 2
        if not (np.diag(more) > 1e-9 * np.diag(P)).any():
            break
    return np.asarray(P)


def covariance(F: Floats, start: Floats, added: Floats) -> Floats:
    """Where S <- F S F' + added leads from `start`."""
    for _ in range(DOUBLINGS):
        added, F = added + F @ added @ F.T, F @ F
    return np.asarray(added + F @ start @ F.T)
