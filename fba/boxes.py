"""Unions of axis-aligned boxes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Boxes:
    """Closed boxes, which may overlap. A free coordinate has infinite limits."""

    lower: Floats  # (boxes, n)
    upper: Floats  # (boxes, n)

    @staticmethod
    def of(boxes: list[tuple[Floats, Floats]], dimension: int) -> "Boxes":
        limits = np.array(boxes, dtype=float).reshape(len(boxes), 2, dimension)
        return Boxes(limits[:, 0].copy(), limits[:, 1].copy())

    def __len__(self) -> int:
        return len(self.lower)

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        return zip(self.lower, self.upper, strict=True)

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(np.vstack([self.lower, other.lower]), np.vstack([self.upper, other.upper]))

    @property
    def bounded(self) -> Bools:
        """(boxes, n): which coordinates each box limits."""
        return np.asarray(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def axes(self) -> Ints:
        """The coordinates that some box limits."""
        return np.flatnonzero(self.bounded.any(axis=0))

    def contain(self, points: Floats) -> Bools:
        """Whether each of the (..., n) points is in some box."""
        inside = np.zeros(points.shape[:-1], dtype=bool)
        for lower, upper in self:
            inside |= ((points >= lower) & (points <= upper)).all(axis=-1)
        return inside

    def where(self, kept: Bools) -> "Boxes":
        return Boxes(self.lower[kept], self.upper[kept])

    def grown(self, margin: float | Floats) -> "Boxes":
        """Move every face outwards, or inwards if the margin is negative; drop emptied boxes."""
        return self._kept(self.lower - margin, self.upper + margin)

    def cut_to(self, box: "Boxes") -> "Boxes":
        """The parts inside a single box."""
        return self._kept(np.maximum(self.lower, box.lower), np.minimum(self.upper, box.upper))

    @staticmethod
    def _kept(lower: Floats, upper: Floats) -> "Boxes":
        keep = (lower <= upper).all(axis=1)
        return Boxes(lower[keep], upper[keep])

    def outside(self) -> "Boxes":
        """The half-spaces beyond the faces of these boxes; for one box, its complement."""
        n = self.lower.shape[1]
        free = np.full(n, np.inf)
        halves = []
        for lower, upper in self:
            for axis, here in enumerate(np.eye(n, dtype=bool)):
                if np.isfinite(lower[axis]):
                    halves.append((-free, np.where(here, lower, free)))
                if np.isfinite(upper[axis]):
                    halves.append((np.where(here, upper, -free), free))
        return Boxes.of(halves, n)

    def disjoint(self) -> "Boxes":
        """The same union, as boxes that share at most faces."""
        done: list[tuple[Floats, Floats]] = []
        for index, box in enumerate(self):
            parts = [box]
            for earlier in zip(self.lower[:index], self.upper[:index], strict=True):
                parts = [rest for part in parts for rest in _subtract(*part, *earlier)]
            done += parts
        return Boxes.of(done, self.lower.shape[1])


def _subtract(
    lower: Floats, upper: Floats, cut_lower: Floats, cut_upper: Floats
) -> Iterator[tuple[Floats, Floats]]:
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
