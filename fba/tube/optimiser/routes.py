"""Guides for a plan: ways through the stops to the goal, in space and time, that keep clear of the
obstacles. They know the plant only by how fast its inputs move each coordinate."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.polytopes import nearest
from fba.runtime import check_deadline
from fba.tube.optimiser import settings
from fba.tube.optimiser.cells import Cells
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.timing import Timing
from fba.tube.proof.legs import legs_of


@dataclass(frozen=True, eq=False)
class Route:
    guide: Floats  # (T + 1, m)
    timing: Timing


def straight_routes(model: Model) -> list[Route]:
    """To each box of the goal as if there were no obstacles, the nearest first."""
    task, scale = model.problem.task, model.scale[: model.m]
    start = model.rest[: model.m]
    if task.is_safety:
        return [Route(np.tile(start, (task.horizon + 1, 1)), Timing((task.horizon,) * 2, 0))]
    corners = [start]
    for stop in task.visit:
        corners.append(_entry(model, corners[-1], *stop))
    away = np.maximum(task.goal.lower - corners[-1], corners[-1] - task.goal.upper).clip(0) / scale
    boxes = np.linalg.norm(away, axis=1).argsort(kind="stable")
    boxes = boxes[task.goal.during[boxes, 1] >= task.visit.during[:, 0].max(initial=0)]
    found = []
    for box in boxes[task.goal.during[boxes, 0] <= task.horizon][: settings.MOST_GOALS].tolist():
        end = _entry(model, corners[-1], task.goal.lower[box], task.goal.upper[box])
        found.append(_paced(model, np.array([*corners, end]), np.arange(1, len(corners) + 1), box))
    return found


def _entry(model: Model, start: Floats, lower: Floats, upper: Floats) -> Floats:
    """A point well inside a region, and no further off than that takes."""
    scale = model.scale[: model.m]
    inset = np.minimum((upper - lower) / 2, 0.2 * scale)
    task = model.problem.task
    return nearest(start, lower + inset, upper - inset, task.basis, scale, task.free)


def _paced(model: Model, corners: Floats, visits: Ints, box: int) -> Route:
    """At an even pace within each leg, with all the time that there is. `visits` are the corners
    in the regions."""
    speed = model.authority[max(model.problem.task.horizon // 3, 1), : model.m]
    moves = np.diff(corners, axis=0) / np.where(speed > 0, speed, np.inf)
    along = np.append(0, (np.linalg.norm(moves, 4, axis=1) + 1e-12).cumsum())
    shares = np.diff(along[visits], prepend=0) ** 0.75  # between a limit on speed and one on force
    horizon = model.problem.task.horizon
    last = Timing((horizon,) * 2 * len(visits), box).allowed(model)
    times = np.zeros(len(visits))
    for stage in range(len(visits)):  # each leg takes its share of what is left before any deadline
        began = times[stage - 1] if stage else 0
        spare = (np.array(last.windows[2 * stage :: 2]) - began) / shares[stage:].cumsum()
        times[stage:] = began + shares[stage] * spare.min()
        timing = Timing(tuple(np.rint(times).astype(int).repeat(2).tolist()), box).allowed(model)
        times[stage] = timing.windows[2 * stage]
    at = np.interp(range(timing.steps + 1), (0, *timing.windows[::2]), (0, *along[visits]))
    return Route(np.column_stack([np.interp(at, along, column) for column in corners.T]), timing)


def routes(model: Model, straight: list[Route], end: Floats) -> Iterator[Route]:
    """Different ways round the obstacles, the likeliest first. In a safety task, `end` is where the
    plant would go without them."""
    seen: list[Route] = []
    for chart, cells, shunned in _maps(model, straight, end, seen):
        for route in chart.routes(cells, shunned):
            if not any(_alike(model, route, other) for other in seen):
                yield route
            seen.append(route)


def _maps(
    model: Model, straight: list[Route], end: Floats, seen: list[Route]
) -> Iterator[tuple["_Chart", Cells, list[Route]]]:
    """Ever narrower clearances, near the task and then over all that can be reached. Last, the
    widest that gave a route again, with the routes to shun."""
    scale, (free, axes, spanned) = model.scale[: model.m], _basis(model)
    if not free:
        return
    reach = np.abs(model.drift[-1] - model.rest[: model.n]) + model.authority[-1]
    near, far = (
        _Chart.of(model, straight, end, distance, axes, spanned)
        for distance in (3 * scale, np.clip(reach[: model.m], 3 * scale, 1e4 * scale))
    )
    charts, useful = [near, far] if (far.unit > 1.1 * near.unit).any() else [near], []
    for clearance, chart in itertools.product(settings.CLEARANCES, charts):
        check_deadline()
        if cells := chart.cells(clearance):
            before = len(seen)
            yield chart, cells, []
            useful += [(chart, cells)] if len(seen) > before else []
    for chart, cells in itertools.islice(itertools.cycle(useful[:2]), settings.DETOURS):
        yield chart, cells, list(seen)


def _alike(model: Model, one: Route, other: Route) -> bool:
    """Whether each can be pulled straight onto the other, without meeting an obstacle."""
    avoid, (a, b) = model.problem.task.avoid, (one.guide, other.guide)
    if one.timing.box != other.timing.box:
        return False
    if model.avoid_is_timed:
        steps = np.arange(max(len(a), len(b)))
        a, b = (guide[steps.clip(max=len(guide) - 1)] for guide in (a, b))
        if (
            max(np.abs(np.subtract(one.timing.windows, other.timing.windows)))
            > 0.1 * len(steps) + 1
        ):
            return False
    else:  # each point of the one against the nearest of the other, both ways round
        scale, steps = model.scale[avoid.axes], np.zeros(len(a) + len(b), int)
        a, b = (guide[:: 1 + len(guide) // 400] for guide in (a, b))
        apart = np.abs((a[:, None, avoid.axes] - b[:, avoid.axes]) / scale).sum(axis=2)
        a, b = np.vstack([a, a[apart.argmin(axis=0)]]), np.vstack([b[apart.argmin(axis=1)], b])
        steps = steps[: len(a)]
    first, second = a[:, None, avoid.axes], b[:, None, avoid.axes]
    move, boxes = np.where(second == first, 1e-200, second - first), avoid.along(avoid.axes)
    near = (boxes.lower <= np.maximum(first, second)) & (boxes.upper >= np.minimum(first, second))
    at, box = np.nonzero(near.all(axis=2) & avoid.active(steps))
    ends = [(face[box] - first[at, 0]) / move[at, 0] for face in (boxes.lower, boxes.upper)]
    return not (np.minimum(*ends).max(axis=1) <= np.maximum(*ends).min(axis=1)).any()


@dataclass(frozen=True, eq=False)
class _Chart:
    """The coordinates that obstacles limit and inputs move, as origin + unit (M y), for y in the
    unit cube."""

    model: Model
    straight: list[Route]
    goals: Boxes
    axes: Ints  # independent ones first
    M: Floats
    origin: Floats
    unit: Floats

    @staticmethod
    def of(
        model: Model,
        straight: list[Route],
        end: Floats,
        distance: Floats,
        axes: Ints,
        spanned: Floats,
    ) -> "_Chart":
        """It covers the regions, and the obstacles' faces within `distance` of the start."""
        task, scale, free = model.problem.task, model.scale[: model.m], axes[: spanned.shape[1]]
        goals = task.goal.where([route.timing.box for route in straight] if task.goal else [])
        if task.is_safety:  # anywhere at all; or where the plant would go
            reach = np.outer([np.inf, 0.1], scale)
            goals = Boxes(end - reach, end + reach, np.array([task.horizon, np.inf]))
        points = np.vstack([model.rest[: model.m], end, *(route.guide for route in straight)])[
            :, free
        ]
        faces = np.vstack([task.avoid.lower, task.avoid.upper])[:, free]
        faces = np.where(np.abs(faces - points[0]) <= distance[free], faces, points[0])
        low, high = (f(np.vstack([points, faces]), axis=0) for f in (np.min, np.max))
        pad = 0.3 * np.maximum(high - low, scale[free])
        walls = (task.stay.where(~task.stay.timed) + model.arena).along(free).common
        low, high = np.maximum(low - pad, walls[0]), np.minimum(high + pad, walls[1])
        low, high = (
            np.minimum(low, points[0] - 1e-3 * pad),
            np.maximum(high, points[0] + 1e-3 * pad),
        )
        unit = np.append(high - low, scale[axes[len(free) :]])
        M = spanned * (high - low) / unit[:, None]
        M[: len(free)] = np.eye(len(free))
        return _Chart(model, straight, goals, axes, M, spanned @ low, unit)

    def _charted(self, boxes: Boxes) -> Boxes:
        lower, upper = (
            (a[:, self.axes] - self.origin) / self.unit for a in (boxes.lower, boxes.upper)
        )
        return Boxes(lower, upper, boxes.during)

    def cells(self, clearance: float) -> Cells | None:
        model, task, m = self.model, self.model.problem.task, self.model.m
        start, variances = model.rest[:m], np.diagonal(model.least_covariances(task.horizon)[-1])
        margin, walls = clearance * np.sqrt(variances[:m]), (task.stay + model.arena).outside()
        others = np.setdiff1d(np.flatnonzero(model.authority[-1, :m]), self.axes)
        avoid = task.avoid + walls.where(
            ~walls.bounded[:, others].any(axis=1) & walls.bounded[:, self.axes].any(axis=1)
        )
        # An obstacle that is near the start is grown only so far as leaves that free.
        away = (np.maximum(avoid.lower - start, start - avoid.upper) / margin).max(axis=1)
        share = np.where(avoid.active(0) & (away > 0), np.minimum(0.8 * away, 1), 1)[:, None]
        avoid = model.when_drifting_by(avoid, margin).grown(share * margin)
        applies, legs = np.ones((len(avoid), len(task.visit) + 1), bool), legs_of(task)
        if legs is not None:
            each = np.arange(applies.shape[1])
            applies[: len(legs)] = (legs[:, :1] <= each) & (each <= legs[:, 1:])
        ever = avoid.during[:, 0] <= avoid.during[:, 1]
        avoid, applies = self._charted(avoid.where(ever)), applies[ever]
        regions = task.visit + self.goals
        inset = np.minimum(margin, 0.35 * (regions.upper - regions.lower))
        regions = model.when_drifting_by(regions, 0.0) if task.goal else regions
        regions = replace(regions, lower=regions.lower + inset, upper=regions.upper - inset)
        d = self.M.shape[1]
        point = ((start[self.axes] - self.origin) / self.unit)[:d]
        return Cells.of(self.M, point, avoid, applies, self._charted(regions), task.horizon)

    def routes(self, cells: Cells, shunned: list[Route]) -> Iterator[Route]:
        """To each goal, at the least speed at which it can be reached, and then faster."""
        model, task, d = self.model, self.model.problem.task, self.M.shape[1]
        stops, free, slowness = len(task.visit), self.axes[:d], np.ones(len(cells.middles))
        for route in shunned:
            passed = (
                route.guide[:: 1 + len(route.guide) // 60, free] - self.origin[:d]
            ) / self.unit[:d]
            slowness += np.abs(cells.middles[:, None] - passed).max(axis=2).min(axis=1) < 0.07
        third = max(task.horizon // 3, 1)
        pace = self.unit[:d] * third / np.maximum(model.authority[third, free], 1e-300)
        pace = np.minimum(pace / pace.min(), 1e3)
        quick = cells.routes(
            stops, 1e-4 * pace / pace.max() / slowness.max(), slowness, task.horizon
        )
        goals = sorted(
            quick,
            key=lambda goal: np.linalg.norm(
                np.diff(quick[goal][:, 2:], axis=0) * pace, 4, axis=1
            ).sum(),
        )
        if not model.avoid_is_timed:
            yield from (self._route(quick[goal], goal) for goal in goals)
            return
        pace, left = pace / pace.max() * 4 * task.horizon, dict.fromkeys(goals, 0)
        while left and pace.max() > 0.3:
            for goal, rows in cells.routes(stops, pace, slowness, task.horizon).items():
                if goal in left:
                    yield self._route(rows, goal)
                    left[goal] += 1
            left = {goal: count for goal, count in left.items() if count < 4}
            pace = pace / settings.SPEED_STEP

    def _route(self, rows: Floats, goal: int) -> Route:
        model, task = self.model, self.model.problem.task
        straight = self.straight[goal if task.goal else 0]
        visits = np.searchsorted(rows[:, 1], np.arange(1, rows[-1, 1] + 1))
        corners = np.tile(model.rest[: model.m], (len(rows), 1))
        corners[:, self.axes] = self.origin + self.unit * (rows[:, 2:] @ self.M.T)
        if model.avoid_is_timed:
            windows = tuple(np.ceil(rows[visits, 0]).astype(int).repeat(2).tolist())
            timing = Timing(windows, straight.timing.box).allowed(model)
            steps = np.arange(timing.steps + 1)
            guide = np.column_stack([np.interp(steps, rows[:, 0], column) for column in corners.T])
            route = Route(guide, timing)
        else:
            others = np.setdiff1d(range(model.m), self.axes)
            ends = straight.guide[[0, *straight.timing.windows[::2]]]
            for axis in others:
                corners[:, axis] = np.interp(range(len(rows)), (0, *visits), ends[:, axis])
            route = _paced(model, corners, visits, straight.timing.box)
        unmoved = model.authority[-1, : model.m] == 0
        route.guide[:, unmoved] = model.drift[: len(route.guide), : model.m][:, unmoved]
        return route


def _basis(model: Model) -> tuple[list[int], Ints, Floats]:
    """Independent coordinates among those that the obstacles limit and the inputs move, the most
    used first; these and all others that they determine; and the matrix from the first to those."""
    task, scale = model.problem.task, model.scale[: model.m]
    rows, free = task.basis * scale[task.free] / scale[:, None], list[int]()
    used = task.avoid.bounded.sum(axis=0) * (model.authority[-1, : model.m] > 0)
    for axis in np.argsort(-used, kind="stable")[: np.count_nonzero(used)].tolist():
        if np.linalg.matrix_rank(rows[[*free, axis]], rtol=1e-7) > len(free):
            free.append(axis)
    if not free:
        return free, np.zeros(0, int), np.zeros((0, 0))
    shares = rows @ np.linalg.pinv(rows[free])
    within = np.linalg.norm(shares @ rows[free] - rows, axis=1) < 1e-6 * np.linalg.norm(
        rows, axis=1
    )
    axes = np.array([*free, *np.setdiff1d(np.flatnonzero(within), free)], int)
    return free, axes, (shares * scale[:, None] / scale[free])[axes]
