"""Writing a run folder: run.json and the three files below. `results/runs.py` reads it."""

from typing import Any

import numpy as np

from fba import storage
from fba.controller.interface import Controller

FORMAT = 4
INDEX, KIND = "run.json", "fba run"
PROBLEM, WRITTEN, CONTROLLER = "problem.json", "written.json", "controller.npz"


def save_run(
    controller: Controller,
    record: dict[str, Any],
    found_by: str,
    destination: storage.PathLike,
    force: bool,
) -> None:
    with storage.new_folder(destination, INDEX, KIND, force) as folder:
        storage.write_json(folder / PROBLEM, controller.problem.to_dict())
        storage.write_json(folder / WRITTEN, controller.problem.as_written())
        np.savez(folder / CONTROLLER, **controller.saved_arrays())
        files = {name: storage.checksum(folder / name) for name in (PROBLEM, WRITTEN, CONTROLLER)}
        index = {"kind": KIND, "format": FORMAT, "fba": found_by, "result": record}
        index |= {"files": files, "checksum": storage.fingerprint([record, files])}
        storage.write_json(folder / INDEX, index)
