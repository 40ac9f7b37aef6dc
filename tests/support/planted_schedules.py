"""Planted tasks in which time and order matter: gates, traffic, stops and a choice of goals."""

from dataclasses import replace

import numpy as np

from tests.support.planted_loops import Array, Box, Dice, Loop, Redraw, Task, region
from tests.support.planted_maps import wall
from tests.support.planted_vehicles import (
    as_noisy_as_fits,
    centred,
    drive,
    journey,
    rectangle,
    scatter,
)


def _moving(box: Box, velocity: Array, when: int, hold: int, steps: int, bounds: Box) -> list[Box]:
    """An obstacle that is at `box` at step `when`, as the boxes that it sweeps in `hold` steps."""
    boxes = []
    for first in range(0, steps + 1, hold):
        shifts = np.outer([first - when, first + hold - when], velocity)
        low, high = box.low + shifts.min(axis=0), box.high + shifts.max(axis=0)
        if (low < bounds.high).all() and (high > bounds.low).all():
            boxes.append(Box(box.axes, low, high, first, first + hold - 1))
    return boxes


def _gates(dice: Dice, order: int, speed: float) -> Task:
    """Doors that are open only about when the plan passes, so that it must hurry, then wait."""
    count, width, door = dice.pick(1, 2, 2, 3), dice.real(1.5, 4), dice.log(0.4, 1.2)
    half = dice.log(0.05, 0.3)
    route, walls, gates, waits = [(0.0, 0.0)], [], [], {}
    for i in range(count):
        x, y = 12 * (i + 1) / (count + 1), dice.pick(0, 1) * dice.real(door - width, width - door)
        walls += wall(x, half, width, [(y, door)])
        gates.append(rectangle((x - half, x + half), (y - door / 2, y + door / 2)))
        if i == count - 1 or dice.chance(0.4):
            waits[len(route)] = dice.whole(6, 30)
        route += [(x - half - 0.9, y), (x + half + 0.9, y)]
    bounds = rectangle((-1.5, 13.5), (-width, width))
    trip = as_noisy_as_fits(
        dice, drive(dice, [*route, (12, 0)], order, speed, waits), walls, bounds
    )
    for gate in gates:
        passing = np.flatnonzero(trip.loop.clearances(gate) < dice.margin)
        shut, again = int(passing[0]) - dice.whole(1, 3), int(passing[-1]) + dice.whole(2, 4)
        walls += [replace(gate, last=shut)] if shut >= 0 else []
        walls += [replace(gate, first=again)] if dice.chance(0.7) else []
    return journey(dice, trip, walls, bounds)


def _layby(dice: Dice, order: int, speed: float) -> Task:
    """A cart fills a corridor, coming the other way or from behind. There is one lay-by."""
    lane, x, bay = dice.real(0.3, 0.7), dice.real(3, 7), dice.real(0.5, 0.9)
    side, hold, half = dice.sign(), dice.whole(2, 4), dice.real(0.3, 1)
    velocity = dice.pick(-dice.real(0.7, 1.5), -1.0, dice.real(1.8, 2.5)) * speed
    wait = int(2 * (half + 0.6) / abs(velocity)) + 2 * hold + dice.whole(0, 6)
    route = [(0, 0), (x, 0), (x, side * (lane + bay)), (x, 0), (10, 0)]
    trip = drive(dice, route, order, speed, {2: wait})
    far = side * (lane + 2 * bay)
    bounds = rectangle((-1, 11), (-side * lane, far))
    walls = [rectangle(span, (side * lane, far)) for span in ((-1, x - bay), (x + bay, 11))]
    cart, steps = rectangle((x - half, x + half), (-lane, lane)), int(1.3 * trip.loop.steps)
    walls += _moving(cart, np.array([velocity, 0]), trip.arrivals[2], hold, steps, bounds)
    return journey(dice, as_noisy_as_fits(dice, trip, walls, bounds), walls, bounds)


def _traffic(dice: Dice, order: int, speed: float) -> Task:
    """Obstacles that cross a road or run along it, each aimed at a vehicle that goes straight."""
    sway = dice.pick(0.0, 1.5, 1.5)
    route = [(0, 0), *((x, dice.real(-sway, sway)) for x in (dice.real(1.5, 4), 7)), (10, 0)]
    trip = drive(dice, route, order, speed, {1: dice.whole(8, 25), 2: dice.whole(0, 10)})
    trip = trip.with_deviation(dice.log(0.015, 0.08))
    loop, hold, wanted = trip.loop, dice.whole(3, 6), dice.pick(1, 2, 3, 4)
    bounds = loop.around(trip.axes, slice(None), dice.margin).grown(dice.real(0.1, 0.8))
    movers: list[list[Box]] = []
    for _ in range(20):
        x, angle = dice.real(3, 9.5), dice.real(0.5, 2 * np.pi - 0.5)
        box = centred(loop, trip.axes, np.array([x, 0]), dice.rng.uniform(0.4, 1, 2))
        velocity = speed * dice.real(0.4, 1.3) * np.array([np.cos(angle), np.sin(angle)])
        boxes = _moving(box, velocity, int(x / speed), hold, int(1.3 * loop.steps), bounds)
        room = min(loop.room(each, dice.margin) for each in boxes)
        if room > -0.2 and sum(map(len, movers)) + len(boxes) <= 60:
            movers.append([each.grown(min(room, 1)) for each in boxes])
        if len(movers) == wanted:
            break
    return journey(dice, trip, [box for boxes in movers for box in boxes], bounds)


def timed_task(dice: Dice) -> Task:
    return dice.pick(_gates, _layby, _traffic)(dice, dice.pick(1, 2), dice.log(0.12, 0.4))


def _false_goal(dice: Dice, loop: Loop, goal: Box, bounds: Box) -> tuple[Box, list[Box]]:
    """A copy of the goal that cannot be had, and the obstacles that see to it."""
    kind = dice.pick("taken", "taken", "fenced", "outside", "early")
    middle, half = (goal.low + goal.high)[:2] / 2, (goal.high - goal.low)[:2] / 2
    for _ in range(20):
        place = dice.rng.uniform(bounds.low, bounds.high)
        if kind == "outside":
            place[0] = bounds.low[0] - half[0] - dice.real(0.1, 1)
        shift = np.concatenate([place - middle, np.zeros(len(goal.axes) - 2)])
        box = Box(goal.axes, goal.low + shift, goal.high + shift)
        if kind == "outside":
            return box, []
        if kind == "early":  # it closes when the plan's top speed has covered a third of the way
            speed = np.abs(np.diff(loop.states[:, :2], axis=0)).max()
            gap = (np.abs(place - loop.states[0, :2]) - half).max()
            if gap > 1:
                return replace(box, last=int(gap / speed / 3)), []
            continue
        blocks = [centred(loop, [0, 1], place, half * dice.real(0.95, 1.2))]
        if kind == "fenced":
            x, y = np.array([place - half - 0.1, place + half + 0.1]).T.tolist()
            sides = [rectangle((a, a), y) for a in x] + [rectangle(x, (b, b)) for b in y]
            blocks = [side.grown(0.05) for side in sides]
        if min(loop.room(block, dice.margin) for block in blocks) >= 0:
            return box, blocks
    raise Redraw


def stops_task(dice: Dice) -> Task:
    """Stops in order, a choice of goals, or both, with an obstacle or two on each leg."""
    count, false_goals = dice.pick((1, 0), (2, 0), (3, 0), (4, 0), (0, 3), (0, 7), (1, 5), (2, 2))
    ends = dice.rng.uniform(0, 10, (count + 2, 2))
    route = [ends[0]]
    for i in range(1, len(ends)):
        while np.linalg.norm(ends[i] - ends[i - 1]) < 4:
            ends[i] = dice.rng.uniform(0, 10, 2)
        leg = ends[i] - ends[i - 1]
        aside = dice.sign() * dice.real(0.15, 0.35) * np.array([-leg[1], leg[0]])
        route += [ends[i] - leg / 2 + aside, ends[i]]
    length = np.abs(np.diff(route, axis=0)).max(axis=1).sum()
    waits = {2 * i + 2: dice.pick(0, 0, 2, 10) for i in range(count)}
    trip = drive(dice, route, dice.pick(1, 2), min(length / dice.log(30, 140), 0.5), waits)
    trip = trip.with_deviation(dice.log(0.015, 0.1))
    loop, visit, windows = trip.loop, [], dice.chance(0.5)
    for step in trip.arrivals[2:-1:2]:
        box = region(dice, loop, trip.axes, step)
        if windows and dice.real(0, 1) < 0.7:
            box = replace(box, first=max(0, step - dice.whole(0, 5)), last=step + dice.whole(0, 5))
        visit.append((box, step))
    bounds = loop.around(trip.axes, slice(None), dice.margin).grown(dice.real(1, 2.5))
    avoid = scatter(dice, trip, bounds, 2 * count + dice.whole(2, 6), 0.6, ends, trip.axes)
    task = journey(dice, trip, avoid, bounds, ends)
    assert task.goal is not None
    others = [_false_goal(dice, loop, task.goal, bounds) for _ in range(false_goals)]
    avoid = avoid + [block for _, blocks in others for block in blocks]
    return replace(task, visit=visit, avoid=avoid, other_goals=[box for box, _ in others])
