"""The memory that there is."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from fba.errors import TooLargeError

BASE = 300e6  # bytes: the interpreter, its libraries and the kernels
# By a cgroup's kind, which is blank in version 2: its limit's file, and its usage's key.
_CGROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_memory() -> float:
    """Bytes that this process may use in all: what it holds and what is free, within any limit."""
    held = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().available, *_cgroup_rooms(Path("/")), *_ulimit_rooms(held)]
    return float(held.rss + min(rooms))


def _cgroup_rooms(root: Path) -> Iterator[int]:
    """What this process's cgroup, and each above it, has left. Cached files can be given up."""
    groups = [("", "/"), ("memory", "/")]
    with suppress(OSError, ValueError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups += [(kind, path) for _, kind, path in (line.split(":", 2) for line in lines)]
    for kind, path in (group for group in groups if group[0] in _CGROUP_FILES):
        own, (limit, usage) = Path(path.lstrip("/")), _CGROUP_FILES[kind]
        for folder in (root / "sys/fs/cgroup" / kind / part for part in (own, *own.parents)):
            with suppress(OSError, ValueError):  # there is no such group, or it has no limit
                most, used = int((folder / limit).read_text()), 0
                with suppress(OSError, ValueError):
                    used = int(
                        dict(map(str.split, (folder / "memory.stat").read_text().splitlines())).get(
                            usage, 0
                        )
                    )
                yield most - max(used, psutil.Process().memory_info().rss)


def _ulimit_rooms(held: Any) -> Iterator[int]:
    """`ulimit -v` and `ulimit -d` count what is mapped, whether or not it is in use."""
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, held.vms), (resource.RLIMIT_DATA, held.data)):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield most - used


def is_shortage(error: BaseException) -> bool:
    """Whether memory ran out. Loading a library or starting a thread says so in its own way."""
    signs = "failed to map segment|annot allocate memory|can't start new thread|bad_alloc"
    if isinstance(error, MemoryError) or re.search(signs, str(error)):
        return True
    earlier = error.__cause__ or error.__context__
    return earlier is not None and is_shortage(earlier)


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 1e15 else f"{size / 1e9:.0e} GB"


def memory_limit(budget: float | None = None) -> float:
    return min(available_memory(), budget or math.inf)


def require_bytes(needed: float, what: str) -> None:
    if needed > 1e8 and needed > available_memory():
        raise TooLargeError(
            f"{what} needs about {gigabytes(needed)} of memory; "
            f"{gigabytes(available_memory())} is available."
        )
