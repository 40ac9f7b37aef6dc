"""A plant's modes in words, for messages."""

import numpy as np

from fba.arrays import Floats
from fba.problem.definition import System

MOST_NAMED = 6


def modes_of(A: Floats, basis: Floats, states: tuple[str, ...], least: float = 0.0) -> str:
    """The modes of A, as seen along the orthonormal columns of `basis`, with poles of at least this
    magnitude. Each is named by its pole per step and by the states that mostly make it up."""
    poles, vectors = np.linalg.eig((basis.T @ A @ basis).T)
    named = []
    for index in np.argsort(-np.abs(poles), kind="stable"):
        pole, weights = poles[index], np.abs(basis @ vectors[:, index])
        if pole.imag >= 0 and abs(pole) >= least:
            value = f"{pole.real:.4g}" + f" +- {pole.imag:.4g}i" * bool(pole.imag)
            mostly = ", ".join(np.array(states)[weights > 0.4 * weights.max()])
            named.append(f"{value} (in {mostly})")
    listed = "; ".join(named[:MOST_NAMED]) + "; ..." * (len(named) > MOST_NAMED)
    return f"the mode{'s' * (len(named) > 1)} at {listed}"


def unstable_modes(system: System) -> str:
    """Those that do not decay or, if all do, the slowest."""
    from scipy.linalg import matrix_balance

    A = matrix_balance(system.A, permute=False)[0]
    largest = float(np.abs(np.linalg.eigvals(A)).max())
    return modes_of(A, np.eye(len(A)), system.states, 0.9999 * min(largest, 1.0))


def unreached_modes(system: System, least: float) -> str:
    """Those that no input reaches, with poles of at least this magnitude; "" if there are none."""
    return _hidden(system.A, system.B, system.states, least)


def unseen_modes(system: System, least: float = 0.999) -> str:
    """Likewise, those that no sensor sees."""
    return _hidden(system.A.T, system.C.T, system.states, least)


def _hidden(A: Floats, B: Floats, states: tuple[str, ...], least: float) -> str:
    """The modes that are left outside the span of B, A B, A^2 B, ..."""
    from scipy.linalg import matrix_balance, null_space, orth

    A, (units, _) = matrix_balance(A, permute=False, separate=True)
    span = B / units[:, None]
    span = orth(span / (np.linalg.norm(span, axis=0) + 1e-300), 1e-10)
    change = A - np.eye(len(A)) * np.trace(A) / len(A)  # with the same span, at any sample period
    for _ in A:
        span = orth(np.hstack([span, change @ span / (np.abs(change).max() + 1e-300)]), 1e-10)
    basis = null_space(span.T) if span.size else np.eye(len(A))
    poles = np.linalg.eigvals(basis.T @ A @ basis)
    return modes_of(A, basis, states, least) if (np.abs(poles) >= least).any() else ""
