"""Which actions a source may take, and what each risks at the steps between decisions.

From a mean mu, the action with target d is enabled if, for every mu in the source,

    facets steer (d - A_L mu - drift) <= 1

After i steps the mean is m_i = M_i mu + N_i d + c_i, and the risk of the pair is

    between = the sum over 0 < i < L, and over the unsafe boxes, of P(N(m_i, P_i) in the box)

The range of each coordinate of m_i is cut into bins. Per bin, box and axis, the exposure is the
largest chance of being within the box's limits along that axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.grid.abstraction import search
from fba.grid.abstraction.pairs import Chances, Rows, scratch
from fba.grid.abstraction.tree import Tree, build_tree, pyramid
from fba.grid.grouping import Grouping
from fba.problem.grid import Grid
from fba.runtime import in_chunks

BINS = 2048
_CHUNK = 1024
LONG_GROUP = 64  # beyond it, a linear programme per step takes too long

# From some boxes, a factor of the state's covariance and (axes, bins, 1) least and greatest means,
# the tables `marginal` and `factor` of `Chances`, each (axes, bins, boxes).
Exposure = Callable[[Boxes, Floats, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Geometry:
    """What the law does from a box of means. It is the same at every decision."""

    rows: Rows
    bins: list[tuple[Floats, Floats]]  # per watched step: each bin's least and greatest mean


def build_geometry(
    grid: Grid, grouping: Grouping, half: Floats, watched: Floats, steps: int
) -> Geometry:
    """For sources of half-width `half`, following `watched @ x` for `steps` steps of a group."""
    n = len(half)
    gain = grouping.facets @ grouping.steer
    room = 1 + grouping.tie(grid) - np.abs(gain @ grouping.A[-1]) @ half
    on_source, on_target = [-gain @ grouping.A[-1]], [gain]
    constant = [-gain @ grouping.drift - room]
    coasting: list[Floats] = [np.zeros((0, n))]
    reach: list[Floats] = [np.zeros((0, 2))]
    bins = []
    middle, span = (grid.lower + grid.upper) / 2, grid.upper - grid.lower
    for step in range(1, steps + 1 if len(watched) else 0):
        M, N, c = (watched @ part for part in grouping.mean_after(step))
        A = watched @ grouping.A[step]
        if grouping.length <= LONG_GROUP:
            push = _extremes(N * span, gain * span, room)
        else:
            push = _within_limits(watched @ grouping.B[step], grouping)
        push += (c + N @ grouping.drift)[:, None]
        # The bins cover the means that both the grid and the input limits allow.
        by_grid = ((M + N) @ middle + c)[:, None] + np.outer((abs(M) + abs(N)) @ span, [-0.5, 0.5])
        by_inputs = (A @ middle)[:, None] + np.outer(abs(A) @ span, [-0.5, 0.5]) + push
        first, last = np.maximum(by_grid, by_inputs)[:, :1], np.minimum(by_grid, by_inputs)[:, 1:]
        # Their size is free: it errs high, as a bin takes the worst of its means.
        size = np.maximum(last - first, 1e-3 * np.abs(watched) @ span[:, None]) / BINS
        on_source.append(M / size)
        on_target.append(N / size)
        constant.append((c - first[:, 0]) / size[:, 0])
        coasting.append(A / size)
        reach.append((push - first) / size + [-0.1, 0.1])  # only prunes the search
        # A bin stands for every mean in it, from anywhere in the source; the end bins are endless.
        lines = first + size * np.arange(BINS + 1)
        lines[:, 0], lines[:, -1] = -1e100, 1e100
        sway = (np.abs(M) @ half)[:, None]
        bins.append(((lines[:, :-1] - sway)[..., None], (lines[:, 1:] + sway)[..., None]))
    target = np.vstack(on_target)
    rows = Rows(
        cells=np.array(grid.cells),
        on_source=np.ascontiguousarray(np.vstack(on_source)),
        on_target=np.ascontiguousarray((target * grid.width).T),
        constant=np.concatenate(constant) + target @ grid.centre(0),
        facets=len(gain),
        axes=len(watched),
        coasting=np.ascontiguousarray(np.vstack(coasting)),
        reach=np.ascontiguousarray(np.vstack(reach)),
    )
    return Geometry(rows, bins)


def _extremes(directions: Floats, facets: Floats, room: Floats) -> Floats:
    """(directions, 2): the least and greatest `direction @ x` where `facets @ x <= room`."""
    from scipy.optimize import linprog

    def least(direction: Floats) -> float:
        scale = np.abs(direction).max() or 1.0
        answer = linprog(direction / scale, facets, room, bounds=(None, None))
        return float(answer.fun * scale) if answer.status == 0 else -np.inf

    return np.array([[least(direction), -least(-direction)] for direction in directions])


def _within_limits(effect: Floats, grouping: Grouping) -> Floats:
    """As `_extremes`, but wider: of `effect @ (u - centre)`, for any inputs in a box about U."""
    steps, p = grouping.length, len(grouping.centre) // grouping.length
    own = grouping.facets[: len(grouping.facets) // steps, :p]
    ends = np.tile(_box_about(own.tobytes(), p).clip(-1e100, 1e100), (steps, 1))
    return np.asarray(np.sort(effect[..., None] * ends).sum(axis=1))


@lru_cache(maxsize=1)
def _box_about(facets: bytes, p: int) -> Floats:
    rows = np.frombuffer(facets).reshape(-1, p)
    return _extremes(np.eye(p), rows, np.full(len(rows), 1.001))  # errs wide, to cover the tie


def tabulate(
    geometry: Geometry,
    watched: Sequence[Sequence[Floats]],
    exposure: Exposure,
    unsafe: Boxes,
    first: int,
) -> Chances:
    """`watched[i]` holds each covariance factor that the state may have at step `first + i`."""
    steps = first + np.arange(len(watched))
    unsafe = unsafe.where(unsafe.active(steps).any(axis=0))
    marginals, factors = [], []
    for (least, most), covariances, step in zip(geometry.bins, watched, steps, strict=False):
        tables = (np.array(exposure(unsafe, factor, least, most)) for factor in covariances)
        marginal, factor = reduce(np.maximum, tables) * unsafe.active(step)
        marginals.append(marginal)
        factors.append(factor)
    if not marginals:
        return Chances(np.zeros((0, 1, 0)), np.zeros((0, 1, 0)), False)
    marginal, factor = (np.ascontiguousarray(np.vstack(table)) for table in (marginals, factors))
    correlated = not np.array_equal(marginal, factor)
    return Chances(marginal, factor if correlated else marginal, correlated)


def action_tree(grid: Grid, grouping: Grouping) -> Tree:
    weight = np.abs(grouping.facets @ grouping.steer).max(axis=0) * grid.width
    return build_tree(np.array(grid.cells), weight)


@dataclass(frozen=True, eq=False)
class Sources:
    """Places from which an action is chosen: the cells, or the start."""

    rows: Rows
    chances: Chances
    tree: Tree
    points: Floats  # (sources, n), their centres

    def best(self, q_values: Floats, preferred: Ints, tolerance: float) -> Ints:
        """Per source, the action of greatest Q-value less risk, or -1 if none is positive."""
        top, actions = pyramid(self.tree, q_values), preferred.astype(np.int32)
        shared = self.rows, self.chances, self.tree, top, q_values, tolerance

        def work(first: int, last: int) -> None:
            part = slice(first, last)
            search.best(*shared, self.points[part], scratch(self.rows), actions[part])

        in_chunks(work, len(actions), _CHUNK)
        return actions

    def can_aim_at(self, wanted: Bools) -> Bools:
        """Per source, whether one of these cells is an enabled target. Its risk must be small."""
        actions = self.best(wanted.astype(float), np.full(len(self.points), -1), 0.5)
        return np.asarray((actions >= 0) & wanted[actions])

    def risks(self, actions: Ints) -> Floats:
        """The risk of one action per source: infinite where it is not enabled."""
        out, actions = np.empty(len(actions)), actions.astype(np.int32)

        def work(first: int, last: int) -> None:
            part, room = slice(first, last), scratch(self.rows)
            search.risks(self.rows, self.chances, self.points[part], actions[part], room, out[part])

        in_chunks(work, len(actions), 16 * _CHUNK)
        return out

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """Every enabled pair, in order: its source, its action and its risk."""
        cells, first, parts = int(self.rows.cells.prod()), 0, []
        while first < len(self.points):
            room = min(cells * (len(self.points) - first), cells + 500_000)
            keys, risks = np.empty(room, np.int64), np.empty(room)
            shared = (
                self.rows,
                self.chances,
                self.tree,
                self.points,
                first,
                scratch(self.rows),
            )
            first, count = search.enabled(*shared, keys, risks)
            order = keys[:count].argsort()
            parts.append((*np.divmod(keys[order], cells), risks[order]))
        sources, actions, risks = map(np.concatenate, zip(*parts, strict=True))
        return sources, actions, risks

    def subset(self, chosen: Ints) -> "Sources":
        return replace(self, points=self.points[chosen])
