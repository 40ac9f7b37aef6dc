"""The noise, spread over every cell at once:

    S(m) = lost + the sum over j of  p_j  (the largest R in the box that starts at m + offset_j)

It bounds the mean of R(z + w) for every z in the cell m. Independent noises follow one another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.grid.forward.cells import Cells, Window
from fba.grid.forward.kernels import weighted_sums
from fba.grid.forward.noise import Moves
from fba.runtime import in_chunks

SEGMENT = 320  # sums that are taken together, so that their terms stay in the cache
CHUNK = 8_000_000  # terms for one thread at a time, which take a few milliseconds
EPSILON = 2.0**-52

# (n, 2): the value below and above the grid on each axis. With None, that of the nearest cell.
Outside = Floats | None


@dataclass(frozen=True, eq=False)
class Spread:
    cells: Cells
    moves: Moves
    source: Window  # on which R is given; an angle wraps, and the rest is outside the grid
    window: Window  # on which S is found

    @cached_property
    def lost(self) -> float:
        return max(1 - float(self.moves.chances.sum()), 0.0)

    @cached_property
    def read(self) -> Window:
        """The cells whose R is read."""
        offsets, _, widths = self.moves
        shape = self.window.shape + np.ptp(offsets, axis=0) + widths - 1
        return Window.of(self.window.first + offsets.min(axis=0), shape)

    @property
    def work(self) -> int:
        """In terms of a sum. A copy or a comparison takes about as long as four."""
        return self.window.size * len(self.moves.chances) + 8 * self.read.size

    def __call__(
        self, values: Floats, outside: Outside, lost: float | None = None, out: Floats | None = None
    ) -> Floats:
        """Flat arrays, by rows. `lost` replaces the spread's own."""
        worst = _padded(values.reshape(self.source.shape), self, outside)
        for axis, width in enumerate(self.moves.widths):
            worst = widened(worst, axis, width)
        source = np.ascontiguousarray(worst).ravel()
        sums = np.empty(self.window.size) if out is None else out
        segments, offsets, chances = self._terms
        # Rounded up, for the sum of the chances and for the terms that underflow.
        start = (self.lost if lost is None else lost) + len(chances) * EPSILON

        def add_up(first: int, last: int) -> None:
            weighted_sums(source, segments[first:last], offsets, chances, start, sums)

        in_chunks(add_up, len(segments), CHUNK * len(segments) // (len(sums) * len(chances)))
        return sums

    @cached_property
    def _terms(self) -> tuple[Ints, Ints, Floats]:
        """For `weighted_sums`. The chances are rounded up by more than that sum rounds down."""
        offsets, chances, widths = self.moves
        source = Window.of(np.array(self.read.first), self.read.shape - widths + 1)
        places, spare = (offsets - offsets.min(axis=0)) @ source.strides, -len(chances) % 4
        rounded = np.pad(chances * (1 + (len(chances) + 4) * EPSILON), (0, spare))
        return _segments(self.window, source), np.pad(places, (0, spare)), rounded


def spreads_onto(window: Window, cells: Cells, moves: Sequence[Moves]) -> list[Spread]:
    """From values on the grid to S on this window. An axis grows only once a noise has moved it."""
    first, shape, found = np.array(window.first), np.array(window.shape), list[Spread]()
    for at in reversed(range(len(moves))):
        offsets, _, widths = moves[at]
        earlier = [move.offsets.any(axis=0) | (move.widths > 1) for move in moves[:at]]
        has_grown = np.any([np.zeros(cells.n, bool), *earlier], axis=0) & ~cells.is_angle
        first = np.where(has_grown, first + offsets.min(axis=0), 0)
        shape = np.where(has_grown, shape + np.ptp(offsets, axis=0) + widths - 1, cells.grid.cells)
        found.append(Spread(cells, moves[at], source := Window.of(first, shape), window))
        window = source
    return found[::-1]


def spread_by(
    spreads: Sequence[Spread],
    values: Floats,
    outside: Outside,
    lost: float | None = None,
    out: Floats | None = None,
) -> Floats:
    for spread in spreads[:-1]:
        values = spread(values, outside, lost)
    return spreads[-1](values, outside, lost, out)


def widened(values: Floats, axis: int, width: int) -> Floats:
    """The largest of each `width` neighbours along an axis, which gets shorter."""
    before, covered = (slice(None),) * axis, 1
    while step := min(covered, width - covered):
        values = np.maximum(values[(*before, slice(-step))], values[(*before, slice(step, None))])
        covered += step
    return values


def _padded(values: Floats, spread: Spread, outside: Outside) -> Floats:
    """The values on the cells that the spread reads."""
    for axis, (first, count) in enumerate(zip(*spread.read, strict=True)):
        start, length = first - spread.source.first[axis], values.shape[axis]
        before, is_angle = (slice(None),) * axis, spread.cells.is_angle[axis]
        if start >= 0 and start + count <= length:
            values = values[(*before, slice(start, start + count))]
        elif is_angle or outside is None:
            values = values.take(
                start + np.arange(count), axis, mode="wrap" if is_angle else "clip"
            )
        else:
            low, high = np.clip([-start, length - start], 0, count)
            padded = np.empty((*values.shape[:axis], count, *values.shape[axis + 1 :]))
            padded[(*before, slice(low))], padded[(*before, slice(high, None))] = outside[axis]
            padded[(*before, slice(low, high))] = values[
                (*before, slice(low + start, high + start))
            ]
            values = padded
    return values


def _segments(window: Window, source: Window) -> Ints:
    """(segments, 3): runs of cells that are next to each other in both arrays."""
    moved = np.flatnonzero(np.not_equal(window.shape, source.shape))
    outer = max(moved.max(initial=0), min(len(window.shape) - 1, 1))  # axes that cut a run
    lines = np.indices(window.shape[:outer]).reshape(outer, -1) if outer else np.zeros((0, 1), int)
    length = window.size // lines.shape[1]
    cuts = np.linspace(0, length, -(-length // SEGMENT) + 1).astype(int)
    starts = [(box.strides[:outer] @ lines)[:, None] + cuts[:-1] for box in (window, source)]
    segments = np.stack(np.broadcast_arrays(*starts, np.diff(cuts)), axis=-1)
    if outer and 0 in moved:  # down the first axis, neighbours share nearly all their terms
        segments = segments.reshape(window.shape[0], -1, 3).swapaxes(0, 1)
    return np.ascontiguousarray(segments.reshape(-1, 3))
