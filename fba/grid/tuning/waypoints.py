"""Where the mean should be at each decision, if targets could lie anywhere.

With waypoints d_1, ..., d_K, each limit on an input, on the state or on the mean is a face

    z = (limit - row @ d) / deviation

The law is affine, so z is too. The waypoints minimise log(the sum of exp(-SLOPE z)), which is
convex and stands in for the risk. Obstacles and stops are left to the grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp

SLOPE = 2.5  # of the logarithm of a normal tail, near two deviations
MOST_WAYPOINTS, SETTLING = 24, 6  # to a goal; before a safety task holds still
# The deviation of an input, against its room. A policy can put off a correction that is too large.
LEAST_USE, MOST_USE = 0.01, 0.3

Face = tuple[
    Floats, Floats, Floats, Floats
]  # rows on the mean and on the target, limits, deviations


@dataclass(frozen=True, eq=False)
class Waypoints:
    points: Floats  # (K + 1, n), from the initial mean
    jump: Floats  # (n,), the largest deviation of the mean about them
    score: float  # the lower the better


def waypoints(imdp: Imdp) -> Waypoints:
    """The best over the boxes of the goal, and over some decisions at which to arrive."""
    task, most = imdp.problem.task, min(imdp.decisions, MOST_WAYPOINTS)
    if task.is_safety:
        return _solve(imdp, min(imdp.decisions, SETTLING), None)
    found, decisions = [], np.arange(1, imdp.decisions + 1)
    for box in task.automaton.goal.each()[:4]:
        usable = decisions[box.active(decisions * imdp.length)[:, 0] & (decisions <= most)]
        picked = np.unique(np.geomspace(1, len(usable) or 1, 6).round().astype(int)) - 1
        found += [_solve(imdp, count, box) for count in (usable[picked] if len(usable) else [most])]
    return min(found, key=lambda own: own.score + 0.05 * len(own.points))


def _sides(boxes: Boxes, lift: Floats) -> tuple[Floats, Floats]:
    lower, upper = boxes.common
    limits = np.concatenate([upper, -lower])
    return np.vstack([lift, -lift])[np.isfinite(limits)], limits[np.isfinite(limits)]


def _faces(imdp: Imdp, k: int, goal: Boxes | None, last: bool) -> Iterator[Face]:
    """Of decision k, which ends in the goal if one is given."""
    task, grouping, forecasts = imdp.problem.task, imdp.grouping, imdp.schedule.forecasts
    jump, forecast = forecasts[k - 1].jump * bool(k), forecasts[k]
    gain = grouping.facets @ grouping.steer
    use = deviations(gain @ grouping.A[-1] @ jump).clip(LEAST_USE, MOST_USE)
    yield -gain @ grouping.A[-1], gain, 1 + gain @ grouping.drift, use
    span = imdp.grid.upper - imdp.grid.lower
    for i in range(1, min(imdp.length, task.horizon - k * imdp.length) + 1):
        boxes = task.automaton.stay.at(k * imdp.length + i)
        rows, limits = _sides(boxes + goal if goal and i == imdp.length else boxes, task.lift)
        M, N, c = grouping.mean_after(i)
        spread = deviations(rows @ np.hstack([M @ jump, forecast.inside[i - 1]]))
        yield rows @ M, rows @ N, limits - rows @ c, np.maximum(spread, 1e-3 * np.abs(rows) @ span)
    rows, limits = _sides(Boxes(imdp.grid.lower[None], imdp.grid.upper[None]), np.eye(len(span)))
    spread = np.maximum(deviations(forecast.jump) * (not last), 0.02 * span)
    yield 0 * rows, rows, limits, np.abs(rows) @ spread


def _solve(imdp: Imdp, count: int, goal: Boxes | None) -> Waypoints:
    start = imdp.problem.initial.mean
    n, blocks, offsets = len(start), [], []
    holds = goal is None and count < imdp.decisions  # then one more decision stays where it is
    for k in range(count + holds):
        last = k == count - 1 and not holds
        faces = _faces(imdp, k, goal if last else None, last)
        on_mean, on_target, limits, spread = map(np.concatenate, zip(*faces, strict=True))
        block = np.zeros((len(limits), count + 1, n))
        block[:, k] += on_mean
        block[:, min(k + 1, count)] += on_target
        blocks.append(SLOPE * block[:, 1:].reshape(len(limits), -1) / spread[:, None])
        offsets.append(SLOPE * (block[:, 0] @ start - limits) / spread)
    points, score = _least_log_sum(np.vstack(blocks), np.concatenate(offsets))
    used = imdp.schedule.forecasts[: count - 1 + holds]
    jump = np.max([0 * start, *(deviations(forecast.jump) for forecast in used)], axis=0)
    points = points.reshape(count, n).clip(imdp.grid.lower, imdp.grid.upper)
    return Waypoints(np.vstack([start, points]), jump, score)


def _least_log_sum(rows: Floats, offsets: Floats) -> tuple[Floats, float]:
    """Minimise logsumexp(rows @ x + offsets) by Newton's method, from blunt to sharp."""
    Q, R = np.linalg.qr(rows)
    y = -Q.T @ offsets
    for blunt in (100.0, 10.0, 3.0, 1.0):
        for _ in range(20):
            terms = (Q @ y + offsets) / blunt
            weights = softmax(terms)
            slope = weights @ Q
            curvature = (Q.T * weights) @ Q - np.outer(slope, slope) + 1e-7 * np.eye(len(y))
            step = np.linalg.solve(curvature, slope)
            if slope @ step < 1e-4:
                break
            sizes = 0.3 ** np.arange(12)
            y -= blunt * sizes[logsumexp(terms - np.outer(sizes, Q @ step), axis=1).argmin()] * step
    return np.linalg.solve(R, y), float(logsumexp(Q @ y + offsets))
