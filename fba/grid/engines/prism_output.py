"""Reads the value vector and the strategy that PRISM writes."""

import re
from pathlib import Path

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.grid.engines.answer import Answer
from fba.grid.export.manifest import STATES, Manifest
from fba.grid.export.numbering import Numbering
from fba.grid.interface import Abstraction, Solved
from fba.text import number, numbered_lines

# A state is the values of its four variables, or else its number, which may be in brackets.
_STATE = r"(?:\(([0-9]{1,10}(?:,[0-9]{1,10}){3})\)|\(?([0-9]{1,10})\)?)"
_STRATEGY_ROW = re.compile(_STATE + r"(?:,([0-9]{1,10}))?[=:](\w*)")
_INDEXED_VALUE = re.compile(r"([0-9]{1,10}):(?:\(.*\))?=?(.*)")


def _foreign(path: Path, at: int, line: str, what: str) -> InputError:
    return InputError(
        f"{path}, line {at}: {line!r:.60} is not {what} of this export. Run the manifest's "
        "prism_command again, and pass the files that it writes."
    )


def _state(numbering: Numbering, valuation: str | None, index: str | None) -> int:
    state = numbering.number(*map(int, valuation.split(","))) if valuation else int(index or "")
    if state >= numbering.states:
        raise IndexError(state)
    return state


def read_vector(path: Path, manifest: Manifest, numbering: Numbering) -> Floats:
    """The answer in each of the manifest's states; NaN in those that PRISM did not build."""
    states: Ints = np.arange(numbering.states)
    if manifest.model_format == "prism-language":  # PRISM numbers the reachable states anew
        states = _built_states(path.with_name(STATES), numbering)
    vector, count, sparse = np.full(numbering.states, np.nan), 0, False
    # Held to one policy, a state that has lost its successors pays on the way, and then for
    # failing.
    most = np.inf if manifest.layout == "policy" else 1 + 1e-6
    if manifest.load_problem().task.crossings:  # a doorstep pays for its claim, and may then fail
        most += 1
    for at, line in numbered_lines(path):
        indexed = _INDEXED_VALUE.fullmatch(line)
        if indexed and not sparse:  # as printed on standard output, which leaves zeros out
            sparse, vector[states] = True, 0.0
        position, value = (
            (int(indexed[1]), number(indexed[2])) if indexed else (count, number(line))
        )
        if value is None or not -1e-6 <= value <= most or position >= len(states):
            raise _foreign(path, at, line, "the value of a state")
        vector[states[position]] = value
        count += 1
    if not sparse and count != len(states):
        raise InputError(
            f"{path} has {count:,} values, and the model {len(states):,} states. "
            "It is cut short, or from another model."
        )
    return vector


def _built_states(path: Path, numbering: Numbering) -> Ints:
    states = []
    for at, line in numbered_lines(path):
        if not line.startswith("("):
            try:
                states.append(_state(numbering, line.partition(":")[2].strip("()"), None))
            except (LookupError, ValueError, TypeError):
                raise _foreign(path, at, line, "a state") from None
    return np.array(states, dtype=np.int64)


def read_strategy(
    path: Path, manifest: Manifest, numbering: Numbering, abstraction: Abstraction[Solved]
) -> Ints:
    """The entry per decision, stage and source. States that the file leaves out get none."""
    actions = np.full(abstraction.table_shape, -1, np.int32)
    for at, line in numbered_lines(path):
        row = _STRATEGY_ROW.fullmatch(line)
        try:
            if not row or (row[3] is not None) != manifest.folded:
                raise ValueError(line)
            block, index = numbering.locate(_state(numbering, row[1], row[2]))
            if block.kind not in ("cell", "start"):
                continue
            if (entry := abstraction.entry_for(row[4])) is None:
                continue
            decision, phase = block.decision, 0
            if manifest.folded:
                decision, phase = divmod(int(row[3]), manifest.steps_per_decision)
            if not phase and block.decision == min(decision, manifest.last_layer):
                actions[decision, block.stage, index if block.kind == "cell" else -1] = entry
        except (LookupError, ValueError):
            raise _foreign(path, at, line, "a row of a strategy") from None
    initial, index = numbering.locate(manifest.initial_state)
    if initial.kind == "cell" and manifest.decisions:  # the start has no state of its own
        actions[0, :, -1] = actions[0, :, index]
    return actions


def read_answer(
    vector: Path, strategy: Path, manifest: Manifest, folder: Path, abstraction: Abstraction[Solved]
) -> Answer:
    numbering = manifest.numbering(folder)
    answer = read_vector(vector, manifest, numbering)[manifest.initial_state]
    if np.isnan(answer):
        raise InputError(f"{vector} has no value for the initial state. It is from another model.")
    actions = (
        None
        if manifest.layout == "policy"
        else read_strategy(strategy, manifest, numbering, abstraction)
    )
    return Answer(float(manifest.value_of(answer)), actions=actions)
