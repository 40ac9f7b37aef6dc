"""One decision's transitions: a distribution per action, never per state and action."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fba.arrays import Floats, Ints
from fba.grid.abstraction import rows
from fba.grid.abstraction.partition import Landing
from fba.grid.abstraction.stencils import Stencils
from fba.runtime import in_chunks, in_parallel

_CHUNK = 4_000_000  # table entries per task
_SPAN = 1024  # sums that are kept side by side, in the fastest cache


@dataclass(frozen=True, eq=False)
class Transitions:
    stencils: Stencils
    landing: Landing
    widen: float  # method.interval

    def expectation(self, values: Floats) -> Floats:
        """Per action, the worst-case expectation of the successors' values, each at least 0. A
        doorstep's claim may be a little less, which can only lower the result."""
        stencils, tables = self.stencils, self.stencils.tables
        successor_of = self.landing.successors(stencils.order)
        data = values[successor_of]
        targets = np.diff(tables.first_target).tolist()
        entries = 1 + len(tables.offset) // len(tables.rest)
        for block, count in enumerate(targets[:-1]):
            data = data.reshape(math.prod(targets[:block]), tables.pieces[block], -1)
            out = np.zeros((len(data), count, data.shape[2]))
            work = partial(rows.contract, tables, block, data, out=out)
            in_chunks(work, len(data) * count, _CHUNK // (entries * data.shape[2]))
            data = out
        # That weighs by the lower bounds. With closed forms for a single decision, failure's
        # interval has room for all the mass left over, so it is already the worst case.
        least = self._contract_last(data.reshape(-1, tables.pieces[-1]), targets[-1]).ravel()
        if stencils.hull or stencils.estimated or self.widen:
            live = np.flatnonzero(least > 0)

            def select(first: int, last: int) -> None:
                chunk, row = live[first:last], self._empty_row()
                rows.worst_case(tables, successor_of, self.widen, values, chunk, row, least)

            in_chunks(select, len(live), max(_CHUNK // stencils.longest, 256))
        return least.reshape(self._shape).transpose(np.argsort(stencils.order)).ravel()

    def _contract_last(self, data: Floats, targets: int) -> Floats:
        tables, axes = self.stencils.tables, self.stencils.last
        shape = [pieces + 2 * padding for padding, pieces in axes]
        size, out = math.prod(shape), np.empty((len(data), targets))
        entries, slab = 1 + len(tables.offset) // len(tables.rest), max(_CHUNK // size, 1)
        padded = np.zeros((min(slab, len(data)), *shape))
        inside = padded[:, *(slice(padding, padding + pieces) for padding, pieces in axes)]
        shared = tables, len(tables.piece_at) - size, padded.reshape(-1, size)

        def work(part: Floats, first: int, last: int) -> None:
            rows.contract_last(*shared, first, last, np.empty(_SPAN), part)

        for first in range(0, len(data), slab):
            part = out[first : first + slab]
            inside[: len(part)] = data[first : first + slab].reshape(-1, *inside.shape[1:])
            in_chunks(partial(work, part), part.size, _CHUNK // entries)
        return out

    def rows_reader(self) -> Callable[[Ints], tuple[Ints, Ints, Floats, Floats]]:
        """A function from actions to their rows, end to end: where each starts, and the successors
        with their lower and upper bounds. Failure is the last of each row."""
        shared = self.stencils.tables, self.landing.successors(self.stencils.order), self.widen

        def read(actions: Ints) -> tuple[Ints, Ints, Floats, Floats]:
            row, left, parts = self._empty_row(), self._renumbered(actions), []
            while len(left):
                room = min(len(left) * len(row.lower), len(row.lower) + _CHUNK)
                out = row._replace(
                    successor=np.empty(room, np.int64), lower=np.empty(room), upper=np.empty(room)
                )
                starts = np.zeros(len(left) + 1, np.int64)
                done = rows.fill_rows(*shared, left, row, starts, out)
                parts.append(
                    (np.diff(starts[: done + 1]), *(column[: starts[done]] for column in out[:3]))
                )
                left = left[done:]
            lengths, successors, lower, upper = map(np.concatenate, zip(*parts, strict=True))
            return np.append(0, lengths.cumsum()), successors, lower, upper

        return read

    def spread(self, actions: Ints, mass: Floats) -> tuple[Floats, float, float]:
        """The mass on each successor, and the parts of failure's that are outside and blocked."""
        shared = self.stencils.tables, self.landing.successors(self.stencils.order), self.widen
        renumbered, parts = (
            self._renumbered(actions),
            1 + (len(actions) * self.stencils.longest > _CHUNK),
        )

        def work(part: int) -> tuple[Floats, float, float]:
            out, own = (
                np.zeros(self.landing.goal + 2),
                (renumbered[part::parts].copy(), mass[part::parts].copy()),
            )
            return out, *rows.spread(*shared, *own, self._empty_row(), out)

        found = in_parallel(work, range(parts), warm=True)
        return (
            np.sum([own[0] for own in found], axis=0),
            sum(own[1] for own in found),
            sum(own[2] for own in found),
        )

    @property
    def _shape(self) -> list[int]:
        return [self.landing.partition.grid.cells[axis] for axis in self.stencils.order]

    def _renumbered(self, actions: Ints) -> Ints:
        index = np.unravel_index(actions, self.landing.partition.grid.cells)
        return np.asarray(
            np.ravel_multi_index([index[d] for d in self.stencils.order], self._shape)
        )

    def _empty_row(self) -> rows.Row:
        return rows.empty_row(self.stencils.longest, self.landing.goal + 2)
