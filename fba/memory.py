"""The memory that there is, and a first check against it that needs no heavy library."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

from fba.errors import TooLargeError
from fba.problem.definition import Problem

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


def memory_for_cells(problem: Problem, decisions: int) -> float:
    """Centres, the action tree and working arrays; then values, actions and their copies."""
    grid, stages = problem.grid, len(problem.task.regions)
    return BASE + float(grid.size) * (24 * len(grid.cells) + 120 + 16 * (decisions + 1) * stages)


def memory_limit(budget: float | None = None) -> float:
    return min(available_memory(), budget or math.inf)


def too_large(problem: Problem, needed: float, limit: float) -> TooLargeError:
    grid = problem.grid
    return TooLargeError(
        f"grid.cells: {grid} is {grid.size:,} cells, and over {problem.task.horizon:,} steps needs "
        f"about {gigabytes(needed)} of memory or more; {gigabytes(limit)} is available. Use fewer "
        "cells or a shorter task.horizon."
    )


def require_memory_for_cells(problem: Problem) -> None:
    needed = memory_for_cells(problem, problem.task.horizon // problem.grouping.length)
    if needed > memory_limit():
        raise too_large(problem, needed, memory_limit())
