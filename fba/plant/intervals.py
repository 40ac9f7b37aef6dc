"""Interval arithmetic on expressions.

`enclose` is rigorous, and a proof may rest on it. `intervals` gives limits between which each part
stays wherever it has a value. Those may be infinite, and are rounded to nearest, so no proof may.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats
from fba.plant.graph import NUMBER, SIGNAL, VARIABLE, Graph
from fba.plant.operations import LIBRARY_ULPS, OPERATIONS, ULP, Interval, Operation, hull

__all__ = ["Enclosure", "Interval", "enclose", "intervals"]

EVERYTHING: Interval = np.array(-np.inf), np.array(np.inf)
_TINY = 2.0**-1022  # the least normal double, which is more than any underflow loses


class Enclosure(NamedTuple):
    """Of an expression over boxes. Both limits are NaN where it may have no value, or overflow."""

    low: Floats
    high: Floats
    is_continuous: Bools  # False where a part may jump, or have no value; it broadcasts to `low`


@np.errstate(all="ignore")
def enclose(
    graph: Graph, roots: Iterable[int], variables: Mapping[int, Interval]
) -> list[Enclosure]:
    """Limits on the exact value of each expression, for variables between these finite ends.

    The ends broadcast, and each result has the shape of the variables that it reads. It may share
    memory with them, or with another result.
    """
    roots = list(roots)
    steps = {index: _step(graph, index) for index in graph.needed(roots)}
    last_use = {operand: index for index, (_, operands) in steps.items() for operand in operands}
    kept, found = set(roots), dict[int, Enclosure]()
    for index, (kind, operands) in steps.items():
        value, parts = graph.nodes[index].value, [found[operand] for operand in operands]
        given = [(part.low, part.high) for part in parts]
        jumps: Bools = np.array(False)
        if kind == NUMBER:
            limits = _finite(np.array(value), np.array(value))
        elif kind == VARIABLE:
            ends = (np.asarray(end, float) for end in variables[int(value)])
            limits = _finite(*np.broadcast_arrays(*ends))
        elif kind == SIGNAL:
            limits = _around_signal(graph.signals[int(value)], *given[0])
        elif kind == _WHOLE_POWER:
            limits = _around(OPERATIONS["pow"], [*given, _exponent(graph, index)])
        elif kind == "*" and any(graph.nodes[at] == (NUMBER, (), -1) for at in operands):
            limits = OPERATIONS[kind].limits(*given)  # a change of sign is exact
        else:
            limits = _around(operation := OPERATIONS[kind], given)
            if operation.jumps:
                jumps = operation.jumps(*given)
        found[index] = Enclosure(*limits, _all([~jumps, *(part.is_continuous for part in parts)]))
        for done in {index, *operands} - kept:
            if last_use.get(done, index) == index:
                del found[done]
    return [
        Enclosure(low, high, _all([is_continuous, ~np.isnan(low)]))
        for low, high, is_continuous in (found[root] for root in roots)
    ]


@np.errstate(all="ignore")
def intervals(
    graph: Graph, roots: Iterable[int], variables: Mapping[int, Interval]
) -> dict[int, Interval]:
    """By node, for every part of these expressions. A variable that is not given is free."""
    found: dict[int, Interval] = {}
    for index in graph.needed(roots):
        (kind, operands), value = _step(graph, index), graph.nodes[index].value
        given = [found[operand] for operand in operands]
        if kind == NUMBER:
            low = high = np.array(value)
        elif kind == VARIABLE:
            low, high = variables.get(int(value), EVERYTHING)
        elif kind == SIGNAL:
            low, high = _of_signal(graph.signals[int(value)], *given[0])
        elif kind == _WHOLE_POWER:
            low, high = OPERATIONS["pow"].limits(*given, _exponent(graph, index))
        else:
            if domain := OPERATIONS[kind].domain:
                given = [(np.clip(start, *domain), np.clip(end, *domain)) for start, end in given]
            low, high = OPERATIONS[kind].limits(*given)
        found[index] = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return found


_WHOLE_POWER = "whole power"


def _step(graph: Graph, index: int) -> tuple[str, tuple[int, ...]]:
    """A node's kind and operands; but x * x * ... is a power of x, as its factors are not free."""
    base, exponent = graph.as_power(index)
    return (_WHOLE_POWER, (base,)) if exponent > 1 else graph.nodes[index][:2]


def _exponent(graph: Graph, index: int) -> Interval:
    exponent = np.array(float(graph.as_power(index)[1]))
    return exponent, exponent


def _all(conditions: Sequence[Bools]) -> Bools:
    """Those that hold everywhere are left out, so that most nodes need no array."""
    failing = [condition for condition in conditions if not condition.all()]
    return reduce(np.logical_and, failing) if failing else np.array(True)


def _finite(low: Floats, high: Floats) -> Interval:
    """NaN for both where either is not finite. Every node's limits are so, and `hull` needs it."""
    if -np.inf < low.min(initial=0) and high.max(initial=0) < np.inf:
        return low, high
    return _voided((low, high), ~(np.isfinite(low) & np.isfinite(high)))


def _voided(limits: Interval, where: Bools) -> Interval:
    return np.where(where, np.nan, limits[0]), np.where(where, np.nan, limits[1])


def _around(operation: Operation, operands: Sequence[Interval]) -> Interval:
    """Its limits, rounded outwards. Each moves by a share of itself, so 0 stays 0. Where one is so
    small that it may have underflowed it moves further, but not to a sign that cannot occur."""
    low, high = operation.limits(*operands)
    if not operation.ulps:
        return low, high
    down, up = np.abs(low), np.abs(high)
    signs = None
    if operation.signs and not (down.min(initial=1) >= _TINY and up.min(initial=1) >= _TINY):
        signs = operation.signs(*operands)
    down *= operation.ulps * ULP
    up *= operation.ulps * ULP
    low -= down  # in place: the limits of an operation that rounds are new arrays
    high += up
    if signs:
        may_be_negative, may_be_positive = signs
        low = np.maximum(low - _TINY, np.where(may_be_negative, -np.inf, 0.0))
        high = np.minimum(high + _TINY, np.where(may_be_positive, np.inf, 0.0))
    if operation.image:
        low, high = np.maximum(low, operation.image[0]), np.minimum(high, operation.image[1])
    if operation.lacks_value and (lacks_value := operation.lacks_value(*operands)).any():
        low, high = _voided((low, high), lacks_value)
    return _finite(low, high)


def _of_signal(signal: Floats, start: Floats, end: Floats) -> Interval:
    """A span with more than two of the signal's points inside it gets the whole signal's range."""
    times, heights = signal
    first, last = np.searchsorted(times, start, "right"), np.searchsorted(times, end) - 1
    inside = (np.clip(times.take(at, mode="clip"), start, end) for at in (first, last))
    low, high = hull(*(np.interp(t, times, heights) for t in (start, end, *inside)))
    has_more = last > first + 1
    return np.where(has_more, heights.min(), low), np.where(has_more, heights.max(), high)


def _around_signal(signal: Floats, start: Floats, end: Floats) -> Interval:
    """Interpolation is off by a few ulps of the greatest height, and by a slope that underflows."""
    times, heights = signal
    low, high = _finite(*_voided(_of_signal(signal, start, end), np.isnan(start)))
    error = LIBRARY_ULPS * ULP * np.abs(heights).max() + _TINY * (1 + np.ptp(times))
    return np.maximum(low - error, heights.min()), np.minimum(high + error, heights.max())
