"""A grid's bound from other starts, as numbers."""

import csv
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fba import storage
from fba.arrays import Floats
from fba.controller.interface import Controller
from fba.errors import InputError
from fba.text import as_cell

CELLS = storage.Output("a table of cells", (".csv",), rb"^cell,")


def bound_from(controller: Controller, points: ArrayLike, at_the_mean: float | None = None) -> Any:
    """The states that fba added keep their initial means, unless they are given too. On a backward
    grid, the bound `at_the_mean` may be above that of its cell, as the start has its own action."""
    system, mean = controller.problem.system, controller.problem.initial.mean
    try:
        given = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError("points: is not an array of numbers.") from None
    if len(system.own_states) == 1 and given.shape[-1:] not in ((1,), mean.shape):
        given = given[..., None]
    if given.shape[-1:] not in ((len(system.own_states),), mean.shape):
        names = ", ".join(system.own_states)
        raise InputError(f"points: has shape {given.shape}. Give {names} along the last axis.")
    if not np.isfinite(given).all():
        raise InputError("points: has a NaN or an infinity.")
    rows = np.tile(mean, (given.size // given.shape[-1], 1))
    rows[:, : given.shape[-1]] = given.reshape(-1, given.shape[-1])
    bounds = controller.bound_from(rows)
    if at_the_mean is not None:
        bounds[(rows == mean).all(axis=1)] = at_the_mean
    bounds = bounds.reshape(given.shape[:-1])
    return bounds if bounds.ndim else float(bounds)


def all_starts(controller: Controller) -> dict[str, float] | None:
    """None for a tube, and for a run of an earlier version whose problem the grid now refuses."""
    if controller.grid is None:
        return None
    try:
        bounds = np.concatenate([bounds for _, bounds in _at_centres(controller)])
    except InputError:
        return None
    return {"min": float(bounds.min()), "mean": float(bounds.mean()), "max": float(bounds.max())}


def save_cells(controller: Controller, file: storage.PathLike, force: bool) -> None:
    actions, first = controller.first_actions(), 0
    with (
        storage.new_file(file, CELLS, force) as draft,
        draft.open("w", encoding="utf-8", newline="") as text,
    ):
        writer = csv.writer(text, lineterminator="\n")
        for centres, bounds in _at_centres(controller):
            if not first:
                states = controller.problem.system.states[: centres.shape[1]]
                writer.writerow(map(as_cell, ["cell", *states, "bound", *actions]))
            chosen = (column[first : first + len(bounds)] for column in actions.values())
            rows = np.column_stack([centres, bounds, *chosen]).tolist()
            for cell, row in enumerate(rows, first):
                writer.writerow([cell, *("" if x != x else x for x in row)])
            first += len(bounds)


def _at_centres(controller: Controller, most: int = 2_000_000) -> Iterator[tuple[Floats, Floats]]:
    """The centres and their bounds, for at most so many cells at a time."""
    grid = controller.grid
    assert grid
    for first in range(0, grid.size, most):
        centres = grid.centre(np.arange(first, min(first + most, grid.size)))
        yield centres, bound_from(controller, centres)
