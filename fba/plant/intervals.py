"""Interval arithmetic on expressions: limits between which each part stays, wherever it has a
value. They are rounded to nearest, so no proof may rest on them."""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from fba.arrays import Bools, Floats
from fba.plant.graph import NUMBER, OPERATIONS, SIGNAL, VARIABLE, Graph

Interval = tuple[Floats, Floats]
EVERYTHING: Interval = np.array(-np.inf), np.array(np.inf)

_DOMAINS = {"sqrt": (0, np.inf), "log": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


@np.errstate(all="ignore")
def intervals(
    graph: Graph, roots: Iterable[int], variables: Mapping[int, Interval]
) -> dict[int, Interval]:
    """By node, for every part of these expressions. A variable that is not given is free."""
    found: dict[int, Interval] = {}
    powers: dict[int, tuple[int, int]] = {}  # the base and the exponent of x * x * ...
    for index in graph.needed(roots):
        kind, operands, value = graph.nodes[index]
        factors = [powers.get(operand, (operand, 1)) for operand in operands]
        if kind == NUMBER:
            found[index] = np.array(value), np.array(value)
        elif kind == VARIABLE:
            found[index] = variables.get(int(value), EVERYTHING)
        elif kind == SIGNAL:
            found[index] = _of_signal(graph.signals[int(value)], *found[operands[0]])
        elif kind == "*" and factors[0][0] == factors[1][0]:
            base, exponent = powers[index] = factors[0][0], factors[0][1] + factors[1][1]
            found[index] = _of_operation("pow", found[base], (np.array(exponent),) * 2)
        else:
            found[index] = _of_operation(kind, *(found[operand] for operand in operands))
    return found


def _hull(values: list[Floats]) -> Interval:
    """A NaN, as from 0 times infinity or from outside a domain, adds nothing."""
    low, high = reduce(np.fmin, values), reduce(np.fmax, values)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _of_signal(signal: Floats, start: Floats, end: Floats) -> Interval:
    """A span with more than two of the signal's points inside it gets the whole signal's range."""
    times, heights = signal
    first, last = np.searchsorted(times, start, "right"), np.searchsorted(times, end) - 1
    inside = (np.clip(times.take(at, mode="clip"), start, end) for at in (first, last))
    low, high = _hull([np.interp(t, times, heights) for t in (start, end, *inside)])
    has_more = last > first + 1
    return np.where(has_more, heights.min(), low), np.where(has_more, heights.max(), high)


def _of_operation(kind: str, first: Interval, second: Interval | None = None) -> Interval:
    """Each is monotone between the ends and 0, unless it has a crest, a pole or a cut there."""
    function = OPERATIONS[kind]
    low, high = (np.clip(end, *_DOMAINS.get(kind, (None, np.inf))) for end in first)
    trials = [low, high, np.clip(0.0, low, high)]
    if second is None:
        least, most = _hull([function(trial) for trial in trials])
    else:
        others = [*second, np.clip(0.0, *second)]
        least, most = _hull([function(trial, other) for trial in trials for other in others])

    def passes(angle: float, period: float) -> Bools:
        return np.asarray(np.floor((high - angle) / period) >= np.ceil((low - angle) / period))

    if kind in ("sin", "cos"):
        crest = np.pi / 2 if kind == "sin" else 0.0
        least = np.where(passes(crest + np.pi, 2 * np.pi), -1, least)
        return least, np.where(passes(crest, 2 * np.pi), 1, most)
    if kind == "tan":
        is_broken = passes(np.pi / 2, np.pi)
    elif second is None:
        return least, most
    elif kind == "/":
        is_broken = (second[0] < 0) & (second[1] >= 0)
    elif kind == "pow":
        is_constant = second[0] == second[1]
        is_odd_pole = (second[0] < 0) & (second[0] % 2 == 1) & (high >= 0)
        is_broken = (low < 0) & (is_odd_pole | ~is_constant)
    elif kind == "atan2":
        is_cut = (low <= 0) & (high >= 0) & (second[0] <= 0)
        return np.where(is_cut, -np.pi, least), np.where(is_cut, np.pi, most)
    else:
        return least, most
    return np.where(is_broken, -np.inf, least), np.where(is_broken, np.inf, most)
