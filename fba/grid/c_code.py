"""The tables that templates/grid.c.j2 needs."""

import math
from typing import Any

import numpy as np

from fba.arrays import Floats, Ints, along
from fba.grid.policy import EVEN_ODDS, Policy


def c_context(controller: Policy) -> dict[str, Any]:
    regions = controller.regions
    has_regions = bool(regions[-1])
    free = np.full((1, len(controller.problem.grid.cells)), np.inf)
    keys, limits = _claims(controller)
    return {
        "stages": len(regions),
        "has_regions": has_regions,
        "box_stage": np.repeat(np.arange(len(regions)), [len(rest) for rest in controller.rests]),
        "box_lower": np.vstack([region.lower for region in regions]) if has_regions else -free,
        "box_upper": np.vstack([region.upper for region in regions]) if has_regions else free,
        "rests": np.vstack(controller.rests),
        "claim_keys": keys,
        "claim_limits": limits,
        "actions": controller.actions if controller.decisions else np.array([-1]),
        "even_odds": EVEN_ODDS,
    }


def _claims(controller: Policy) -> tuple[Ints, Floats]:
    """The claim limits of the sources near enough to a region to matter, by ascending key."""
    grid = controller.problem.grid
    n, keys, limits = len(grid.cells), [], []
    for decision in range(controller.decisions + 1):
        # Two deviations outside a face, the chance of missing is over every limit.
        reach = 2 * controller.spread[decision] + grid.width
        for stage, region in enumerate(controller.regions):
            near = np.zeros(grid.cells, dtype=bool)
            for low, high in region.grown(reach):
                within = [(grid.ticks(d) >= low[d]) & (grid.ticks(d) <= high[d]) for d in range(n)]
                near |= math.prod(along(axis, d, n) for d, axis in enumerate(within)) > 0
            sources = np.append(np.flatnonzero(near), grid.size)
            keys.append((decision * len(controller.regions) + stage) * (grid.size + 1) + sources)
            limits.append(controller.claim_limit(decision, stage, sources))
    return np.concatenate(keys), np.concatenate(limits)
