"""Stages in which the grid steps from one region into another that only touches it.

The grid charges a step before it knows what will be claimed there. So it cannot afford a guard that
is unsafe in the edge's source, as `bay` is in `lane U (bay & (bay U dock))`. Two more stages let it
choose ahead; docs/guarantees.md has the proof. For an edge from q to q' with the guard g:

- In the *crossing*, the state must keep to g, and be safe in q'. The guard g leads on to q'.
- The *doorstep* comes before it, for one decision, which may end on either side.
"""

from dataclasses import replace

import numpy as np

from fba.boxes import Boxes
from fba.task.automaton import MOST_STAGES, Automaton, Edge, Stage

ADDED = 2  # stages for each edge that is crossed


def crossable(automaton: Automaton) -> list[Edge]:
    """The first edges that need a crossing, as far as there is room for more stages."""
    edges = [edge for edge in automaton.edges if edge.border]
    return edges[: (MOST_STAGES - 1 - automaton.final) // ADDED]


def with_crossings(automaton: Automaton) -> Automaton:
    """It accepts the same traces. The new stages are numbered just after their edge's source."""
    crossed = crossable(automaton)
    number = [
        stage + ADDED * sum(edge.source < stage for edge in crossed)
        for stage in range(automaton.final + 1)
    ]
    stages = dict(zip(number, automaton.stages, strict=False))
    edges = [
        replace(edge, source=number[edge.source], target=number[edge.target], border=None)
        for edge in automaton.edges
    ]
    for earlier, edge in enumerate(crossed):
        assert edge.border
        before, after = automaton.stages[edge.source], automaton.stages[edge.target]
        doorstep = edge.source + ADDED * earlier + 1
        crossing = doorstep + 1
        stages[doorstep] = replace(before, unsafe_on_leaving=edge.border.unsafe_on_both_sides)
        stages[crossing] = Stage(
            f"({edge.name}) & ({after.pending})",
            after.unsafe | {edge.name: edge.border.outside_guard},
        )
        unlimited = np.full_like(edge.guard.lower[:1], np.inf)
        anywhere, source = Boxes(-unlimited, unlimited), number[edge.source]
        edges += [
            Edge(source, doorstep, anywhere, "the doorstep", is_free=True),
            Edge(source, crossing, anywhere, "the crossing", is_free=True),
            Edge(doorstep, crossing, anywhere, "the crossing", is_free=True),
            Edge(crossing, number[edge.target], edge.guard, edge.name),
        ]
    return replace(
        automaton,
        stages=tuple(stages[stage] for stage in range(len(stages))),
        edges=tuple(sorted(edges, key=lambda edge: (edge.source, edge.target))),
    )
