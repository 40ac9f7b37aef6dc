"""A limit on how fast the inputs change: |u_t - u_{t-1}| <= rate, with u_{-1} = initial."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.inputs import InputSet


@dataclass(frozen=True, eq=False)
class Rate:
    most: Floats  # (p,), infinite for an input that may jump
    initial: Floats  # (p,), in U

    def slack(self, limits: InputSet) -> tuple[Floats, float]:
        """(a, b) such that a change of up to a - b |u_{t-1}| is within the rate, however it is
        rounded and whatever `InputSet.saturate` then does to it."""
        share = 2.0**-50 + 2 * limits.pull()
        return self.most * (1 - share) - 2 * limits.pull() * np.abs(limits.centre), share

    def saturate(self, u: Floats, previous: Floats, limits: InputSet) -> Floats:
        """sat(u): in U, and within the rate of the input before it."""
        most, share = self.slack(limits)
        most, u = np.maximum(most - share * np.abs(previous), 0.0), limits.saturate(u)
        if not len(limits.h):
            return np.asarray(np.clip(u, previous - most, previous + most))
        # Both ends are in U, so the line between them is.
        excess = (np.abs(u - previous) / (most + 1e-300)).max(axis=-1, keepdims=True)
        nearer = limits.saturate(previous + (u - previous) / np.maximum(excess, 1))
        # If drawing it in has taken it beyond the rate, the input stays as it was.
        within = (np.abs(nearer - previous) < self.most).all(axis=-1, keepdims=True)
        return np.where(excess > 1, np.where(within, nearer, previous), u)


def rate_limit(most: Floats, initial: Floats | None, limits: InputSet) -> Rate:
    for index in np.flatnonzero(most <= 0):
        raise InputError(f"input.rate: entry {index + 1} is {most[index]:g}. Give a rate above 0.")
    if initial is None:
        initial = _nearest_to_zero(limits)
    moved = np.abs(limits.saturate(initial) - initial)
    if (
        moved > limits.pull() / 2 * np.abs(initial - limits.centre)
    ).any():  # within what `slack` leaves
        raise InputError("input.initial: is outside the input limits. Give an input within them.")
    return Rate(most, initial)


def _nearest_to_zero(limits: InputSet) -> Floats:
    """By Lawson and Hanson's reduction of least distance to non-negative least squares."""
    from scipy.optimize import nnls

    clipped = np.clip(0.0, limits.lower, limits.upper)
    if (limits.H @ clipped <= limits.h).all():
        return limits.saturate(clipped) if limits.values else np.asarray(clipped)
    rows, room = limits.inequalities
    size, norms = np.linalg.norm(limits.centre), np.linalg.norm(rows, axis=1)
    table, last = -np.vstack([rows.T, room / size]) / norms, np.eye(len(clipped) + 1)[-1]
    residual = table @ nnls(table, last)[0] - last
    return limits.saturate(-size * residual[:-1] / residual[-1])
