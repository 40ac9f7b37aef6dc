"""Fills a template's patterns for a whole batch at once.

A template gives the line for a state, for a choice and for a transition, with fields in braces.
Each distinct number is spelt once, and a kernel pastes the pieces together.
"""

from collections.abc import Callable
from functools import cache
from string import Formatter
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import inlined, kernel
from fba.explicit.formats.model import Batch, Stream

STATE, CHOICE, BRANCH, FIXED = range(4)  # what a piece of a line varies with

Field = tuple[int, Ints, list[str] | None]  # its level; numbers, or places in the list of words


def _spelt(level: int, numbers: Floats) -> Field:
    """With as many digits as it takes to read the same double back."""
    places, distinct = _distinct(np.ascontiguousarray(numbers, float).view(np.uint64))
    return level, places, [repr(x).removesuffix(".0") for x in distinct.view(float).tolist()]


def _named(level: int, numbers: Ints, name: Callable[[int], str]) -> Field:
    places, distinct = _distinct(numbers.astype(np.uint64))
    return level, places, list(map(name, distinct.tolist()))


def _field(
    name: str, index: int, stream: Stream, batch: Batch, values: Callable[[], Ints]
) -> Field:
    states = batch.first + np.arange(batch.states)
    match name:
        case "state":
            return STATE, states, None
        case "choice":
            return CHOICE, np.arange(len(batch.action)) - batch.first_choice[batch.source], None
        case "target":
            return BRANCH, batch.target, None
        case "low" | "high":
            return _spelt(BRANCH, batch.lower if name == "low" else batch.upper)
        case "action":
            return _named(CHOICE, batch.action, lambda a: stream.action_name(a) or "__NOLABEL__")
        case "spaced_action":
            return _named(CHOICE, batch.action, lambda a: f" {stream.action_name(a)}".rstrip())
        case "reward":
            return _spelt(CHOICE, batch.rewards[index])
        case "state_reward":
            own = stream.rewards[index].states
            return _spelt(STATE, np.zeros(len(states)) if own is None else own[states])
        case "value":
            truths = ["false", "true"] if list(stream.variables.values())[index] is bool else None
            return STATE, values()[:, index], truths
        case "literal":
            variable = list(stream.variables)[index]
            return STATE, values()[:, index], [f"!{variable}", variable]
        case "labels":
            places, words = np.zeros(batch.states, np.int64), [""]
            for label, members in stream.labels.items():
                first, last = np.searchsorted(members, [batch.first, batch.first + batch.states])
                at = members[first:last] - batch.first
                before, inverse = np.unique(places[at], return_inverse=True)
                places[at] = len(words) + inverse
                words += [f"{words[place]} {label}" for place in before.tolist()]
            return STATE, places, words
    raise ValueError(f"a template names the unknown field {name!r}")


def fill(
    stream: Stream,
    batch: Batch,
    state: str = "",
    choice: str = "",
    branch: str = "",
    only: int | None = None,
) -> str:
    """`{reward:1}` is of the second reward model. With `only`, transitions are left out where that
    reward model gives their choice nothing."""

    @cache
    def values() -> Ints:
        assert stream.values
        return stream.values(batch.first + np.arange(batch.states))

    words, columns, length = list[str](), list[Ints]([np.zeros(0, np.int64)]), 0
    pieces, ends = list[tuple[int, int, int]](), [0]  # a piece: its level, column and first word
    for pattern, count in (
        (state, batch.states),
        (choice, len(batch.action)),
        (branch, len(batch.target)),
    ):
        for text, name, index, _ in Formatter().parse(pattern):
            pieces.append((FIXED, 0, len(words)))
            words.append(text)
            length += count * len(text)
            if name:
                level, numbers, own = _field(name, int(index or 0), stream, batch, values)
                pieces.append((level, sum(map(len, columns)), -1 if own is None else len(words)))
                columns.append(numbers)
                words += own or []
                length += count * (20 if own is None else max(map(len, own), default=0))
        ends.append(len(pieces))
    letters = np.frombuffer("".join(words).encode("ascii"), np.uint8)
    starts = np.append(0, np.fromiter(map(len, words), np.int64).cumsum())
    kept = np.ones(len(batch.action), bool) if only is None else batch.rewards[only] != 0
    out, program = np.empty(length, np.uint8), np.array(pieces, np.int64).reshape(-1, 3)
    tables = program, np.array(ends), np.concatenate(columns, dtype=np.int64), letters, starts
    used = _paste(
        batch.first_choice.astype(np.int64), batch.first_branch.astype(np.int64), kept, *tables, out
    )
    return str(out[:used].data, "ascii")


@kernel
def _distinct(keys: Any) -> tuple[Ints, Any]:
    """Each key's place among the distinct ones, and those; by a hash table."""
    bits = 4
    while 1 << bits < 2 * len(keys):
        bits += 1
    table, places = np.full(1 << bits, -1, np.int32), np.empty(len(keys), np.int64)
    distinct, count = np.empty(len(keys), np.uint64), 0
    for at in range(len(keys)):
        slot = np.int64((keys[at] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits))
        while table[slot] >= 0 and distinct[table[slot]] != keys[at]:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot], distinct[count] = count, keys[at]
            count += 1
        places[at] = table[slot]
    return places, distinct[:count]


@inlined
def _line(
    pieces: Ints,
    first: int,
    last: int,
    at: Ints,
    columns: Ints,
    letters: Any,
    starts: Ints,
    out: Any,
    used: int,
) -> int:
    for piece in range(first, last):
        level, column, word = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        number = 0 if level == FIXED else columns[column + at[level]]
        if word >= 0:
            for letter in range(starts[word + number], starts[word + number + 1]):
                out[used] = letters[letter]
                used += 1
            continue
        if number < 0:
            out[used], used, number = 45, used + 1, -number
        rest = number
        while rest >= 10:
            used, rest = used + 1, rest // 10
        out[used], rest = 48 + number % 10, used
        while number >= 10:
            number, rest = number // 10, rest - 1
            out[rest] = 48 + number % 10
        used += 1
    return used


@kernel
def _paste(
    first_choice: Ints,
    first_branch: Ints,
    kept: Any,
    pieces: Ints,
    ends: Ints,
    columns: Ints,
    letters: Any,
    starts: Ints,
    out: Any,
) -> int:
    used, at = 0, np.zeros(3, np.int64)
    for state in range(len(first_choice) - 1):
        at[STATE] = state
        used = _line(pieces, ends[0], ends[1], at, columns, letters, starts, out, used)
        for choice in range(first_choice[state], first_choice[state + 1]):
            at[CHOICE] = choice
            used = _line(pieces, ends[1], ends[2], at, columns, letters, starts, out, used)
            for branch in range(first_branch[choice], first_branch[choice + 1] * kept[choice]):
                at[BRANCH] = branch
                used = _line(pieces, ends[2], ends[3], at, columns, letters, starts, out, used)
    return used
