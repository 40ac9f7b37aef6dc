"""Narrow pulses in the dynamics, which every substep of every sampled run might step over.

A pulse in time, in a state or in a random parameter lies where the argument of some function passes
0 or turns round. Such a place lies between two points at which that argument, or its rate, has
opposite signs, and bisection finds it however narrow it is. There the dynamics are looked at along
the flow, on ever shorter scales.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.plant.breakpoints import breakpoints
from fba.plant.graph import NUMBER, SIGNAL, VARIABLE, Graph
from fba.plant.nonlinear import NonlinearPlant
from fba.plant.tape import Tape

PLACES, MOST_PLACES = 24, 4000  # that are looked at: for one argument, and for all of them
MOST_VALUES = 20_000_000  # of the arguments, that are held at once
NUDGE = 1e-6  # of a step: the time over which an argument's rate is taken
HALVINGS = 56  # of a bisection, which take it to the last bit
WINDOW = 4  # substeps, each way, over which a place is looked at
NARROW = 1.2  # substeps; Simpson's rule gets the area of a Gaussian pulse of this width to 1%
SLIGHT = 0.05  # of a state's spread: a pulse that moves it by less is passed over
RESOLUTION = 1e-3  # of how far a state moves, which stands for the spread of one with no noise

_SHARES = np.geomspace(1e-11, 1, 45)  # of the window


class Pulse(NamedTuple):
    state: str  # in whose equation it is
    time: float
    width: float  # its area over its height, in steps


@dataclass(frozen=True, eq=False)
class Places:
    """Where a pulse may be. Each column has the variables of the equations."""

    plant: NonlinearPlant
    points: Floats
    flow: Floats  # their rates, beside the place
    spread: Floats  # of each state, among the runs

    @np.errstate(all="ignore")
    def narrowest(self, substeps: int) -> Pulse | None:
        """The narrowest that so many substeps would not resolve, if there is any."""
        chunks = range(0, self.points.shape[1], MOST_PLACES)
        found = (self._among(slice(at, at + MOST_PLACES), substeps) for at in chunks)
        return min(filter(None, found), key=lambda pulse: pulse.width, default=None)

    def _among(self, chunk: slice, substeps: int) -> Pulse | None:
        eq, points = self.plant.equations, self.points[:, chunk]
        shares, substep = np.concatenate([-_SHARES[::-1], _SHARES]), eq.tick / substeps
        times = WINDOW * substep * shares
        along = points[..., None] + self.flow[:, chunk, None] * times
        rates = self.plant.rates(along.reshape(len(along), -1)).reshape(-1, *along.shape[1:])
        ends = rates[..., [0, -1]]
        above, below = rates - ends.max(2, keepdims=True), ends.min(2, keepdims=True) - rates
        beyond = np.maximum(above, below).clip(0)
        height, area = beyond[..., np.abs(shares) < 0.25].max(axis=2), np.trapezoid(beyond, times)
        # At a pole the height never stops growing. Runs feel one from afar, so it is no pulse.
        is_pole = height > 10 * beyond[..., np.abs(shares) > 100 * _SHARES[0]].max(axis=2)
        matters = (area > SLIGHT * self.spread[:, None]) & ~is_pole
        widths = np.where(matters & (area < NARROW * substep * height), area / height, np.inf)
        state, place = np.unravel_index(widths.argmin(), widths.shape)
        if widths[state, place] == np.inf:
            return None
        return Pulse(eq.states[state], points[-1, place], widths[state, place] / eq.tick)


@np.errstate(all="ignore")
def places_among(plant: NonlinearPlant, paths: Floats) -> Places:
    """`paths` is (variables, steps, runs), with NaN where a run is of no interest."""
    graph, roots = _arguments(plant)
    rng, found = np.random.default_rng(0), [_at_breakpoints(plant, paths)]
    spread = _spread(paths[: len(plant.equations.states)])
    if roots:
        tape = Tape(graph, roots)
        steps, runs = paths.shape[1:]
        paths = paths[..., : max(MOST_VALUES // (2 * len(roots) * steps), 2)]
        steps, runs = paths.shape[1:]
        points = paths.reshape(len(paths), -1)
        flow = _flow(plant, points)
        signs = _signs(tape, points, NUDGE * plant.equations.tick * flow)
        # The pairs are of one run at two steps, and of two runs at one step.
        numbers = np.arange(steps * runs).reshape(steps, runs)
        kinds = (numbers[:-1], numbers[1:]), (numbers[:, :-1], numbers[:, 1:])
        pairs, most = [], int(np.clip(MOST_PLACES // (2 * len(signs)), 1, PLACES))
        for row, sign in enumerate(signs):
            for first, second in kinds:
                differ = sign[first] * sign[second] < 0
                chosen = rng.choice(differ.sum(), min(most, differ.sum()), replace=False)
                pairs.append([[row] * len(chosen), first[differ][chosen], second[differ][chosen]])
        rows, first, second = np.hstack(pairs).astype(int)
        low, high, flow = points[:, first], points[:, second], flow[:, first]
        for _ in range(HALVINGS if len(rows) else 0):
            middle = (low + high) / 2
            sign = _signs(tape, middle, NUDGE * plant.equations.tick * flow)[rows, range(len(rows))]
            is_before = sign == signs[rows, first]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found.append((high, flow))
    points, flow = map(np.hstack, zip(*found, strict=True))
    return Places(plant, points, flow, spread)


def _spread(x: Floats) -> Floats:
    """Of each state. By medians, as a run that did meet a pulse may be very far off."""
    median: Any = np.ma.median  # it has no annotations
    known = np.ma.masked_invalid(x)
    middle = median(known, axis=2, keepdims=True)
    about = median(np.abs(known - middle), axis=(1, 2))
    along = median(np.abs(middle - middle[:, :1]), axis=(1, 2))
    return np.asarray(np.maximum(about, RESOLUTION * along).filled(0))


def _arguments(plant: NonlinearPlant) -> tuple[Graph, list[int]]:
    """What each function of the dynamics reads, such that it is abrupt at 0, if anywhere."""
    eq, graph = plant.equations, Graph(plant.equations.graph.signals)
    variables = [graph.variable(index) for index in range(eq.time + 1)]
    found = set[int]()
    for index in graph.needed(graph.take(eq.graph, eq.dynamics, variables)):
        kind, operands, _ = graph.nodes[index]
        if kind in ("min", "max"):
            found.add(graph.apply("-", *operands))
        elif kind == "floor":
            found.add(graph.apply("sin", graph.sum([np.pi], operands)))
        elif kind == "/":
            found.add(operands[1])
        elif kind not in ("+", "-", "*", NUMBER, VARIABLE, SIGNAL):
            found.update(operands)
    return graph, sorted(root for root in found if graph.constant(root) is None)


def _flow(plant: NonlinearPlant, points: Floats) -> Floats:
    flow = np.zeros_like(points)
    flow[: len(plant.equations.states)], flow[-1] = plant.rates(points), 1.0
    return flow


def _signs(tape: Tape, points: Floats, nudge: Floats) -> Floats:
    """Of each argument, and then of each one's rate."""
    return np.sign(np.vstack([tape(points), tape(points + nudge) - tape(points - nudge)]))


def _at_breakpoints(plant: NonlinearPlant, paths: Floats) -> tuple[Floats, Floats]:
    """What depends on time alone is searched by interval arithmetic, which misses nothing."""
    eq = plant.equations
    cuts = breakpoints(eq, paths.shape[1] - 1) if eq.varies(eq.dynamics) else np.zeros(0)
    steps = cuts.astype(int)
    points = paths[:, steps, np.isfinite(paths[0, steps]).argmax(axis=1)]
    flow = _flow(plant, points)
    points[-1] = cuts * eq.tick
    return points, flow
