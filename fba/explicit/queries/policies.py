"""The file of an optimal policy."""

import csv
import json
from pathlib import Path

from fba import storage
from fba.arrays import Ints
from fba.errors import TooLargeError
from fba.explicit.formats.model import Model
from fba.memory import require_bytes
from fba.text import as_cell

POLICY = storage.Output(
    "a policy", (".csv", ".json"), rb'^((step,)?state,choice,action|\{"kind": "fba policy")'
)
MOST_ROWS = 100_000_000  # of a policy by steps; its file is then some 2 GB
_BYTES_PER_ROW = 16  # while it is found: a choice, and its copy


def require_room(steps: int, states: int) -> None:
    """For a policy that may change with each step."""
    if steps * states > MOST_ROWS:
        raise TooLargeError(
            f"--policy would have {steps * states:,} rows, one for each step and state, over the "
            f"limit of {MOST_ROWS:,}. Lower the bound on the steps, or drop it for a row a state."
        )
    require_bytes(_BYTES_PER_ROW * steps * states, "The policy")


def write_policy(path: Path, model: Model, choices: Ints, by_step: bool) -> None:
    """`choices` is (steps or 1, states), numbered through the model."""
    columns = ["step", "state", "choice", "action"][0 if by_step else 1 :]
    whole = model.whole
    rows = (
        [
            step,
            state,
            choice - int(whole.first_choice[state]),
            model.action_name(whole.action[choice]),
        ][-len(columns) :]
        for step, chosen in enumerate(choices)
        for state, choice in enumerate(chosen.tolist())
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            file.write('{"kind": "fba policy", "format": 1, "policy": [')
            for at, row in enumerate(rows):
                file.write((", " if at else "") + json.dumps(dict(zip(columns, row, strict=True))))
            file.write("]}")
        else:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows([*row[:-1], as_cell(str(row[-1]))] for row in rows)
