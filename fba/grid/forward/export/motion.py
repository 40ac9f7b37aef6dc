"""The layers in which nature and chance move. They are `Transition.fill`, read backwards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Ints
from fba.explicit.formats.model import BATCH
from fba.grid.forward.cells import Window
from fba.grid.forward.export.rows import Rows, by_nature, drawn
from fba.grid.forward.images import FAILED
from fba.grid.forward.model import Model
from fba.grid.forward.noise import Moves
from fba.grid.forward.spread import Spread, spreads_onto
from fba.grid.forward.transition import Transition


def in_parts(indices: Ints, width: int) -> list[Ints]:
    """So that each has about a batch of transitions, at `width` for each state."""
    step = max(BATCH // width, 1)
    return [indices[at : at + step] for at in range(0, len(indices), step)]


def _by_range(indices: Ints, firsts: Ints) -> Iterator[tuple[int, Ints]]:
    """For each range between `firsts`: its number, and its indices, counted from its start."""
    ends = np.searchsorted(indices, firsts)
    for at in np.flatnonzero(np.diff(ends)).tolist():
        yield at, indices[ends[at] : ends[at + 1]] - firsts[at]


def _places(indices: Ints, window: Window) -> Ints:
    """(indices, n): the cells of a window, counted from the grid's first."""
    return np.asarray(np.column_stack(np.unravel_index(indices, window.shape)) + window.first)


def _corners(shape: Ints) -> Ints:
    """(cells, n): every cell of a box, from its first."""
    return np.indices(shape.tolist()).reshape(len(shape), -1).T


def _landing(spread: Spread) -> Window:
    """The first cells of the boxes in which a move may end."""
    return Window.of(np.array(spread.read.first), spread.read.shape - spread.moves.widths + 1)


@dataclass(frozen=True, eq=False)
class Noises:
    """Two layers for each spread. In each, the states of the modes follow one another."""

    by_mode: Sequence[Sequence[Spread]]  # equally many, in the order in which values pass them

    def worst_firsts(self, level: int) -> Ints:
        return np.cumsum([0, *(_landing(spreads[level]).size for spreads in self.by_mode)])

    def noise_firsts(self, level: int) -> Ints:
        return np.cumsum([0, *(spreads[level].window.size for spreads in self.by_mode)])

    def noise_rows(self, level: int, indices: Ints, worst: int, failure: int) -> Iterator[Rows]:
        """`worst` is the first state of this level's other layer."""
        for mode, within in _by_range(indices, self.noise_firsts(level)):
            spread, first = self.by_mode[mode][level], worst + self.worst_firsts(level)[mode]
            landing, chances = _landing(spread), np.append(spread.moves.chances, spread.lost)
            for some in in_parts(within, len(chances)):
                start = (_places(some, spread.window) - landing.first) @ landing.strides
                target = first + start[:, None] + spread.moves.offsets @ landing.strides
                yield drawn(
                    np.column_stack([target, np.full(len(some), failure)]), chances, chances
                )

    def worst_rows(self, level: int, indices: Ints, onward: int, failure: int) -> Iterator[Rows]:
        """`onward` is the first state of the level below, or the first cell."""
        for mode, within in _by_range(indices, self.worst_firsts(level)):
            spread = self.by_mode[mode][level]
            first = onward + self.noise_firsts(level - 1)[mode] if level else onward
            source, corners = spread.source, _corners(spread.moves.widths)
            for some in in_parts(within, len(corners)):
                cells = (_places(some, _landing(spread)) - source.first)[:, None] + corners
                cells = np.where(spread.cells.is_angle, cells % source.shape, cells)
                is_on = ((cells >= 0) & (cells < source.shape)).all(axis=2)
                yield by_nature(np.where(is_on, first + cells @ source.strides, failure))


def start_of(model: Model) -> tuple[Noises, Ints]:
    """The initial spread, about the initial mean alone; and the states of its last layer in which
    that mean may be. -1 is for a mean that is far off the grid."""
    start, mean = model.start, model.problem.initial.mean[None, : model.cells.n]
    (places,) = start.places(mean)
    cells = _places(places.clip(0), start.window)
    window = Window.of(cells.min(axis=0), np.ptp(cells, axis=0) + 1)
    states = np.where(places < 0, -1, (cells - window.first) @ window.strides)
    return Noises([spreads_onto(window, model.cells, start.scatter.moves)]), states


@dataclass(frozen=True, eq=False)
class Step:
    """The boxes of one transition, and its noises."""

    transition: Transition
    levels: int  # of noises. A mode that has fewer waits, so that a step bound counts decisions.
    has_every_box: bool  # or only those that some input leads to

    @cached_property
    def noises(self) -> Noises:
        by_mode = []
        for outcome in self.transition.outcomes:
            cells, window = outcome.spreads[-1].cells, outcome.spreads[-1].window
            still = Moves(np.zeros((1, cells.n), int), np.ones(1), np.ones(cells.n, int))
            waiting = [Spread(cells, still, window, window)] * (self.levels - len(outcome.spreads))
            by_mode.append([*outcome.spreads, *waiting])
        return Noises(by_mode)

    @cached_property
    def _used(self) -> Ints:
        is_used = np.zeros(self.transition.size, bool)
        is_used[self.transition.places] = True
        is_used[FAILED] = False
        return np.flatnonzero(is_used)

    @property
    def boxes(self) -> int:
        return self.transition.size - 1 if self.has_every_box else len(self._used)

    def box_of(self, places: Ints) -> Ints:
        """The index of the box at each of the transition's places, other than `FAILED`."""
        if self.has_every_box:
            return places.astype(np.int64) - 1
        return np.searchsorted(self._used, places)

    def box_rows(self, indices: Ints, noise: int) -> Iterator[Rows]:
        """`noise` is the first state of the last level."""
        outcomes, firsts = self.transition.outcomes, self.noises.noise_firsts(self.levels - 1)
        places = indices if self.has_every_box else self._used[indices] - 1
        for mode, within in _by_range(places, np.cumsum([0, *(o.images.size for o in outcomes)])):
            window, shapes = (
                outcomes[mode].images.maxima.window,
                outcomes[mode].images.maxima.shapes,
            )
            for table, starts in _by_range(within, window.size * np.arange(len(shapes) + 1)):
                steps = _corners(shapes[table]) @ window.strides
                for some in in_parts(starts, len(steps)):
                    # A box that no input leads to may leave the window.
                    cells = np.minimum(some[:, None] + steps, window.size - 1)
                    yield by_nature(noise + firsts[mode] + cells)
