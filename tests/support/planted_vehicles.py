"""Single and double integrators that follow a route, and tasks that close in on them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from tests.support.planted_loops import (
    Array,
    Box,
    Dice,
    Loop,
    Plant,
    Redraw,
    Task,
    deadline,
    lqr,
    region,
    tight_limits,
    track,
)


@dataclass(frozen=True)
class Trip:
    loop: Loop
    route: Array
    arrivals: list[int]  # the step at each point of the route, or the middle of the wait there
    speed: float  # per step, along the axis that moves most

    @property
    def axes(self) -> list[int]:
        return list(range(self.route.shape[1]))

    def with_deviation(self, deviation: float) -> "Trip":
        now = self.loop.deviations[:, self.axes].max()
        return replace(self, loop=self.loop.with_noise(deviation / now))


def rectangle(x: Sequence[float], y: Sequence[float]) -> Box:
    return Box([0, 1], np.array([min(x), min(y)], float), np.array([max(x), max(y)], float))


def _blocks(pattern: ArrayLike, block: Array) -> Array:
    return np.asarray(np.kron(np.asarray(pattern, float), block), float)


def _vehicle(dice: Dice, d: int, order: int, period: float) -> tuple[Plant, Array]:
    """A plant, with noise of no particular size, and a gain for it."""
    one: Array = np.eye(d)
    names = list("xyz"[:d])
    spread = np.diag(dice.rng.uniform(0.7, 1.4, d) ** 2)
    if order == 1:
        A, B, C, W, P0 = one, period * one, one, spread, dice.log(0.2, 1.5) ** 2 * one
        gain = lqr(A, B, one, period**2 * dice.log(1, 30) * one)
    else:
        A, B = _blocks([[1.0, period], [0.0, 1.0]], one), _blocks([[period**2 / 2], [period]], one)
        per_step = _blocks(np.diag([1, 1 / period]), one)
        W = per_step @ _blocks([[1 / 3, 1 / 2], [1 / 2, 1.0]], spread) @ per_step / 10
        P0 = dice.log(0.2, 1.5) ** 2 * per_step @ _blocks(np.diag([1, 0.1]), one) @ per_step
        C = _blocks(np.diag([1, period]), one)[: dice.pick(d, d, 2 * d)]
        gain = lqr(A, B, _blocks(np.diag([1, 0]), one), period**4 * dice.log(10, 500) * one)
        names += [f"v{name}" for name in names]
    V = dice.log(0.3, 3) ** 2 * np.eye(len(C))
    return Plant(A, B, C, W, V, P0, np.zeros(len(A)), names), gain


def drive(
    dice: Dice,
    points: ArrayLike,
    order: int,
    speed: float,
    waits: Mapping[int, int] | None = None,
    outputs: Array | None = None,
) -> Trip:
    """Follow a route at an even speed, from rest to rest, waiting at some of its points.

    A double integrator takes a moving average of the velocities, and so rounds the corners.
    """
    route = np.array(points, float)
    d, period = route.shape[1], dice.pick(1.0, 1.0, 0.5, 0.2, 0.1, 0.05)
    plant, gain = _vehicle(dice, d, order, period)
    if outputs is not None:
        rows = np.hstack([outputs, np.zeros((len(outputs), len(plant.A) - d))])
        plant = replace(plant, outputs={f"s{i + 1}": row for i, row in enumerate(rows)})
    window = 1 if order == 1 else max(2, min(10, round(dice.real(0.6, 1.2) / speed)))
    moves: list[Array] = []
    arrivals = [0]
    for i, leg in enumerate(np.diff(route, axis=0), start=1):
        count = max(1, math.ceil(np.abs(leg).max() / speed - 1e-9))
        wait = (waits or {}).get(i, 0)
        moves += [leg / count] * count + [0 * leg] * wait
        arrivals.append(len(moves) - wait // 2 + window // 2)
    inputs = np.array(moves) / period
    if order == 2:
        velocities = np.array([np.convolve(v, np.ones(window) / window) for v in inputs.T]).T
        inputs = np.diff(velocities, axis=0, prepend=0, append=0) / period
    start = np.concatenate([route[0], np.zeros(len(plant.A) - d)])
    return Trip(track(plant, start, inputs, gain), route, arrivals, speed)


def as_noisy_as_fits(dice: Dice, trip: Trip, walls: list[Box], bounds: Box) -> Trip:
    """Scale the noise until the nearest wall is one margin from the plan."""
    loop = trip.loop
    least = min(loop.clearances(wall).min() for wall in walls)
    least = min(least, -np.divide(*loop.beyond(bounds)).max())
    if least * loop.deviations[:, trip.axes].max() < 0.04:  # the plan grazes a wall
        raise Redraw
    return replace(trip, loop=loop.with_noise(least / dice.margin))


def centred(loop: Loop, axes: list[int], place: Array, half: Array) -> Box:
    centre = loop.plant.coordinates[axes, : len(place)] @ place
    return Box(axes, centre - half, centre + half)


def scatter(
    dice: Dice, trip: Trip, bounds: Box, count: int, size: float, ends: Array, axes: list[int]
) -> list[Box]:
    """Obstacles on the straight lines between `ends`, then beside the plan, then anywhere.

    The first two sorts grow or shrink until they are one margin from the plan.
    """
    loop, d, rng = trip.loop, len(trip.axes), dice.rng
    near = [a + dice.real(0.25, 0.75) * (b - a) for a, b in pairwise(ends) for _ in range(2)]
    for step in rng.integers(loop.steps, size=count // 3):
        near.append(loop.states[step, :d] + rng.normal(size=d) * 1.5 * size)
    boxes = []
    for i, place in enumerate([*near, *rng.uniform(bounds.low, bounds.high, (count, d))]):
        box = centred(loop, axes, place, size * rng.uniform(0.4, 1.4, len(axes)))
        room = loop.room(box, dice.margin)
        box = box.grown(min(room, 2 * size if i < len(near) else 0))
        if (box.high - box.low).min() > 0.3 * size:
            boxes.append(box)
    return boxes[:count]


def require_in_the_way(trip: Trip, avoid: list[Box], ends: Array) -> None:
    """Redraw unless going straight from end to end, at the plan's speed, meets an obstacle."""
    times = np.cumsum([0, *np.abs(np.diff(ends, axis=0)).max(axis=1) / trip.speed])
    steps = np.linspace(0, times[-1], 1000)
    line = np.array([np.interp(steps, times, column) for column in ends.T]).T
    line = line @ trip.loop.plant.coordinates[:, : ends.shape[1]].T
    for box in avoid:
        inside = ((box.low < line[:, box.axes]) & (line[:, box.axes] < box.high)).all(axis=1)
        if (inside & box.active(steps)).any():
            return
    raise Redraw


def journey(
    dice: Dice, trip: Trip, avoid: list[Box], bounds: Box, ends: Array | None = None
) -> Task:
    """The task of a trip. A double integrator may also have to stop, or keep a speed limit."""
    require_in_the_way(trip, avoid, trip.route[[0, -1]] if ends is None else ends)
    loop, stay = trip.loop, [bounds]
    velocities = list(range(len(trip.axes), len(loop.plant.A)))
    if dice.chance(0.5) and velocities:
        box = loop.around(velocities, slice(None), dice.margin)
        most = np.full(len(velocities), max(-box.low.min(), box.high.max()))
        stay.append(Box(velocities, -most, most))
    goal = region(dice, loop, bounds.axes + (velocities if dice.chance(0.5) else []), loop.steps)
    limits = tight_limits(loop, dice.margin, symmetric=True, alike=dice.chance(0.7))
    return Task(loop, limits, deadline(dice, loop), goal, stay, avoid)
