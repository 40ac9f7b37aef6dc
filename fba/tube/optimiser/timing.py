"""When to be where: the windows in which regions are entered, and the pace along a route."""

from collections.abc import Iterator

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.routes import SAMPLES, Route, blocked, lengths

# The first and last step of each region's window, in order. A safety task has (N, N).
Windows = tuple[int, ...]


def arrivals(horizon: int) -> list[int]:
    """From the latest down to 0. Their sum is a few times the horizon."""
    times = [horizon]
    while times[-1]:
        times.append(min(round(0.7 * times[-1]), times[-1] - 1))
    return times


def passing(model: Model, route: Route, arrival: int) -> Windows:
    """One step in each region. As under a limit on force, a leg takes the root of its length."""
    effort = np.sqrt(lengths(route, model.scale[: model.m]) + 1e-12).cumsum()
    allowed = _allowed(route.regions, model.problem.task.horizon)
    times = np.clip(np.rint(np.clip(arrival, *allowed[:, -1]) * effort / effort[-1]), *allowed)
    return tuple(times.astype(int).repeat(2).tolist())


def _allowed(regions: Boxes, horizon: int) -> Floats:
    """(2, regions): the first and last step at which each can be entered, given their order."""
    first, last = regions.during[:, 0], np.minimum(regions.during[:, 1], horizon)
    return np.array([np.maximum.accumulate(first), np.minimum.accumulate(last[::-1])[::-1]])


def nearby(
    windows: Windows, index: int, step: int, regions: Boxes, horizon: int
) -> Iterator[Windows]:
    """One region's window, opened earlier or later at either end, or moved whole."""
    for early, late in ((-1, 0), (0, 1), (1, 1), (-1, -1), (1, 0), (0, -1)):
        first, last = windows[index] + early * step, windows[index + 1] + late * step
        first, last = max(first, 0), min(last, horizon)
        if first <= last:
            before = (min(time, first) for time in windows[:index])
            moved = [*before, first, last, *(max(time, last) for time in windows[index + 2 :])]
            yield tuple(
                np.clip(moved, *_allowed(regions, horizon).repeat(2, 1)).astype(int).tolist()
            )


def paced(model: Model, route: Route, windows: Windows) -> Floats:
    """(T + 1, m) points of the route: evenly spaced, unless the inputs cannot keep that pace or a
    box with a window is in the way."""
    m, task, points = model.m, model.problem.task, [route.legs[0, 0]]
    scale, axes, gates = model.scale[:m], task.boxes.axes, task.unsafe.where(task.unsafe.timed)
    jumps = np.subtract.outer(np.arange(SAMPLES), np.arange(SAMPLES)) / SAMPLES  # to, from
    for leg, first, last in zip(route.legs, windows[::2], windows[1::2], strict=True):
        times, tolls = range(len(points), first + 1), _tolls(gates, leg, scale)
        cost, choices = np.where(np.arange(SAMPLES), np.inf, 0.0), []
        for t in times:  # by dynamic programming
            short = np.maximum(np.abs(leg - model.drift[t, :m]) - model.authority[t, :m], 0) / scale
            toll = gates.active(t) @ tolls
            passed = np.subtract.outer(toll.cumsum(), toll.cumsum())
            moving = np.where(jumps < 0, np.inf, len(times) * jumps**2 + 30 * passed)
            choices.append((cost + moving).argmin(axis=1))
            cost = (cost + moving).min(axis=1) + 100 * np.minimum(short[:, axes], 10).sum(axis=1)
            cost += 30 * toll
        places = [SAMPLES - 1]
        for choice in choices[:0:-1]:
            places.append(choice[places[-1]])
        if len(times) > SAMPLES / 2:  # or it would move in fits
            width = 2 * len(times) // SAMPLES
            padded = np.pad(places, width, "edge")
            places = np.convolve(padded, np.ones(2 * width + 1) / (2 * width + 1), "valid").tolist()
        at = places[::-1][: len(times)]
        points += list(np.column_stack([np.interp(at, range(SAMPLES), x) for x in leg.T]))
        points += [leg[-1]] * (last - first)
    return np.array(points)


def _tolls(gates: Boxes, leg: Floats, scale: Floats) -> Floats:
    """(gates, SAMPLES): 1 where the way to a point meets a gate, and less near it."""
    tolls, before = np.zeros((len(gates), SAMPLES)), np.vstack([leg[0], leg[:-1]])
    for toll, gate in zip(tolls, gates.each(), strict=True):
        toll += blocked(gate, before, leg) + 0.2 * blocked(gate.grown(0.05 * scale), before, leg)
    return tolls


def retimed(path: Floats, old: Windows, new: Windows) -> Floats:
    """A path, stretched so that what it did in the old windows it does in the new."""
    times = np.interp(np.arange(new[-1] + 1), (0, *new), (0, *old))
    stretched = np.column_stack([np.interp(times, range(len(path)), column) for column in path.T])
    stretched[0] = path[0]
    return stretched
