"""A binary tree of boxes over the grid of targets, and the largest Q-value under each node."""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import kernel

_DEPTH = 64


class Tree(NamedTuple):
    """Boxes of targets, halved down to single ones. A left child directly follows its parent."""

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
def pyramid(tree: Tree, q_values: Floats) -> Floats:
    """The largest Q-value under each node."""
    top = np.empty(len(tree.right))
    for node in range(len(top) - 1, -1, -1):
        right = tree.right[node]
        top[node] = q_values[-1 - right] if right < 0 else max(top[node + 1], top[right])
    return top
