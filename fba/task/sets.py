"""Where and when a Boolean formula holds, as a union of boxes.

The algebra is exact, strict inequalities included: along each axis, the i-th smallest face stands
at 2 i, and the open interval after it at 2 i + 1. Time is one more axis. So outside two regions
that only touch there is no sliver between them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fba.arrays import Bools, Floats
from fba.boxes import Boxes
from fba.task.formula import Formula

MOST_BOXES = 2_000  # that a negation or an intersection may leave
FEW = 8


class TooManyBoxesError(Exception):
    pass


class Sets:
    """A set is a (boxes, 2, m + 1) array of lower and upper limits, in those positions."""

    def __init__(self, regions: Mapping[str, Boxes], others: Boxes) -> None:
        """`others` has the boxes that will be given to `of`."""
        every = sum(regions.values(), others)
        ends = np.full((2, every.lower.shape[1]), [[-np.inf], [np.inf]])
        self._faces = [np.unique(own) for own in np.vstack([every.lower, every.upper, ends]).T]
        self.everything = self.of(Boxes(ends[:1], ends[1:]))
        self._regions = {name: self.of(boxes) for name, boxes in regions.items()}

    def of(self, boxes: Boxes) -> Floats:
        limits = np.stack([boxes.lower, boxes.upper], axis=1)
        places = [2 * faces.searchsorted(limits[..., d]) for d, faces in enumerate(self._faces)]
        return np.dstack([np.where(np.isinf(limits), limits, np.dstack(places)), boxes.during])

    def closure(self, parts: Floats) -> Boxes:
        limits = np.empty_like(parts[..., :-1])
        for d, faces in enumerate(self._faces):
            places = (parts[..., d] + [0, 1]).clip(0, 2 * len(faces) - 1) // 2
            limits[..., d] = faces[places.astype(int)]
        return Boxes(limits[:, 0].copy(), limits[:, 1].copy(), parts[..., -1])

    def within(
        self, parts: Floats, formula: Formula, truth: bool = True, most: int = MOST_BOXES
    ) -> Floats:
        """What of a set gives the formula this value."""
        if not formula.operator:
            own = self._regions[formula.name]
            return (
                _fewer(_common(parts, own, 2 * most), most) if truth else without(parts, own, most)
            )
        if formula.operator == "!":
            return self.within(parts, formula.parts[0], not truth, most)
        if (formula.operator == "|") == truth:
            found = [self.within(parts, part, truth, most) for part in formula.parts]
            return _fewer(np.concatenate([parts[:0], *found]), most)
        # To cut a set down first leaves less from which to take others away.
        for part in sorted(formula.parts, key=lambda own: _takes_away(own.literals(truth))):
            parts = self.within(parts, part, truth, most)
        return parts


def _takes_away(literals: Iterable[tuple[str, bool]]) -> bool:
    return not all(truth for _, truth in literals)


def _checked(parts: NDArray[Any], most: int) -> NDArray[Any]:
    if len(parts) > most:
        raise TooManyBoxesError
    return parts


def _fewer(parts: Floats, most: int) -> Floats:
    """Without the boxes that lie within others, once there are enough for that to matter."""
    if len(_checked(parts, 2 * most)) > FEW:
        inside = _within(parts, parts)
        parts = parts[~(inside & (~inside.T | np.tri(len(parts), k=-1, dtype=bool))).any(axis=1)]
    return _checked(parts, most)


def _within(one: Floats, other: Floats) -> Bools:
    return np.asarray(((one[:, None, 0] >= other[:, 0]) & (one[:, None, 1] <= other[:, 1])).all(2))


def _meeting(one: Floats, other: Floats) -> Bools:
    """(one, other): whether each pair of boxes shares a point."""
    return np.asarray(((one[:, None, 0] <= other[:, 1]) & (one[:, None, 1] >= other[:, 0])).all(2))


def _common(one: Floats, other: Floats, most: int) -> Floats:
    i, j = _checked(np.argwhere(_meeting(one, other)), most).T
    return np.stack([np.maximum(one[i, 0], other[j, 0]), np.minimum(one[i, 1], other[j, 1])], 1)


def without(parts: Floats, cuts: Floats, most: int = MOST_BOXES) -> Floats:
    """Each box that meets a cut gives way to its parts beyond each face. They overlap, so a point
    well outside the cuts is well inside some box."""
    for cut in cuts[_meeting(parts, cuts).any(axis=0)]:
        met = _meeting(parts, cut[None])[:, 0]
        side, axis = np.nonzero(np.isfinite(cut))
        new, faces = np.repeat(parts[met][None], len(side), axis=0), np.arange(len(side))
        new[faces, :, 1 - side, axis] = (cut[side, axis] + 2 * side - 1)[:, None]
        new = np.unique(new[(new[:, :, 0] <= new[:, :, 1]).all(axis=2)], axis=0)
        parts = np.concatenate([_checked(new, 2 * most), parts[~met]])
        inside = _within(new, parts)
        parts = _checked(np.delete(parts, np.flatnonzero(inside.sum(axis=1) > 1), axis=0), most)
    return parts
