"""Folders to write in before the files take their places, and the clearing of abandoned ones."""

import hashlib
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PREFIX = ".fba-"  # begins the name of anything that is not yet in its place
_DAY = 86_400


@contextmanager
def locked(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Whether the lock was had. The system releases it when the process ends, even by a kill."""
    with ExitStack() as stack:
        had = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # taken, or on a file system without locks
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                had = True
        yield had


def draft_name(destination: str = "") -> str:
    return f"{PREFIX}{_tag(destination)}{uuid.uuid4().hex[:12]}"


def _tag(destination: str) -> str:
    return hashlib.sha256(os.fsencode(destination)).hexdigest()[:8] + "-" if destination else ""


def clear_abandoned(folder: Path, destination: str = "") -> None:
    """Remove the drafts that no process holds; where locks do not work, those a day old."""
    with suppress(OSError):
        for path in list(folder.iterdir()):
            if re.fullmatch(f"{re.escape(PREFIX)}{_tag(destination)}[0-9a-f]{{12}}", path.name):
                with locked(path, wait=False) as free:
                    if free or path.stat().st_mtime < time.time() - _DAY:
                        shutil.rmtree(path, ignore_errors=True)


@contextmanager
def draft_in(folder: Path, destination: str = "") -> Iterator[Path]:
    """An empty folder for what will become `folder / destination`, removed afterwards."""
    folder.mkdir(parents=True, exist_ok=True)
    clear_abandoned(folder, destination)
    draft = folder / draft_name(destination)
    try:
        draft.mkdir()
        with locked(draft):
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
