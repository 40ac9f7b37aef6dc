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
WINDOW = 17**0.5  # substeps each way, that are looked at; no round period has a pulse at its end
NARROW = 1.2  # substeps; Simpson's rule gets the area of a Gaussian pulse of this width to 1%
ON_A_SLOPE = 0.4  # likewise, for one that is lower than the slope it is on: a wider one is a bend
SLIGHT = 0.05  # of a state's spread: pulses that move it by less in a whole run are passed over
RESOLUTION = 1e-4  # of how far a state moves, which stands for the spread of one with no noise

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
    repeats: Floats  # for how many of a run's pulses each place stands
    spread: Floats  # of each state, among the runs

    @np.errstate(all="ignore")
    def narrowest(self, substeps: int) -> Pulse | None:
        """The narrowest of those that so many substeps would not resolve, if they add up."""
        eq, chunks = self.plant.equations, range(0, len(self.repeats), MOST_PLACES)
        found = [self._among(slice(at, at + MOST_PLACES), substeps) for at in chunks]
        if not found:
            return None
        areas, widths = np.concatenate(found, axis=2)
        areas = areas * self.repeats
        total = areas.sum(axis=1, keepdims=True)
        matters = (total > SLIGHT * self.spread[:, None]) & (areas >= total / (2 * areas.shape[1]))
        if not matters.any():
            return None
        state, place = np.unravel_index(np.where(matters, widths, np.inf).argmin(), widths.shape)
        return Pulse(eq.states[state], self.points[-1, place], widths[state, place] / eq.tick)

    def _among(self, chunk: slice, substeps: int) -> Floats:
        """(2, states, places): the area of each narrow pulse, or else 0; and its width."""
        shares = np.concatenate([-_SHARES[::-1], [0], _SHARES])
        substep = self.plant.equations.tick / substeps
        times = WINDOW * substep * shares
        along = self.points[:, chunk, None] + self.flow[:, chunk, None] * times
        rates = self.plant.rates(along.reshape(len(along), -1)).reshape(-1, *along.shape[1:])
        ends = rates[..., [0, -1]]
        above, below = rates - ends.max(2, keepdims=True), ends.min(2, keepdims=True) - rates
        beyond = np.nan_to_num(np.maximum(above, below).clip(0), posinf=0)
        height, area = beyond[..., np.abs(shares) < 0.25].max(axis=2), np.trapezoid(beyond, times)
        # A pole falls off as a power at every scale. Runs feel it from afar, so it is no pulse.
        near, middle, far = (
            beyond[..., np.abs(shares) >= times_least * _SHARES[0]].max(axis=2)
            for times_least in (1, 1e2, 1e4)
        )
        is_pole = (near > 10 * middle) & (np.abs(np.log10(near * far / middle**2)) < 2)
        stands_out = height > np.abs(ends[..., 1] - ends[..., 0])
        is_narrow = (area < np.where(stands_out, NARROW, ON_A_SLOPE) * substep * height) & ~is_pole
        return np.array([np.where(is_narrow, area, 0), area / height])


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
        repeats = _repeats(graph, roots, paths, signs)[rows] / np.bincount(rows)[rows]
        found.append((high, flow, repeats))
    points, flow, weights = map(np.hstack, zip(*found, strict=True))
    return Places(plant, points, flow, weights, spread)


def _spread(x: Floats) -> Floats:
    """Of each state; or ten times that of its moves, if that is less, as when two states are far
    from known and their difference is limited. By medians, as a run that met a pulse is far off."""
    median: Any = np.ma.median  # it has no annotations
    known = np.ma.masked_invalid(x)
    middle = median(known, axis=2, keepdims=True)
    about = median(np.abs(known - middle), axis=(1, 2))
    moves = np.diff(known, axis=1)
    if moves.count():
        about = np.minimum(
            about, 10 * median(np.abs(moves - median(moves, axis=2, keepdims=True)), axis=(1, 2))
        )
    along = median(np.abs(middle - middle[:, :1]), axis=(1, 2))
    return np.asarray(np.maximum(about, RESOLUTION * along).filled(0))


def _repeats(graph: Graph, roots: list[int], paths: Floats, signs: Floats) -> Floats:
    """For each row of `signs`: how often a run passes such a place. A periodic function may pass
    many within a step, so those are counted by how far its argument goes."""
    by_step = signs.reshape(len(signs), *paths.shape[1:])
    changes = (by_step[:, :-1] * by_step[:, 1:] < 0).sum(axis=1).max(axis=1, initial=1)
    nodes = {index: graph.nodes[index] for index in graph.needed(roots)}
    periodic = [
        index for index, node in nodes.items() if node.kind in ("sin", "cos", "tan", "floor")
    ]
    arguments = graph.evaluate([nodes[index].operands[0] for index in periodic], list(paths))
    travel = {
        index: np.nansum(np.abs(np.diff(values, axis=0)), axis=0).max()
        for index, values in zip(periodic, arguments, strict=True)
    }
    turns = [max(travel.get(index, 0) for index in graph.needed([root])) for root in roots]
    return np.asarray(np.maximum(changes, np.tile(turns, 2)))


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


def _at_breakpoints(plant: NonlinearPlant, paths: Floats) -> tuple[Floats, Floats, Floats]:
    """What depends on time alone is searched by interval arithmetic, which misses nothing."""
    eq = plant.equations
    cuts = breakpoints(eq, paths.shape[1] - 1) if eq.varies(eq.dynamics) else np.zeros(0)
    steps = cuts.astype(int)
    points = paths[:, steps, np.isfinite(paths[0, steps]).argmax(axis=1)]
    flow = _flow(plant, points)
    points[-1] = cuts * eq.tick
    return points, flow, np.ones(len(cuts))
