"""Single outputs: written whole, and only over an earlier output of their kind."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fba.errors import InputError
from fba.storage.drafts import draft_in
from fba.storage.folders import listed
from fba.storage.index import PathLike

_FOLDERS = {"run.json": "fba run", "manifest.json": "fba export", "sweep.json": "fba sweep"}
_SEEN = 4096  # bytes at each end of a file


class Output(NamedTuple):
    """A kind of file, known by its suffix, or by a mark that fba writes near its start or end."""

    name: str
    suffixes: tuple[str, ...]
    mark: bytes | None = None

    def describes(self, path: Path) -> bool:
        with path.open("rb") as file:
            head = file.read(_SEEN)
            file.seek(max(path.stat().st_size - _SEEN, len(head)))
            seen = head + file.read()
        if self.mark and re.search(self.mark, seen):
            return True
        is_problem = path.suffix.lower() == ".json" and re.search(rb'"(system|task)"\s*:', seen)
        return path.name.lower().endswith(self.suffixes) and not is_problem


def check_file(destination: PathLike, output: Output, force: bool = False) -> None:
    path = Path(destination).resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{destination} is not a plain file. Give the name of a file.")
    if force:
        return
    remedy = "Choose another name, or pass --force (force=True) to replace it."
    for index, kind in _FOLDERS.items():
        if path.name in listed(path.parent, index, kind):
            raise InputError(f"{destination} is part of an {kind}. {remedy}")
    if path.exists() and path.stat().st_size and not output.describes(path):
        raise InputError(f"{destination} exists already, and is not {output.name}. {remedy}")


@contextmanager
def new_files(paths: list[Path], output: Output, force: bool = False) -> Iterator[Path]:
    """Yield a draft folder, from which files of these names take their places, the first last."""
    for path in paths:
        check_file(path, output, force)
    first = paths[0].resolve()
    with draft_in(first.parent, first.name) as draft:
        yield draft
        for path in reversed(paths):
            (draft / path.name).replace(path.resolve())


@contextmanager
def new_file(destination: PathLike, output: Output, force: bool = False) -> Iterator[Path]:
    """Yield a draft path that takes the destination's place once it is complete."""
    with new_files([Path(destination)], output, force) as draft:
        yield draft / Path(destination).name
