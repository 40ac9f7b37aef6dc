"""The inputs that are tried, and the ranges of inputs that the upper bound covers."""

import itertools
import math

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.plant.intervals import Interval
from fba.problem.definition import Problem

MOST_INPUTS = 4096  # combinations of levels


def tried_inputs(problem: Problem) -> Floats:
    """(inputs, p), all in U, with the gentlest first."""
    limits, levels = problem.input, problem.method.levels or ()
    ticks = []
    for j, (low, high) in enumerate(limits.window.T.tolist()):
        even = np.linspace(low, high, levels[j]) if levels[j] > 1 else limits.centre[[j]]
        ticks.append(limits.values.get(j, even))
    _require_few(ticks)
    inputs = np.unique(limits.saturate(_combinations(ticks)), axis=0) if ticks else np.zeros((1, 0))
    size = np.where(np.ptp(limits.window, axis=0) > 0, np.ptp(limits.window, axis=0), 1)
    effort = (((inputs - np.clip(0, *limits.window)) / size) ** 2).sum(axis=1)
    return inputs[np.argsort(effort.round(12), kind="stable")]


def input_ranges(problem: Problem, most: int) -> Interval | None:
    """The (ranges, p) ends of boxes that cover U, about `most` of them; None if U has no bound."""
    limits, levels = problem.input, problem.method.levels or ()
    if not np.isfinite(limits.extent).all():
        return None
    free = [j for j in range(len(limits.lower)) if j not in limits.values]
    share = min(most / math.prod(levels[j] for j in free), 1) ** (1 / max(len(free), 1))
    lows, highs = [], []
    for j, (low, high) in enumerate(limits.extent.T):
        if len(limits.h):  # a linear programme found the extent, to its own tolerance
            low, high = low - 1e-6 * (high - low), high + 1e-6 * (high - low)
        cuts = np.linspace(low, high, max(round(share * levels[j]), 1) + 1)
        lows.append(limits.values.get(j, cuts[:-1]))
        highs.append(limits.values.get(j, cuts[1:]))
    return _combinations(lows), _combinations(highs)


def _combinations(ticks: list[Floats]) -> Floats:
    rows = list(itertools.product(*ticks))
    return np.array(rows, float).reshape(len(rows), len(ticks))


def _require_few(ticks: list[Floats]) -> None:
    if (count := math.prod(map(len, ticks))) > MOST_INPUTS:
        raise InputError(
            f"method.levels, input.values: they make {count:,} inputs to try in each cell, over "
            f"the limit of {MOST_INPUTS:,}. Use fewer."
        )
