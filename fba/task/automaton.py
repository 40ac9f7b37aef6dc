"""A task as a nondeterministic automaton over boxes. With E_t^q for "the rest is done from step t":

    E_t^q  contains  E_t^q' and {x_t in the guard}      for each edge from q to q'
    E_t^q  contains  E_{t+1}^q less {x_t in X^q}

The controller chooses the path, and pays for the chance that a guard did not hold. X^q is the
task's own unsafe set, and what the stage q adds to it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from fba.boxes import Boxes

MOST_STAGES = 1024  # with the final one; enough for ten places in any order


@dataclass(frozen=True, eq=False)
class Stage:
    pending: str  # what is still to do
    unsafe: dict[str, Boxes] = field(default_factory=dict)  # by the until that fails there
    unsafe_on_leaving: Boxes | None = None  # of a doorstep: in place of those, at its last step

    @property
    def is_doorstep(self) -> bool:
        """Whether its one edge must be claimed at the next decision; see crossings.py."""
        return self.unsafe_on_leaving is not None


class Border(NamedTuple):
    """Of a guard that is unsafe, in part, until it is claimed."""

    outside_guard: Boxes
    unsafe_on_both_sides: Boxes  # before the claim, and also in the guard's crossing


@dataclass(frozen=True, eq=False)
class Edge:
    source: int
    target: int
    guard: Boxes
    name: str
    is_free: bool = False  # whether E_t^q' lies within E_t^q, whatever the state
    border: Border | None = None  # only where the grid needs a crossing; see crossings.py


@dataclass(frozen=True, eq=False)
class Automaton:
    """It starts in stage 0, and the task is done in stage `len(stages)`. Each edge leads to a
    higher stage, and no two join the same pair. Saved runs rely on their order."""

    stages: tuple[Stage, ...]
    edges: tuple[Edge, ...]  # ascending by source, and then by target
    avoid: Boxes  # in every stage, the final one too
    stay: Boxes  # likewise

    @property
    def final(self) -> int:
        return len(self.stages)

    @cached_property
    def out(self) -> list[list[int]]:
        """Per stage, the numbers of its edges."""
        found: list[list[int]] = [[] for _ in self.stages]
        for index, edge in enumerate(self.edges):
            found[edge.source].append(index)
        return found

    def targets(self, stage: int) -> list[int]:
        return [self.edges[index].target for index in self.out[stage]]

    @property
    def goal(self) -> Boxes:
        """The boxes in which the task can end."""
        guards = dict.fromkeys(edge.guard for edge in self.edges if edge.target == self.final)
        return sum(guards, self.avoid.where([]))

    @property
    def branches(self) -> bool:
        return len(self.edges) > len(self.stages)

    def described(self) -> list[dict[str, Any]]:
        """Each stage, the final one last, as JSON."""
        listed = [
            {
                "stage": index,
                "pending": stage.pending,
                "claims": [
                    {"region": self.edges[at].name, "to": self.edges[at].target}
                    for at in self.out[index]
                    if self.edges[at].guard
                ],
            }
            for index, stage in enumerate(self.stages)
        ]
        return [*listed, {"stage": self.final, "pending": "nothing", "claims": []}]


def chain(stops: list[Boxes], goal: Boxes, avoid: Boxes, stay: Boxes) -> Automaton:
    """The stops in order, and then the goal. With no goal, the one edge can never be taken."""
    names = [*(f"task.visit[{index}]" for index in range(len(stops))), "task.goal"]
    stages = [Stage(f"{name}, and what follows it") for name in names[:-1]]
    stages.append(Stage("task.goal" if goal else "safety up to the horizon"))
    regions = enumerate(zip([*stops, goal], names, strict=True))
    return Automaton(
        tuple(stages), tuple(Edge(at, at + 1, *own) for at, own in regions), avoid, stay
    )
