"""The memory that there is."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from fba.errors import TooLargeError

BASE = 300e6  # bytes: the interpreter, its libraries and the kernels


def available_memory() -> float:
    """Bytes that this process may use in all: what it holds and what is free, within any limit."""
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return float(min(limits))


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
