"""Which actions a source may take, and what each risks at the steps between decisions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fba.abstraction import search
from fba.abstraction.search import Pairs, Tree
from fba.arrays import Floats, Ints
from fba.problem.definition import Problem
from fba.problem.grid import Grid
from fba.problem.grouping import Grouping
from fba.runtime import in_chunks

BINS = 2048
TIE = 1e-12  # a law that touches the edge of U is enabled, though rounding may put it this far over
_CHUNK = 1024

# From a factor of the state's covariance and (axes, bins, 1) least and greatest means, the
# tables `marginal` and `factor` of `Pairs`, each (axes, bins, boxes).
Exposure = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def build_pairs(
    problem: Problem,
    grouping: Grouping,
    half: Floats,
    watched: Sequence[Sequence[Floats]],
    exposure: Exposure,
) -> Pairs:
    """The rows for sources that are boxes of half-width `half`.

    `watched[i]` holds every covariance factor that the state may have i + 1 steps into the group.
    """
    grid, unsafe = problem.grid, problem.task.unsafe
    axes = unsafe.axes
    gain = grouping.facets @ grouping.steer
    on_source, on_target = [-gain @ grouping.A[-1]], [gain]
    constant = [np.abs(on_source[0]) @ half - gain @ grouping.drift - 1 - TIE]
    marginal, factor = [np.zeros((0, BINS, len(unsafe)))], [np.zeros((0, BINS, len(unsafe)))]
    for step, covariances in enumerate(watched if unsafe else (), 1):
        M, N, c = (part[axes] for part in grouping.mean_after(step))
        first, last = (end[axes] for end in _reach(problem, grouping, step))
        size = np.maximum(last - first, grid.guard[axes]) / BINS
        on_source.append(M / size[:, None])
        on_target.append(N / size[:, None])
        constant.append((c - first) / size)
        # A bin stands for every mean in it, from anywhere in the source; the end bins are endless.
        lines = first[:, None] + size[:, None] * np.arange(BINS + 1)
        lines[:, 0], lines[:, -1] = -1e100, 1e100
        sway = (np.abs(M) @ half)[:, None]
        least, most = (lines[:, :-1] - sway)[..., None], (lines[:, 1:] + sway)[..., None]
        tables = exposure(covariances[0], least, most)
        for covariance in covariances[1:]:
            more = exposure(covariance, least, most)
            tables = np.maximum(tables[0], more[0]), np.maximum(tables[1], more[1])
        marginal.append(tables[0])
        factor.append(tables[1])
    target, marginals, factors = np.vstack(on_target), np.vstack(marginal), np.vstack(factor)
    correlated = not np.array_equal(marginals, factors)
    return Pairs(
        cells=np.array(grid.cells),
        on_source=np.ascontiguousarray(np.vstack(on_source)),
        on_target=np.ascontiguousarray((target * grid.width).T),
        constant=np.concatenate(constant) + target @ grid.centre(0),
        facets=len(gain),
        axes=max(len(axes), 1),
        marginal=marginals,
        factor=factors if correlated else marginals,
        correlated=correlated,
    )


def _reach(problem: Problem, grouping: Grouping, step: int) -> tuple[Floats, Floats]:
    """A box around the means that occur `step` steps into a group. It only sets the bins' size."""
    grid, extent = problem.grid, np.tile(problem.input.extent, grouping.length)
    middle, half = (grid.lower + grid.upper) / 2, (grid.upper - grid.lower) / 2
    M, N, c = grouping.mean_after(step)
    by_law = (M + N) @ middle + c, (np.abs(M) + np.abs(N)) @ half
    A, B = grouping.A[step], grouping.B[step]
    by_inputs = (
        A @ middle + B @ extent.mean(axis=0) + grouping.offset[step],
        np.abs(A) @ half + np.abs(B) @ (extent[1] - extent[0]) / 2,
    )
    return (
        np.maximum(by_law[0] - by_law[1], by_inputs[0] - by_inputs[1]),
        np.minimum(by_law[0] + by_law[1], by_inputs[0] + by_inputs[1]),
    )


def action_tree(grid: Grid, grouping: Grouping) -> Tree:
    weight = np.abs(grouping.facets @ grouping.steer).max(axis=0) * grid.width
    return search.build_tree(np.array(grid.cells), weight)


@dataclass(frozen=True, eq=False)
class Sources:
    """Places from which an action is chosen: the cells, or the start."""

    pairs: Pairs
    tree: Tree
    points: Floats  # (sources, n), their centres

    def best(self, worth: Floats, preferred: Ints, tolerance: float) -> Ints:
        """Per source, the action of most worth less cost, or -1 if none is worth anything."""
        top, actions = search.pyramid(self.tree, worth), preferred.astype(np.int32)

        def work(first: int, last: int) -> None:
            points, chunk = self.points[first:last], actions[first:last]
            search.best(self.pairs, self.tree, top, worth, tolerance, points, chunk)

        in_chunks(work, len(actions), _CHUNK)
        return actions

    def costs(self, actions: Ints) -> Floats:
        """The cost of one action per source: infinite where it is not enabled."""
        out, actions = np.empty(len(actions)), actions.astype(np.int32)

        def work(first: int, last: int) -> None:
            search.costs(self.pairs, self.points[first:last], actions[first:last], out[first:last])

        in_chunks(work, len(actions), 16 * _CHUNK)
        return out

    def enabled(self, source: int) -> tuple[Ints, Floats]:
        """One source's enabled actions, ascending, and their costs."""
        size = (len(self.tree.right) + 1) // 2
        actions, costs = np.empty(size, np.int64), np.empty(size)
        count = search.enabled(self.pairs, self.tree, self.points[source], actions, costs)
        order = actions[:count].argsort()
        return actions[order], costs[order]

    def subset(self, chosen: Ints) -> "Sources":
        return Sources(self.pairs, self.tree, self.points[chosen])
