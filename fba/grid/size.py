"""A first check of a grid against the memory, which needs no heavy library."""

from fba.errors import TooLargeError
from fba.grid.grouping import group_steps
from fba.memory import BASE, gigabytes, memory_limit
from fba.problem.definition import Problem


def memory_for_cells(problem: Problem, decisions: int) -> float:
    """Centres, the action tree and working arrays; then values, actions, costs and their copies."""
    grid, stages = problem.grid, problem.task.automaton.final
    return BASE + float(grid.size) * (24 * len(grid.cells) + 120 + 30 * (decisions + 1) * stages)


def least_forward_memory(problem: Problem) -> float:
    """Its working arrays alone."""
    return BASE + 128.0 * problem.grid.size


def too_large(problem: Problem, needed: float, limit: float) -> TooLargeError:
    grid = problem.grid
    return TooLargeError(
        f"grid.cells: {grid} is {grid.size:,} cells, and over {problem.task.horizon:,} steps needs "
        f"about {gigabytes(needed)} of memory or more; {gigabytes(limit)} is available. Use fewer "
        "cells or a shorter task.horizon."
    )


def require_memory_for_cells(problem: Problem) -> None:
    needed = memory_for_cells(problem, problem.task.horizon // group_steps(problem).length)
    if needed > memory_limit():
        raise too_large(problem, needed, memory_limit())
