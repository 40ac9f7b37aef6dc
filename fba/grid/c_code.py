"""The tables that templates/grid.c.j2 needs."""

from typing import Any

import numpy as np

from fba.arrays import Floats, Ints
from fba.boxes import Boxes
from fba.grid.policy import EVEN_ODDS, Policy


def c_context(controller: Policy) -> dict[str, Any]:
    regions, automaton = controller.regions, controller.problem.task.automaton
    # An edge with no region still has points of rest. Each gets a box that never applies.
    free = np.full((1, len(controller.problem.task.lift)), np.inf)
    never = Boxes(-free, free, np.array([1.0, 0.0]))
    listed = [
        own or never.where([0] * len(rests))
        for own, rests in zip(regions, controller.rests, strict=True)
    ]
    boxes, (keys, limits, values) = sum(listed[1:], listed[0]), _claims(controller)
    return {
        "automaton": automaton,
        "box_edge": np.repeat(np.arange(len(listed)), list(map(len, listed))),
        "box_lower": boxes.lower,
        "box_upper": boxes.upper,
        "box_during": boxes.during,
        "rests": np.vstack(controller.rests),
        "claim_keys": keys,
        "claim_limits": limits,
        "claim_values": values,
        "actions": controller.actions if controller.decisions else np.array([-1]),
        "even_odds": EVEN_ODDS,
    }


def _claims(controller: Policy) -> tuple[Ints, Floats, Floats]:
    """The terms of a claim from the sources near enough to a region to matter, by ascending key."""
    grid, task, keys, terms = controller.problem.grid, controller.problem.task, [], []
    centres, edges = task.coordinates(grid.centre(np.arange(grid.size))), task.automaton.edges
    for decision in range(controller.decisions + 1):
        # Two deviations outside a face, the chance of missing is over every limit.
        reach = 2 * controller.spread[decision] + np.abs(task.lift) @ grid.width
        for index, region in enumerate(controller.regions):
            near = region.at(decision * controller.group).grown(reach).contain(centres)
            sources = np.append(np.flatnonzero(near), grid.size)
            keys.append((decision * len(edges) + index) * (grid.size + 1) + sources)
            terms.append(controller.claim_terms(decision, edges[index], sources))
    limits, values = np.hstack(terms)
    return np.concatenate(keys), limits, values
