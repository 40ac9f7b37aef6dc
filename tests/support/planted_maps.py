"""Planted tasks among fixed obstacles: mazes, doors, traps and clutter, square or slanted."""

import math
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from tests.support.planted_loops import Array, Box, Dice, Redraw, Task
from tests.support.planted_plants import output_task
from tests.support.planted_vehicles import (
    as_noisy_as_fits,
    centred,
    drive,
    journey,
    rectangle,
    scatter,
)

Cell = tuple[int, int]


@dataclass(frozen=True)
class Layout:
    """Walls in the plane, and a route between them."""

    route: Array
    walls: list[Box]
    bounds: Box

    def mapped(self, order: list[int], signs: Array) -> "Layout":
        """Mirror it, and perhaps swap its axes."""

        def moved(box: Box) -> Box:
            return rectangle(*(np.array([box.low, box.high])[:, order] * signs).T.tolist())

        walls = [moved(wall) for wall in self.walls]
        return Layout(self.route[:, order] * signs, walls, moved(self.bounds))


def _maze(dice: Dice, side: int, half: float, start: Cell, loops: float) -> Layout:
    """A depth-first maze of unit cells, with walls `2 half` thick, a share `loops` of them gone."""
    parents: dict[Cell, Cell] = {start: start}
    stack = [start]
    while stack:
        x, y = stack[-1]
        beside = [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
        new = [c for c in beside if c not in parents and min(c) >= 0 and max(c) < side]
        if new:
            stack.append(new[dice.whole(0, len(new) - 1)])
            parents[stack[-1]] = (x, y)
        else:
            stack.pop()
    links = {frozenset(link) for link in parents.items()}
    walls = []
    for turn in (1, -1):
        for line in range(1, side):
            pairs = [{(line - 1, i)[::turn], (line, i)[::turn]} for i in range(side)]
            shut = [frozenset(pair) not in links and dice.real(0, 1) >= loops for pair in pairs]
            for closed, group in groupby(range(side), shut.__getitem__):
                run = list(group)
                spans = [(line - half, line + half), (run[0] - half, run[-1] + 1 + half)]
                walls += [rectangle(*spans[::turn])] if closed else []
    cells = [(side - 1, side - 1)]
    while cells[-1] != start:
        cells.append(parents[cells[-1]])
    route = np.array(cells[::-1]) + 0.5
    corners = np.concatenate([[True], np.diff(route, 2, axis=0).any(axis=1), [True]])
    return Layout(route[corners], walls, rectangle((0, side), (0, side)))


def _small_maze(dice: Dice) -> Layout:
    side = dice.pick(3, 4, 5, 5, 6, 7, 8, 9)
    start = dice.pick((0, 0), (0, 0), (dice.whole(0, side // 2), dice.whole(0, side - 1)))
    return _maze(dice, side, dice.log(0.03, 0.3), start, dice.pick(0, 0, 0.1))


def wall(x: float, half: float, width: float, gaps: list[tuple[float, float]]) -> list[Box]:
    """A wall across a room, with gaps given by centre and size."""
    edges = [-width, *(y + s * size / 2 for y, size in sorted(gaps) for s in (-1, 1)), width]
    if any(a >= b for a, b in pairwise(edges)):
        raise Redraw
    return [rectangle((x - half, x + half), edges[i : i + 2]) for i in range(0, len(edges), 2)]


def _doors(dice: Dice) -> Layout:
    """Walls with a door each. A decoy is a slit too narrow for the noise, or a door to a closet."""
    count, decoy = dice.pick(1, 1, 2, 3, 4), dice.pick("none", "none", "slit", "closet")
    width, door, half = dice.real(2.5, 6), dice.log(0.25, 1.2), dice.log(0.03, 0.35)
    length = max(10, 3.5 * (count + 1))
    route, walls = [(0.0, dice.real(-1, 1))], []
    for i in range(count):
        x = length * (i + 1 + dice.real(-0.1, 0.1)) / (count + 1)
        y = dice.sign() * dice.real(0.4 * width, width - door)
        gaps, middle = [(y, door)], dice.real(-0.3, 0.3)
        if decoy == "slit":
            gaps.append((middle, door * dice.real(0.08, 0.3)))
        if decoy == "closet":
            gaps.append((middle, 1.2 * door))
            back, low, high = x + dice.real(0.8, 1.3), middle - 0.6 * door, middle + 0.6 * door
            walls += [rectangle((x, back), side) for side in ((low - 0.1, low), (high, high + 0.1))]
            walls.append(rectangle((back, back + 0.1), (low - 0.1, high + 0.1)))
        walls += wall(x, half, width, gaps)
        route += [(x - half - 0.8, y), (x + half + (1.7 if decoy == "closet" else 0.8), y)]
    route.append((length, dice.real(-1, 1)))
    return Layout(np.array(route), walls, rectangle((-1.5, length + 1.5), (-width, width)))


def _trap(dice: Dice) -> Layout:
    """A room about the start or the goal, whose mouth faces away from the other."""
    depth, width, mouth = dice.real(1, 3), dice.real(1.2, 3), dice.log(0.3, 2)
    half, side, lane = dice.log(0.04, 0.25), dice.sign(), dice.real(0.5, 1)
    slit = [(0.0, min(mouth, lane) * dice.real(0.08, 0.3))] if dice.chance(0.3) else []
    walls = wall(-depth, half, width, [(0, mouth)]) + wall(1.5, half, width, slit)
    for y in (-width, width):
        walls.append(rectangle((-depth - half, 1.5 + half), (y - half, y + half)))
    back, out, end = -depth - half - lane, width + half + lane, dice.real(5, 9)
    route = [(0, 0), (back, 0), (back, side * out), (2.5, side * out), (end, dice.real(-1, 1))]
    other = dice.pick(out + lane, width)  # the lane on the other side may be shut
    bounds = rectangle((back - lane, end + 1.5), (-side * other, side * (out + lane)))
    return Layout(np.array(route[:: dice.pick(1, 1, -1)]), walls, bounds)


def _through(dice: Dice, layout: Layout, order: int, slant: Array | None = None) -> Task:
    """Drive through a layout, which is drawn in the coordinates `slant @ position` if given."""
    layout = layout.mapped(dice.pick([0, 1], [1, 0]), np.array([dice.sign(), dice.sign()], float))
    route = layout.route if slant is None else np.linalg.solve(slant, layout.route.T).T
    length = np.abs(np.diff(route, axis=0)).max(axis=1).sum()
    speed = min(max(length / dice.log(25, 150), 0.05), 0.5 if order == 1 else 0.35)
    trip = drive(dice, route, order, speed, outputs=slant)
    axes = [0, 1] if slant is None else [2 * order, 2 * order + 1]
    bounds, *walls = (replace(box, axes=axes) for box in [layout.bounds, *layout.walls])
    if not walls:
        raise Redraw
    return journey(dice, as_noisy_as_fits(dice, trip, walls, bounds), walls, bounds)


def maze_task(dice: Dice) -> Task:
    return _through(dice, _small_maze(dice), dice.pick(1, 2))


def doors_task(dice: Dice) -> Task:
    return _through(dice, dice.pick(_doors, _doors, _trap)(dice), dice.pick(1, 2))


def _wander(dice: Dice, d: int, length: float, sway: float) -> Array:
    """A route from the origin that sways to the sides of the straight line."""
    heading = dice.rng.normal(size=d)
    heading /= np.linalg.norm(heading)
    route = np.linspace(0, length, dice.whole(3, 5))[:, None] * heading
    aside = dice.rng.normal(size=(len(route) - 2, d))
    aside -= np.outer(aside @ heading, heading)
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    route[1:-1] += sway * dice.rng.uniform(0.5, 1, (len(aside), 1)) * aside
    return np.asarray(route)


def _clutter(dice: Dice, d: int, outputs: Array | None = None) -> Task:
    order, route = dice.pick(1, 2), _wander(dice, d, 10, 3)
    trip = drive(dice, route, order, dice.log(0.08, 0.45), outputs=outputs)
    trip = trip.with_deviation(dice.log(0.015, 0.12))
    bounds = trip.loop.around(trip.axes, slice(None), dice.margin).grown(dice.real(0.3, 2))
    axes = trip.axes if outputs is None else list(range(d * order, d * order + len(outputs)))
    count = int(dice.log(6, 60))
    size = 0.5 * (dice.real(0.2, 0.6) * np.prod(bounds.high - bounds.low) / count) ** (1 / d)
    boxes = scatter(dice, trip, bounds, count, size, route[[0, -1]], axes)
    return journey(dice, trip, boxes, bounds)


def clutter_task(dice: Dice) -> Task:
    return _clutter(dice, dice.pick(2, 2, 3))


def _directions(angles: Array) -> Array:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def slanted_task(dice: Dice) -> Task:
    """A turned or sheared map, clutter of polygons, or a transfer with limits on outputs."""
    kind, angle = dice.pick("doors", "doors", "maze", "polygons", "plant"), dice.real(0.15, 1.4)
    if kind == "plant":
        return output_task(dice)
    if kind == "polygons":
        sides = dice.pick(2, 3, 4)
        return _clutter(dice, 2, _directions(angle + np.arange(sides) * np.pi / sides))
    slant = _directions(angle + np.array([0, np.pi / 2 + dice.pick(0, dice.real(-0.5, 0.5))]))
    layout = _small_maze if kind == "maze" else dice.pick(_doors, _doors, _trap)
    return _through(dice, layout(dice), dice.pick(1, 2), slant)


def big_maze_task(dice: Dice, side: int) -> Task:
    """From corner to corner of a maze, for a single integrator, at three steps a cell."""
    layout = _maze(dice, side, 0.1, (0, 0), 0)
    trip = as_noisy_as_fits(dice, drive(dice, layout.route, 1, 1 / 3), layout.walls, layout.bounds)
    return journey(dice, trip, layout.walls, layout.bounds)


def forest_task(dice: Dice, count: int) -> Task:
    """A short trip in the middle of a map that grows with the number of boxes."""
    route = _wander(dice, 2, 10, 1.5)
    trip = drive(dice, route, 1, 0.25).with_deviation(0.03)
    reach = max(12, math.sqrt(count))
    bounds = rectangle((-reach, reach), (-reach, reach))
    boxes = scatter(dice, trip, bounds, min(count, 3), 0.3, route[[0, -1]], trip.axes)
    while len(boxes) < count:
        place, half = dice.rng.uniform(-reach, reach, 2), dice.rng.uniform(0.15, 0.45, 2)
        box = centred(trip.loop, trip.axes, place, half)
        if trip.loop.room(box, dice.margin) >= 0:
            boxes.append(box)
    return journey(dice, trip, boxes, bounds)
