"""Kernels on (source, action) pairs. For each source they find

    V(source) = max over enabled actions a of  Q(a) - between(source, a)

The law is affine in the mean and the target. So a pair is enabled if some affine rows are at most
0, and `between` is a sum of table entries, looked up at other affine rows.

Enabled pairs are never listed. They are the lattice points of a polytope, and a branch-and-bound
search descends a tree of boxes of targets. Over a box each row lies within centre +- radius. A box
is skipped if no action in it is enabled, or if its largest Q less its least cost cannot win.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import inlined, lean_kernel
from fba.grid.abstraction.tree import Tree

_DEPTH = 64
_SLACK = 1e-9  # keeps rounding in the tree from pruning a pair that the exact test would pass

Index = int | np.int64


class Rows(NamedTuple):
    """Affine rows `on_source @ point + on_target @ index + constant`.

    `index` is the target's position in the grid. The first `facets` rows are at most 0 when the
    action is enabled. The others, one per step inside the group and watched axis, say which bin
    the mean is in at that step; for an enabled action that is within `coasting @ point + reach`.
    """

    cells: Ints  # (n,)
    on_source: Floats  # (rows, n)
    on_target: Floats  # (n, rows)
    constant: Floats  # (rows,)
    facets: int
    axes: int  # watched per step
    coasting: Floats  # (rows - facets, n)
    reach: Floats  # (rows - facets, 2)


class Chances(NamedTuple):
    """Upper bounds, each (rows - facets, bins, boxes), that rise to one peak along the bins."""

    marginal: Floats  # on being within the box along that row's axis
    factor: Floats  # whose product over the axes also bounds being in the box
    correlated: bool  # if not, `factor` is `marginal`


class Scratch(NamedTuple):
    own: Floats  # (rows,), the source's share of each row
    limits: Floats  # (rows - facets, 2), of the bins that the source can reach
    centre: Floats  # (depth, rows), of each row over a node; the last is for a single pair
    radius: Floats  # (depth, rows)
    bins: Ints  # (rows - facets, 2)
    stack: Ints  # (depth, 2), of nodes and their depths


def scratch(rows: Rows) -> Scratch:
    count, watched = len(rows.constant), len(rows.reach)
    return Scratch(
        np.empty(count),
        np.empty((watched, 2)),
        np.empty((_DEPTH, count)),
        np.zeros((_DEPTH, count)),
        np.empty((watched, 2), np.uint64),
        np.empty((_DEPTH, 2), np.int64),
    )


@inlined
def _start(rows: Rows, points: Floats, source: int, work: Scratch) -> None:
    """Set the source's share of each row, and the rows' ranges over the tree's root."""
    for r in range(len(work.own)):
        own, middle, half = rows.constant[r], 0.0, _SLACK
        for d in range(len(rows.cells)):
            own += rows.on_source[r, d] * points[source, d]
            middle += rows.on_target[d, r] * (rows.cells[d] - 1) / 2
            half += abs(rows.on_target[d, r]) * (rows.cells[d] - 1) / 2
        work.own[r], work.centre[0, r], work.radius[0, r] = own, own + middle, half
    for r in range(len(rows.reach)):
        coast = 0.0
        for d in range(len(rows.cells)):
            coast += rows.coasting[r, d] * points[source, d]
        work.limits[r, 0], work.limits[r, 1] = coast + rows.reach[r, 0], coast + rows.reach[r, 1]
    work.stack[0, 0], work.stack[0, 1] = 0, 0


@inlined
def _descend(rows: Rows, tree: Tree, node: int, at: int, work: Scratch) -> bool:
    """Narrow the rows' ranges from a node's parent to the node; say if it may hold an action."""
    axis, shift = tree.axis[node], tree.shift[node]
    for r in range(len(work.own) if at else 0):
        move = rows.on_target[axis, r] * shift
        centre, radius = work.centre[at - 1, r] + move, work.radius[at - 1, r] - abs(move)
        if r < rows.facets and centre > radius:
            return False
        work.centre[at, r], work.radius[at, r] = centre, radius
    return True


@inlined
def _bin(position: float, chances: Chances) -> np.uint64:
    return np.uint64(min(max(position, 0.0), chances.factor.shape[1] - 1.0))


@inlined
def _sum_chances(rows: Rows, chances: Chances, work: Scratch, enough: float) -> float:
    """The least cost between the two `work.bins` of each row, or `enough` if it is more."""
    marginal, factor, bins = chances.marginal, chances.factor, work.bins
    total, first = 0.0, 0
    while first < len(factor):
        for box in range(factor.shape[2]):
            product, least = 1.0, 1.0
            for r in range(np.uint64(first), np.uint64(first + rows.axes)):
                product *= min(factor[r, bins[r, 0], box], factor[r, bins[r, 1], box])
                if product <= 1e-30:  # the factors that are left could only lower it
                    break
                if chances.correlated:
                    least = min(least, marginal[r, bins[r, 0], box], marginal[r, bins[r, 1], box])
            total += min(product, least)
            if total >= enough:
                return enough
        first += rows.axes
    return total


@inlined
def _too_costly(rows: Rows, chances: Chances, at: int, work: Scratch, enough: float) -> bool:
    """Whether every enabled action under the node costs at least `enough`."""
    for r in range(len(work.bins)):
        centre, radius = work.centre[at, rows.facets + r], work.radius[at, rows.facets + r]
        work.bins[r, 0] = _bin(max(centre - radius, work.limits[r, 0]), chances)
        work.bins[r, 1] = _bin(min(centre + radius, work.limits[r, 1]), chances)
    return _sum_chances(rows, chances, work, enough) >= enough


@lean_kernel
def _cost(rows: Rows, chances: Chances, action: Index, work: Scratch) -> float:
    """The one definition of a pair's cost between decisions: infinite if it is not enabled."""
    at = len(work.centre) - 1
    for r in range(len(work.own)):
        work.centre[at, r] = work.own[r]
    for d in range(len(rows.cells) - 1, -1, -1):
        action, index = divmod(action, rows.cells[d])
        for r in range(len(work.own)):
            work.centre[at, r] += rows.on_target[d, r] * index
    for r in range(rows.facets):
        if not work.centre[at, r] <= 0:
            return np.inf
    for r in range(len(work.bins)):
        work.bins[r, 0] = _bin(work.centre[at, rows.facets + r], chances)
        work.bins[r, 1] = work.bins[r, 0]
    return _sum_chances(rows, chances, work, np.inf)


@lean_kernel
def costs(
    rows: Rows, chances: Chances, points: Floats, actions: Ints, work: Scratch, out: Floats
) -> None:
    """The cost of one action per source; infinite for -1."""
    for source in range(len(points)):
        out[source] = np.inf
        if actions[source] >= 0:
            _start(rows, points, source, work)
            out[source] = _cost(rows, chances, np.int64(actions[source]), work)


@inlined
def _push(work: Scratch, pending: int, first: Index, second: Index, at: int) -> int:
    work.stack[pending, 0], work.stack[pending, 1] = second, at
    work.stack[pending + 1, 0], work.stack[pending + 1, 1] = first, at
    return pending + 2


@lean_kernel
def enabled(
    rows: Rows,
    chances: Chances,
    tree: Tree,
    points: Floats,
    first: int,
    work: Scratch,
    keys: Ints,
    out: Floats,
) -> tuple[int, int]:
    """From a source on, write each enabled pair as `source * cells + action`, with its cost.

    It stops when the next source may not fit. Returns that source, and the number of pairs.
    """
    count, cells = 0, (len(tree.right) + 1) // 2
    for source in range(first, len(points)):
        if count + cells > len(keys):
            return source, count
        _start(rows, points, source, work)
        pending = 1
        while pending:
            pending -= 1
            node, at = work.stack[pending, 0], work.stack[pending, 1]
            if not _descend(rows, tree, node, at, work):
                continue
            right = np.int64(tree.right[node])
            if right >= 0:
                pending = _push(work, pending, node + 1, right, at + 1)
                continue
            cost = _cost(rows, chances, -1 - right, work)
            if cost < np.inf:
                keys[count], out[count] = source * cells - 1 - right, cost
                count += 1
    return len(points), count


@lean_kernel
def best(
    rows: Rows,
    chances: Chances,
    tree: Tree,
    top: Floats,
    worth: Floats,
    tolerance: float,
    points: Floats,
    work: Scratch,
    actions: Ints,
) -> None:
    """Replace each source's action by the one of most worth less cost, or -1 if none is positive.

    The action given is kept unless another beats it by more than `tolerance`.
    """
    for source in range(len(points)):
        _start(rows, points, source, work)
        choice, to_beat = np.int64(-1), tolerance
        for guess in (np.int64(actions[source]), np.int64(actions[max(source - 1, 0)])):
            if guess >= 0 and worth[guess] > to_beat:
                value = worth[guess] - _cost(rows, chances, guess, work)
                if value > to_beat:
                    choice, to_beat = guess, value + tolerance
        pending = 1
        while pending:
            pending -= 1
            node, at = work.stack[pending, 0], work.stack[pending, 1]
            if top[node] <= to_beat:
                continue
            if not _descend(rows, tree, node, at, work):
                continue
            if _too_costly(rows, chances, at, work, top[node] - to_beat):
                continue
            right = np.int64(tree.right[node])
            if right < 0:
                value = top[node] - _cost(rows, chances, -1 - right, work)
                if value > to_beat:
                    choice, to_beat = -1 - right, value + tolerance
            elif top[node + 1] >= top[right]:
                pending = _push(work, pending, node + 1, right, at + 1)
            else:
                pending = _push(work, pending, right, node + 1, at + 1)
        actions[source] = choice
