"""The free space of a map, as cells, and the earliest arrivals through them.

A k-d tree is split at the boxes' own faces, so each cell is wholly inside or outside each box, and
no door is too narrow to be found. A route goes from the middle of one shared face to the next. Each
cell has spells in which no timed obstacle covers it, and the search keeps an arrival per spell, so
it can step aside and wait (safe-interval path planning, after Phillips and Likhachev).
"""

import heapq
from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.compiling import kernel
from fba.tube.optimiser import settings


@dataclass(frozen=True, eq=False)
class Cells:
    """In the unit cube. A node is a point by which a cell is entered; node 0 is the start."""

    middles: Floats  # (cells, d)
    points: Floats  # (nodes, d)
    into: Ints  # (nodes,): the cell
    first_out: Ints  # (cells + 1,): where the nodes that can be reached from each cell begin
    first_spell: Ints  # (cells + 1,)
    spells: Floats  # (spells, 2): from when to when a cell is free
    inside: Bools  # (cells, regions)
    barred: Bools  # (cells, legs): by an obstacle that applies in some legs only
    regions: Boxes

    @staticmethod
    def of(
        M: Floats, start: Floats, avoid: Boxes, applies: Bools, regions: Boxes, horizon: int
    ) -> "Cells | None":
        """The boxes limit M y, for y in the unit cube. None if the start is in no free cell.

        `applies` is (obstacles, legs). An obstacle with a window is kept clear of in every leg.
        """
        boxes, d = avoid + regions, len(start)
        kinds = np.append(avoid.timed | ~applies.all(axis=1), np.full(len(regions), 2)).astype(
            np.int64
        )
        finest = 1 / (400, 250, 30)[d - 1] if d < 4 else 0.13
        coarsest = settings.COARSEST_CELL ** (2 / max(d, 2))
        limits = np.array(boxes.lower, order="C"), np.array(boxes.upper, order="C")
        low, high, covers, faces = _split(
            np.array(M, order="C"), *limits, kinds, coarsest, finest, settings.MOST_CELLS
        )
        here = np.flatnonzero(((low <= start) & (start <= high)).all(axis=1))
        if not len(here):
            return None
        (cell, box), (one, other) = covers.T, faces.T
        inside = np.zeros((len(low), len(regions)), bool)
        inside[cell[box >= len(avoid)], box[box >= len(avoid)] - len(avoid)] = True
        cell, box = covers[box < len(avoid)].T
        timed, barred = avoid.timed[box], np.zeros((len(low), applies.shape[1]), bool)
        np.logical_or.at(barred, cell[~timed], applies[box[~timed]])
        shared = (np.maximum(low[one], low[other]) + np.minimum(high[one], high[other])) / 2
        own, middles = np.flatnonzero(inside.any(axis=1)), (low + high) / 2
        sources = np.concatenate([[-1], one, other, own])
        order = sources.argsort(kind="stable")
        return Cells(
            middles,
            np.vstack([start, shared, shared, middles[own]])[order],
            np.concatenate([here[:1], other, one, own])[order],
            np.searchsorted(sources[order], np.arange(len(low) + 1)),
            *_spells(len(low), cell[timed], avoid.during[box[timed]], horizon),
            inside,
            barred,
            regions,
        )

    def routes(
        self, stops: int, pace: Floats, slowness: Floats, horizon: float
    ) -> dict[int, Floats]:
        """By goal that can be reached, rows of (time, stops made, point). The regions are the
        stops and then the goals. Crossing the cube takes `pace` along each axis, times a cell's
        slowness."""
        windows = np.minimum(self.regions.during, horizon + 0.0)
        windows[self.regions.during[:, 0] > horizon, 0] = np.inf
        graph = self.points * pace, self.into, self.first_out, self.first_spell, self.spells
        time, before, node, ends = _earliest(
            *graph, self.inside, self.barred, windows, slowness, stops
        )
        found, size = {}, len(node)
        for goal in np.flatnonzero(ends >= 0).tolist():
            states = [ends[goal]]
            while before[states[-1]] >= 0:
                states.append(before[states[-1]])
            states = [*states[::-1], ends[goal]]
            rows = np.column_stack(
                [time[states], np.array(states) // size, self.points[node[np.array(states) % size]]]
            )
            rows[-1, :2] = max(rows[-1, 0], windows[stops + goal, 0]), stops + 1
            found[goal] = rows
        return found


def _spells(count: int, cell: Ints, during: Floats, horizon: int) -> tuple[Ints, Floats]:
    """Each cell's free spells, from the steps at which it is covered. They reach half a step
    beyond the free steps, and one that includes the horizon never ends."""
    first, after = during[:, 0].clip(0, horizon + 1), (during[:, 1] + 1).clip(0, horizon + 1)
    ticks = np.unique(np.concatenate([[0, horizon + 1], first, after]))
    change = np.zeros((count, len(ticks)), np.int32)
    np.add.at(change, (cell, ticks.searchsorted(first)), 1)
    np.add.at(change, (cell, ticks.searchsorted(after)), -1)
    free = change.cumsum(axis=1, dtype=np.int32)[:, :-1] == 0
    owner, tick = np.nonzero(np.diff(free, prepend=False, append=False))
    ends = np.where(ticks[tick] > horizon, np.inf, ticks[tick] - 0.5)
    return np.searchsorted(owner[::2], np.arange(count + 1)), ends.reshape(-1, 2)


@kernel
def _split(
    M: Floats, lower: Floats, upper: Floats, kinds: Ints, coarsest: float, finest: float, most: int
) -> tuple[Floats, Floats, Ints, Ints]:
    """The free cells' corners, the (cell, box) that cover them, and the (cell, cell) that share a
    face. A box of kind 0 leaves no cell. The first rows of M are the cube's own axes, in their
    order; a box that is slanted to those covers the finest cells that it cuts."""
    d, room = M.shape[1], 4 * most
    low, high = np.zeros((room, d)), np.ones((room, d))
    axes, children, cell = np.full(room, -1), np.zeros(room, np.int64), np.full(room, -1)
    listed, least, greatest = [np.arange(len(lower))], np.empty(len(M)), np.empty(len(M))
    covers, leaves, node, nodes = [0][:0], [0][:0], -1, 1
    while (node := node + 1) < nodes:
        for i in range(len(M)):
            least[i] = greatest[i] = 0.0
            for j in range(d):
                least[i] += min(M[i, j] * low[node, j], M[i, j] * high[node, j])
                greatest[i] += max(M[i, j] * low[node, j], M[i, j] * high[node, j])
        axis = 0
        for j in range(d):
            axis = j if high[node, j] - low[node, j] > high[node, axis] - low[node, axis] else axis
        side, place, score = (
            high[node, axis] - low[node, axis],
            (high[node, axis] + low[node, axis]) / 2,
            0.0,
        )
        own, count, cut, solid, walled = np.empty_like(listed[node]), 0, False, False, False
        for box in listed[node]:
            meets, within = True, True
            for i in range(len(M)):
                meets &= lower[box, i] < greatest[i] and upper[box, i] > least[i]
                within &= lower[box, i] <= least[i] and upper[box, i] >= greatest[i]
            if not meets:
                continue
            own[count], count = box, count + 1
            cut, solid = cut or not within, solid or (within and kinds[box] == 0)
            walled |= kinds[box] == 0
            for j in range(d):
                for face in (lower[box, j], upper[box, j]):
                    if min(face - low[node, j], high[node, j] - face) > score:
                        axis, place, score = j, face, min(face - low[node, j], high[node, j] - face)
        listed[node] = own[:0]
        if solid:
            continue
        rough = (side > coarsest or (cut and side > finest)) and nodes < 2 * most
        if (score > 0 or rough) and nodes + 2 <= room:
            axes[node], children[node] = axis, nodes
            for j in range(d):
                low[nodes, j] = low[nodes + 1, j] = low[node, j]
                high[nodes, j] = high[nodes + 1, j] = high[node, j]
            high[nodes, axis] = low[nodes + 1, axis] = place
            listed.append(own[:count])
            listed.append(own[:count])
            nodes += 2
        elif not walled:
            cell[node] = len(leaves)
            leaves.append(node)
            for box in own[:count]:
                covers.append(cell[node])
                covers.append(box)
    faces = [0][:0]
    for leaf in leaves:
        for axis in range(d):
            pending = [0] if high[leaf, axis] < 1 else [0][:0]
            while pending:
                node = pending.pop()
                j, left = axes[node], children[node]
                if cell[node] >= 0:
                    faces.append(cell[leaf])
                    faces.append(cell[node])
                elif j == axis:
                    pending.append(left + 1 if high[leaf, j] >= high[left, j] else left)
                elif j >= 0:
                    if low[leaf, j] < high[left, j]:
                        pending.append(left)
                    if high[leaf, j] > high[left, j]:
                        pending.append(left + 1)
    kept = np.array(leaves)
    return low[kept], high[kept], np.array(covers).reshape(-1, 2), np.array(faces).reshape(-1, 2)


@kernel
def _earliest(
    points: Floats,
    into: Ints,
    first_out: Ints,
    first_spell: Ints,
    spells: Floats,
    inside: Bools,
    barred: Bools,
    windows: Floats,
    slowness: Floats,
    stops: int,
) -> tuple[Floats, Ints, Ints, Ints]:
    """Dijkstra's algorithm on (stops made, node, spell of its cell). Returns each such state's
    time and the state before it, the node of each state of one stage, and each goal's last."""
    offset = np.zeros(len(into) + 1, np.int64)
    for at in range(len(into)):
        offset[at + 1] = offset[at] + first_spell[into[at] + 1] - first_spell[into[at]]
    size, ends = offset[-1], np.full(inside.shape[1] - stops, -1)
    node = np.empty(size, np.int64)
    for at in range(len(into)):
        for state in range(offset[at], offset[at + 1]):
            node[state] = at
    time, before = np.full(size * (stops + 1), np.inf), np.full(size * (stops + 1), -1)
    queue, missing = [(0.0, 0)], len(ends)
    if not offset[1]:
        return time, before, node, ends
    time[0] = 0.0
    while queue and missing:
        now, state = heapq.heappop(queue)
        if now > time[state]:
            continue
        stage, at = state // size, node[state % size]
        cell = into[at]
        until = spells[first_spell[cell] + state % size - offset[at], 1]
        central = first_out[cell] <= at < first_out[cell + 1]
        for region in range(
            stage, (stage + 1 if stage < stops else len(windows)) if central else 0
        ):
            then = max(now, windows[region, 0])
            if not (inside[cell, region] and then <= min(until, windows[region, 1])):
                continue
            if stage < stops and then < time[state + size]:
                time[state + size], before[state + size] = then, state
                heapq.heappush(queue, (then, state + size))
            elif stage == stops and ends[region - stops] < 0:
                ends[region - stops], missing = state, missing - 1
        for to in range(first_out[cell], first_out[cell + 1]):
            if barred[into[to], stage]:
                continue
            total = 0.0
            for j in range(points.shape[1]):
                total += (points[to, j] - points[at, j]) ** 4  # between a ball and a box of inputs
            arrival = now + slowness[cell] * np.sqrt(np.sqrt(total))
            for index in range(offset[to + 1] - offset[to]):
                spell, new = first_spell[into[to]] + index, stage * size + offset[to] + index
                then = max(arrival, spells[spell, 0])
                if then <= min(until, spells[spell, 1]) and then < time[new]:
                    time[new], before[new] = then, state
                    heapq.heappush(queue, (then, new))
    return time, before, node, ends
