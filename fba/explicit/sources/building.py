"""Builds a model from the PRISM language or JANI. Storm finds its states and transitions."""

import gc
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fba.errors import InputError
from fba.explicit.formats.convert import with_batch
from fba.explicit.formats.findings import Findings
from fba.explicit.formats.model import Model, with_variables
from fba.explicit.formats.names import model_suffix
from fba.explicit.formats.umb_reader import read_umb
from fba.explicit.sources.audit import Audit, NoDistributionError
from fba.explicit.sources.jani_source import jani_program
from fba.explicit.sources.prism_source import prism_program
from fba.explicit.sources.program import Program
from fba.explicit.sources.storm_text import action_name, storm_text, variable_name
from fba.explicit.tools import storm
from fba.explicit.tools.tool import workspace
from fba.text import raw_lines

DEEPEST = 10_000  # calls: a table is often written as a chain of a thousand ? :


def build(
    path: Path, constants: Mapping[str, str], timeout: float | None
) -> tuple[Model, Findings]:
    text = "\n".join(line for _, line in raw_lines(path, whole=True)).rstrip("\x1a")
    with _room_for_trees(path):
        read = jani_program if model_suffix(path) == ".jani" else prism_program
        program = read(path, text, constants)
        return _audited(path, program, _explored(path, program, timeout))


@contextmanager
def _room_for_trees(path: Path) -> Iterator[None]:
    """They are deep, and hold no cycles, so that looking for garbage only takes time."""
    before, collecting = sys.getrecursionlimit(), gc.isenabled()
    gc.disable()
    sys.setrecursionlimit(max(before, DEEPEST))
    try:
        yield
    except RecursionError:
        raise InputError(f"{path}: an expression is nested too deeply. Split it up.") from None
    finally:
        sys.setrecursionlimit(before)
        if collecting:
            gc.enable()


def _explored(path: Path, program: Program, timeout: float | None) -> Model:
    """With the names that Storm was given."""
    try:
        text = storm_text(program)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    with workspace() as work:
        (work / "model.prism").write_text(text, encoding="ascii")
        storm.run_script(work, script="storm_building.py", timeout=timeout)
        if (work / "refusal.json").exists():
            message = re.sub(
                r"^\w+Exception: ", "", json.loads((work / "refusal.json").read_bytes())
            )
            message = " ".join(message.split()).rstrip(".")
            raise InputError(f"{path}: Storm cannot build it: {message:.400}.")
        return read_umb(work / "model.umb")[0]


def _audited(path: Path, program: Program, model: Model) -> tuple[Model, Findings]:
    findings, whole = Findings(()), model.whole  # no checker has read the file as it stands
    inside = np.ones(model.states, bool)
    inside[model.labels.get("out_of_bounds", [])] = False
    columns = {name: model.column(variable_name(at)) for at, name in enumerate(program.variables)}
    audit = Audit(program, path, columns.__getitem__, np.flatnonzero(inside))
    audit.values(program.initial, "the initial states", model.labels["init"])

    numbers = {action_name(number, program): number for number in range(len(program.moves))}
    used, places = np.unique(whole.action, return_inverse=True)
    moves = np.array([numbers.get(model.action_name(a), -1) for a in used.tolist()])[places]
    moves[whole.first_choice[model.labels["deadlock"]]] = -1
    actions = list(dict.fromkeys(["", *(move.action for move in program.moves)]))
    by_move = np.array([*(actions.index(move.action) for move in program.moves), 0])
    try:
        enabled = audit.transitions(whole)
        rewards = [audit.reward(at, whole, moves, enabled) for at in range(len(program.rewards))]
    except NoDistributionError as error:
        findings.fault(path, 0, str(error), loads=True)
        rewards = []
    whole = replace(whole, action=by_move[moves], rewards=tuple(earned for _, earned in rewards))
    if model.intervals:  # those of updates with the same outcome were added up
        whole = replace(whole, upper=np.minimum(whole.upper, np.maximum(whole.lower, 1)))
        if not whole.lower.all():
            findings.note(path, 0, "the lower bound is 0", "PRISM")
    labels = {name: model.labels[name] for name in ("init", "deadlock")}
    for name, condition in program.labels.items():
        labels[name] = np.flatnonzero(audit.values(condition, f'label "{name}"', audit.states))
    for name, value in program.derived.items():
        found = audit.values(value, f"variable {name}", audit.states)
        columns[name] = found if value.kind == "bool" else found.astype(np.int64)
    kinds: dict[str, type] = {n: bool if c.dtype == bool else int for n, c in columns.items()}
    listed = list(columns.values())
    return with_batch(
        with_variables(model, kinds, lambda at: listed[at].astype(np.int64, copy=False)),
        whole,
        action_name=actions.__getitem__,
        rewards=tuple(reward for reward, _ in rewards),
        labels=labels,
        deadlocks=tuple(labels["deadlock"].tolist()),
        definitions=program.definitions,
        built=True,
    ), findings
