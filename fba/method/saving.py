"""Writing a run folder: run.json, problem.json and controller.npz. `results/runs.py` reads it."""

from typing import Any

import numpy as np

from fba import storage
from fba.controller.interface import Controller

FORMAT = 2  # the newest; a run is written in the oldest format that can hold it
INDEX, KIND = "run.json", "fba run"
PROBLEM, CONTROLLER = "problem.json", "controller.npz"


def save_run(
    controller: Controller,
    record: dict[str, Any],
    found_by: str,
    destination: storage.PathLike,
    force: bool,
) -> None:
    version = 2 if record.get("alternative") else controller.problem.format
    with storage.new_folder(destination, INDEX, KIND, force) as folder:
        storage.write_json(folder / PROBLEM, controller.problem.to_dict())
        np.savez(folder / CONTROLLER, **controller.saved_arrays())
        files = {name: storage.checksum(folder / name) for name in (PROBLEM, CONTROLLER)}
        index = {"kind": KIND, "format": version, "fba": found_by, "result": record}
        index |= {"files": files, "checksum": storage.fingerprint([record, files])}
        storage.write_json(folder / INDEX, index)
