"""Run folders: run.json, problem.json and controller.npz."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np

from fba import storage
from fba.controller.certified import Certified
from fba.errors import InputError
from fba.grid.controller import GridController
from fba.reading.saved import from_saved
from fba.tube.controller import TubeController

FORMAT = 2  # the newest; a run is written in the oldest format that can hold it
INDEX, KIND = "run.json", "fba run"
_PROBLEM, _CONTROLLER = "problem.json", "controller.npz"


def is_run(path: storage.PathLike) -> bool:
    return (storage.current(path) / INDEX).is_file()


def save_run(result: Certified, destination: storage.PathLike, force: bool) -> None:
    record = {f.name: getattr(result, f.name) for f in fields(result) if f.name != "controller"}
    found_by = record.pop("found_by")
    if result.alternative is None:
        del record["alternative"]
    version = 2 if result.alternative else result.problem.format
    with storage.new_folder(destination, INDEX, KIND, force) as folder:
        storage.write_json(folder / _PROBLEM, result.problem.to_dict())
        np.savez(folder / _CONTROLLER, **result.controller.saved_arrays())
        files = {name: storage.checksum(folder / name) for name in (_PROBLEM, _CONTROLLER)}
        index = {"kind": KIND, "format": version, "fba": found_by, "result": record}
        index |= {"files": files, "checksum": storage.fingerprint([record, files])}
        storage.write_json(folder / INDEX, index)


def read_run(folder: storage.PathLike) -> Certified:
    folder = storage.current(folder)
    index = storage.read_index(folder / INDEX, KIND, FORMAT)
    record, files = index.get("result"), index.get("files")
    if index.get("checksum") != storage.fingerprint([record, files]):
        raise _changed(folder / INDEX)
    try:
        for name in (_PROBLEM, _CONTROLLER):
            if storage.checksum(folder / name) != index["files"][name]:
                raise _changed(folder / name)
        problem = from_saved(json.loads((folder / _PROBLEM).read_bytes()))
        with np.load(folder / _CONTROLLER, allow_pickle=False) as arrays:
            kind = TubeController if problem.method.bound == "tube" else GridController
            controller = kind.from_arrays(problem, arrays)
        sequences = {name: tuple(index["result"][name]) for name in ("advice", "attempts")}
        return Certified(controller, **index["result"] | sequences, found_by=str(index.get("fba")))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged ({error}). Solve the problem again.") from None


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} was edited or damaged after the run was saved, so the bound may not hold. "
        "Solve the problem again."
    )
