"""Unions of boxes, each with the plant steps at which it applies.

A task's boxes are in the coordinates z = E x: the states, then the outputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fba.arrays import Bools, Floats, Ints

Box = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Boxes:
    """Closed boxes, which may overlap. A free coordinate has infinite limits."""

    lower: Floats  # (boxes, m)
    upper: Floats  # (boxes, m)
    during: Floats = field(default_factory=lambda: np.array([0, np.inf]))  # (boxes, 2), inclusive

    def __post_init__(self) -> None:
        object.__setattr__(self, "during", np.broadcast_to(self.during, (len(self.lower), 2)))

    @staticmethod
    def of(boxes: list[Box], dimension: int) -> "Boxes":
        limits = np.array(boxes, dtype=float).reshape(len(boxes), 2, dimension)
        return Boxes(limits[:, 0].copy(), limits[:, 1].copy())

    def __len__(self) -> int:
        return len(self.lower)

    def __iter__(self) -> Iterator[Box]:
        return zip(self.lower, self.upper, strict=True)

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(*map(np.vstack, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def bounded(self) -> Bools:
        """(boxes, m): which coordinates each box limits."""
        return np.asarray(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def axes(self) -> Ints:
        """The coordinates that some box limits."""
        return np.flatnonzero(self.bounded.any(axis=0))

    @property
    def timed(self) -> Bools:
        """(boxes,): which have a window."""
        return np.asarray((self.during != [0, np.inf]).any(axis=1))

    def active(self, steps: int | np.integer | Ints) -> Bools:
        """(..., boxes): which apply at each step."""
        at = np.asarray(steps)[..., None]
        return np.asarray((self.during[:, 0] <= at) & (at <= self.during[:, 1]))

    def at(self, step: int) -> "Boxes":
        active = self.active(step)
        return self if active.all() else self.where(active)

    def contain(self, points: Floats) -> Bools:
        """Whether each of the (..., m) points is in some box, whatever its window."""
        if not len(self):
            return np.zeros(points.shape[:-1], dtype=bool)
        columns = np.ascontiguousarray(points.reshape(-1, points.shape[-1]).T)
        # Only a box that meets the points' bounding box can hold one. A NaN is within no limit.
        least = np.fmin.reduce(columns, axis=1, initial=np.inf)
        most = np.fmax.reduce(columns, axis=1, initial=-np.inf)
        bounded = self.bounded
        near = ((self.lower <= most) & (self.upper >= least) | ~bounded).all(axis=1)
        inside = np.zeros(columns.shape[1], dtype=bool)
        for lower, upper, axes in zip(
            self.lower[near], self.upper[near], bounded[near], strict=True
        ):
            limited = columns[axes]
            inside |= ((limited >= lower[axes, None]) & (limited <= upper[axes, None])).all(axis=0)
        return inside.reshape(points.shape[:-1])

    def where(self, kept: Bools | Ints | list[int] | np.bool_) -> "Boxes":
        return Boxes(self.lower[kept], self.upper[kept], self.during[kept])

    def each(self) -> list["Boxes"]:
        return [self.where([index]) for index in range(len(self))]

    def along(self, axes: Ints) -> "Boxes":
        return Boxes(self.lower[:, axes], self.upper[:, axes], self.during)

    def grown(self, margin: float | Floats) -> "Boxes":
        """Move every face outwards, or inwards if the margin is negative; drop emptied boxes."""
        return self._kept(self.lower - margin, self.upper + margin)

    def cut_to(self, boxes: "Boxes") -> "Boxes":
        """The parts that are inside all of the others, whatever their windows."""
        lower, upper = boxes.common
        return self._kept(np.maximum(self.lower, lower), np.minimum(self.upper, upper))

    @property
    def common(self) -> Box:
        return self.lower.max(axis=0, initial=-np.inf), self.upper.min(axis=0, initial=np.inf)

    def _kept(self, lower: Floats, upper: Floats) -> "Boxes":
        return Boxes(lower, upper, self.during).where((lower <= upper).all(axis=1))

    def outside(self) -> "Boxes":
        """The half-spaces beyond the faces of these boxes; for one box, its complement."""
        box, axis, side = np.nonzero(np.isfinite(np.stack([self.lower, self.upper], axis=2)))
        here = axis[:, None] == np.arange(self.lower.shape[1])
        return Boxes(
            np.where(here & (side[:, None] == 1), self.upper[box], -np.inf),
            np.where(here & (side[:, None] == 0), self.lower[box], np.inf),
            self.during[box],
        )

    def disjoint(self, most: float = np.inf) -> "Boxes | None":
        """The same union, as boxes that share at most faces; None if it takes over `most`."""
        done: list[Box] = []
        for index, box in enumerate(self):
            parts = [box]
            for earlier in zip(self.lower[:index], self.upper[:index], strict=True):
                parts = [rest for part in parts for rest in _subtract(*part, *earlier)]
                if len(done) + len(parts) > most:
                    return None
            done += parts
        return Boxes.of(done, self.lower.shape[1])


def _subtract(lower: Floats, upper: Floats, cut_lower: Floats, cut_upper: Floats) -> Iterator[Box]:
    if (lower >= cut_upper).any() or (upper <= cut_lower).any():
        yield lower, upper
        return
    for axis, here in enumerate(np.eye(len(lower), dtype=bool)):
        if lower[axis] < cut_lower[axis]:
            yield lower, np.where(here, cut_lower, upper)
            lower = np.where(here, cut_lower, lower)
        if upper[axis] > cut_upper[axis]:
            yield np.where(here, cut_upper, lower), upper
            upper = np.where(here, cut_upper, upper)
