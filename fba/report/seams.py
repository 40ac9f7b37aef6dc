"""A grid's angles are drawn in its one turn, so paths and arcs are cut at the seam."""

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.task import angles
from fba.task.definition import Task


def seams_of(task: Task) -> dict[int, float]:
    """By state. A tube's angles are drawn on a line, as it plans on one."""
    return {} if task.unrolled else task.turn_start


def in_turn(task: Task, boxes: Boxes) -> Boxes:
    return angles.pieces(boxes, seams_of(task))


def cut_path(path: Floats, seams: dict[int, float]) -> Floats:
    """A (steps, columns) path, with the columns that have a seam put into the turn from it. A step
    that crosses a seam goes up to it, and after a row of NaN, on from the other side."""
    if not seams:
        return path
    columns, starts = list(seams), np.array(list(seams.values()))
    shifts = np.zeros_like(path)
    shifts[:, columns] = angles.TURN * np.floor((path[:, columns] - starts) / angles.TURN)
    wrapped, parts, first = path - shifts, [], 0

    def towards_seam(point: Floats, move: Floats) -> Floats:
        ends = np.where(move[columns] > 0, starts + angles.TURN, starts)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.nanmin(np.abs((ends - point[columns]) / move[columns]))
        return np.asarray(point + share * move)

    for step in np.flatnonzero((np.abs(np.diff(shifts, axis=0)) > 0).any(axis=1)).tolist():
        move = path[step + 1] - path[step]
        leaving, entering = (
            towards_seam(wrapped[step], move),
            towards_seam(wrapped[step + 1], -move),
        )
        parts += [wrapped[first : step + 1], leaving, np.full_like(move, np.nan), entering]
        first = step + 1
    return np.vstack([*parts, wrapped[first:]])
