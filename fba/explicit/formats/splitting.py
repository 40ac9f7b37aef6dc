"""The kernel that splits a block of lines into words; see `blocks.Words`."""

from typing import Any

import numpy as np

from fba.arrays import Ints
from fba.compiling import lean_kernel

TAB, NEWLINE, SPACE, ZERO, NINE, OPEN, CLOSE, TILDE = b"\t\n 09[]~"
MOST_DIGITS = 18  # that fit in 64 bits


@lean_kernel
def split_lines(
    letters: Any,
    numbered: int,
    indented: bool,
    counts: Ints,
    numbers: Ints,
    places: Ints,
    table: Any,
    ends: Ints,
    kept: Any,
) -> int:
    """Each distinct word goes to `kept`, with a newline, and `ends` says where. `table` is an empty
    hash table for their places. Returns the length of what was kept."""
    at = distinct = 0
    for line in range(len(counts)):
        while indented and letters[at] == TAB:
            at += 1
        count = 0
        while letters[at] != NEWLINE and count < places.shape[1]:
            start, number = at, 0
            while ZERO <= letters[at] <= NINE:
                number = 10 * number + (letters[at] - ZERO)
                at += 1
            if count < numbered and 0 < at - start <= MOST_DIGITS and letters[at] <= SPACE:
                numbers[line, count] = number
            else:
                at, mixed = start, 0
                inside = indented and letters[start] == OPEN
                while True:
                    letter = letters[np.uint64(at)]  # unsigned, so that Numba tests for no sign
                    if letter == CLOSE:
                        inside = False
                    elif not (SPACE < letter <= TILDE or (inside and letter == SPACE)):
                        break
                    mixed = 33 * mixed + letter
                    at += 1
                if at == start:
                    break
                slot = ((mixed * 0x2545F4914F6CDD1D) >> 32) & (len(table) - 1)
                while table[slot] != 0:
                    begin, unlike = ends[table[slot] - 1], 0
                    if ends[table[slot]] - begin == at - start + 1:
                        for step in range(at - start):
                            unlike |= (
                                kept[np.uint64(begin + step)] ^ letters[np.uint64(start + step)]
                            )
                        if not unlike:
                            break
                    slot = (slot + 1) & (len(table) - 1)
                if table[slot] == 0:
                    begin = ends[distinct]
                    for step in range(at - start):
                        kept[np.uint64(begin + step)] = letters[np.uint64(start + step)]
                    kept[begin + at - start] = NEWLINE
                    distinct += 1
                    table[slot], ends[distinct] = distinct, begin + at - start + 1
                places[line, count] = table[slot]
            count += 1
            if letters[at] != SPACE:
                break
            at += 1
        if letters[at] == NEWLINE:
            counts[line] = count
        while letters[at] != NEWLINE:
            at += 1
        at += 1
    return int(ends[distinct])
