"""Where the dynamics change quickly with time, so that no integrator steps over a short pulse.

Samples can miss a pulse, however many there are. Interval arithmetic cannot: a span of time is
halved until it shows that no part of the equations moves far within it.
"""

import numpy as np

from fba.arrays import Bools, Floats
from fba.errors import InputError
from fba.plant.equations import Equations
from fba.plant.graph import NUMBER, VARIABLE, Graph
from fba.plant.intervals import intervals

SWING = 0.5  # of a part's largest size: how far it may move within a span
HALVINGS = 36  # of a step, to which a jump is located
MOST = 200_000  # breakpoints


def breakpoints(eq: Equations, steps: int) -> Floats:
    """In steps, from 0 to `steps`. The whole numbers and the signals' points are among them."""
    graph, moving, others = eq.graph, [], set[int]()
    for index in graph.needed(eq.dynamics):
        kind, operands, value = graph.nodes[index]
        if (kind == VARIABLE and value != eq.time) or others.intersection(operands):
            others.add(index)
        elif kind != NUMBER:
            moving.append(index)
    knots = [graph.signals[index][0] / eq.tick for index in graph.signals_in(eq.dynamics)]
    found = np.unique(np.concatenate([np.arange(steps + 1.0), *knots]).clip(0, steps))
    starts, ends, sizes = found[:-1], found[1:], dict.fromkeys(moving, 0.0)
    for _ in range(HALVINGS):
        is_wide = _is_wide(graph, sizes, starts * eq.tick, ends * eq.tick)
        starts, ends = starts[is_wide], ends[is_wide]
        found = np.append(found, middles := (starts + ends) / 2)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
        if len(found) > MOST:
            raise InputError(
                f"system.dynamics: near t = {np.median(found[-100:]) * eq.tick:g} it changes with "
                "time too fast or too often to be followed. Smooth it, or shorten task.horizon."
            )
    return np.unique(found)


@np.errstate(all="ignore")
def _is_wide(graph: Graph, sizes: dict[int, float], starts: Floats, ends: Floats) -> Bools:
    """For each span. `sizes` has the parts that depend on time alone, and is kept up to date."""
    time = graph.variables(sizes)
    spans = intervals(graph, sizes, dict.fromkeys(time, (starts, ends)))
    seen = graph.evaluate(list(sizes), dict.fromkeys(time, (starts + ends) / 2))
    is_wide = np.zeros(len(starts), bool)
    for index, values in zip(sizes, seen, strict=True):
        kind, operands, _ = graph.nodes[index]
        if kind in ("sin", "cos", "tan"):
            low, high = spans[operands[0]]
            is_wide |= high - low > np.pi / 2
        if kind in ("min", "max", "fabs"):  # a corner is located like a jump
            low, high = spans[operands[0]]
            other_low, other_high = (0, 0) if kind == "fabs" else spans[operands[1]]
            is_wide |= (low < other_high) & (other_low < high)
        low, high = spans[index]
        sizes[index] = np.abs(values[np.isfinite(values)]).max(initial=sizes[index])
        is_wide |= high - low > (0 if kind == "floor" else SWING * sizes[index])
    return is_wide
