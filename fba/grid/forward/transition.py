"""From the risk R of each cell at the next decision, to that of each cell and input at this one:

    Q(c, u) = lost + the sum over branches b of  chance_b  (the largest S_b in the box Z(c, u, b))

S_b is R with the noise of b's mode, in the zone of c, spread over it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward import kernels
from fba.grid.forward.cells import Cells, Window
from fba.grid.forward.images import FAILED, Images, Mapped, images_of, overshoot, window_about
from fba.grid.forward.maxima import MOST_SHAPES
from fba.grid.forward.motion import SLIGHT, Mode, Motion
from fba.grid.forward.noise import Scatter, scatter_of
from fba.grid.forward.spread import EPSILON, Spread, spread_by, spreads_onto
from fba.plant.intervals import Interval
from fba.runtime import in_chunks

# Every decision fails with at least this chance, so that to wait for ever is worth nothing.
LEAK = 1e-10
KEPT_REACH = 0.25  # of the noise's: an image that is further off the grid counts as failed
CHUNK = 1_500_000  # look-ups for one thread at a time, which take a few milliseconds
PER_LOOK_UP, PER_PASS = 6.0, 4.0  # terms of a spread's sum that take as long, for one cell
STILL = 0.25  # cells by which the image of a state that does not move at all is drawn in


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one mode does, from one zone."""

    spreads: list[Spread]
    images: Images  # its places count from the start of these tables


@dataclass(frozen=True, eq=False)
class Transition:
    outcomes: list[Outcome]
    is_sharp: Bools  # (n,): whether landing near a face counts as failure
    places: Ints  # (inputs, branches, cells), in the tables of all the outcomes, one after another
    chances: Floats  # (branches,), of all the modes. What they lack of 1 is `lost`.

    @property
    def lost(self) -> float:
        return 1 - float(self.chances.sum())

    @property
    def size(self) -> int:
        """Of the tables."""
        return 1 + sum(outcome.images.size for outcome in self.outcomes)

    @property
    def work(self) -> float:
        """Of one step, in terms of a spread's sum."""
        total = PER_LOOK_UP * self.places.size
        for outcome in self.outcomes:
            total += sum(spread.work for spread in outcome.spreads)
            total += PER_PASS * outcome.images.maxima.passes * outcome.images.maxima.window.size
        return total

    @property
    def fails(self) -> Bools:
        """(inputs, cells): the pairs that have an image which is not kept."""
        return np.asarray((self.places == FAILED).any(axis=1))

    def blocked(self, is_blocked: Bools) -> "Transition":
        """With these (inputs, cells) pairs failing."""
        return replace(self, places=np.where(is_blocked[:, None], np.uint32(FAILED), self.places))

    def fill(self, tables: Floats, values: Floats, outside: Floats) -> None:
        """The tables for these values of the cells. `outside` is (n, 2), for beyond the grid."""
        tables[FAILED], first = 1.0, 1
        for outcome in self.outcomes:
            maxima, size = outcome.images.maxima, outcome.images.size
            rows, first = tables[first : first + size].reshape(len(maxima.shapes), -1), first + size
            spread_by(outcome.spreads, values, outside, out=rows[0])
            maxima.fill(rows)

    def extremes(self, tables: Floats, sign: float = 1.0) -> tuple[Floats, Ints]:
        """Per cell, the least Q and its first input. With a sign of -1, the largest."""
        count = self.places.shape[2]
        found, inputs = np.empty(count), np.empty(count, np.int16)

        def work(first: int, last: int) -> None:
            kernels.extremes(tables, *self._terms, sign, first, last, found, inputs)

        in_chunks(work, count, max(CHUNK * count // self.places.size, 1024))
        return found, inputs

    def under(self, tables: Floats, inputs: Ints) -> Floats:
        """Per cell, Q under its input."""
        found, inputs = np.empty(len(inputs)), inputs.astype(np.int16, copy=False)

        def work(first: int, last: int) -> None:
            kernels.under_inputs(tables, *self._terms, first, last, found, inputs)

        in_chunks(work, len(inputs), CHUNK // len(self.chances))
        return found

    @cached_property
    def _terms(self) -> tuple[Ints, Floats, float]:
        """Rounded up by more than the kernels' sums round down."""
        rounding = (len(self.chances) + 4) * EPSILON
        return self.places, self.chances * (1 + rounding), self.lost + rounding


class Forecast(NamedTuple):
    tables: float  # their size
    memory: float  # bytes
    work: float  # of one step, in terms of a spread's sum


class Builder:
    """Makes the transitions of one grid and one list of inputs. Those of one motion that differ
    only in their noise share their images."""

    def __init__(self, cells: Cells, inputs: Interval, *, for_upper_bound: bool = False) -> None:
        """The upper bound must follow an image however far off the grid it is."""
        self._cells, self._inputs, self._for_upper_bound = cells, inputs, for_upper_bound
        self._known: dict[object, Images] = {}

    def transition(self, motion: Motion) -> Transition:
        cells, outcomes, sharp, places = self._cells, list[Outcome](), [], []
        known, self._known = self._known, {}
        for number, mode in enumerate(motion.modes):
            scatters = self._scatters(mode)
            mapped = self._mapped(motion, mode, scatters)
            # With the window in the key, a transition is the same whichever was built before it.
            margins = mapped.below.tobytes(), mapped.above.tobytes()
            key = motion.graph, number, *margins, (window := self._window(mapped, scatters))
            images = self._known[key] = known.get(key) or self._images(mapped, window)
            first = sum(outcome.images.size for outcome in outcomes)
            places.append(_in_tables(images, first, mode.zone_of))
            for scatter in scatters:
                outcomes.append(Outcome(spreads_onto(window, cells, scatter.moves), images))
                sharp.append(scatter.is_sharp)
        chances = np.array([branch.chance for mode in motion.modes for branch in mode.branches])
        joined = places[0] if len(places) == 1 else np.hstack(places)
        return Transition(outcomes, np.all(sharp, axis=0), joined, chances * (1 - LEAK))

    def passage(self, motion: Motion) -> Transition:
        """For a table that is 1 where it is unsafe: whether a step between decisions may be."""
        cells, passage, none = self._cells, motion.passage, np.zeros(self._cells.n)
        assert passage
        margin = passage.slack + 2 * cells.fuzz
        mapped = Mapped(
            motion.graph, passage.roots, [passage.ranges], -margin, margin, passage.is_lost
        )
        scatter = scatter_of([], cells, none, none, SLIGHT)
        images = images_of(
            mapped, cells, self._inputs, window := window_about(cells, scatter.reach)
        )
        outcome = Outcome(spreads_onto(window, cells, scatter.moves), images)
        return Transition([outcome], scatter.is_sharp, images.places, np.full(1, 1 - LEAK))

    def _scatters(self, mode: Mode) -> list[Scatter]:
        is_shared = len(mode.zones) > 1
        return [
            scatter_of(noises, self._cells, remainder, error, SLIGHT, is_shared=is_shared)
            for noises, error, remainder in mode.zones
        ]

    def _mapped(self, motion: Motion, mode: Mode, scatters: list[Scatter]) -> Mapped:
        below = np.min([scatter.below for scatter in scatters], axis=0) - mode.slack
        above = np.max([scatter.above for scatter in scatters], axis=0) + mode.slack
        # The agent finds a state that is the same to its last bit in the same cell.
        is_still = np.array([root == motion.graph.variable(i) for i, root in enumerate(mode.roots)])
        is_still &= (_reach(scatters) == 0) & (above == 2 * self._cells.fuzz)
        below, above = np.where(is_still, STILL, below), np.where(is_still, -STILL, above)
        branches = [branch.ranges for branch in mode.branches]
        return Mapped(motion.graph, [mode.roots], branches, below, above, mode.is_lost)

    def _images(self, mapped: Mapped, window: Window) -> Images:
        return images_of(mapped, self._cells, self._inputs, window, clamped=self._for_upper_bound)

    def _window(self, mapped: Mapped, scatters: list[Scatter]) -> Window:
        """For the upper bound, either no image lies beyond it, or no noise comes back from
        there."""
        reach = _reach(scatters) * (1 if self._for_upper_bound else KEPT_REACH)
        padding = np.minimum(reach, overshoot(mapped, self._cells, self._inputs) + 1) + 1
        return window_about(self._cells, padding.astype(int))

    def forecast(self, motion: Motion) -> Forecast:
        """Of its transition, with nothing allocated that is of the grid's size."""
        tables, widest, work = 0.0, 0.0, 0.0
        for mode in motion.modes:
            scatters = self._scatters(mode)
            window = self._window(self._mapped(motion, mode, scatters), scatters)
            each = (spreads_onto(window, self._cells, scatter.moves) for scatter in scatters)
            spreads = list(chain.from_iterable(each))
            tables += len(scatters) * (MOST_SHAPES + 1) * window.size
            widest = max(widest, *(spread.read.size for spread in spreads))
            work += sum(spread.work for spread in spreads)
        branches = sum(len(mode.branches) for mode in motion.modes)
        places = float(self._cells.grid.size) * len(self._inputs[0]) * branches
        # A place, and the ends of its box while it is found.
        memory = 8 * tables + 24 * widest + (5 + 4 * self._cells.n) * places
        return Forecast(tables, memory, work + PER_PASS * tables + PER_LOOK_UP * places)


def _reach(scatters: list[Scatter]) -> Ints:
    return np.asarray(np.max([scatter.reach for scatter in scatters], axis=0))


def _in_tables(images: Images, first: int, zone_of: Ints | None) -> Ints:
    """The places of one mode, whose zones' tables follow `first` others."""
    if zone_of is None and not first:
        return images.places
    before = np.uint32(first + images.size * (0 if zone_of is None else zone_of.clip(0)))
    return np.where(images.places == FAILED, images.places, images.places + before)
