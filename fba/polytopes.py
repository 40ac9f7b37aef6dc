"""Linear programmes over polytopes, in units in which the solver's absolute tolerances mean
something. No bound relies on their answers."""

import numpy as np

from fba.arrays import Floats, Ints


def balanced(rows: Floats, room: Floats, most: Floats | float = np.inf) -> tuple[Floats, ...]:
    """`rows @ x <= room` in x / unit: the new rows, the new room, and the units, up to `most`.

    The units bring the entries nearest to 1, in the least squares of their logarithms.
    """
    table = np.column_stack([rows, room])
    i, j = np.nonzero(table)
    pattern = np.hstack([np.eye(len(table))[i], np.eye(table.shape[1])[j]])
    units = np.linalg.lstsq(pattern, -np.log(np.abs(table[i, j])))[0][len(table) :]
    unit = np.minimum(np.exp(units[:-1] - units[-1]), most)
    norms = np.linalg.norm(rows * unit, axis=1) + ~rows.any(axis=1) * np.abs(room)
    return rows * unit / norms[:, None], room / norms, unit


def faces(lower: Floats, upper: Floats, lift: Floats) -> tuple[Floats, Floats]:
    """Rows and limits such that `lower <= lift @ x <= upper` is `rows @ x <= limits`."""
    limits = np.concatenate([upper, -lower])
    return np.vstack([lift, -lift])[np.isfinite(limits)], limits[np.isfinite(limits)]


def is_empty(lower: Floats, upper: Floats, lift: Floats) -> bool:
    """Whether no state has its coordinates within the box."""
    from scipy.optimize import linprog

    n, limited = lift.shape[1], np.isfinite([lower, upper]).any(axis=0)
    is_box = np.count_nonzero(lift[limited]) == limited.sum() == lift[limited].any(axis=0).sum()
    if (lower > upper).any() or is_box:
        return bool((lower > upper).any())
    rows, room, _ = balanced(*faces(lower, upper, lift))
    return bool(linprog(np.zeros(n), rows, room, bounds=(None, None)).status == 2)


def nearest(
    point: Floats, lower: Floats, upper: Floats, lift: Floats, scale: Floats, free: Ints
) -> Floats:
    """The coordinates of a state that is about the nearest to `point` within a box. `point` and
    `scale` have an entry per coordinate, and `lift` a column for each of those that are `free`."""
    from scipy.optimize import lsq_linear

    m, n = lift.shape
    if m == n:
        return np.asarray(np.clip(point, lower, upper))
    rows, far = lift * scale[free] / scale[:, None], np.full(n, np.inf)
    table = np.block([[rows, -np.eye(m)], [1e-3 * np.eye(n, n + m)]])
    low, high = (lower - point) / scale, (upper - point) / scale + 1e-9
    bounds = np.append(-far, low), np.append(far, high)
    move = lsq_linear(table, np.zeros(m + n), bounds, method="bvls").x[:n]
    return np.asarray(point + lift @ (move * scale[free]))
