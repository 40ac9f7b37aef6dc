"""Kernels on the stencils: an action's row of intervals, and expectations over it.

    P(piece | a) = the product over the blocks of P_block(the piece's part | the target's part)
    worst[w](a)  = min of the sum of p(s) w(s), over the distributions p within the row's intervals

The least sum gives each successor its lower bound, and pours what is left into those of least w.

Here actions and pieces are numbered with the axes in the stencils' order, block after block.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import inlined, lean_kernel
from fba.grid.abstraction.stencils import Tables

FLOOR = 1e-12  # a successor with a smaller lower bound is dropped; the checkers refuse zero
LEAST_FAILURE = 1e-13  # errs towards failure, as FLOOR does; see `fill_row`


class Row(NamedTuple):
    """Room for one row and for the work of building it."""

    successor: Ints
    lower: Floats
    upper: Floats
    lost: Floats  # lower bounds on leaving the grid, and on landing on a blocked piece
    slot: Ints  # per successor, its place in the row or -1
    piece: Ints  # (2, longest)
    bounds: Floats  # (2, 2, longest)


def empty_row(longest: int, successors: int) -> Row:
    room = min(longest, successors) + 1
    return Row(
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(2),
        np.full(successors, -1, np.int32),
        np.empty((2, longest), np.int64),
        np.empty((2, 2, longest)),
    )


@lean_kernel
def fill_row(tables: Tables, successor_of: Ints, widen: float, action: int, row: Row) -> int:
    """Write an action's successors and intervals into `row`, failure last; return their number."""
    first_target, pieces, row_of, base, first_entry, rest, offset, lower, upper, piece_at = tables
    successor, low, high, lost, slot, piece, bounds = row
    failure = len(slot) - 1
    outside, dropped, fail_high = 0.0, 0.0, 0.0
    piece[0, 0], bounds[0, 0, 0], bounds[0, 1, 0] = 0, 1.0, 1.0
    count, side, stride = 1, 0, 1
    for block in range(len(pieces) - 1, -1, -1):
        targets = first_target[block + 1] - first_target[block]
        target = first_target[block] + action % targets
        action //= targets
        total_low, total_high = 0.0, 0.0
        for i in range(count):
            total_low += bounds[side, 0, i]
            total_high += bounds[side, 1, i]
        fail_high += rest[row_of[target]]
        made = 0
        for entry in range(first_entry[row_of[target]], first_entry[row_of[target] + 1]):
            at = piece_at[base[target] + offset[entry]]
            if at < 0:
                outside += total_low * lower[entry]
                fail_high += total_high * upper[entry]
                continue
            for i in range(count):
                least, most = bounds[side, 0, i] * lower[entry], bounds[side, 1, i] * upper[entry]
                if most < FLOOR:
                    fail_high += most
                    continue
                piece[1 - side, made] = piece[side, i] + at * stride
                bounds[1 - side, 0, made], bounds[1 - side, 1, made] = least, most
                made += 1
        count, side, stride = made, 1 - side, stride * pieces[block]

    size, blocked = 0, 0.0
    for i in range(count):
        to = successor_of[piece[side, i]]
        if to == failure:
            blocked += bounds[side, 0, i]
            fail_high += bounds[side, 1, i]
            continue
        if slot[to] < 0:
            slot[to], successor[size], low[size], high[size] = size, to, 0.0, 0.0
            size += 1
        low[slot[to]] += bounds[side, 0, i]
        high[slot[to]] += bounds[side, 1, i]

    kept, certain = 0, 0.0
    for i in range(size):
        slot[successor[i]] = -1
        if low[i] - widen < FLOOR:  # counting it as failure can only lower the value
            dropped += low[i]
            fail_high += high[i]
            continue
        successor[kept], low[kept] = successor[i], low[i] - widen
        high[kept] = min(high[i] + widen, 1.0)
        certain += low[kept]
        kept += 1
    # Failure's lower bound may be raised, and no other: every other lower bound has given up
    # 1e-11 of itself, so the row still holds the truth with that much moved to failure.
    successor[kept] = failure
    low[kept] = max(outside + blocked + dropped - widen, LEAST_FAILURE)
    high[kept] = max(min(fail_high + widen, 1.0 - certain), low[kept])
    lost[0], lost[1] = outside, blocked
    return kept + 1


@lean_kernel
def fill_rows(
    tables: Tables,
    successor_of: Ints,
    widen: float,
    actions: Ints,
    row: Row,
    starts: Ints,
    out: Row,
) -> int:
    """Write the actions' rows end to end, as many as there is room for; return how many."""
    for done in range(len(actions)):
        count, first = fill_row(tables, successor_of, widen, actions[done], row), starts[done]
        if first + count > len(out.lower):
            return done
        for i in range(count):
            out.successor[first + i] = row.successor[i]
            out.lower[first + i], out.upper[first + i] = row.lower[i], row.upper[i]
        starts[done + 1] = first + count
    return len(actions)


@inlined
def _cheapest(values: Floats, room: Floats, count: int, mass: float) -> float:
    """The value of pouring `mass` into the rooms of least value first, found by selection."""
    total, first, last = 0.0, 0, count
    while first < last and mass > 0:
        pivot = values[(first + last) // 2]
        below, above, i = first, last, first
        room_below, value_below, room_equal = 0.0, 0.0, 0.0
        while i < above:
            w, r = values[i], room[i]
            if w > pivot:
                above -= 1
                values[i], room[i], values[above], room[above] = values[above], room[above], w, r
                continue
            if w < pivot:
                room_below += r
                value_below += r * w
                values[i], room[i], values[below], room[below] = values[below], room[below], w, r
                below += 1
            else:
                room_equal += r
            i += 1
        if room_below >= mass:
            last = below
        else:
            poured = min(room_equal, mass - room_below)
            total += value_below + poured * pivot
            mass -= room_below + room_equal
            first = above
    return total


@lean_kernel
def worst_case(
    tables: Tables,
    successor_of: Ints,
    widen: float,
    values: Floats,
    actions: Ints,
    row: Row,
    out: Floats,
) -> None:
    """For each action, the least expectation of `values` that its intervals allow."""
    live_values, room = row.lower, row.upper  # overwritten behind the entry being read
    for action in actions:
        count = fill_row(tables, successor_of, widen, action, row)
        total, slack, live = 0.0, 1.0, 0
        for i in range(count):
            value = values[row.successor[i]]
            total += row.lower[i] * value
            if value > 0:
                slack -= row.lower[i]
                live_values[live], room[live] = value, row.upper[i] - row.lower[i]
                live += 1
            else:
                slack -= row.upper[i]
        out[action] = total + _cheapest(live_values, room, live, slack)


@lean_kernel
def contract(tables: Tables, block: int, data: Floats, first: int, last: int, out: Floats) -> None:
    """Weigh (before, pieces, after) data by one block's lower bounds: (before, targets, after)."""
    first_target, _, row_of, base, first_entry, _, offset, lower, _, piece_at = tables
    targets, after = out.shape[1], out.shape[2]
    for item in range(first, last):
        i, t = item // targets, item % targets
        row, origin = row_of[first_target[block] + t], base[first_target[block] + t]
        for entry in range(first_entry[row], first_entry[row + 1]):
            at = piece_at[origin + offset[entry]]
            if at >= 0:
                weight = lower[entry]
                for j in range(after):
                    out[i, t, j] += weight * data[i, at, j]


@lean_kernel
def contract_last(
    tables: Tables, origin: int, data: Floats, first: int, last: int, sums: Floats, out: Floats
) -> None:
    """Likewise for the last block, from (before, padded pieces) data to (before, targets).

    `origin` is where that block begins in `piece_at`. Neighbouring targets that share a row are
    summed side by side, in `sums`, with the padding between them.
    """
    first_target, _, row_of, base, first_entry, _, offset, lower, _, _ = tables
    item, targets = first, out.shape[1]
    while item < last:
        i, t, run = item // targets, first_target[-2] + item % targets, 1
        while run < min(last - item, targets - item % targets) and (
            row_of[t + run] == row_of[t] and base[t + run] - base[t] < min(len(sums), 3 * run + 32)
        ):
            run += 1
        span, values = np.uint64(base[t + run - 1] - base[t] + 1), data[i]
        entry, end, start = first_entry[row_of[t]], first_entry[row_of[t] + 1], base[t] - origin
        for j in range(span):
            sums[j] = 0.0
        while entry < end:  # two at a time, or the last with a weight of 0 beside it
            other = min(entry + 1, end - 1)
            a, b = np.uint64(start + offset[entry]), np.uint64(start + offset[other])
            weight_a, weight_b = lower[entry], lower[other] * (other > entry)
            for j in range(span):
                sums[j] += weight_a * values[a + j] + weight_b * values[b + j]
            entry += 2
        for j in range(run):
            out[i, item % targets + j] = sums[base[t + j] - base[t]]
        item += run


@lean_kernel
def spread(
    tables: Tables,
    successor_of: Ints,
    widen: float,
    actions: Ints,
    mass: Floats,
    row: Row,
    out: Floats,
) -> tuple[float, float]:
    """Move each action's mass to its successors, by a distribution inside its intervals.

    Returns the mass that certainly leaves the grid, and that certainly lands on blocked pieces.
    """
    outside, blocked = 0.0, 0.0
    for a in range(len(actions)):
        count = fill_row(tables, successor_of, widen, actions[a], row)
        slack, room = 1.0, 1e-300
        for i in range(count):
            slack -= row.lower[i]
            room += row.upper[i] - row.lower[i]
        for i in range(count):
            share = row.lower[i] + (row.upper[i] - row.lower[i]) * slack / room
            out[row.successor[i]] += mass[a] * share
        outside += mass[a] * row.lost[0]
        blocked += mass[a] * row.lost[1]
    return outside, blocked
