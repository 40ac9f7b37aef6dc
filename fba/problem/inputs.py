"""The set U of allowed inputs: a box, a polytope, or their intersection."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.polytopes import balanced


@dataclass(frozen=True, eq=False)
class InputSet:
    """U = {u : lower <= u <= upper and H u <= h}, with an interior. An input may be unlimited
    on one side."""

    lower: Floats  # (p,), or infinite
    upper: Floats  # (p,)
    H: Floats  # (rows, p)
    h: Floats  # (rows,)
    centre: Floats  # (p,), a point well inside
    extent: Floats  # (2, p), the smallest box around U
    window: Floats  # (2, p), the same, but cut short where it is out of all proportion
    # By its index, the only values that an input can take, ascending. H does not limit it.
    values: dict[int, Floats] = field(default_factory=dict)

    def facets(self, centre: Floats) -> Floats:
        """(facets, p): rows such that u is in U exactly when `facets @ (u - centre) <= 1`."""
        rows, limits = self.inequalities
        return np.asarray(rows / (limits - rows @ centre)[:, None])

    @property
    def inequalities(self) -> tuple[Floats, Floats]:
        """Rows and limits such that U is `rows @ u <= limits`."""
        return _inequalities(self.lower, self.upper, self.H, self.h)

    @property
    def rounding(self) -> float:
        """Twice the relative error that rounding can put in a row of H u; it errs inwards."""
        return (len(self.lower) + 4) * 2.0**-52

    @property
    def room(self) -> Floats:
        """(rows,): h - H centre, less what rounding could hide."""
        doubt = self.rounding * (np.abs(self.H) @ np.abs(self.centre) + np.abs(self.h))
        return np.asarray(np.where(self.H.any(axis=1), self.h - self.H @ self.centre - doubt, 1.0))

    def pull(self, largest: Floats | float = 0.0) -> float:
        """The most of its way to the centre by which `saturate` draws in an input that is in U, and
        is within the window or no larger than `largest`."""
        size = np.abs(self.H) @ np.maximum(np.abs(self.window).max(axis=0), largest) + np.abs(
            self.h
        )
        return float((4 * self.rounding * size / self.room).max(initial=0.0))

    def saturate(self, u: Floats) -> Floats:
        """sat(u) for (..., p) inputs: clipped to the box, then drawn towards the centre until
        H u <= h holds however it is rounded. An input that is inside by more is not changed.
        One with listed values goes to the nearest of them."""
        found = self._drawn_in(u)
        for index, values in self.values.items():
            between = (values[:-1] + values[1:]) / 2
            found[..., index] = values[between.searchsorted(u[..., index])]
        return found

    def _drawn_in(self, u: Floats) -> Floats:
        u = np.clip(u, self.lower, self.upper)
        if not len(self.h):
            return u
        move = u - self.centre
        used = move @ self.H.T + self.rounding * (np.abs(move) @ np.abs(self.H).T)
        excess = (used / self.room).max(axis=-1, initial=1.0, keepdims=True)
        return np.where(excess > 1, np.clip(self.centre + move / excess, self.lower, self.upper), u)


def _inequalities(lower: Floats, upper: Floats, H: Floats, h: Floats) -> tuple[Floats, Floats]:
    identity = np.eye(len(lower))
    rows, limits = np.vstack([identity, -identity, H]), np.concatenate([upper, -lower, h])
    binding = np.isfinite(limits) & (rows.any(axis=1) | (limits < 0))
    return rows[binding], limits[binding]


def no_inputs() -> InputSet:
    none, ends = np.zeros(0), np.zeros((2, 0))
    return InputSet(none, none, np.zeros((0, 0)), none, none, ends, ends)


def input_set(lower: Floats, upper: Floats, H: Floats, h: Floats) -> InputSet:
    """Check the limits and find a centre."""
    for index in np.flatnonzero(lower >= upper):
        raise InputError(
            f"input.lower: entry {index + 1} ({lower[index]:g}) is not below input.upper "
            f"({upper[index]:g}), so the input set is empty or flat. Order the limits; a fixed "
            "input belongs in system.offset."
        )
    rows, limits = _inequalities(lower, upper, H, h)
    extent = np.array([lower, upper])
    for _ in range(
        2 if H.any() or (h < 0).any() else 0
    ):  # again, in the units that the first finds
        extent = _extent(rows, limits, extent)
    for index in np.flatnonzero(np.isinf(extent).all(axis=0)):
        if not len(rows) or np.linalg.matrix_rank(balanced(rows, limits)[0]) < len(lower):
            raise unbounded(int(index))  # U holds a whole line
    for window in _windows(extent, H, h):
        centre = _deepest_point(rows, limits, window) if len(H) else window.mean(axis=0)
        if centre is not None:
            found = InputSet(lower, upper, H, h, centre, extent, window)
            if (found.room > 0).all():  # `saturate` relies on it
                return found
    raise _flat()


def unbounded(index: int) -> InputError:
    return InputError(
        f"input: the input set is unbounded along input {index + 1}. Give input.lower and "
        "input.upper, of which one may be inf, or more rows of input.H and input.h."
    )


def _windows(extent: Floats, H: Floats, h: Floats) -> Iterator[Floats]:
    """A limit that is a million times further from zero than the nearest counts as none, and is
    drawn in, less and less. This only places the centre, which any point inside U may be."""
    near = np.clip(0, *extent)
    slack = np.abs(h - H @ near)
    slack *= slack > 1e-9 * (np.abs(h) + np.abs(H) @ np.abs(near))
    with np.errstate(all="ignore"):
        lengths = slack[:, None] / np.abs(H)
    sizes = np.array(
        [np.where(lengths > 0, lengths, np.inf).min(0, initial=np.inf), np.abs(extent).min(0)]
    )
    size = np.nan_to_num(sizes, posinf=0).max(axis=0)
    for growth in 100.0 ** np.arange(9):
        reach = growth * np.where(size > 0, size, 1.0)
        drawn_in = near + 4 * len(near) * np.outer([-1, 1], reach)
        yield np.where(np.abs(extent) > 1e6 * reach, drawn_in, extent)


def _extent(rows: Floats, limits: Floats, known: Floats) -> Floats:
    """The smallest box around the polytope, given a larger one."""
    from scipy.optimize import linprog

    if not (known[0] < known[1]).all():
        raise _flat()
    p, origin = rows.shape[1], np.clip(0, *known)
    *scaled, unit = balanced(rows, limits - rows @ origin, known[1] - known[0])
    if linprog(np.zeros(p), *scaled, bounds=(None, None)).status != 0:
        raise InputError("input.H, input.h: the input set is empty. Loosen the inequalities.")
    extent = np.empty((2, p))
    for side, sign in enumerate((1.0, -1.0)):
        for index, direction in enumerate(np.eye(p)):
            answer = linprog(sign * direction, *scaled, bounds=(None, None))
            extent[side, index] = answer.x[index] if answer.status == 0 else -sign * np.inf
    return np.asarray(origin + unit * extent)


def _deepest_point(rows: Floats, limits: Floats, window: Floats) -> Floats | None:
    """The Chebyshev centre within the window, with each input measured against its own range."""
    from scipy.optimize import linprog

    middle, half = window.mean(axis=0), (window[1] - window[0]) / 2
    if not (half > 0).all():
        return None
    norms, identity = np.linalg.norm(rows * half, axis=1), np.eye(len(half))
    room = np.append((limits - rows @ middle) / norms, np.ones(2 * len(half)))
    faces = np.vstack([rows * half / norms[:, None], identity, -identity])
    depth = -np.eye(len(half) + 1)[-1]
    answer = linprog(depth, np.column_stack([faces, np.ones(len(room))]), room, bounds=(None, None))
    if answer.status != 0 or answer.x[-1] <= 1e-6:  # ten times the solver's tolerance; it refuses
        return None
    # The deepest point need not be unique; the middle is the even-handed choice.
    return np.asarray(middle + half * answer.x[:-1] * (room.min() < answer.x[-1] - 1e-9))


def _flat() -> InputError:
    return InputError(
        "input.H, input.h: the input set is flat (it has no interior). "
        "Loosen the inequalities, or remove the input that the others fix."
    )
