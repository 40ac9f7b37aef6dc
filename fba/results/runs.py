"""Opening a run folder, which `method/saving.py` wrote."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from fba import storage
from fba.errors import InputError
from fba.method.result import Result
from fba.method.saving import CONTROLLER, FORMAT, INDEX, KIND, PROBLEM, WRITTEN
from fba.problem.definition import Problem
from fba.reading.saved import from_saved
from fba.results.methods import method_of, with_method


def is_run(path: storage.PathLike) -> bool:
    return (storage.current(path) / INDEX).is_file()


def load_result(folder: storage.PathLike) -> Result:
    """Return the result in a `folder` that `Result.save` or `fba solve -o` wrote, in any release.

    A run that was cut short or edited raises an `InputError`.
    """
    folder = storage.current(folder)
    index = storage.read_index(folder / INDEX, KIND, FORMAT)
    record, files = index.get("result"), index.get("files")
    if index.get("checksum") != storage.fingerprint([record, files]):
        raise _changed(folder / INDEX)
    try:
        written = [WRITTEN] * (index["format"] >= 3 or WRITTEN in index["files"])
        for name in (PROBLEM, CONTROLLER, *written):
            if storage.checksum(folder / name) != index["files"][name]:
                raise _changed(folder / name)
        problem = from_saved(json.loads((folder / PROBLEM).read_bytes()))
        if written:  # the bound is for the sampled plant that was saved, which is kept
            own = from_saved(json.loads((folder / WRITTEN).read_bytes()))
            problem = own if own.varying else _as_written(problem, own)
        with np.load(folder / CONTROLLER, allow_pickle=False) as arrays:
            controller = method_of(problem).load(problem, arrays)
        saved = dict(index["result"])
        saved["known_advice"] = tuple(saved.pop("advice"))
        saved["attempts"] = tuple(saved["attempts"])
        return with_method(Result(controller, **saved, found_by=str(index.get("fba"))))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged ({error}). Solve the problem again.") from None


def _as_written(solved: Problem, own: Problem) -> Problem:
    outputs = dict(zip(own.system.outputs, solved.system.outputs.values(), strict=True))
    system = replace(solved.system, hidden=own.system.hidden, outputs=outputs)
    system = replace(system, has_exact_sensors=own.system.has_exact_sensors)
    kept = {key: getattr(own, key) for key in ("sampled_from", "sample_period", "equations")}
    return replace(solved, system=system, written=own.written, **kept)


def _changed(path: Path) -> InputError:
    return InputError(
        f"{path} was edited or damaged after the run was saved, so the bound may not hold. "
        "Solve the problem again."
    )
