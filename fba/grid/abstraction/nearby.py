"""Good actions for all cells at once, from their neighbours', in tiles that threads share out."""

import itertools

import numpy as np

from fba.arrays import Floats, Ints
from fba.grid.abstraction import search
from fba.grid.abstraction.actions import Sources
from fba.grid.abstraction.imdp import Imdp
from fba.grid.abstraction.pairs import Tile, scratch
from fba.grid.abstraction.tree import pyramid
from fba.runtime import in_parallel

TILE = 16_384  # cells, at most
AUDITED, AUDITED_SHARE = 12_000, 1 / 100  # of the cells; whichever is more
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over any tile


def good_actions(
    imdp: Imdp, sources: Sources, q_values: Floats, guesses: Ints, tolerance: float, quick: bool
) -> Ints:
    """As `Sources.best` for the cells, but some actions fall short of the best. If
    `quick`, a small grid has fewer audits."""
    grid = imdp.grid
    actions = guesses.astype(np.int32).reshape(grid.cells)
    points, share = (
        sources.points.reshape(*grid.cells, -1),
        max(AUDITED / grid.size / (30 if quick else 1), AUDITED_SHARE),
    )
    coasting = np.rint(imdp.grouping.A[-1] * grid.width / grid.width[:, None]).clip(-1e6, 1e6)
    shift = np.cumprod([1, *grid.cells[:0:-1]])[::-1] @ coasting.astype(np.int64)
    shared = sources.rows, sources.chances, sources.tree, pyramid(sources.tree, q_values), q_values

    def work(box: tuple[slice, ...]) -> None:
        own, extent = actions[box].flatten(), np.array(actions[box].shape)
        audit = (np.arange(len(own)) * _GOLDEN % 1 < share).view(np.uint8)
        tile = Tile(extent, points[box].flatten().reshape(len(own), -1), own, shift, audit)
        search.good(*shared, tolerance, tile, scratch(sources.rows))
        actions[box] = own.reshape(extent)

    in_parallel(work, _tiles(np.array(grid.cells)))
    return actions.ravel()


def _tiles(cells: Ints) -> list[tuple[slice, ...]]:
    parts = np.ones(len(cells), int)
    while np.ceil(cells / parts).prod() > TILE:
        parts[(cells / parts).argmax()] += 1
    cuts = (np.arange(part + 1) * count // part for count, part in zip(cells, parts, strict=True))
    return list(itertools.product(*(itertools.starmap(slice, itertools.pairwise(c)) for c in cuts)))
