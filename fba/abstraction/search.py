"""Kernels on (source, action) pairs: is one enabled, what does it cost, and which is best.

Enabled pairs are never listed. They are the lattice points of a polytope, and a branch-and-bound
search down a tree of boxes of targets finds the best.
"""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.runtime import inlined, kernel

_DEPTH = 64
_SLACK = 1e-9  # keeps rounding in the tree from pruning a pair that the exact test would pass


class Pairs(NamedTuple):
    """Affine rows `on_source @ point + on_target @ index + constant`.

    `index` is the target's position in the grid. The first `facets` rows are at most 0 when the
    action is enabled. The others, one per step inside the group and watched axis, say which bin
    the mean is in at that step.
    """

    cells: Ints  # (n,)
    on_source: Floats  # (rows, n)
    on_target: Floats  # (n, rows)
    constant: Floats  # (rows,)
    facets: int
    axes: int  # watched per step
    marginal: Floats  # (rows - facets, bins, boxes): most chance to be within a box on that axis
    factor: Floats  # likewise; the product over the axes also bounds the chance to be in the box
    correlated: bool  # if not, `factor` is `marginal`


class Tree(NamedTuple):
    """Boxes of targets, halved down to single ones, in preorder: a left child follows its parent."""

    right: Ints  # (nodes,), the right child, or -1 - action at a leaf
    axis: Ints  # (nodes,), along which the parent was halved
    shift: Floats  # (nodes,), of the box's centre from its parent's, in cells


def build_tree(cells: Ints, weight: Floats) -> Tree:
    """Halve the axis whose extent, times its weight, is the largest."""
    nodes = 2 * int(np.prod(cells)) - 1
    tree = Tree(np.empty(nodes, np.int32), np.zeros(nodes, np.int8), np.zeros(nodes, np.float32))
    _grow(cells, weight, tree)
    return tree


@kernel
def _grow(cells: Ints, weight: Floats, tree: Tree) -> None:
    n = len(cells)
    nodes = np.zeros(_DEPTH, np.int64)
    first, extent = np.zeros((_DEPTH, n), np.int64), np.empty((_DEPTH, n), np.int64)
    for d in range(n):
        extent[0, d] = cells[d]
    top = 0
    while top >= 0:
        node, size, action, axis, widest = nodes[top], 1, 0, 0, -1.0
        for d in range(n):
            size *= extent[top, d]
            action = action * cells[d] + first[top, d]
            if extent[top, d] > 1 and (extent[top, d] - 1) * weight[d] > widest:
                axis, widest = d, (extent[top, d] - 1) * weight[d]
            first[top + 1, d], extent[top + 1, d] = first[top, d], extent[top, d]
        if size == 1:
            tree.right[node] = -1 - action
            top -= 1
            continue
        whole = extent[top, axis]
        left = whole // 2
        right = node + 2 * (size // whole * left)
        tree.right[node] = right
        tree.axis[node + 1], tree.shift[node + 1] = axis, -(whole - left) / 2
        tree.axis[right], tree.shift[right] = axis, left / 2
        nodes[top + 1], extent[top + 1, axis] = node + 1, left
        nodes[top], extent[top, axis] = right, whole - left
        first[top, axis] += left
        top += 1


@kernel
def pyramid(tree: Tree, worth: Floats) -> Floats:
    """The largest worth under each node."""
    top = np.empty(len(tree.right))
    for node in range(len(top) - 1, -1, -1):
        right = tree.right[node]
        top[node] = worth[-1 - right] if right < 0 else max(top[node + 1], top[right])
    return top


@inlined
def _bin(position: float, bins: int) -> int:
    return int(min(max(position, 0.0), bins - 1.0))


@inlined
def _least_cost(pairs: Pairs, centre: Floats, radius: Floats, at: int, work: Floats) -> float:
    """The least cost over `centre[at] +- radius[at]`: each table has one peak, so an end has it."""
    marginal, factor, facets, axes = pairs.marginal, pairs.factor, pairs.facets, pairs.axes
    bins, boxes = factor.shape[1], factor.shape[2]
    total = 0.0
    for first in range(0, len(factor), axes):
        for box in range(boxes):
            work[0, box], work[1, box] = 1.0, 1.0
        for r in range(first, first + axes):
            a = _bin(centre[at, facets + r] - radius[at, facets + r], bins)
            b = _bin(centre[at, facets + r] + radius[at, facets + r], bins)
            for box in range(boxes):
                work[0, box] *= min(factor[r, a, box], factor[r, b, box])
            if pairs.correlated:
                for box in range(boxes):
                    work[1, box] = min(work[1, box], marginal[r, a, box], marginal[r, b, box])
        for box in range(boxes):
            total += min(work[0, box], work[1, box])
    return total


@inlined
def _room(pairs: Pairs) -> tuple[Floats, Floats, Floats, Floats]:
    """Scratch arrays. The last row of `centre` and `radius` is for a single pair."""
    rows = len(pairs.constant)
    work = np.empty((2, pairs.factor.shape[2]))
    return np.empty(rows), np.empty((_DEPTH, rows)), np.zeros((_DEPTH, rows)), work


@inlined
def _start(pairs: Pairs, point: Floats, own: Floats, centre: Floats, radius: Floats) -> None:
    """Set the source's share of each row, and the rows' ranges over the tree's root."""
    for r in range(len(own)):
        own[r], middle, half = pairs.constant[r], 0.0, _SLACK
        for d in range(len(point)):
            own[r] += pairs.on_source[r, d] * point[d]
            middle += pairs.on_target[d, r] * (pairs.cells[d] - 1) / 2
            half += abs(pairs.on_target[d, r]) * (pairs.cells[d] - 1) / 2
        centre[0, r], radius[0, r] = own[r] + middle, half


@inlined
def _descend(pairs: Pairs, tree: Tree, node: int, at: int, centre: Floats, radius: Floats) -> bool:
    """Narrow the rows' ranges from a node's parent to the node; say if it may hold an action."""
    axis, shift = tree.axis[node], tree.shift[node]
    worst = -1.0
    for r in range(centre.shape[1]):
        move = pairs.on_target[axis, r] * shift
        centre[at, r] = centre[at - 1, r] + move
        radius[at, r] = radius[at - 1, r] - abs(move)
    for r in range(pairs.facets):
        worst = max(worst, centre[at, r] - radius[at, r])
    return worst <= 0


@kernel
def _cost(
    pairs: Pairs, own: Floats, action: int, centre: Floats, radius: Floats, work: Floats
) -> float:
    """The one definition of a pair's cost between decisions: infinite if it is not enabled."""
    at = _DEPTH - 1
    for r in range(len(own)):
        centre[at, r] = own[r]
    for d in range(len(pairs.cells) - 1, -1, -1):
        index = action % pairs.cells[d]
        action //= pairs.cells[d]
        for r in range(len(own)):
            centre[at, r] += pairs.on_target[d, r] * index
    for r in range(pairs.facets):
        if not centre[at, r] <= 0:
            return np.inf
    return _least_cost(pairs, centre, radius, at, work)


@kernel
def costs(pairs: Pairs, points: Floats, actions: Ints, out: Floats) -> None:
    """The cost of one action per source; infinite for -1."""
    own, centre, radius, work = _room(pairs)
    for i in range(len(points)):
        _start(pairs, points[i], own, centre, radius)
        out[i] = np.inf
        if actions[i] >= 0:
            out[i] = _cost(pairs, own, np.int64(actions[i]), centre, radius, work)


@kernel
def enabled(pairs: Pairs, tree: Tree, point: Floats, actions: Ints, out: Floats) -> int:
    """Write one source's enabled actions and their costs; return their number."""
    own, centre, radius, work = _room(pairs)
    _start(pairs, point, own, centre, radius)
    nodes, depths = np.zeros(_DEPTH, np.int64), np.zeros(_DEPTH, np.int64)
    count, pending = 0, 1
    while pending:
        pending -= 1
        node, at = nodes[pending], depths[pending]
        if at and not _descend(pairs, tree, node, at, centre, radius):
            continue
        right = np.int64(tree.right[node])
        if right >= 0:
            nodes[pending], nodes[pending + 1] = right, node + 1
            depths[pending], depths[pending + 1] = at + 1, at + 1
            pending += 2
        elif (cost := _cost(pairs, own, -1 - right, centre, radius, work)) < np.inf:
            actions[count], out[count] = -1 - right, cost
            count += 1
    return count


@kernel
def best(
    pairs: Pairs,
    tree: Tree,
    top: Floats,
    worth: Floats,
    tolerance: float,
    points: Floats,
    actions: Ints,
) -> None:
    """Replace each source's action by the one of most worth less cost, or -1 if none is positive.

    The action given is kept unless another beats it by more than `tolerance`.
    """
    own, centre, radius, work = _room(pairs)
    nodes, depths = np.zeros(_DEPTH, np.int64), np.zeros(_DEPTH, np.int64)
    for i in range(len(points)):
        _start(pairs, points[i], own, centre, radius)
        choice, to_beat = -1, tolerance
        for guess in (np.int64(actions[i]), np.int64(actions[max(i - 1, 0)])):
            if guess >= 0 and worth[guess] > to_beat:
                value = worth[guess] - _cost(pairs, own, guess, centre, radius, work)
                if value > to_beat:
                    choice, to_beat = guess, value + tolerance
        nodes[0], depths[0], pending = 0, 0, 1
        while pending:
            pending -= 1
            node, at = nodes[pending], depths[pending]
            if top[node] <= to_beat:
                continue
            if at and not _descend(pairs, tree, node, at, centre, radius):
                continue
            if top[node] - _least_cost(pairs, centre, radius, at, work) <= to_beat:
                continue
            right = np.int64(tree.right[node])
            if right >= 0:
                left_first = top[node + 1] >= top[right]
                nodes[pending] = right if left_first else node + 1
                nodes[pending + 1] = node + 1 if left_first else right
                depths[pending], depths[pending + 1] = at + 1, at + 1
                pending += 2
                continue
            value = top[node] - _cost(pairs, own, -1 - right, centre, radius, work)
            if value > to_beat:
                choice, to_beat = -1 - right, value + tolerance
        actions[i] = choice
