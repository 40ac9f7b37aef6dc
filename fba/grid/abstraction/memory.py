"""How much memory a solve needs, worked out before anything large is allocated."""

import math

from fba.gaussian.lines import REPLICATES
from fba.gaussian.overlay import MOST_BOXES
from fba.grid.abstraction.actions import BINS
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.stencils import blocks_of
from fba.grid.size import memory_for_cells, too_large
from fba.memory import memory_limit
from fba.runtime import thread_count

MOST_PIECES = 2**30  # they are numbered in 32 bits


def estimate_memory(imdp: Imdp, limit: float = math.inf) -> float:
    """The peak in bytes, erring high. The count stops early once it is over `limit`."""
    grid, task, unsafe = imdp.grid, imdp.problem.task, set(imdp.bound.unsafe)
    total = memory_for_cells(imdp.problem, imdp.decisions)
    if total > limit or not imdp.decisions:
        return total
    layers = len({imdp.layer_key(k) for k in range(imdp.decisions)})
    watched = imdp.every_step * (imdp.length - 1) * len(imdp.bound.watched)
    total += 16 * (layers + 4) * watched * BINS * sum(map(len, unsafe))
    edges = zip(imdp.automaton.edges, task.regions, strict=True)
    at_decisions = set(imdp.bound.unsafe_at_decisions)
    for boxes in (*at_decisions, *(region for edge, region in edges if edge.target == imdp.stages)):
        total += 8 * layers * math.prod(grid.cells[d] for d in task.states_in(boxes))
    passing = []
    for stage in {regions: stage for stage, regions in enumerate(imdp.bound.regions)}.values():
        first, last = (_layer_bytes(imdp, k, stage) for k in (0, imdp.decisions - 1))
        total += first[0] + (layers - 1) * last[0]
        passing += [first[1], last[1]]
        if total > limit:
            break
    return total + max(passing)


def _layer_bytes(imdp: Imdp, k: int, stage: int) -> tuple[float, float]:
    """What a layer keeps, and what it needs on top while it is built or used."""
    partition = imdp.bound.partition(stage, imdp.posteriors(k))
    if partition.size > MOST_PIECES:
        return 0.0, max(24.0 * partition.size, 1e12)
    jumps = [forecast.jump for forecast in imdp.forecasts(k)]
    task = imdp.problem.task
    levels = math.prod(partition.shape[d] for d in task.states_in(task.boxes))
    kept, passing, longest = 9.0 * levels, 24.0 * partition.size + 40.0 * levels, 1.0
    for block in blocks_of(partition, jumps):
        table = 24 * block.entries * block.rows
        kept += table + 16 * math.prod(len(axis.kind) for axis in block.windows)
        kept += 4 * math.prod(axis.padded for axis in block.windows)
        passing += 8 * math.prod(axis.padded for axis in block.windows)
        passing += table * (2 + len(jumps)) + thread_count() * block.entries * 800
        passing += (block.rank >= 3) * 32 * REPLICATES * max(math.prod(block.boxes), MOST_BOXES)
        passing += (block.rank == 2) * 800 * min(block.entries * block.rows, MOST_BOXES)
        longest *= block.entries
    slabs = partition.size / math.prod(axis.pieces for axis in block.windows)
    passing += 8 * min(slabs * math.prod(axis.padded for axis in block.windows), 4e6)
    return kept, passing + thread_count() * 100 * longest


def require_memory(imdp: Imdp, budget: float | None = None) -> None:
    limit = memory_limit(budget)
    needed = estimate_memory(imdp, limit)
    if needed > limit:
        raise too_large(imdp.problem, needed, limit)
