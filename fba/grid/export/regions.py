"""A label for each region of the task, on the states whose cell lies inside it."""

import re
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Ints
from fba.boxes import Boxes
from fba.problem.definition import Problem
from fba.task.definition import Task

LONGEST_NAME = 32  # characters of a user's name that its label keeps


class Region(NamedTuple):
    key: str  # where the problem has it
    boxes: Boxes


def regions_of(task: Task) -> dict[str, Region]:
    """By label. Each has a prefix and an underscore, which no keyword of a checker has."""
    found = {}
    for name in ("goal", "avoid", "visit", "stay"):
        for index, box in enumerate(getattr(task, name).each()):
            found[f"{name}_{index}"] = Region(f"task.{name}[{index}]", box)
    plain = {
        name: "region_" + re.sub(r"\W", "_", name[:LONGEST_NAME], flags=re.ASCII)
        for name in task.named
    }
    # A name that needed no change has the first right to its label.
    for name in sorted(task.named, key=lambda name: plain[name] != f"region_{name}"):
        label, count = plain[name], 1
        while label in found:
            count += 1
            label = f"{plain[name]}_{count}"
        found[label] = Region(f"regions.{name}", task.named[name])
    return found


def cells_inside(problem: Problem, boxes: Boxes) -> Bools:
    """(cells,): which lie inside one of these boxes, up to rounding, whatever its window.

    None is known to lie inside a limit on an output that is no sum of the states.
    """
    grid, inside = problem.grid, np.zeros(problem.grid.cells, bool)
    for lower, upper in boxes:
        here = np.ones(grid.cells, bool)
        for axis in np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)):
            row = problem.task.lift[axis]
            middle = sum(np.ix_(*(weight * grid.ticks(d) for d, weight in enumerate(row))))
            half = np.abs(row) @ (grid.width / 2 - grid.guard)
            here &= row.any() & (middle - half >= lower[axis]) & (middle + half <= upper[axis])
        inside |= here
    return inside.ravel()


def condition_on(indices: Ints) -> str:
    """In the PRISM language, that `index` is one of these, which ascend."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    terms = [f"index>={run[0]} & index<={run[-1]}" for run in runs if len(run)] or ["false"]
    while len(terms) > 1:  # in pairs, as the checkers' parsers recurse
        terms = [f"({' | '.join(terms[at : at + 2])})" for at in range(0, len(terms), 2)]
    return terms[0]
