"""Limits on outputs that are not linear, where their linearisation along the plan misleads.

At the centre of the disc x^2 + y^2 <= r^2 the output is flat, so it seems never to move; and its
face at 0 seems near, though nothing can cross it.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.problem.definition import Problem

if TYPE_CHECKING:
    from fba.plant.nonlinear import NonlinearPlant

FURTHEST = 3.0  # scales; a state is taken never to stray further from its plan
CORNERS = 8  # pairs of opposite corners, that are tried of a box
MOST_STEPS = 200  # that are looked at; each stands for its neighbours
CLOUD = 2000  # points about the start, at every scale, from whose lowest a minimum is sought

_SHARES = np.geomspace(1e-4, 1, 32)  # of a distance, that are tried


def without_idle_faces(problem: Problem) -> Problem:
    """The same task, without the faces that lie at or beyond an end of their output's range."""
    assert problem.equations
    eq, task = problem.equations, problem.task
    if all(eq.affine(root) is not None for root in eq.outputs.values()):
        return problem
    least, most = eq.ranges.copy()
    for axis, root in enumerate(eq.outputs.values(), len(eq.names)):
        if axis in task.boxes.axes and eq.affine(root) is None:
            lower, upper = task.boxes.lower[:, axis], task.boxes.upper[:, axis]
            least[axis] = max(least[axis], _idle_face(problem, root, 1, lower))
            most[axis] = min(most[axis], -_idle_face(problem, root, -1, -upper))

    def opened(boxes: Boxes) -> Boxes:
        lower = np.where(boxes.lower <= least, -np.inf, boxes.lower)
        upper = np.where(boxes.upper >= most, np.inf, boxes.upper)
        has_face = Boxes(lower, upper).bounded.any(axis=1, keepdims=True)  # a box must keep one
        lower, upper = np.where(has_face, [lower, upper], [boxes.lower, boxes.upper])
        return Boxes(lower, upper, boxes.during)

    goal, avoid, stay, visit = map(opened, (task.goal, task.avoid, task.stay, task.visit))
    return replace(problem, task=replace(task, goal=goal, avoid=avoid, stay=stay, visit=visit))


@np.errstate(all="ignore")
def _idle_face(problem: Problem, root: int, sign: int, faces: Floats) -> float:
    """The highest of the faces under which no point is found to take `sign` times an output, or
    -inf. Interval arithmetic cannot tell that x^2 + x y + y^2 is never negative; a search can."""
    eq, faces, rng = problem.equations, faces[np.isfinite(faces)], np.random.default_rng(0)
    assert eq
    start = np.concatenate([problem.initial.mean[: eq.known], problem.input.centre, [0.0]])
    read = sorted(eq.graph.variables([root]))

    def value(moves: Floats) -> Floats:
        variables = {at: start[at] + move for at, move in zip(read, moves, strict=True)}
        found = sign * eq.graph.evaluate([root], variables)[0]
        return np.where(np.isnan(found), np.inf, found)

    cloud = rng.normal(size=(len(read), CLOUD)) * 10 ** rng.uniform(-3, 3, CLOUD)
    values = value(cloud)
    if values.min() == np.inf or not (faces <= values.min()).any():
        return -np.inf
    lowest = minimize(value, cloud[:, values.argmin()], method="Powell").fun
    slack = 1e-12 * np.median(np.abs(values[np.isfinite(values)]))  # for rounding at a minimum
    return float(faces[faces <= min(lowest, values.min()) + slack].max(initial=-np.inf))


@np.errstate(all="ignore")
def output_ranges(
    plant: "NonlinearPlant", path: Floats, scale: Floats, steps: Ints, normals: Floats, room: Floats
) -> Floats:
    """(T + 1, n + p): a box about the path, within which the remainder of the outputs'
    linearisation takes none of them over a limit. Most of its half-widths are infinite.

    The limits are half-spaces, which the path is `room` short of at their `steps`.
    """
    eq, n, widths = plant.equations, plant.n, np.full(path.shape, np.inf)
    for index, root in enumerate(eq.outputs.values()):
        weights = normals[:, n + index]
        if eq.affine(root) is not None or not weights.any():
            continue
        rooms = np.full((2, len(path)), np.inf)  # upwards and downwards
        counts = (weights != 0) & (room > 0) & (steps > 0)
        sides = (weights[counts] < 0).astype(int)
        np.minimum.at(rooms, (sides, steps[counts]), room[counts] / np.abs(weights[counts]))
        limited = np.flatnonzero(np.isfinite(rooms).any(axis=0))
        read = sorted(eq.graph.variables([root]) & set(range(len(eq.states))))
        if len(limited) and read:
            every = 1 + len(limited) // MOST_STEPS
            some = limited[::every]
            points = np.column_stack([path[some, :n], some])
            found = _box(plant, index, points, rooms[:, some], read, scale).repeat(every, axis=0)
            at = np.ix_(limited, np.array(read))
            widths[at] = np.minimum(widths[at], found[: len(limited)])
    return widths


def _box(
    plant: "NonlinearPlant",
    index: int,
    points: Floats,
    rooms: Floats,
    read: list[int],
    scale: Floats,
) -> Floats:
    """(points, read): for one output at rows of (s, the step), along the states that it reads."""
    values, slopes = (part[:, index] for part in plant.output_jacobian(points, scale))

    def share_that_fits(moves: Floats) -> Floats:
        """(moves, points): of each of the (moves, points, read), taken either way."""
        tried = np.multiply.outer(np.outer([1, -1], _SHARES), moves)
        moved = np.broadcast_to(points, (*tried.shape[:-1], points.shape[1])).copy()
        moved[..., read] += tried
        found = plant.outputs(moved.reshape(-1, points.shape[1]).T)[index].reshape(tried.shape[:-1])
        remainder = found - values - (tried * slopes[:, read]).sum(axis=-1)
        fits = ((remainder <= rooms[0]) & (-remainder <= rooms[1])).all(axis=0)
        return np.asarray(_SHARES[(fits.cumprod(axis=0).sum(axis=0) - 1).clip(0)])

    furthest = np.tile(FURTHEST * scale[read], (len(points), 1))
    widths = furthest * share_that_fits(np.eye(len(read))[:, None] * furthest).T
    signs = np.random.default_rng(0).choice([-1, 1], (CORNERS, 1, len(read)))
    is_curved = widths < furthest
    # A product such as x y is flat along each axis. A state that only adds is left free.
    corners = np.where(is_curved | ~is_curved.any(axis=1, keepdims=True), widths, 0)
    widths = np.where(
        corners > 0, corners * share_that_fits(signs * corners).min(0)[:, None], widths
    )
    return np.where(widths < furthest, widths, np.inf)
