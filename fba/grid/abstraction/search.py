"""Kernels on (source, action) pairs. For each source they find

    V(source) = max over enabled actions a of  Q(a) - between(source, a)

The law is affine in the mean and the target. So a pair is enabled if some affine rows are at most
0, and `between` is a sum of table entries, looked up at other affine rows.

Enabled pairs are never listed. They are the lattice points of a polytope, and a branch-and-bound
search descends a tree of boxes of targets. Over a box each row lies within centre +- radius. A box
is skipped if no action in it is enabled, or if its largest Q less its least risk cannot win.
"""

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import inlined, lean_kernel
from fba.grid.abstraction.pairs import Chances, Rows, Scratch, Tile
from fba.grid.abstraction.tree import Tree

_SLACK = 1e-9  # keeps rounding in the tree from pruning a pair that the exact test would pass
_NOTICED = 0.02  # of a cell's risk: the least gain that an audit looks for; it errs low

Index = int | np.int64


@inlined
def _own(rows: Rows, points: Floats, source: int, work: Scratch) -> None:
    """Set the source's share of each row."""
    for r in range(len(work.own)):
        own = rows.constant[r]
        for d in range(len(rows.cells)):
            own += rows.on_source[r, d] * points[source, d]
        work.own[r] = own


@inlined
def _root(rows: Rows, points: Floats, source: int, work: Scratch) -> None:
    """Set the rows' ranges over the tree's root."""
    for r in range(len(work.own)):
        middle, half = 0.0, _SLACK
        for d in range(len(rows.cells)):
            middle += rows.on_target[d, r] * (rows.cells[d] - 1) / 2
            half += abs(rows.on_target[d, r]) * (rows.cells[d] - 1) / 2
        work.centre[0, r], work.radius[0, r] = work.own[r] + middle, half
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
    """The least risk between the two `work.bins` of each row, or `enough` if it is more."""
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
def _too_risky(rows: Rows, chances: Chances, at: int, work: Scratch, enough: float) -> bool:
    """Whether every enabled action under the node risks at least `enough`."""
    for r in range(len(work.bins)):
        centre, radius = work.centre[at, rows.facets + r], work.radius[at, rows.facets + r]
        work.bins[r, 0] = _bin(max(centre - radius, work.limits[r, 0]), chances)
        work.bins[r, 1] = _bin(min(centre + radius, work.limits[r, 1]), chances)
    return _sum_chances(rows, chances, work, enough) >= enough


@inlined
def _aim(rows: Rows, action: Index, work: Scratch) -> None:
    left = np.uint32(action)
    for d in range(len(rows.cells) - 1, -1, -1):
        work.target[d] = left % np.uint32(rows.cells[d])
        left = np.uint32(left // np.uint32(rows.cells[d]))


@inlined
def _target_risk(rows: Rows, chances: Chances, work: Scratch, enough: float) -> float:
    """The one definition of a pair's risk between decisions: infinite if it is not enabled."""
    for r in range(len(work.own)):
        row = work.own[r]
        for d in range(len(rows.cells) - 1, -1, -1):
            row += rows.on_target[d, r] * work.target[d]
        if r >= rows.facets:
            work.bins[r - rows.facets, 0] = work.bins[r - rows.facets, 1] = _bin(row, chances)
        elif not row <= 0:
            return np.inf
    return _sum_chances(rows, chances, work, enough)


@lean_kernel
def _risk(rows: Rows, chances: Chances, action: Index, work: Scratch) -> float:
    _aim(rows, action, work)
    return _target_risk(rows, chances, work, np.inf)


@lean_kernel
def risks(
    rows: Rows, chances: Chances, points: Floats, actions: Ints, work: Scratch, out: Floats
) -> None:
    """The risk of one action per source; infinite for -1."""
    for source in range(len(points)):
        out[source] = np.inf
        if actions[source] >= 0:
            _own(rows, points, source, work)
            out[source] = _risk(rows, chances, np.int64(actions[source]), work)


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
    """From a source on, write each enabled pair as `source * cells + action`, with its risk.

    It stops when the next source may not fit. Returns that source, and the number of pairs.
    """
    count, cells = 0, (len(tree.right) + 1) // 2
    for source in range(first, len(points)):
        if count + cells > len(keys):
            return source, count
        _own(rows, points, source, work)
        _root(rows, points, source, work)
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
            risk = _risk(rows, chances, -1 - right, work)
            if risk < np.inf:
                keys[count], out[count] = source * cells - 1 - right, risk
                count += 1
    return len(points), count


@lean_kernel
def _search(
    rows: Rows,
    chances: Chances,
    tree: Tree,
    top: Floats,
    tolerance: float,
    to_beat: float,
    work: Scratch,
) -> Index:
    """From the root: the best action whose value is above `to_beat`, or -1."""
    choice, pending = np.int64(-1), 1
    while pending:
        pending -= 1
        node, at = work.stack[pending, 0], work.stack[pending, 1]
        if top[node] <= to_beat:
            continue
        if not _descend(rows, tree, node, at, work):
            continue
        if _too_risky(rows, chances, at, work, top[node] - to_beat):
            continue
        right = np.int64(tree.right[node])
        if right < 0:
            value = top[node] - _risk(rows, chances, -1 - right, work)
            if value > to_beat:
                choice, to_beat = -1 - right, value + tolerance
        elif top[node + 1] >= top[right]:
            pending = _push(work, pending, node + 1, right, at + 1)
        else:
            pending = _push(work, pending, right, node + 1, at + 1)
    return choice


@lean_kernel
def best(
    rows: Rows,
    chances: Chances,
    tree: Tree,
    top: Floats,
    q_values: Floats,
    tolerance: float,
    points: Floats,
    work: Scratch,
    actions: Ints,
) -> None:
    """Give each source the action of greatest Q-value less risk, or -1 if none is positive.

    The action given is kept unless another beats it by more than `tolerance`.
    """
    for source in range(len(points)):
        _own(rows, points, source, work)
        _root(rows, points, source, work)
        choice, to_beat = np.int64(-1), tolerance
        for guess in (np.int64(actions[source]), np.int64(actions[max(source - 1, 0)])):
            if guess >= 0 and q_values[guess] > to_beat:
                value = q_values[guess] - _risk(rows, chances, guess, work)
                if value > to_beat:
                    choice, to_beat = guess, value + tolerance
        better = _search(rows, chances, tree, top, tolerance, to_beat, work)
        actions[source] = choice if better < 0 else better


@inlined
def _borrow(
    rows: Rows,
    chances: Chances,
    q_values: Floats,
    tolerance: float,
    tile: Tile,
    source: int,
    work: Scratch,
) -> tuple[Index, float]:
    """The best of a cell's guess, and the targets and inputs of the cell before it on each axis."""
    n, choice, value, stride, last = len(rows.cells), np.int64(-1), 0.0, 1, np.int64(-1)
    for trial in range(2 * n + 1):
        guess, d = np.int64(tile.actions[source]), n - (trial + 1) // 2
        if trial:
            guess = np.int64(tile.actions[source - stride] if source >= stride else -1)
        if trial and trial % 2 == 0:
            guess, stride = guess + tile.shift[d] * (guess >= 0), stride * tile.extent[d]
        if (
            0 <= guess < len(q_values)
            and guess not in (choice, last)
            and q_values[guess] > value + tolerance
        ):
            _aim(rows, guess, work)
            own, last = (
                q_values[guess] - _target_risk(rows, chances, work, q_values[guess] - value),
                guess,
            )
            if own > value + tolerance:
                choice, value = guess, own
    return choice, value


@inlined
def _climb(
    rows: Rows,
    chances: Chances,
    q_values: Floats,
    tolerance: float,
    choice: Index,
    value: float,
    work: Scratch,
) -> tuple[Index, float]:
    """Move the target one cell at a time, while that gains."""
    _aim(rows, choice, work)
    moved = True
    while moved:
        moved, stride = False, 1
        for d in range(len(rows.cells) - 1, -1, -1):
            for way in (1, -1):
                guess = choice + way * stride
                if (
                    0 <= work.target[d] + way < rows.cells[d]
                    and q_values[guess] > value + tolerance
                ):
                    work.target[d] += way
                    own = q_values[guess] - _target_risk(
                        rows, chances, work, q_values[guess] - value
                    )
                    if own > value + tolerance:
                        choice, value, moved = guess, own, True
                        break
                    work.target[d] -= way
            stride *= rows.cells[d]
    return choice, value


@lean_kernel
def good(
    rows: Rows,
    chances: Chances,
    tree: Tree,
    top: Floats,
    q_values: Floats,
    tolerance: float,
    tile: Tile,
    work: Scratch,
) -> None:
    """As `best`, but each cell climbs from its neighbours' actions.

    The tree is searched where that finds nothing, at audited cells, and next to any cell at which
    the tree did better. So the more often climbing fails, the more of the search is exact.
    """
    for source in range(len(tile.actions)):
        _own(rows, tile.points, source, work)
        choice, value = _borrow(rows, chances, q_values, tolerance, tile, source, work)
        if choice >= 0 and top[0] > value + tolerance:
            choice, value = _climb(rows, chances, q_values, tolerance, choice, value, work)
        to_beat = value + tolerance + _NOTICED * (1 - value)
        if (tile.audit[source] or choice < 0) and top[0] > to_beat:
            _root(rows, tile.points, source, work)
            better, stride = _search(rows, chances, tree, top, tolerance, to_beat, work), 1
            choice = choice if better < 0 else better
            for d in range(len(rows.cells) - 1, -1, -1):
                if better >= 0 and source + stride < len(tile.audit):
                    tile.audit[source + stride] = 1
                stride *= tile.extent[d]
        tile.actions[source] = choice
