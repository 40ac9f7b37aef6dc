"""First guesses at a plan: shortest paths on a lattice over the axes that obstacles limit."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.problem.polytopes import nearest
from fba.tube.optimiser.model import Model

NODES = 6000
CLEARANCES = (6.0, 1.5, 15.0, 4.0, 4.0)  # deviations, under which each route finds an edge dear
GOAL_BOXES = 4  # that get routes
SAMPLES = 40  # per leg


@dataclass(frozen=True, eq=False)
class Route:
    legs: Floats  # (regions, SAMPLES, m): evenly spaced, from the start or one region to the next
    box: int  # of the goal
    regions: Boxes  # the stops, and the part of that box at which it aims


def routes(model: Model, goals: list[Boxes]) -> list[Route]:
    """Different ways through the stops to a part of one of the `goals`, the likeliest first."""
    task, scale, straight = model.problem.task, model.scale[: model.m], []
    for box, parts in enumerate(goals):
        for part in parts.each():
            if part.during[0, 1] >= task.visit.during[:, 0].max(initial=0):
                straight.append(Route(_straight(model, task.visit + part), box, task.visit + part))
    straight = sorted(
        straight, key=lambda route: (lengths(route, scale).sum(), -route.regions.during[-1, 1])
    )
    found = _around(model, task.avoid, straight)
    if task.avoid.timed.any():  # one with a window may also be passed before or after it
        found = _around(model, task.avoid.where(~task.avoid.timed), straight)[:3] + found
    return found or straight


def _around(model: Model, avoid: Boxes, straight: list[Route]) -> list[Route]:
    if not (avoid and straight):
        return straight
    lattice, found = Lattice.of(model, avoid, straight[:GOAL_BOXES]), list[Route]()
    crowded = np.zeros((GOAL_BOXES, len(lattice.points)), bool)
    for attempt, clearance in enumerate(CLEARANCES):
        for index, route in enumerate(straight[: GOAL_BOXES if attempt < 2 else 1]):
            # The last attempts shun the routes found so far, and so pass obstacles another way.
            legs = lattice.follow(route, clearance, crowded[index] * (attempt >= 3))
            if legs is None:
                continue
            crowded[index] |= lattice.near(legs)
            apart = (
                np.abs((legs - other.legs)[..., lattice.axes] / lattice.span).max()
                for other in found
                if other.regions is route.regions
            )
            if min(apart, default=1) > 0.1:
                found.append(replace(route, legs=legs))
    return found


def lengths(route: Route, scale: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(route.legs, axis=1) / scale, axis=2).sum(axis=1))


def _straight(model: Model, regions: Boxes) -> Floats:
    """Each leg ends well inside its region, and moves only as far as that takes."""
    start, scale, legs = model.rest[: model.m], model.scale[: model.m], []
    for lower, upper in regions:
        inset = np.minimum((upper - lower) / 2, 0.2 * scale)
        end = nearest(start, lower + inset, upper - inset, model.problem.task.lift, scale)
        legs.append(np.linspace(start, end, SAMPLES))
        start = end
    return np.array(legs)


@dataclass(frozen=True, eq=False)
class Lattice:
    axes: Ints  # independent ones first
    span: Floats  # (axes,)
    points: Floats  # (nodes, axes); the first is the start
    edges: Ints  # (2, edges); none meets an obstacle
    clearance: Floats  # (nodes,), in deviations

    @staticmethod
    def of(model: Model, obstacles: Boxes, straight: list[Route]) -> "Lattice":
        free, axes, spanned = _basis(model, obstacles)
        start, avoid = model.rest[axes], obstacles.along(axes)
        stay = model.problem.task.stay
        walls, boxes = (
            stay.where(~stay.timed) + model.arena,
            sum((r.regions for r in straight), obstacles),
        )
        middles = np.vstack([route.legs[:, -1] for route in straight])
        ticks = [_ticks(model, axis, boxes, middles, walls, len(free)) for axis in free]
        shape = [len(along) for along in ticks]
        if math.prod(shape) <= 3 * NODES:
            index = np.indices(shape).reshape(len(free), -1).T
        else:
            index = np.random.default_rng(0).integers(shape, size=(2 * NODES, len(free)))
        points = np.column_stack([along[at] for along, at in zip(ticks, index.T, strict=True)])
        span = np.ptp(points @ spanned.T, axis=0)
        points = np.vstack([middles[:, axes], points @ spanned.T])
        points = np.vstack([start, points[~avoid.contain(points)]])
        # Neighbours are near in ticks, not in distance, so that narrow gaps are entered.
        places = np.column_stack(
            [np.interp(x, t, range(len(t))) for x, t in zip(points.T, ticks, strict=False)]
        )
        count = min(max(3 ** len(free), 21), 27, len(points))
        near = KDTree(places).query(places, range(1, count + 1))[1]
        pairs = np.sort([np.arange(len(points)).repeat(count), near.ravel()], axis=0)
        edges = np.array(np.divmod(np.unique(pairs[0] * len(points) + pairs[1]), len(points)))
        edges = edges[:, ~blocked(avoid, *points[edges]) | (edges[0] == 0) & avoid.contain(start)]
        noise = np.diag(model.errors[-1])[axes] + np.diag(model.jumps[-1])[axes]
        deviation = np.clip(np.sqrt(noise), 0.005 * span, 0.1 * span)
        clearance = np.full(len(points), np.inf)
        for lower, upper in obstacles + walls.outside():
            if not np.delete(np.isfinite(lower) | np.isfinite(upper), axes).any():
                gap = np.maximum(np.maximum(lower[axes] - points, points - upper[axes]), 0)
                clearance = np.minimum(clearance, np.linalg.norm(gap / deviation, axis=1))
        return Lattice(axes, span, points, edges, clearance)

    def follow(self, route: Route, clearance: float, dear: Bools) -> Floats | None:
        """A straight route's legs, bent around the obstacles; None if there is no way."""
        toll = (1 + (clearance / (self.clearance + 0.1)) ** 3) * (1 + 5 * dear)
        length = np.linalg.norm(np.subtract(*self.points[self.edges]) / self.span, axis=1)
        weights = length * toll[self.edges].mean(axis=0) + 1e-9
        graph = csr_array((weights, tuple(self.edges)), (len(self.points),) * 2)
        legs, node = route.legs.copy(), 0
        for leg, (lower, upper) in zip(legs, route.regions, strict=True):
            cost, previous = dijkstra(graph, directed=False, indices=node, return_predecessors=True)
            lower, upper = lower[self.axes], upper[self.axes]
            outside = np.maximum(np.maximum(lower - self.points, self.points - upper), 0)
            off = np.abs(self.points - leg[-1, self.axes]) * np.isfinite(upper - lower)
            path = [
                int((cost + 0.1 * toll + ((1e6 * outside + 3 * off) / self.span).sum(1)).argmin())
            ]
            if outside[path[0]].any():
                return None
            while path[-1] != node:
                path.append(previous[path[-1]])
            corners, node = self.points[path[::-1]], path[0]
            steps = np.linalg.norm(np.diff(corners, axis=0) / self.span, axis=1)
            along = np.append(0, steps.cumsum())
            for axis, column in zip(self.axes, corners.T, strict=True):
                leg[:, axis] = np.interp(np.linspace(0, along[-1], SAMPLES), along, column)
        return legs

    def near(self, legs: Floats) -> Bools:
        passed = KDTree(legs.reshape(-1, legs.shape[2])[:, self.axes] / self.span)
        return np.asarray(passed.query(self.points / self.span)[0] < 0.15)


def _basis(model: Model, obstacles: Boxes) -> tuple[list[int], Ints, Floats]:
    """Independent coordinates among those that the obstacles limit, the most used first; these and
    all others that they determine; and the matrix that gives the second from the first."""
    lift, scale = model.problem.task.lift, model.scale[: model.m]
    rows, free = lift * scale[: lift.shape[1]] / scale[:, None], list[int]()
    used = obstacles.bounded.sum(axis=0)
    for axis in np.argsort(-used, kind="stable")[: len(obstacles.axes)].tolist():
        if np.linalg.matrix_rank(rows[[*free, axis]], rtol=1e-7) > len(free):
            free.append(axis)
    free.sort()
    shares = rows @ np.linalg.pinv(rows[free])
    within = np.linalg.norm(shares @ rows[free] - rows, axis=1) < 1e-6 * np.linalg.norm(
        rows, axis=1
    )
    axes = np.array([*free, *np.setdiff1d(np.flatnonzero(within), free)], int)
    return free, axes, (shares * scale[:, None] / scale[free])[axes]


def _ticks(
    model: Model, axis: int, boxes: Boxes, middles: Floats, walls: Boxes, dimension: int
) -> Floats:
    """Even ones, and one between each two neighbouring faces, so that no gap is missed."""
    faces = np.concatenate([boxes.lower[:, axis], boxes.upper[:, axis], model.rest[[axis]]])
    faces = faces[np.abs(faces - model.rest[axis]) <= 3 * model.scale[axis]]
    ends = middles[:, axis]  # a region may lie further off, by its limits on other coordinates
    faces = np.append(faces, ends[(ends < faces.min()) | (ends > faces.max())])
    pad = 0.3 * max(np.ptp(faces), model.scale[axis])
    first = walls.lower[:, axis].max(initial=faces.min() - pad)
    last = walls.upper[:, axis].min(initial=faces.max() + pad)
    first, last = (first, last) if first < last else (faces.min() - pad, faces.max() + pad)
    faces = np.unique(np.clip(np.append(faces, [first, last]), first, last))
    count = min(max(int(0.7 * NODES ** (1 / dimension)), 4), 60)
    even = first + (last - first) * (np.arange(count) + 0.5) / count
    return np.union1d(even, (faces[1:] + faces[:-1]) / 2)


def blocked(avoid: Boxes, first: Floats, second: Floats) -> Bools:
    """Whether each segment meets a box: whether the times that it spends in each slab overlap."""
    blocked, move = np.zeros(len(first), bool), np.where(second == first, 1e-200, second - first)
    least, most = np.minimum(first, second), np.maximum(first, second)
    for lower, upper in avoid:
        near = np.flatnonzero(((most >= lower) & (least <= upper)).all(axis=1))
        ends = (lower - first[near]) / move[near], (upper - first[near]) / move[near]
        enter, leave = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        blocked[near] |= enter <= leave
    return blocked
