"""One decision of the plant, in the form that the grid needs:

    x' = f(x, u, theta) + independent noises + a remainder

A parameter that is drawn at each step is a mode if it has a few values. Once the mode is fixed, it
is a noise if it simply adds, and is otherwise cut into pieces. All others are only within a range.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fba.arrays import Bools, Floats, Ints
from fba.grid.abstraction.slip import TAIL
from fba.grid.forward.cells import Cells
from fba.grid.forward.images import Ranges
from fba.grid.forward.linearising import Form, Linearised, linearised
from fba.grid.forward.noise import Noise, gaussian_noises
from fba.grid.forward.pieces import Piece, pieces_of, whole_range
from fba.grid.forward.unrolling import PROCESS, Unrolled
from fba.plant.distributions import Random
from fba.plant.graph import Graph
from fba.plant.intervals import Interval

MOST_MODES = 16
MOST_ZONES = 8  # of all the modes together
MOST_PIECES = 36  # of all the parameters of a mode together
SLIGHT = 0.5  # cells: a noise that reaches less far costs less in the image than when it is spread
SLIGHT_WITH_REMAINDER = 2.0  # likewise, where spreading it would also widen R


class Branch(NamedTuple):
    chance: float
    ranges: Ranges


class Zone(NamedTuple):
    """What is added to f, from some of the cells."""

    noises: list[Noise]
    error: Floats  # (n,), in cells, as is the next: of rounding the noise
    remainder: Floats

    def reach(self, cells: Cells) -> Floats:
        """(n,), in cells: of all the noises."""
        return sum((noise.reach for noise in self.noises), np.zeros(cells.n)) / cells.grid.width


@dataclass(frozen=True, eq=False)
class Mode:
    roots: list[int]  # f
    branches: list[Branch]
    zones: list[Zone]
    slack: Floats  # (n,), in cells: widens f's image on both sides, for a noise that is not spread
    is_lost: Bools | None = None  # (cells,): those for which this form does not hold
    zone_of: Ints | None = None  # (cells,), of those that are not lost


@dataclass(frozen=True, eq=False)
class Passage:
    """The steps between two decisions. The state is within `slack` cells of these expressions."""

    roots: list[list[int]]
    ranges: Ranges
    slack: Floats
    is_lost: Bools | None = None  # as of a mode


@dataclass(frozen=True, eq=False)
class Motion:
    graph: Graph
    modes: list[Mode]
    passage: Passage | None


class Scene(NamedTuple):
    """Over what the form must hold."""

    cells: Cells
    inputs: Interval  # the (p,) ends of all of them
    doubt: float  # for each parameter that is known by samples
    gap: Floats  # (n,), in cells: of the equations from their integration
    astray: float  # the chance in a decision that a remainder is exceeded, which is deducted


def motion_of(steps: Unrolled, scene: Scene, *, only_ranges: bool = False) -> Motion:
    """With `only_ranges`, nature chooses every parameter, as it does those of an input that is held
    for several steps."""
    graph, laws, is_held = steps.graph, steps.laws, len(steps.states) > 1
    normals = [at for at, law in laws.items() if law.kind == "normal" and law.each_step]
    drawn = [at for at, law in laws.items() if law.each_step and law.kind != "within"]
    if only_ranges or is_held:
        drawn = normals
    wholes = {at: whole_range(law, scene.doubt) for at, law in laws.items() if at not in drawn}
    ranges = {at: piece[1:] for at, piece in wholes.items()}
    # The tails of a parameter that is drawn once are charged once, by the model.
    kept = math.prod(piece.chance for at, piece in wholes.items() if laws[at].each_step)
    context = _Context(steps, *scene, ranges)
    listed = list(_modes({at: laws[at] for at in drawn}))
    most_zones = max(MOST_ZONES // len(listed), 1)
    modes = [
        context.mode(kept * chance, values, [at for at in drawn if at not in values], most_zones)
        for chance, values in listed
    ]
    return Motion(graph, modes, context.passage(normals) if is_held else None)


def _modes(laws: Mapping[int, Random]) -> Iterator[tuple[float, dict[int, float]]]:
    listed: dict[int, list[tuple[float, float]]] = {}
    for at, law in laws.items():
        count = math.prod(map(len, listed.values()))
        if law.kind == "choice" and count * len(law.outcomes[0]) <= MOST_MODES:
            listed[at] = list(zip(*law.outcomes, strict=True))
    for outcome in itertools.product(*listed.values()):
        values = {at: value for at, (value, _) in zip(listed, outcome, strict=True)}
        yield math.prod(chance for _, chance in outcome), values


@dataclass(frozen=True, eq=False)
class _Context:
    steps: Unrolled
    cells: Cells
    inputs: Interval
    doubt: float
    gap: Floats
    astray: float
    ranges: Ranges

    def mode(
        self, chance: float, values: dict[int, float], drawn: list[int], most_zones: int
    ) -> Mode:
        laws, cells = self.steps.laws, self.cells
        # Expressions with values put in serve only to sort the noises, as 0 * NaN is 0 in them.
        roots = self._given(self.steps.states[-1], values)
        ranges = {**self.ranges, **_points(values), **_points({at: laws[at].mean for at in drawn})}
        drawn = [at for at in drawn if at in self.steps.graph.variables(roots)]
        directions = {at: self._direction(roots, at) for at in drawn}
        adding = {at: column for at, column in directions.items() if column is not None}
        others = [at for at in drawn if at not in adding]
        within_step = [at for at in others if laws[at] is PROCESS or self.steps.states[1:]]
        split = [at for at in others if at not in within_step]
        whole = {at: whole_range(laws[at], self.doubt)[1:] for at in split}
        roots, none = self.steps.states[-1], np.zeros(cells.n)
        # Each normal may pass the cut, and so may their length for each state.
        cut = min(-ndtri(self.astray / (2 * (len(within_step) + cells.n))), TAIL)
        linear = self._linearised(roots, within_step, ranges | whole, cut, most_zones)
        if not linear:
            linear = Linearised([Form(np.zeros((cells.n, 0)), none)])
            for at in within_step:
                piece = whole_range(laws[at], self.doubt)
                ranges[at], chance = piece[1:], chance * piece.chance
        normal = [at for at in adding if laws[at].kind == "normal"]
        columns = [adding[at][:, None] * laws[at].deviation for at in normal]
        zones = [
            Zone(*gaussian_noises(np.hstack([factor, *columns]), cells), remainder + self.gap)
            for factor, remainder in linear.forms
        ]
        zone_of, slack = linear.zone_of, none
        if self._is_left_to_nature(zones):
            chance *= min(math.prod(noise.kept for noise in zone.noises) for zone in zones)
            slack = np.max([zone.reach(cells) + zone.remainder for zone in zones], axis=0)
            zones, zone_of = [Zone([], np.max([zone.error for zone in zones], axis=0), none)], None
        more = [_noise(laws[at], adding[at]) for at in adding if at not in normal]
        zones = [zone._replace(noises=zone.noises + more) for zone in zones]
        branches = self._branches(chance, split, ranges)
        return Mode(roots, branches, zones, slack, linear.is_lost, zone_of)

    def _is_left_to_nature(self, zones: list[Zone]) -> bool:
        """Whether the normal noise widens the image, and is not spread. Within a group, nature may
        answer the noise so far, so it must choose that noise too."""
        laws = self.steps.laws.values()
        if self.steps.states[1:] and any(law.kind == "within" and law.each_step for law in laws):
            return True
        reach = max(zone.reach(self.cells).max() for zone in zones)
        return any(zone.remainder.any() for zone in zones) and reach < SLIGHT_WITH_REMAINDER

    def passage(self, normals: list[int]) -> Passage:
        """Every normal is cut at `TAIL` deviations."""
        laws, between = self.steps.laws, self.steps.states[:-1]
        roots = [root for states in between for root in states]
        if not (linear := self._linearised(roots, normals, self.ranges, TAIL, 1)):
            return Passage(between, {**self.ranges, **self._tails(normals, TAIL)}, self.gap)
        ((factor, remainder),) = linear.forms
        reach = TAIL * np.linalg.norm(factor, axis=1).reshape(len(between), -1)
        slack = (reach / self.cells.grid.width + remainder.reshape(reach.shape)).max(axis=0)
        means = _points({at: laws[at].mean for at in normals})
        return Passage(between, {**self.ranges, **means}, slack + self.gap, linear.is_lost)

    def _given(self, roots: list[int], values: Mapping[int, float]) -> list[int]:
        graph, count = self.steps.graph, self.steps.known + len(self.steps.laws)
        given = [
            graph.number(values[i]) if i in values else graph.variable(i) for i in range(count)
        ]
        return graph.take(graph, roots, given)

    def _direction(self, roots: list[int], variable: int) -> Floats | None:
        """If the variable has a density, and only adds a multiple of itself to each state."""
        graph = self.steps.graph
        if self.steps.laws[variable].kind not in ("normal", "uniform", "triangular"):
            return None
        column = []
        for root in roots:
            form = graph.affine(root, [variable])
            if form is None or (coefficient := graph.constant(form[0])) is None:
                return None
            column.append(coefficient)
        return np.array(column) if np.isfinite(column).all() else None

    def _tails(self, normals: list[int], cut: float) -> dict[int, tuple[float, float]]:
        laws = ((at, self.steps.laws[at]) for at in normals)
        return {at: (x.mean - cut * x.deviation, x.mean + cut * x.deviation) for at, x in laws}

    def _linearised(
        self, roots: list[int], normals: list[int], ranges: Ranges, cut: float, most_zones: int
    ) -> Linearised | None:
        graph = self.steps.graph
        given = dict(enumerate([*self.cells.blocks(), *zip(*self.inputs, strict=True)]))
        for at, (low, high) in {**ranges, **self._tails(normals, cut)}.items():
            given[at] = np.array(low), np.array(high)
        deviations = {at: self.steps.laws[at].deviation for at in normals}
        return linearised(graph, roots, deviations, given, self.cells, cut, most_zones)

    def _branches(self, chance: float, split: list[int], ranges: Ranges) -> list[Branch]:
        count = max(int(MOST_PIECES ** (1 / max(len(split), 1)) + 1e-9), 1)
        each: list[list[Piece]] = [
            pieces_of(self.steps.laws[at], count, self.doubt) for at in split
        ]
        return [
            Branch(
                chance * math.prod(piece.chance for piece in pieces),
                {**ranges, **{at: piece[1:] for at, piece in zip(split, pieces, strict=True)}},
            )
            for pieces in itertools.product(*each)
        ]


def _points(values: Mapping[int, float]) -> dict[int, tuple[float, float]]:
    return {at: (value, value) for at, value in values.items()}


def _noise(law: Random, direction: Floats) -> Noise:
    """A uniform or a triangular one, less its mean."""
    (low, high), mean = law.support, law.mean
    centred = Random(law.name, law.kind, tuple(x - mean for x in law.numbers), True)
    peak = (1 if law.kind == "uniform" else 2) / (high - low)
    return Noise(direction, centred.cdf, *centred.support, peak)
