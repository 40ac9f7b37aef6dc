"""Files and folders that are written whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

from fba.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_DRAFT = ".fba-"  # begins the name of anything that is still being written


def _entries(folder: Path) -> set[str]:
    return {entry.name for entry in folder.iterdir() if not entry.name.startswith(_DRAFT)}


def check_replaceable(folder: Path, index: str, kind: str) -> None:
    """Refuse a destination unless it is new, empty, or holds only files that `index` lists."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Choose a folder that is new or empty.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Choose another folder.")
    if not folder.exists():
        return
    try:
        document = json.loads((folder / index).read_bytes())
        ours = {index, *document["files"]} if document["kind"] == kind else set()
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        ours = set()
    if foreign := sorted(_entries(folder) - ours):
        raise InputError(
            f"{folder} holds {foreign[0]!r}, which is not part of an {kind}. "
            "Choose a folder that is new or empty."
        )


def _draft_name() -> str:
    return _DRAFT + uuid.uuid4().hex[:12]


def _sibling(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(_draft_name() + path.suffix)


@contextmanager
def new_folder(destination: PathLike, index: str, kind: str) -> Iterator[Path]:
    """Yield a draft folder whose files take the destination's place once they are complete."""
    folder = Path(destination).resolve()
    check_replaceable(folder, index, kind)
    # A folder that exists stays where it is: it may be the current one, or a mount point.
    draft = folder / _draft_name() if folder.exists() else _sibling(folder)
    try:
        draft.mkdir()
        yield draft
        check_replaceable(folder, index, kind)
        if folder.exists():
            _swap_files(draft, folder, index)
        else:
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _swap_files(draft: Path, folder: Path, index: str) -> None:
    """The index leaves first and arrives last, so a mixture is never taken for a whole."""
    leaving = sorted(_entries(folder), key=lambda name: name != index)
    arriving = sorted(_entries(draft), key=lambda name: name == index)
    earlier = draft / _draft_name()
    earlier.mkdir()
    moves = [(folder / name, earlier / name) for name in leaving]
    moves += [(draft / name, folder / name) for name in arriving]
    with ExitStack() as undo:
        for source, target in moves:
            source.rename(target)
            undo.callback(target.rename, source)
        undo.pop_all()


@contextmanager
def new_file(destination: PathLike) -> Iterator[Path]:
    """Yield a draft path that takes the destination's place once it is complete."""
    path = Path(destination).resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{destination} is not a plain file. Give the name of a file.")
    draft = _sibling(path)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def new_files(paths: list[Path], stale: list[Path]) -> Iterator[Path]:
    """Yield a draft folder, from which files of one folder take their places once all are complete.
    `stale` are files that must not be left beside them."""
    for path in set(stale) - set(paths):
        raise InputError(f"{path} would be read as part of {paths[0].name}. Choose another name.")
    draft = _sibling(paths[0].resolve())
    try:
        draft.mkdir()
        yield draft
        for path in reversed(paths):
            (draft / path.name).replace(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
