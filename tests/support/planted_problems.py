"""Problems that are known to have a tube, for measuring whether the search finds one.

Each is built around a plan and an LQG tracker. Its limits, goal and obstacles are a few deviations
from that loop, whose risk, counted as the tube's theorem counts it, is under `MOST_RISK`.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from tests.support.planted_loops import Dice, Redraw, Task
from tests.support.planted_maps import (
    big_maze_task,
    clutter_task,
    doors_task,
    forest_task,
    maze_task,
    slanted_task,
)
from tests.support.planted_plants import limited_task, open_task, rod_task
from tests.support.planted_schedules import stops_task, timed_task
from tests.support.planted_specs import Planted, Spec, loosened, loosening, noisier, written

__all__ = [
    "FAMILIES",
    "MOST_RISK",
    "Planted",
    "forest_problem",
    "loosened",
    "loosening",
    "maze_problem",
    "noisier",
    "pair",
    "planted",
    "rod_problem",
]

MOST_RISK = 1e-3
MARGINS = (4.2, 5.5)  # in deviations
ATTEMPTS, ATTEMPTS_PER_KIND = 200, 10

FAMILIES: dict[str, Callable[[Dice], Task]] = {
    "open": open_task,
    "limited": limited_task,
    "maze": maze_task,
    "doors": doors_task,
    "clutter": clutter_task,
    "timed": timed_task,
    "stops": stops_task,
    "slanted": slanted_task,
}


def _drawn(
    build: Callable[[Dice], Task],
    name: str,
    margins: tuple[float, float],
    most_risk: float = MOST_RISK,
) -> tuple[Task, Dice]:
    key = zlib.crc32(name.encode())
    for attempt in range(ATTEMPTS):
        kinds = np.random.default_rng([key, 1, attempt // ATTEMPTS_PER_KIND])
        rng = np.random.default_rng([key, 2, attempt])
        dice = Dice(kinds, rng, rng.uniform(*margins))
        with suppress(Redraw):
            task = build(dice)
            if task.risk() < most_risk:
                return task, dice
    raise RuntimeError(f"{name}: no problem in {ATTEMPTS} attempts")


def planted(family: str, seed: int, margin: float | None = None) -> Planted:
    """Draw a problem. A `margin` in deviations replaces the usual ones, and `MOST_RISK` with 1."""
    name = f"{family} {seed}"
    margins, most_risk = (MARGINS, MOST_RISK) if margin is None else ((margin, margin), 1.0)
    task, dice = _drawn(FAMILIES[family], name, margins, most_risk)
    return written(task, name, dice)


def maze_problem(side: int, seed: int) -> Spec:
    """A maze of `side` by `side` cells, whose walls are 8 deviations from its centre line."""
    if side < 2:
        raise ValueError("a maze needs a side of at least 2")
    name = f"maze {side} x {side}, {seed}"
    return written(_drawn(lambda dice: big_maze_task(dice, side), name, (8, 8))[0], name).spec


def forest_problem(boxes: int, seed: int) -> Spec:
    """A plan of about 40 steps among this many small boxes, most of them far from it."""
    if boxes < 1:
        raise ValueError("a forest needs at least 1 box")
    name = f"forest of {boxes}, {seed}"
    return written(_drawn(lambda dice: forest_task(dice, boxes), name, (6, 6))[0], name).spec


def rod_problem(states: int) -> Spec:
    """A rod to be heated evenly, by heaters that cannot cool."""
    return written(rod_task(states), f"rod of {states}").spec


def pair(family: str, seed: int) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """What was loosened, and the problem before and after. Odd seeds are made noisier first."""
    spec, key = planted(family, seed).spec, zlib.crc32(f"pair {family} {seed}".encode())
    if seed % 2:
        spec = noisier(spec, np.random.default_rng([key, 1]).uniform(1.5, 3))
    change, looser = loosening(spec, key)
    return change, spec, looser
