"""A plant as its owner wrote it: dx/dt or x' = f(x, theta, u, t) + w, y = h(x, theta, u, t) + v.

The expressions' variables are the states x, the random parameters theta, the inputs u as they act
on the plant, and the time. The sampled plant's state is s = (x, theta, the inputs in transit).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.plant.distributions import Random
from fba.plant.graph import SIGNAL, Graph
from fba.plant.intervals import intervals

_IN_WORDS = {"choice": "a choice", "within": "only within a range", "samples": "known by samples"}


class Piece(NamedTuple):
    """A part of a step, over which the inputs that act on the plant are constant."""

    start: float  # as a share of the step
    length: float
    sources: Ints  # (p,): where each of those inputs is in (s, u)


@dataclass(frozen=True, eq=False)
class Equations:
    graph: Graph
    states: tuple[str, ...]
    random: tuple[Random, ...]
    inputs: tuple[str, ...]
    dynamics: list[int]
    sensors: list[int]
    outputs: dict[str, int]
    is_continuous: bool
    tick: float  # by how much t grows in a step
    delay: Floats  # (p,), in steps
    process_covariance: Floats  # in continuous time, an intensity
    measurement_covariance: Floats
    terms: dict[str, int]  # the named parts, and the signals
    process_factor: list[list[int]] | None = None  # of the covariance, if that depends on theta

    @property
    def known(self) -> int:
        """The number of states and random parameters, which come first among the variables."""
        return len(self.states) + len(self.random)

    @property
    def time(self) -> int:
        """The variable t."""
        return self.known + len(self.inputs)

    @property
    def seen(self) -> list[int]:
        return [*self.sensors, *self.outputs.values()]

    @cached_property
    def transit(self) -> list[tuple[int, int]]:
        """The inputs that s remembers, each with its age in steps. A sensor or an output reads the
        input that acted until now, which is one step older than its delay."""
        read = self.graph.variables(self.seen)
        return [
            (j, age + 1)
            for j, delay in enumerate(self.delay)
            for age in range(int(delay) + bool(delay % 1 or self.known + j in read))
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the entries of s."""
        past = (f"{self.inputs[j]}[t-{age}]" for j, age in self.transit)
        return (*self.states, *(own.name for own in self.random), *past)

    def place(self, j: int, age: int) -> int:
        """Of input j, that many steps ago, in (s, u). If s lacks it, nothing reads it."""
        if (j, age) in self.transit:
            return self.known + self.transit.index((j, age))
        return self.known + len(self.transit) + j

    @property
    def acted(self) -> list[int]:
        """The places of the inputs that acted until now."""
        return [self.place(j, int(delay) + 1) for j, delay in enumerate(self.delay)]

    def pieces(self, substeps: int = 1) -> list[Piece]:
        """A step, cut where a delayed input arrives, and into at least this many."""
        found = []
        for start, end in pairwise(np.unique([0, *self.delay % 1, 1]).tolist()):
            ages = (int(delay) + bool(start < delay % 1) for delay in self.delay)
            sources = np.array([self.place(j, age) for j, age in enumerate(ages)], int)
            length = (end - start) / (count := ceil((end - start) * substeps))
            found += [Piece(start + index * length, length, sources) for index in range(count)]
        return found

    def affine(self, root: int) -> list[int] | None:
        """The coefficients of x, theta and u, and the rest; if it is affine in them."""
        return self.graph.affine(root, range(self.time))

    def varies(self, roots: list[int]) -> bool:
        return self.time in self.graph.variables(roots)

    def changes_after(self, roots: list[int], step: int) -> bool:
        """Whether they may change with time from this step on. A signal ends at its last point."""
        graph, time = self.graph, self.graph.variable(self.time)
        nodes = (graph.nodes[index] for index in graph.needed(roots))
        reads_time = any(time in node.operands and node.kind != SIGNAL for node in nodes)
        ends = (graph.signals[index][0, -1] for index in graph.signals_in(roots))
        return reads_time or time in roots or any(end > step * self.tick for end in ends)

    @cached_property
    def ranges(self) -> Floats:
        """(2, s and the outputs): limits that no state can take them beyond, as 0 is for x^2."""
        found = intervals(self.graph, self.outputs.values(), {})
        free = [(-np.inf, np.inf)] * len(self.names)
        return np.array([*free, *(found[root] for root in self.outputs.values())]).T

    @cached_property
    def labelled(self) -> dict[str, int]:
        return {
            **{f"the equation of {name}": root for name, root in zip(self.states, self.dynamics)},  # noqa: B905
            **{f"sensor {index}": root for index, root in enumerate(self.sensors, 1)},
            **{f"the output {name}": root for name, root in self.outputs.items()},
        }

    @cached_property
    def why_not_gaussian(self) -> str | None:
        """None if the plant is linear, and all that is random in it is Gaussian."""
        for label, root in self.labelled.items():
            if self.affine(root) is None:
                own = [*range(len(self.states)), *range(self.known, self.time)]
                if self.graph.affine(root, own) is None:
                    return f"{label} is not linear"
                return f"{label} is not linear in the uncertain parameters and the states together"
        for parameter in self.random:
            if parameter.kind != "normal":
                kind = _IN_WORDS.get(parameter.kind, parameter.kind)
                return f"{parameter.name} is {kind}, and not Gaussian"
        return None
