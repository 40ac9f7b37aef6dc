"""The true shape of a box, which may limit outputs, as seen along one, two or three coordinates."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from fba.arrays import Floats
from fba.polytopes import faces


def shadow(box: tuple[Floats, Floats], lift: Floats, within: Floats, shown: list[int]) -> Floats:
    """(corners, shown): the projection of the box's part that is `within` (2, n) limits on the
    states. In two dimensions the corners are in order. There are none if that part is empty.

    The hull grows by the furthest point beyond each of its faces, until there is none.
    """
    n = lift.shape[1]
    if max(shown) < n and not np.isfinite([box[0][n:], box[1][n:]]).any():  # a box stays a box
        low, high = np.maximum(box[0][:n], within[0]), np.minimum(box[1][:n], within[1])
        ends = np.array(list(itertools.product(*zip(low[shown], high[shown], strict=True))))
        ordered = ends[[0, 1, 3, 2]] if len(shown) == 2 else ends
        return ordered if (low <= high).all() else ordered[:0]
    span = np.where(within[1] > within[0], within[1] - within[0], 1.0)
    rows, limits = faces(*box, lift)
    norms, seen = np.linalg.norm(rows * span, axis=1), lift[shown] * span
    table = rows * span / norms[:, None], (limits - rows @ within[0]) / norms
    size, bounds = np.linalg.norm(seen, axis=1), np.column_stack([0 * span, within[1] > within[0]])

    def furthest(directions: Floats) -> Floats:
        found = [linprog(-(d / size) @ seen, *table, bounds=bounds).x for d in directions]
        return np.reshape([seen @ x / size for x in found if x is not None], (-1, len(shown)))

    axes = np.eye(len(shown))
    points = furthest(np.vstack([-axes, axes, axes - 0.7, 0.7 - axes]))
    for _ in range(6 if len(points) and len(shown) > 1 else 0):
        hull = ConvexHull(points, qhull_options="QJ")
        planes = np.unique(hull.equations.round(6), axis=0)
        more = furthest(planes[:, :-1])
        points, beyond = points[hull.vertices], (more * planes[:, :-1]).sum(axis=1) + planes[:, -1]
        if beyond.max() < 1e-5:
            break
        points = np.vstack([points, more])
    return np.asarray(points * size + lift[shown] @ within[0])
