"""How long a solve will take, worked out from its sizes. The rates are those of two cores."""

import math

from fba.grid.abstraction.actions import BINS, LONG_GROUP
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.stencils import blocks_of
from fba.problem.unsafe_start import why_start_fails
from fba.runtime import notice, thread_count

EXACT_CELLS = 50_000  # up to this many, each gets the best action
LONG_WAIT = 4.0  # seconds; the estimate is mostly within a factor of 2.5


def estimate_seconds(imdp: Imdp, *, rough: bool = False) -> float:
    """It depends on neither the clock nor the threads. With `rough`, for `approximate` alone."""
    if not imdp.decisions:
        return 0.0
    grid, task, last = imdp.grid, imdp.problem.task, imdp.decisions - 1
    watched = imdp.every_step * (imdp.length - 1) * len(imdp.bound.watched)
    boxes, rows = max(map(len, imdp.bound.unsafe)), len(imdp.grouping.facets) + watched
    layers = len({imdp.layer_key(k) for k in range(imdp.decisions)})
    exact = grid.size <= EXACT_CELLS and not rough
    passes = 1 if exact or rough else 2
    per_cell = (3e-7 if exact else 0.6e-7 if rough else 1.3e-7) * (rows + watched * boxes / 2)
    total = (
        0.02 + 6e-3 * watched * (imdp.length <= LONG_GROUP) + layers * 5e-8 * watched * boxes * BINS
    )
    for stage in range(imdp.stages):
        partition = imdp.bound.partition(stage, imdp.posteriors(last))
        blocks = blocks_of(partition, [forecast.jump for forecast in imdp.forecasts(last)])
        levels = math.prod(partition.shape[d] for d in task.states_in(task.boxes))
        entries = [block.entries for block in blocks]
        building = 1e-7 * levels + sum(
            (2e-4 + 1e-7 * block.entries) * block.rows
            + 4e-7 * block.integrals
            + (block.rank >= 3) * 4.0 ** min(block.rank, 5) * 5e-5 * sum(block.boxes)
            for block in blocks
        )
        weighing = 2e-8 * partition.size + 3e-10 * grid.size * sum(entries)
        if imdp.problem.method.interval or imdp.steady <= last or max(b.rank for b in blocks) > 2:
            weighing += 5e-9 * grid.size * math.prod(entries)
        total += layers * building + imdp.decisions * (
            passes * weighing + per_cell * grid.size + 2e-3
        )
    return total


def why_in_vain(imdp: Imdp) -> str | None:
    """If the start alone shows that no policy is worth finding."""
    if imdp.is_stuck:
        return "No action is enabled at the start"
    return "The start is unsafe" if why_start_fails(imdp.problem) else None


def announce(imdp: Imdp) -> None:
    seconds = estimate_seconds(imdp) * (2 / min(thread_count(), 4)) ** 0.8
    if seconds > LONG_WAIT and (why := why_in_vain(imdp)):
        notice(f"{why}, so the cells are not solved.")
    elif seconds > LONG_WAIT:
        wait = f"{float(f'{seconds:.1g}'):g} s" if seconds < 200 else f"{seconds / 60:,.0f} minutes"
        notice(
            f"Solving {imdp.grid} = {imdp.grid.size:,} cells over {imdp.decisions} decisions. "
            f"That takes about {wait}."
        )
