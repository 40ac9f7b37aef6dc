"""A sweep's folder. The journal has a line for each point, and the index the outputs' checksums."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fba import storage
from fba.sweeps.table import COLUMNS

FORMAT = 1
INDEX, KIND = "sweep.json", "fba sweep"
JOURNAL, TABLE, PLOT = "points.jsonl", "sweep.csv", "sweep.png"


def note(folder: Path, entry: dict[str, Any]) -> None:
    with (folder / JOURNAL).open("a", encoding="ascii") as file:
        file.write("\n" + json.dumps(entry))  # so that a line cut short by a crash spoils no other


def _entries(folder: Path) -> Iterator[dict[str, Any]]:
    for line in (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).exists() else ():
        with suppress(ValueError):
            if isinstance(entry := json.loads(line), dict):
                yield entry


def resume(folder: Path, force: bool) -> dict[str, dict[str, Any]]:
    """Claim the folder, and return the points that were solved in it before."""
    if not (folder / INDEX).exists():
        with storage.new_folder(folder, INDEX, KIND, force) as draft:
            index = {"kind": KIND, "format": FORMAT, "files": [JOURNAL, TABLE, PLOT]}
            storage.write_json(draft / INDEX, index)
    storage.finish(folder)
    _checked_outputs(folder, force)
    solved = {}
    for entry in _entries(folder):
        with suppress(KeyError, TypeError):
            if entry["error"] is None and 0 <= entry["bound"] <= 1:
                solved[entry["key"]] = entry
    return solved


def _checked_outputs(folder: Path, force: bool) -> list[str]:
    """The checksums of the table and the plot, which must be as fba wrote them."""
    noted, ours = storage.read_index(folder / INDEX, KIND, FORMAT).get("checksums"), []
    for path in (folder / name for name in (TABLE, PLOT) if (folder / name).exists()):
        own = storage.checksum(path)
        if own in noted if isinstance(noted, list) else _looks_ours(path, list(_entries(folder))):
            ours.append(own)
        elif not force:
            raise storage.changed(path)
    return ours


def _looks_ours(path: Path, entries: list[dict[str, Any]]) -> bool:
    """fba 0.1 noted no checksums. Its table ends each row with a point of the journal."""
    if path.name == PLOT:
        return True
    known = [[json.dumps(e.get(key)).replace("null", "") for key in COLUMNS[:-1]] for e in entries]
    with suppress(csv.Error, ValueError), path.open(encoding="utf-8", newline="") as file:
        heading, *rows = (row[-len(COLUMNS) :] for row in csv.reader(file))
        return heading == list(COLUMNS) and all(
            row[:-1] in known or not any(row[:-1]) for row in rows
        )
    return False


@contextmanager
def new_outputs(folder: Path, force: bool) -> Iterator[Path]:
    """Yield a draft folder for the table and the plot. Their checksums are noted first."""
    paths = [folder / name for name in (TABLE, PLOT, INDEX)]
    with storage.new_files(paths, storage.Output("a sweep's", ()), force=True) as draft:
        yield draft
        sums = _checked_outputs(folder, force) + [
            storage.checksum(draft / n) for n in (TABLE, PLOT)
        ]
        index = storage.read_index(folder / INDEX, KIND, FORMAT)
        storage.write_json(draft / INDEX, index | {"checksums": sums})
