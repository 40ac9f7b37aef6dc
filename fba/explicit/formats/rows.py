"""Files with a row per transition, which PRISM's and Storm's explicit formats both are."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Bools, Ints
from fba.explicit.formats.blocks import Block, remembering
from fba.explicit.formats.builder import UNREAD, Builder, Choices, Entries, interval
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Model, Reward, gathered

# A table has an array for each column: line, source, choice and target, and then either a reward,
# or the lower bound, the upper bound and the action's number.
Table = list[Any]
LINE, SOURCE, CHOICE, TARGET = range(4)
Lines = Iterator[tuple[int, str]]


class OutOfOrderError(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


def table_of(
    block: Block, plain: Bools, numbers: Ints, more: Table, others: Iterable[tuple[Any, ...]]
) -> Table:
    """Of the block's plain lines, which begin with these `numbers`, and of the other rows."""
    choice = numbers[:, 1] if numbers.shape[1] == 3 else np.zeros(len(numbers), np.int64)
    table = [block.first + np.arange(block.count), numbers[:, 0], choice, numbers[:, -1], *more]
    return merged([column[plain] for column in table], others)


def merged(table: Table, others: Iterable[tuple[Any, ...]]) -> Table:
    """With more rows, in the order of the lines, which are the first column."""
    if listed := list(others):
        table = [
            np.concatenate([column, np.array(extra, column.dtype)])
            for column, extra in zip(table, zip(*listed, strict=True), strict=True)
        ]
        table = picked(table, table[LINE].argsort(kind="stable"))
    return table


def picked(table: Table, which: Any) -> Table:
    return [column[which] for column in table]


def concatenated(tables: Iterable[Table]) -> Table:
    return [np.concatenate(columns) for columns in zip(*tables, strict=True)]


def in_order(table: Table) -> Table:
    return picked(table, np.lexsort((table[CHOICE], table[SOURCE]))) if table else table


def require_order(table: Table) -> None:
    sources, choices = np.diff(table[SOURCE]), np.diff(table[CHOICE])
    if (late := (sources < 0) | ((sources == 0) & (choices < 0))).any():
        raise OutOfOrderError(int(table[LINE][late.argmax() + 1]))


def _begins(table: Table) -> Bools:
    """Whether each row is the first of a run with the same source and choice."""
    begins = np.ones(len(table[LINE]), bool)
    begins[1:] = (np.diff(table[SOURCE]) != 0) | (np.diff(table[CHOICE]) != 0)
    return begins


def _whole_choices(tables: Iterable[Table], ordered: bool = False) -> Iterator[Table]:
    """The same rows, cut only between choices."""
    held: Table = []
    for table in (table for table in tables if table and len(table[LINE])):
        table = concatenated([held, table]) if held else table
        if ordered:
            require_order(table)
        if last := int(np.flatnonzero(_begins(table))[-1]):
            yield picked(table, slice(last))
        held = picked(table, slice(last, None))
    if held:
        yield held


def add_transitions(builder: Builder, tables: Iterable[Table]) -> None:
    """OutOfOrderError unless they are in the order of their sources and choices."""
    fault, last = builder.findings.each(builder.path, builder.findings.fault), (-1, 0)
    note = builder.findings.each(builder.path, builder.findings.note)
    for table in _whole_choices(tables, ordered=True):
        if (absent := (table[SOURCE] < 0) | (table[SOURCE] >= builder.states)).any():
            message = "its source, state {}, does not exist"
            fault(absent & _begins(table), table[LINE], message, table[SOURCE])
            if absent.all():
                continue
            table = picked(table, ~absent)
        line, source, choice, target, lower, upper, action = table
        firsts, owner = np.flatnonzero(begins := _begins(table)), begins.cumsum() - 1
        states, numbers = np.append(last[0], source[firsts]), np.append(last[1], choice[firsts])
        gaps = numbers[1:] != np.where(np.diff(states) == 0, numbers[:-1] + 1, 0)
        fault(gaps, line[firsts], "a state's choices should be numbered from 0 without gaps")
        differs = action != action[firsts][owner]
        note(differs, line, "its action differs from the first of its choice, which is kept")
        choices = Choices(line[firsts], states[1:], action[firsts], np.zeros((len(firsts), 0)))
        builder.add(choices, Entries(line, owner, target, lower, upper))
        last = states[-1], numbers[-1]


def unreadable(text: str, chain: bool) -> str:
    return f"{text!r:.60} is not: source {'choice ' * (not chain)}target [low,high] action"


def entry(builder: Builder, line: int, target: str, value: str, chain: bool) -> tuple[Any, ...]:
    """A transition's target and bounds."""
    try:
        found = whole_number(target), *interval(value)
    except ValueError:
        builder.findings.fault(builder.path, line, unreadable(f"{target} {value}", chain))
        return 0, *UNREAD
    builder.intervals |= value.startswith("[")
    return found


def whole_number(text: str) -> int:
    """Of a state or a choice. ValueError if it is no whole number, or does not fit in 64 bits."""
    if abs(number := int(text)) >= 2**62:
        raise ValueError(text)
    return number


def amounts(
    path: Path,
    findings: Findings,
    blocks: Iterable[Block],
    rows: Callable[[Lines], Lines],
    columns: int,
    number: Callable[[str], float],
) -> Iterator[Table]:
    """Rewards, on rows of this many columns: 2 for states, 3 for a chain's transitions, else 4.
    `rows` picks those among some lines."""

    def one_by_one(lines: Lines) -> Iterator[tuple[Any, ...]]:
        for at, line in rows(lines):
            try:
                *places, amount = line.split()
                if len(places) != columns - 1:
                    raise ValueError(line)
                first, last = whole_number(places[0]), whole_number(places[-1])
                yield (
                    at,
                    first,
                    whole_number(places[1]) if columns == 4 else 0,
                    last,
                    number(amount),
                )
            except ValueError:
                shape = {2: "state", 3: "source target", 4: "source choice target"}[columns]
                findings.fault(path, at, f"{line!r:.60} is not: {shape} reward")

    reader = remembering(number)
    for block in blocks:
        words = block.words(columns - 1)
        places, found = words.numbers[:, : columns - 1], words.read(columns - 1, reader)
        plain = words.begin_with_numbers & (words.counts == columns) & ~np.isnan(found)
        yield table_of(block, plain, places, [found], one_by_one(block.lines(~plain)))


def with_state_rewards(
    model: Model, index: int, path: Path, findings: Findings, found: Iterable[Table]
) -> Model:
    values, fault = np.zeros(model.states), findings.each(path, findings.fault)
    for line, state, _, _, amount in found:
        known = (state >= 0) & (state < model.states)
        fault(~known, line, "state {} does not exist", state)
        values[state[known]] = amount[known]
    return _with_reward(model, index, replace(model.rewards[index], states=values))


def with_transition_rewards(
    model: Model, index: int, path: Path, findings: Findings, found: Iterable[Table]
) -> Model:
    """A reward that is the same on all the transitions of a choice becomes the choice's."""
    whole, branches, fault = model.whole, None, findings.each(path, findings.fault)
    for table in _whole_choices(found):
        state = table[SOURCE].clip(0, model.states - 1)
        number = whole.first_choice[state] + table[CHOICE]
        known = (state == table[SOURCE]) & (table[CHOICE] >= 0)
        known &= number < whole.first_choice[state + 1]
        if not known.all():
            fault(~known & _begins(table), table[LINE], "it belongs to no choice")
            table, number = picked(table, known), number[known]
        line, _, _, target, amount = table
        firsts, run = np.flatnonzero(begins := _begins(table)), begins.cumsum() - 1
        starts, places = gathered(whole.first_branch, number[firsts])
        owner = np.repeat(np.arange(len(firsts)), np.diff(starts))
        keys = np.append(owner * model.states + whole.target[places], np.iinfo(np.int64).max)
        wanted = run * model.states + target.clip(0, model.states - 1)
        at = np.searchsorted(keys, wanted)
        listed = (keys[at] == wanted) & (target >= 0) & (target < model.states)
        sound = np.bincount(run[~listed], minlength=len(firsts)) == 0
        fault(~sound, line[firsts], "it belongs to no transition")
        given = np.full(len(places), np.nan)
        given[at[listed]] = amount[listed]
        uneven = np.bincount(owner[given != amount[firsts][owner]], minlength=len(firsts)) > 0
        even, uneven = sound & ~uneven, sound & uneven
        whole.rewards[index][number[firsts[even]]] = amount[firsts[even]]
        if uneven.any():
            if not model.chain:
                refusal = findings.each(path, findings.refusal, checker="PRISM")
                refusal(uneven, line[firsts], "its reward differs from the rest of its choice")
            branches = np.zeros(len(whole.target)) if branches is None else branches
            np.add.at(branches, places[uneven[owner]], np.nan_to_num(given[uneven[owner]]))
    return _with_reward(model, index, replace(model.rewards[index], branches=branches))


def _with_reward(model: Model, index: int, reward: Reward) -> Model:
    return replace(model, rewards=(*model.rewards[:index], reward, *model.rewards[index + 1 :]))
