"""The file of an optimal policy."""

import csv
import json
from pathlib import Path

from fba import storage
from fba.arrays import Ints
from fba.explicit.formats.model import Model
from fba.text import as_cell

POLICY = storage.Output(
    "a policy", (".csv", ".json"), rb'^((step,)?state,choice,action|\{"kind": "fba policy")'
)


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
        for step, chosen in enumerate(choices.tolist())
        for state, choice in enumerate(chosen)
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        if path.suffix.lower() == ".json":
            listed = [dict(zip(columns, row, strict=True)) for row in rows]
            json.dump({"kind": "fba policy", "format": 1, "policy": listed}, file)
        else:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows([*row[:-1], as_cell(str(row[-1]))] for row in rows)
