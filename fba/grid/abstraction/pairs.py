"""What the kernels of `search.py` know about (source, action) pairs."""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints

_DEPTH = 64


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
    centre: Floats  # (depth, rows), of each row over a node
    radius: Floats  # (depth, rows)
    bins: Ints  # (rows - facets, 2)
    stack: Ints  # (depth, 2), of nodes and their depths
    target: Ints  # (n,), a position in the grid


def scratch(rows: Rows) -> Scratch:
    count, watched = len(rows.constant), len(rows.reach)
    return Scratch(
        np.empty(count),
        np.empty((watched, 2)),
        np.empty((_DEPTH, count)),
        np.zeros((_DEPTH, count)),
        np.empty((watched, 2), np.uint64),
        np.empty((_DEPTH, 2), np.int64),
        np.empty(len(rows.cells), np.int64),
    )


class Tile(NamedTuple):
    """A box of cells, in row-major order."""

    extent: Ints  # (n,)
    points: Floats  # (cells, n)
    actions: Ints  # (cells,), the guesses and then the answers
    shift: Ints  # (n,): added to an action, it gives the next cell on that axis like inputs
    audit: Ints  # (cells,), whether the tree must be searched
