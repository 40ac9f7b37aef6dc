"""The set U of allowed inputs: a box, a polytope, or their intersection."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError


@dataclass(frozen=True, eq=False)
class InputSet:
    """U = {u : lower <= u <= upper and H u <= h}, bounded and with an interior."""

    lower: Floats  # (p,), infinite where only H limits the input
    upper: Floats  # (p,)
    H: Floats  # (rows, p)
    h: Floats  # (rows,)
    centre: Floats  # (p,), a point well inside
    extent: Floats  # (2, p), the smallest box around U

    @property
    def facets(self) -> Floats:
        """(facets, p): rows such that u is in U exactly when `facets @ (u - centre) <= 1`."""
        rows, limits = self.inequalities
        return np.asarray(rows / (limits - rows @ self.centre)[:, None])

    @property
    def inequalities(self) -> tuple[Floats, Floats]:
        """Rows and limits such that U is `rows @ u <= limits`."""
        return _inequalities(self.lower, self.upper, self.H, self.h)

    @property
    def rounding(self) -> float:
        """Twice the relative error that rounding can put in a row of H u."""
        return (len(self.lower) + 4) * 2.0**-52

    @property
    def room(self) -> Floats:
        """(rows,): h - H centre, less what rounding could hide."""
        doubt = self.rounding * (np.abs(self.H) @ np.abs(self.centre) + np.abs(self.h))
        return np.asarray(np.where(self.H.any(axis=1), self.h - self.H @ self.centre - doubt, 1.0))

    def saturate(self, u: Floats) -> Floats:
        """sat(u) for (..., p) inputs: clipped to the box, then drawn towards the centre until
        H u <= h holds however it is rounded. An input that is inside by more is not changed."""
        u = np.clip(u, self.lower, self.upper)
        move = u - self.centre
        used = move @ self.H.T + self.rounding * (np.abs(move) @ np.abs(self.H).T)
        excess = (used / self.room).max(axis=-1, initial=1.0, keepdims=True)
        return np.where(excess > 1, np.clip(self.centre + move / excess, self.lower, self.upper), u)


def _inequalities(lower: Floats, upper: Floats, H: Floats, h: Floats) -> tuple[Floats, Floats]:
    identity = np.eye(len(lower))
    rows, limits = np.vstack([identity, -identity, H]), np.concatenate([upper, -lower, h])
    binding = np.isfinite(limits) & (rows.any(axis=1) | (limits < 0))
    return rows[binding], limits[binding]


def input_set(lower: Floats, upper: Floats, H: Floats, h: Floats) -> InputSet:
    """Check the limits and find a centre."""
    for index in np.flatnonzero(lower >= upper):
        raise InputError(
            f"input.lower: entry {index + 1} ({lower[index]:g}) is not below input.upper "
            f"({upper[index]:g}), so the input set is empty or flat. Order the limits; a fixed "
            "input belongs in system.offset."
        )
    rows, limits = _inequalities(lower, upper, H, h)
    extent = _extent(rows, limits) if len(H) and len(rows) else np.array([lower, upper])
    for index in np.flatnonzero(~np.isfinite(extent).all(axis=0)):
        raise InputError(
            f"input: the input set is unbounded along input {index + 1}. "
            "Give finite input.lower and input.upper, or more rows of input.H and input.h."
        )
    centre = _deepest_point(rows, limits, extent) if len(H) else extent.mean(axis=0)
    return InputSet(lower, upper, H, h, centre, extent)


def _extent(rows: Floats, limits: Floats) -> Floats:
    from scipy.optimize import linprog

    p = rows.shape[1]
    if linprog(np.zeros(p), rows, limits, bounds=(None, None)).status != 0:
        raise InputError("input.H, input.h: the input set is empty. Loosen the inequalities.")
    extent = np.empty((2, p))
    for side, sign in enumerate((1.0, -1.0)):
        for index, direction in enumerate(np.eye(p)):
            answer = linprog(sign * direction, rows, limits, bounds=(None, None))
            extent[side, index] = answer.x[index] if answer.status == 0 else -sign * np.inf
    return extent


def _deepest_point(rows: Floats, limits: Floats, extent: Floats) -> Floats:
    """The Chebyshev centre, with each input measured against its own range."""
    from scipy.optimize import linprog

    middle, half = extent.mean(axis=0), (extent[1] - extent[0]) / 2
    norms = np.linalg.norm(rows * half, axis=1)
    room = limits - rows @ middle
    if (half > 0).all():
        scaled = np.column_stack([rows * half, norms]) / norms[:, None]
        answer = linprog(-np.eye(len(half) + 1)[-1], scaled, room / norms, bounds=(None, None))
        if answer.status == 0 and answer.x[-1] > 1e-6:
            # The deepest point need not be unique; the middle is the even-handed choice.
            if (room / norms).min() >= answer.x[-1] - 1e-9:
                return np.asarray(middle)
            return np.asarray(middle + half * answer.x[:-1])
    raise InputError(
        "input.H, input.h: the input set is flat (it has no interior). "
        "Loosen the inequalities, or remove the input that the others fix."
    )
