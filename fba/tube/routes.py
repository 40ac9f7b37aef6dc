"""First guesses at a plan: shortest paths on a lattice over the axes that obstacles limit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.tube.model import Model

NODES = 6000
CLEARANCES = (6.0, 1.5, 15.0, 4.0, 4.0)  # deviations, under which each route finds an edge dear
GOAL_BOXES = 4  # that get routes
SAMPLES = 40  # per leg


@dataclass(frozen=True, eq=False)
class Route:
    legs: Floats  # (regions, SAMPLES, n): evenly spaced, from the start or one region to the next
    box: int  # of the goal


def routes(model: Model, goal: Boxes) -> list[Route]:
    """Different ways through the stops to a box of `goal`, the likeliest first."""
    problem, scale = model.problem, model.scale[: model.n]
    task, start = problem.task, problem.initial.mean
    regions = [task.visit + Boxes(lower[None], upper[None]) for lower, upper in goal]
    straight = [Route(_straight(start, boxes, scale), box) for box, boxes in enumerate(regions)]
    straight = sorted(straight, key=lambda route: lengths(route, scale).sum())
    if not task.avoid:
        return straight
    lattice, found = Lattice.of(model, task.visit + goal), list[Route]()
    crowded = np.zeros((len(goal), len(lattice.points)), bool)
    for attempt, clearance in enumerate(CLEARANCES):
        for route in straight[: GOAL_BOXES if attempt < 2 else 1]:
            # The last attempts shun the routes found so far, and so pass obstacles another way.
            dear = crowded[route.box] * (attempt >= 3)
            legs = lattice.follow(route.legs, regions[route.box], clearance, dear)
            if legs is None:
                continue
            crowded[route.box] |= lattice.near(legs)
            others = (other.legs for other in found if other.box == route.box)
            if all(
                np.abs((legs - old)[..., lattice.axes] / lattice.span).max() > 0.1 for old in others
            ):
                found.append(Route(legs, route.box))
    return found or straight


def lengths(route: Route, scale: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(route.legs, axis=1) / scale, axis=2).sum(axis=1))


def _inside(point: Floats, lower: Floats, upper: Floats, scale: Floats) -> Floats:
    """A point well inside a box, that differs from `point` only where the box limits it."""
    inset = np.minimum((upper - lower) / 2, 0.2 * scale)
    return np.asarray(np.clip(point, lower + inset, upper - inset))


def _straight(start: Floats, regions: Boxes, scale: Floats) -> Floats:
    legs = []
    for lower, upper in regions:
        legs.append(np.linspace(start, _inside(start, lower, upper, scale), SAMPLES))
        start = legs[-1][-1]
    return np.array(legs)


@dataclass(frozen=True, eq=False)
class Lattice:
    axes: Ints
    span: Floats  # (axes,)
    points: Floats  # (nodes, axes); the first is the start
    edges: Ints  # (2, edges); none meets an obstacle
    clearance: Floats  # (nodes,), in deviations

    @staticmethod
    def of(model: Model, regions: Boxes) -> "Lattice":
        problem, axes = model.problem, model.problem.task.avoid.axes
        task, start = problem.task, problem.initial.mean[axes]
        avoid = Boxes(task.avoid.lower[:, axes], task.avoid.upper[:, axes])
        walls = task.stay
        if problem.domain:
            walls += Boxes(problem.domain.lower[None], problem.domain.upper[None])
        ticks = [_ticks(model, axis, task.avoid + regions, walls, len(axes)) for axis in axes]
        shape, span = [len(along) for along in ticks], np.array([np.ptp(t) for t in ticks])
        if math.prod(shape) <= 3 * NODES:
            index = np.indices(shape).reshape(len(axes), -1).T
        else:
            index = np.random.default_rng(0).integers(shape, size=(2 * NODES, len(axes)))
        middles = _straight(problem.initial.mean, regions, model.scale[: model.n])[:, -1, axes]
        points = np.column_stack([along[at] for along, at in zip(ticks, index.T, strict=True)])
        points = np.vstack([middles, points])
        points = np.vstack([start, points[~avoid.contain(points)]])
        # Neighbours are near in ticks, not in distance, so that narrow gaps are entered.
        places = np.column_stack(
            [np.interp(x, t, range(len(t))) for x, t in zip(points.T, ticks, strict=True)]
        )
        count = min(max(3 ** len(axes), 21), 27, len(points))
        near = KDTree(places).query(places, range(1, count + 1))[1]
        pairs = np.sort([np.arange(len(points)).repeat(count), near.ravel()], axis=0)
        edges = np.array(np.divmod(np.unique(pairs[0] * len(points) + pairs[1]), len(points)))
        edges = edges[:, ~_blocked(avoid, *points[edges]) | (edges[0] == 0) & avoid.contain(start)]
        noise = np.diag(model.errors[-1])[axes] + np.diag(model.jumps[-1])[axes]
        deviation = np.clip(np.sqrt(noise), 0.005 * span, 0.1 * span)
        clearance = np.full(len(points), np.inf)
        for lower, upper in task.avoid + walls.outside():
            if not np.delete(np.isfinite(lower) | np.isfinite(upper), axes).any():
                gap = np.maximum(np.maximum(lower[axes] - points, points - upper[axes]), 0)
                clearance = np.minimum(clearance, np.linalg.norm(gap / deviation, axis=1))
        return Lattice(axes, span, points, edges, clearance)

    def follow(self, legs: Floats, regions: Boxes, clearance: float, dear: Bools) -> Floats | None:
        """These straight legs, bent around the obstacles; None if there is no way."""
        toll = (1 + (clearance / (self.clearance + 0.1)) ** 3) * (1 + 5 * dear)
        length = np.linalg.norm(np.subtract(*self.points[self.edges]) / self.span, axis=1)
        weights = length * toll[self.edges].mean(axis=0) + 1e-9
        graph = csr_array((weights, tuple(self.edges)), (len(self.points),) * 2)
        legs, node = legs.copy(), 0
        for leg, (lower, upper) in zip(legs, regions, strict=True):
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


def _ticks(model: Model, axis: int, boxes: Boxes, walls: Boxes, dimension: int) -> Floats:
    """Even ones, and one between each two neighbouring faces, so that no gap is missed."""
    faces = np.concatenate([boxes.lower[:, axis], boxes.upper[:, axis], model.rest[[axis]]])
    faces = faces[np.isfinite(faces)]
    pad = 0.3 * max(np.ptp(faces), model.scale[axis])
    first = walls.lower[:, axis].max(initial=faces.min() - pad)
    last = walls.upper[:, axis].min(initial=faces.max() + pad)
    first, last = (first, last) if first < last else (faces.min() - pad, faces.max() + pad)
    faces = np.unique(np.clip(np.append(faces, [first, last]), first, last))
    count = min(max(int(0.7 * NODES ** (1 / dimension)), 4), 60)
    even = first + (last - first) * (np.arange(count) + 0.5) / count
    return np.union1d(even, (faces[1:] + faces[:-1]) / 2)


def _blocked(avoid: Boxes, first: Floats, second: Floats) -> Bools:
    """Whether each segment meets a box: whether the times that it spends in each slab overlap."""
    blocked, move = np.zeros(len(first), bool), np.where(second == first, 1e-200, second - first)
    least, most = np.minimum(first, second), np.maximum(first, second)
    for lower, upper in avoid:
        near = np.flatnonzero(((most >= lower) & (least <= upper)).all(axis=1))
        ends = (lower - first[near]) / move[near], (upper - first[near]) / move[near]
        enter, leave = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        blocked[near] |= enter <= leave
    return blocked
