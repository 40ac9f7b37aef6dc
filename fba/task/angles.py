"""Boxes on states that live on a circle. The limits [a, b] of an angle are an arc:

    th is in it  if  a <= th + 2 pi k <= b  for some whole k

An arc is shorter than a turn, or else has infinite limits. For the algebra of boxes, the circle is
cut at a seam s and laid on [s, s + 2 pi).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fba.arrays import Bools, Floats
from fba.boxes import Boxes

TURN = 2 * math.pi
AT_THE_SEAM = 1e-13  # an end that is nearer is on it, but for rounding; far under the grid's guard


def contain(boxes: Boxes, points: Floats, angles: Sequence[int]) -> Bools:
    """As `Boxes.contain`, at any turn."""
    if not boxes.bounded[:, list(angles)].any():
        return boxes.contain(points)
    inside = np.zeros(points.shape[:-1], dtype=bool)
    for box in boxes.each():
        moved = np.array(points)
        for axis in (axis for axis in angles if box.bounded[0, axis]):
            middle = (box.lower[0, axis] + box.upper[0, axis]) / 2
            with np.errstate(invalid="ignore"):  # an infinite angle is on no arc
                moved[..., axis] -= TURN * np.round((moved[..., axis] - middle) / TURN)
        inside |= box.contain(moved)
    return inside


def pieces(boxes: Boxes, seams: Mapping[int, float]) -> Boxes:
    """The same set, for angles in [s, s + 2 pi). An arc across the seam becomes two boxes. No piece
    has a face at the seam: it has an infinite limit there."""
    for axis, seam in seams.items():
        cut = (
            _with_limits(box, axis, *limits)
            for box in boxes.each()
            for limits in _spans(box.lower[0, axis], box.upper[0, axis], seam)
        )
        boxes = sum(cut, boxes.where([]))
    return boxes


def stay_and_obstacles(stay: Boxes, seams: Mapping[int, float]) -> tuple[Boxes, Boxes]:
    """For angles in [s, s + 2 pi). To stay on an arc across the seam is to avoid the rest of the
    circle. That obstacle includes its faces, which only lowers a bound."""
    kept, obstacles = stay.where([]), stay.where([])
    for box in stay.each():
        anywhere = box.grown(np.inf)
        for axis, seam in seams.items():
            spans = _spans(box.lower[0, axis], box.upper[0, axis], seam)
            if len(spans) > 1:
                obstacles += _with_limits(anywhere, axis, spans[1][1], spans[0][0])
                spans = [(-np.inf, np.inf)]
            box = _with_limits(box, axis, *spans[0])
        kept += box.where(box.bounded.any(axis=1))
    return kept, obstacles


def nearest_turn(boxes: Boxes, axis: int, point: float) -> Boxes:
    """The same arcs, each written at the turn that is nearest to a point. Once there, it stays."""
    lower, upper = boxes.lower.copy(), boxes.upper.copy()
    for index in np.flatnonzero(boxes.bounded[:, axis]):
        turns = (point - (lower[index, axis] + upper[index, axis]) / 2) / TURN
        if abs(turns) > 0.5 + 1e-9:  # so that rounding does not flip one that lies opposite
            lower[index, axis] += TURN * round(turns)
            upper[index, axis] += TURN * round(turns)
    return Boxes(lower, upper, boxes.during)


def _spans(low: float, high: float, seam: float) -> list[tuple[float, float]]:
    if math.isinf(low):
        return [(low, high)]
    shift = TURN * math.floor((low - seam + AT_THE_SEAM) / TURN)
    low, high, end = low - shift, high - shift, seam + TURN
    if high > end + AT_THE_SEAM:
        return [(low, np.inf), (-np.inf, high - TURN)]
    return [
        (
            low if low > seam + AT_THE_SEAM else -np.inf,
            high if high < end - AT_THE_SEAM else np.inf,
        )
    ]


def _with_limits(box: Boxes, axis: int, low: float, high: float) -> Boxes:
    here = np.arange(box.lower.shape[1]) == axis
    return replace(box, lower=np.where(here, low, box.lower), upper=np.where(here, high, box.upper))
