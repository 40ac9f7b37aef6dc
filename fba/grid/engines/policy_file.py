"""Reads the policy that `fba check --policy` writes for an export: CSV or JSON, by step or not."""

import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fba.arrays import Ints
from fba.errors import InputError
from fba.explicit.sources.opening import understood
from fba.grid.engines.table import PolicyTable
from fba.grid.export.manifest import Manifest
from fba.grid.export.numbering import SHARED_ACTIONS, VARIABLES, Numbering
from fba.text import numbered_lines, opened_text

_HEAD = re.compile(r'\s*(\{|"?(step|state)"?,)')


def is_policy_file(path: Path) -> bool:
    """Rather than a strategy of PRISM's."""
    with opened_text(path) as file:
        return bool(_HEAD.match(file.read(100).lstrip("\ufeff")))


def read_policy(path: Path, folder: Path, table: PolicyTable) -> None:
    """Enter the file's actions in the table."""
    numbers, rows = _state_numbers(folder, table.manifest, table.numbering), 0
    for rows, row in enumerate(_rows(path), 1):
        try:
            state, action = _whole(row["state"]), str(row["action"])
            step = _whole(row["step"]) if "step" in row else None
            known = table.enter(int(numbers[state]), action, step)
            if not (known or action in SHARED_ACTIONS):
                raise ValueError(action)
        except (LookupError, ValueError, TypeError):
            raise InputError(
                f"{path}, row {rows}: {row!r:.80} is no state and action of this export. Write "
                "the policy again with `fba check --policy`."
            ) from None
    if not rows:
        raise InputError(f"{path} has no rows. Write the policy again with `fba check --policy`.")


def _whole(value: object) -> int:
    if not re.fullmatch("[0-9]+", str(value)):
        raise ValueError(value)
    return int(str(value))


def _rows(path: Path) -> Iterator[dict[str, object]]:
    try:
        with opened_text(path) as file:
            is_json = file.read(100).lstrip("\ufeff \t\n").startswith("{")
        if is_json:
            with opened_text(path) as file:
                yield from json.loads(file.read().lstrip("\ufeff"))["policy"]
        else:
            yield from csv.DictReader(line for _, line in numbered_lines(path))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError, csv.Error) as error:
        raise InputError(
            f"{path} is not a policy of `fba check --policy` ({error}). It may be cut short."
        ) from None


def _state_numbers(folder: Path, manifest: Manifest, numbering: Numbering) -> Ints:
    """The manifest's number of each state of `check`, which builds a language's states anew."""
    if manifest.model_format != "prism-language":
        return np.arange(numbering.states)
    model = understood(folder / "model.prism")
    try:
        valuations = np.column_stack([model.column(name) for name in VARIABLES]).tolist()
        return np.array([numbering.number(*valuation) for valuation in valuations])
    except LookupError:
        raise InputError(
            f"{folder}: model.prism does not fit the manifest. Export again."
        ) from None
