"""Storm's explicit files: a .tra that begins with the model's type, its .lab and its .rew."""

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fba.explicit.formats import rows
from fba.explicit.formats.blocks import Block, blocks, remembering
from fba.explicit.formats.builder import Builder, believable, finite
from fba.explicit.formats.findings import Findings, unsupported
from fba.explicit.formats.model import Model, Reward
from fba.explicit.formats.names import beside, unpacked
from fba.text import numbered_lines

_STATE_REWARDS, _TRANSITION_REWARDS = (".state.rew", ".srew", ".rew"), (".trans.rew", ".trew")


def read_storm_explicit(path: Path) -> tuple[Model, Findings]:
    findings, (first, kind) = Findings(("Storm",)), next(numbered_lines(path))
    if kind.upper() not in ("DTMC", "MDP"):
        raise unsupported(path, kind)
    chain, builder = kind.upper() == "DTMC", Builder(path, findings, 0)
    builder.zeros_count = False
    # It has no header of counts, so all rows are read before any is added.
    table = rows.concatenated(_table(block, builder, chain) for block in blocks(path, first))
    if table and len(table[rows.LINE]):
        states = int(max(table[rows.SOURCE].max(), table[rows.TARGET].max())) + 1
        builder.states = believable(path, findings, first, states)
        rows.add_transitions(builder, [_in_order(table, builder)] if builder.states else [])
    else:
        findings.fault(path, first, "it has no transitions")
    if builder.intervals:
        findings.refusal(path, first, "this format has no intervals")
    _labels(path, builder)
    files = dict(_reward_files(path)) if builder.states else {}
    names = list(dict.fromkeys(name for name, _ in files))
    model = builder.model([Reward(name) for name in names], chain=chain)
    for (name, of_states), file in files.items():
        columns = 2 if of_states else 4 - chain
        found = rows.amounts(file, findings, blocks(file), _rows, columns, finite)
        attach = rows.with_state_rewards if of_states else rows.with_transition_rewards
        model = attach(model, names.index(name), file, findings, found)
    if actions := beside(path, ".choicelab") or beside(path, ".chlab"):
        findings.note(actions, 1, "labels of choices are not read")
    return model, findings


def _rows(lines: rows.Lines) -> rows.Lines:
    return ((at, line) for at, raw in lines if (line := raw.strip()) and line[0] != "#")


def _table(block: Block, builder: Builder, chain: bool) -> rows.Table:
    def one_by_one(lines: rows.Lines) -> Iterator[tuple[Any, ...]]:
        for at, line in _rows(lines):
            words = line.split()
            words[1:1] = ["0"] * chain
            if len(words) in (4, 5 - chain) and all(
                word.isdecimal() and len(word) < 19 for word in words[:3]
            ):
                entry = rows.entry(builder, at, words[2], words[3], chain)
                yield at, int(words[0]), int(words[1]), *entry, builder.action("".join(words[4:]))
            else:
                shape = f"source {'choice ' * (not chain)}target probability"
                builder.findings.fault(builder.path, at, f"{line!r:.60} is not: {shape}")

    words = block.words(value := 2 if chain else 3)
    chance = words.read(value, remembering(finite))
    plain = words.begin_with_numbers & ~np.isnan(chance)
    plain &= words.counts == 3 if chain else words.counts >= 4
    more = [chance, chance, words.read(value + 1, builder.action, plain)]
    others = one_by_one(block.lines(~plain))
    return rows.table_of(block, plain, words.numbers[:, :value], more, others)


def _in_order(table: rows.Table, builder: Builder) -> rows.Table:
    path, findings = builder.path, builder.findings
    try:
        rows.require_order(table)
    except rows.OutOfOrderError as error:
        findings.refusal(path, error.line, "the rows do not ascend")
    keys = [table[column] for column in (rows.TARGET, rows.CHOICE, rows.SOURCE)]
    order = np.lexsort(keys)
    twice = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    lines = table[rows.LINE][order[1:]]
    findings.each(path, findings.fault)(twice, lines, "this transition is listed twice")
    return rows.in_order(table)


def _reward_files(path: Path) -> Iterator[tuple[tuple[str, bool], Path]]:
    """MODEL.state.rew or MODEL.NAME.trans.rew and the like, by name and whether it is for
    states."""
    stem = unpacked(path).stem
    for file in sorted(path.parent.glob(glob.escape(stem) + ".*rew*")):
        rest = unpacked(file).name.removeprefix(stem)
        ending = next(filter(rest.endswith, _TRANSITION_REWARDS + _STATE_REWARDS), None)
        if ending:
            yield (rest.removesuffix(ending).lstrip("."), ending in _STATE_REWARDS), file


def _labels(path: Path, builder: Builder) -> None:
    findings, file = builder.findings, beside(path, ".lab")
    if not file:
        findings.note(path, 1, "Storm also needs a .lab file; state 0 is taken as the initial one")
        builder.labels["init"] = [0] * bool(builder.states)
        return
    table = numbered_lines(file, "//")
    opened = next(table, (1, ""))[1] == "#DECLARATION"
    for _, line in table if opened else ():
        if line == "#END":
            break
        builder.labels |= {name: [] for name in line.split()}
    else:
        return findings.fault(file, 1, "it should list its labels between #DECLARATION and #END")
    last = -1
    for at, line in table:
        state, *names = line.split()
        if not (
            state.isdecimal()
            and int(state[:19]) < builder.states
            and builder.labels.keys() >= set(names)
        ):
            findings.fault(file, at, f"{line!r:.60} is not a state with declared labels")
            continue
        if int(state) <= last:
            findings.refusal(file, at, "the states do not ascend")
        last = int(state)
        for name in names:
            builder.labels[name].append(last)
