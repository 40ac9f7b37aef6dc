"""Feasibility first: a plan that obeys the dynamics, and passes each obstacle as a guide does.

With the half-spaces fixed, the plan solves a convex quadratic programme,

    minimise  (the sum of the squared shortfalls from the margins + a little effort) / 2,

by a primal-dual interior-point method whose Newton steps are Riccati passes. So its time is linear
in the horizon. A shortfall of the state weighs far more than one of the input, so the plan stays
clear of the obstacles even while it is too fast. The half-spaces are then chosen again around the
new plan, which lets the pace shift along the route, until the inputs suffice.
"""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.runtime import check_deadline
from fba.tube.optimiser import kernels, settings
from fba.tube.optimiser.constraints import HalfSpaces, constraints_of
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.separators import separate
from fba.tube.optimiser.shooting import shoot
from fba.tube.optimiser.timing import Timing


@dataclass(frozen=True, eq=False)
class Fit:
    timing: Timing
    path: Floats  # (T + 1, n + p)
    shortfall: float  # the sum of the squares; 0 if every margin is kept
    passes: int  # of Riccati's recursion, that it took


def fit(
    model: Model, guide: Floats, timing: Timing, *, obstacles: bool = True, rival: float = np.inf
) -> Fit:
    """`guide` is (T + 1, m or more), and need not obey the dynamics. A fit that is not on course
    to come near the shortfall `rival` is cut short."""
    model = model.on_schedule(timing.chances(model))
    if model.curve:
        return Fit(timing, *shoot(model, guide, timing, obstacles))
    T, m, avoid = timing.steps, model.m, model.problem.task.avoid
    path = np.tile(model.rest, (T + 1, 1))
    path[1:, : guide.shape[1]] = guide[1:]
    fixed, least = constraints_of(model, timing.chances(model), T), model.least_covariances(T)
    shortfalls, passes, blocked = list[float](), 0, obstacles and bool(avoid)
    for count in range(settings.CORRIDOR_ROUNDS if blocked else 1):
        check_deadline()
        constraints = fixed
        if blocked:
            constraints = fixed.with_obstacles(separate(avoid, path[:, :m], least, 0.0), T)
        rows = constraints.with_margins(least, settings.INPUT_MARGIN)
        path, more = _interior_point(model, rows, path, warm=count > 0)
        shortfalls.append(float((np.minimum(rows.room(path), 0) ** 2).sum()))
        passes, gained = passes + more, shortfalls[max(count - 2, 0)] - shortfalls[-1]
        if not shortfalls[-1] > settings.FITS:
            break
        if count > 1 and (gained < 0.03 * shortfalls[-1] or shortfalls[-1] - 8 * gained > rival):
            break
    return Fit(timing, path, shortfalls[-1] if shortfalls[-1] >= 0 else np.inf, passes)


def _interior_point(model: Model, rows: HalfSpaces, path: Floats, warm: bool) -> tuple[Floats, int]:
    """With c the room of each row, its shortfall y and its slack t satisfy t = c + y and t y = mu.
    The shortfall is also the row's multiplier, since its cost is y^2 / 2."""
    n = model.n
    effort = np.append(np.zeros(n), settings.CORRIDOR_EFFORT / model.scale[n:] ** 2)
    if not warm:  # the nearest path that obeys the dynamics
        weights = np.append(model.scale[:n] ** -2.0, 1e-3 * model.scale[n:] ** -2.0)
        path = path + model.step(path, np.tile(np.diag(weights), (len(path), 1, 1)), 0 * path)
    c = np.minimum(rows.room(path), 1e9)
    mu = (0.03 if warm else 1.0) * max(float(np.mean(np.minimum(c, 0) ** 2)) if len(c) else 0, 1)
    root = np.sqrt(c**2 + 4 * mu)
    y = np.where(c > 0, 2 * mu / (root + np.abs(c)), (root - c) / 2)
    t = mu / y
    for passes in range(1, 60):  # noqa: B007
        bend, wanted = y / (y + t), mu / y - c - y
        Q, q = np.tile(np.diag(effort), (len(path), 1, 1)), effort * (path - model.rest)
        kernels.gather(rows.steps, rows.normals, bend, y + bend * wanted, Q, q)
        change = model.step(path, Q, q)
        dc = -rows.along(change)
        dy = bend * (wanted - dc)
        dt = (mu - t * dy) / y - t
        steepest = max(-(dy / y).min(initial=0), -(dt / t).min(initial=0), 0.99)
        if not np.isfinite(steepest):
            break
        length = 0.99 / steepest
        path, c, y, t = path + length * change, c + length * dc, y + length * dy, t + length * dt
        gap = float(t @ y) / max(len(t), 1)
        if length > 0.7 and gap * len(t) < max(0.03 * float(y @ y), 2e-3 * len(path)):
            break
        mu = gap * (0.05 if length > 0.9 else 0.2 if length > 0.5 else 0.5)
    return path, passes
