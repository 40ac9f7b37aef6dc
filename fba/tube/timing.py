"""When to be where: the windows in which regions are entered, and the pace along a route."""

from collections.abc import Iterator

import numpy as np

from fba.arrays import Floats
from fba.tube.model import Model
from fba.tube.routes import SAMPLES, Route, lengths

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
    effort = np.sqrt(lengths(route, model.scale[: model.n]) + 1e-12).cumsum()
    return tuple(np.rint(arrival * effort / effort[-1]).astype(int).repeat(2).tolist())


def nearby(windows: Windows, index: int, step: int, horizon: int) -> Iterator[Windows]:
    """One region's window, opened earlier or later at either end, or moved whole."""
    for early, late in ((-1, 0), (0, 1), (1, 1), (-1, -1), (1, 0), (0, -1)):
        first, last = windows[index] + early * step, windows[index + 1] + late * step
        first, last = max(first, 0), min(last, horizon)
        if first <= last:
            before = (min(time, first) for time in windows[:index])
            yield (*before, first, last, *(max(time, last) for time in windows[index + 2 :]))


def paced(model: Model, route: Route, windows: Windows) -> Floats:
    """(T + 1, n) points of the route: evenly spaced, unless the inputs cannot keep that pace."""
    scale, points = model.scale[: model.n], [route.legs[0, 0]]
    axes = model.problem.task.boxes.axes
    jumps = np.subtract.outer(np.arange(SAMPLES), np.arange(SAMPLES)) / SAMPLES  # to, from
    for leg, first, last in zip(route.legs, windows[::2], windows[1::2], strict=True):
        times = range(len(points), first + 1)
        moving = np.where(jumps < 0, np.inf, len(times) * jumps**2)
        cost, choices = np.where(np.arange(SAMPLES), np.inf, 0.0), []
        for t in times:  # by dynamic programming
            short = np.maximum(np.abs(leg - model.drift[t]) - model.authority[t], 0) / scale
            choices.append((cost + moving).argmin(axis=1))
            cost = (cost + moving).min(axis=1) + 100 * np.minimum(short[:, axes], 10).sum(axis=1)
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


def retimed(path: Floats, old: Windows, new: Windows) -> Floats:
    """A path, stretched so that what it did in the old windows it does in the new."""
    times = np.interp(np.arange(new[-1] + 1), (0, *new), (0, *old))
    stretched = np.column_stack([np.interp(times, range(len(path)), column) for column in path.T])
    stretched[0] = path[0]
    return stretched
