"""Reads the value vector and the strategy that PRISM writes."""

import re
from pathlib import Path

import numpy as np

from fba.arrays import Floats, Ints
from fba.errors import InputError
from fba.grid.engines.answer import Answer
from fba.grid.engines.policy_file import is_policy_file, read_policy
from fba.grid.engines.table import PolicyTable
from fba.grid.export.manifest import STATES, Manifest, policy_array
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


def read_strategy(path: Path, table: PolicyTable) -> None:
    """Enter the strategy's actions in the table."""
    for at, line in numbered_lines(path):
        if line.endswith("=draw"):  # most rows, and no choice
            continue
        row = _STRATEGY_ROW.fullmatch(line)
        try:
            if not row or (row[3] is not None) != table.manifest.folded:
                raise ValueError(line)
            step = None if row[3] is None else int(row[3])
            table.enter(_state(table.numbering, row[1], row[2]), row[4], step)
        except (LookupError, ValueError):
            raise _foreign(path, at, line, "a row of a strategy") from None


def read_answer(
    vector: Path | None,
    strategy: Path,
    manifest: Manifest,
    folder: Path,
    abstraction: Abstraction[Solved],
) -> Answer:
    """The strategy is PRISM's, or a policy of `fba check`."""
    numbering, value = manifest.numbering(folder), None
    if vector:
        answer = read_vector(vector, manifest, numbering)[manifest.initial_state]
        if np.isnan(answer):
            raise InputError(
                f"{vector} has no value for the initial state. It is from another model."
            )
        value = float(manifest.value_of(answer))
    if manifest.layout != "policy":
        actions: Ints = np.full(abstraction.table_shape, -1, np.int32)
    elif vector:  # the checker had no choices to make
        return Answer(value)
    else:  # the model leaves most states out
        actions = policy_array(folder, "actions", abstraction.table_shape)
    cells = abstraction.problem.grid.size
    table = PolicyTable(manifest, numbering, cells, abstraction.entry_for, actions)
    if is_policy_file(strategy):
        read_policy(strategy, folder, table)
    else:
        read_strategy(strategy, table)
    return Answer(value, actions=actions)
