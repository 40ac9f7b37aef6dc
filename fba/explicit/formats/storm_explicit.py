"""Storm's explicit files: a .tra that begins with the model's type, its .lab and its .rew."""

import glob
from collections.abc import Iterator
from pathlib import Path

from fba.explicit.formats import rows
from fba.explicit.formats.builder import Builder, believable, finite
from fba.explicit.formats.findings import Findings, unsupported
from fba.explicit.formats.model import Model, Reward
from fba.explicit.formats.names import beside, unpacked
from fba.text import numbered_lines

_STATE_REWARDS, _TRANSITION_REWARDS = (".state.rew", ".srew", ".rew"), (".trans.rew", ".trew")


def read_storm_explicit(path: Path) -> tuple[Model, Findings]:
    findings, table = Findings(("Storm",)), numbered_lines(path)
    first, kind = next(table)
    if kind.upper() not in ("DTMC", "MDP"):
        raise unsupported(path, kind)
    chain, transitions = kind.upper() == "DTMC", list[rows.Transition]()
    for at, line in table:  # it has no header of counts, so all are read before any is added
        words = line.split()
        words[1:1] = ["0"] * chain
        if len(words) in (4, 5 - chain) and all(
            word.isdecimal() and len(word) < 19 for word in words[:3]
        ):
            transitions.append(
                (at, int(words[0]), int(words[1]), words[2], words[3], "".join(words[4:]))
            )
        else:
            findings.fault(
                path, at, f"{line!r:.60} is not: source {'choice ' * (not chain)}target probability"
            )
    if late := rows.first_out_of_order(numbered_lines(path), chain):
        findings.refusal(path, late, "the rows do not ascend")
    seen = set()
    for row in transitions:
        if row[1:4] in seen:
            findings.fault(path, row[0], "this transition is listed twice")
        seen.add(row[1:4])
    states = max((max(row[1], int(row[3])) + 1 for row in transitions), default=0)
    builder = Builder(path, findings, believable(path, findings, first, states))
    builder.zeros_count = False
    if not states:
        findings.fault(path, first, "it has no transitions")
    rows.add_transitions(
        builder, sorted(transitions, key=lambda row: row[1:3]) * bool(builder.states), chain
    )
    if builder.intervals:
        findings.refusal(path, first, "this format has no intervals")
    _labels(path, builder)
    files = dict(_reward_files(path)) if builder.states else {}
    names = list(dict.fromkeys(name for name, _ in files))
    model = builder.model([Reward(name) for name in names], chain=chain)
    for (name, of_states), file in files.items():
        found = rows.amounts(
            file, findings, numbered_lines(file), 2 if of_states else 4 - chain, finite
        )
        attach = rows.with_state_rewards if of_states else rows.with_transition_rewards
        model = attach(model, names.index(name), file, findings, found)
    if actions := beside(path, ".choicelab") or beside(path, ".chlab"):
        findings.note(actions, 1, "labels of choices are not read")
    return model, findings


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
