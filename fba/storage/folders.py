"""Runs and exports: folders that are replaced whole, and only if nothing of the user's is lost.

A folder that exists stays where it is, as it may be the current one or a mount point. So:

1. The new version is written in a draft inside it.
2. One rename makes that draft `READY`. From then on it is the folder's `current` version.
3. The old files leave, and links to the new ones arrive. The two never stand side by side.
4. One rename makes `READY` a draft again, which is removed.

A kill leaves the old version before step 2 and the new one after it. The next write finishes.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from fba.errors import InputError
from fba.storage.drafts import PREFIX, clear_abandoned, draft_in, draft_name, locked
from fba.storage.index import PathLike, checksum, was_edited

READY = f"{PREFIX}ready"
_NOTE = f"{PREFIX}files"  # in READY: the files of both versions

Files = dict[str, list[str]]  # by name, the checksums that a file may have if it is ours


def current(path: PathLike) -> Path:
    """The path of a folder or of a file in one, or where it is if a replacement was cut short."""
    path = Path(path)
    if os.path.isdir(path / READY):  # noqa: PTH112, as it never raises
        return path / READY
    waiting = path.parent / READY / path.name
    return waiting if os.path.isfile(waiting) else path  # noqa: PTH113


def listed(folder: Path, index: str, kind: str) -> Files:
    """The files that fba wrote in a folder of this kind, the index first."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if (folder / READY / index).exists():
            files = dict(json.loads((folder / READY / _NOTE).read_bytes()))
        else:
            document = json.loads((folder / index).read_bytes())
            if document["kind"] != kind:
                return {}
            files = {index: [] if was_edited(document) else [checksum(folder / index)]}
            sums = document["files"]
            files |= {name: [sums[name]] if isinstance(sums, dict) else [] for name in sums}
        return {name: own for name, own in files.items() if Path(name).name == name != ".."}
    return {}


@lru_cache(maxsize=64)
def _remembered(path: Path, *_: int) -> str:
    return checksum(path)


def _unchanged(path: Path, sums: list[str]) -> bool:
    if not path.is_file():
        return False
    found = path.stat()
    if found.st_size < 1e8:
        return checksum(path) in sums
    return _remembered(path, found.st_ino, found.st_size, found.st_ctime_ns) in sums


def check_replaceable(folder: Path, index: str, kind: str, force: bool = False) -> None:
    """Refuse a destination unless it is new, empty, or as fba left it."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Choose a folder that is new or empty.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Choose another folder.")
    if force or not folder.exists():
        return
    ours = listed(folder, index, kind)
    names = sorted(path.name for path in folder.iterdir() if not path.name.startswith(PREFIX))
    for name in (name for name in names if name not in ours):
        raise InputError(
            f"{folder} holds {name!r}, which is not part of an {kind}. Choose a folder that is "
            "new or empty, or pass --force (force=True) to write among its files."
        )
    for name in (name for name in names if not _unchanged(folder / name, ours[name])):
        raise changed(folder / name)


def changed(path: Path) -> InputError:
    return InputError(
        f"{path} was changed after fba wrote it. Choose another folder, or pass --force "
        "(force=True) to replace it."
    )


@contextmanager
def new_folder(destination: PathLike, index: str, kind: str, force: bool = False) -> Iterator[Path]:
    """Yield a draft folder whose files take the destination's place once they are complete."""
    folder = Path(destination).resolve()
    check_replaceable(folder, index, kind, force)
    clear_abandoned(folder.parent, folder.name)
    with draft_in(folder) if folder.exists() else draft_in(folder.parent, folder.name) as draft:
        yield draft
        if not folder.exists():
            draft.rename(folder)
            return
        with locked(folder):
            check_replaceable(folder, index, kind, force)
            finish(folder)
            old, new = listed(folder, index, kind), listed(draft, index, kind)
            for name in (name for name in new if (folder / name).is_dir()):
                raise InputError(f"{folder / name} is a folder. Move it, or write elsewhere.")
            both = {name: old.get(name, []) + new.get(name, []) for name in new | old}
            (draft / _NOTE).write_text(json.dumps(both), encoding="ascii")
            try:
                draft.rename(folder / READY)
                finish(folder)
            except KeyboardInterrupt:
                finish(folder)
                raise


def finish(folder: Path) -> None:
    """Steps 3 and 4. The index leaves first and arrives last."""
    if not (ready := folder / READY).is_dir():
        return
    names = [Path(name).name for name in json.loads((ready / _NOTE).read_bytes())]
    for name in names:
        (folder / name).unlink(missing_ok=True)
    for name in (name for name in reversed(names) if (ready / name).exists()):
        try:
            os.link(ready / name, folder / name)
        except OSError:  # a file system without links
            with draft_in(folder) as draft:
                shutil.copyfile(ready / name, draft / name).replace(folder / name)
    shutil.rmtree(ready.rename(folder / draft_name()), ignore_errors=True)
