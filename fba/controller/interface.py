"""What every controller offers, whichever method made it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.controller.agent import Agent
from fba.controller.wording import NEEDS_GRID
from fba.errors import InputError
from fba.problem.definition import Problem
from fba.problem.grid import Grid


@dataclass(frozen=True, eq=False)
class Law:
    """While the belief mean is in the cell, the group's inputs are `gain @ mean + offset`."""

    cell: int
    decision: int
    target: Floats  # (n,), where the mean is sent
    gain: Floats  # (L p, n)
    offset: Floats  # (L p,), the first step's inputs first
    previous: Floats | None = None  # (p, p): under a rate limit, add this times the last input


class Targets(NamedTuple):
    """What some cells of a grid do: each steers the belief mean to a point."""

    points: Floats  # (cells, n); NaN for a cell with no target
    values: Floats  # (cells,)


class Controller(ABC):
    """A Kalman filter and a piecewise-linear law. Run it with `start`; look into it with `law`."""

    problem: Problem

    @property
    @abstractmethod
    def decisions(self) -> int:
        """How many times the certified law is consulted."""

    @property
    @abstractmethod
    def group(self) -> int:
        """Plant steps per decision."""

    @property
    @abstractmethod
    def grid(self) -> Grid | None:
        """The cells over which the law varies, if it has any."""

    @property
    @abstractmethod
    def causes(self) -> dict[str, str]:
        """The losses that its bound can have, in words, by key."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """Its method and its size, in a few words."""

    @property
    def warnings(self) -> list[str]:
        """What a user must know before deploying it, apart from its bound."""
        return []

    @property
    def facts(self) -> dict[str, str]:
        """Its method and its size, as rows of a table."""
        return {"Method": self.summary}

    @property
    def is_table(self) -> bool:
        """Whether each cell has one constant input, which so jumps at the cell's faces."""
        return False

    @property
    def has_filter(self) -> bool:
        """If not, it takes the readings for the state."""
        return True

    @abstractmethod
    def start(self, batch: int | None = None) -> Agent:
        """A fresh agent for one plant, or for `batch` plants at once."""

    @abstractmethod
    def law(self, cell: int | Floats, decision: int, stage: int = 0) -> Law | None:
        """The certified law in a cell, given by number or by a point; None if it has none."""

    def bound_from(self, points: Floats) -> Floats:
        """The bound of a grid, for each of (points, n) initial means."""
        raise InputError("A tube has a bound for its own start alone.", hint=NEEDS_GRID)

    def first_actions(self) -> dict[str, Floats]:
        """By the name of a column: what each cell of a grid does at decision 0, or NaN."""
        raise InputError("A tube has no cells.", hint=NEEDS_GRID)

    def start_at(self, means: Floats) -> Agent:
        """A grid's agent for a batch of plants, which start about these (plants, n) means."""
        raise InputError("A tube has a plan for one start alone.", hint=NEEDS_GRID)

    def actions_at(self, cells: Ints, decision: int, stage: int) -> Targets | Floats:
        """What these cells of a grid do. A table gives its (cells, p) inputs."""
        raise InputError("A tube has no cells.", hint=NEEDS_GRID)

    def posteriors(self) -> list[Floats]:
        """Of a grid's filter, if it has one: by decision, the factor of the state's error."""
        return []

    def margins(self) -> tuple[Boxes, Boxes] | None:
        """If its bound rests on them: the grown obstacles and the shrunken goal, at the end."""
        return None

    def require_place(self, cell: int, decision: int, stage: int, stages: int) -> None:
        """Of a law on a grid."""
        assert self.grid
        sizes = self.grid.size, self.decisions, stages
        for name, given, size in zip(
            ("cell", "decision", "stage"), (cell, decision, stage), sizes, strict=True
        ):
            if not 0 <= given < size:
                raise InputError(f"{name}: is {given}. Give one from 0 to {size - 1}.")

    @abstractmethod
    def saved_arrays(self) -> dict[str, Any]:
        """What a run folder holds of this controller."""

    @abstractmethod
    def c_source(self) -> tuple[str, dict[str, Any]]:
        """The template of the agent in C, and the values that it needs."""
