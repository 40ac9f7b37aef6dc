"""A policy that sees only a noisy reading of each state.

From any point of the cell c, the reading falls where the policy takes the option o with a chance of
at most `most_o(c)`. That is the sensors' noise, spread over the cells that have this option. So

    R(c) = the largest sum over o of  q_o G(c, o),    for chances q_o <= most_o(c)
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.gaussian.exact import factor_of
from fba.grid.forward.cells import Cells
from fba.grid.forward.kernels import worst_means
from fba.grid.forward.noise import Moves, gaussian_noises, scatter_of
from fba.grid.forward.spread import EPSILON, Spread, spread_by, spreads_onto
from fba.grid.forward.start import LEAST_REACH
from fba.runtime import in_chunks

BLURRED_REACH = 3.5  # deviations, of the mean by which an option is chosen
CHUNK = 50_000  # cells for one thread at a time


@dataclass(frozen=True, eq=False)
class Readings:
    spreads: list[Spread]  # to the cell of the reading; off the grid, that is the nearest one
    blurs: list[Spread]

    @staticmethod
    def of(covariance: Floats, cells: Cells) -> "Readings":
        noises, error = gaussian_noises(factor_of(covariance), cells)
        scatter = scatter_of(noises, cells, np.zeros(cells.n), error, LEAST_REACH)
        # The image of a cell is the cell itself, with any margin rounded out to whole cells.
        is_noisy = np.diag(covariance) > 0
        low = np.where(is_noisy, np.floor(scatter.below), 0).astype(int)
        high = np.where(is_noisy, np.ceil(scatter.above), 0).astype(int)
        (offsets, chances, widths), *others = scatter.moves
        moves = [Moves(offsets + low, chances, widths + high - low), *others]
        deviations = np.sqrt(np.diag(covariance)) / cells.grid.width
        blurs = [_blur(cells, axis, deviations[axis]) for axis in np.flatnonzero(is_noisy).tolist()]
        return Readings(*(spreads_onto(cells.window, cells, each) for each in (moves, blurs)))

    @cached_property
    def mass(self) -> float:
        """The chance of the noise that is followed. The rest counts as failure."""
        return float(np.prod([1 - spread.lost for spread in self.spreads]))

    @property
    def work(self) -> int:
        """For each option."""
        return sum(spread.work for spread in (*self.spreads, *self.blurs))

    def blurred(self, values: Floats) -> Floats:
        """Roughly their mean over the cells that the state may be in, by the reading's cell."""
        return spread_by(self.blurs, values, None, lost=0.0)

    def at_most(self, values: Floats, out: Floats | None = None) -> Floats:
        """The most that their mean over the reading's cell can be, by the state's cell."""
        return spread_by(self.spreads, values, None, lost=0.0, out=out)

    def most(self, options: Ints, used: Ints) -> Floats:
        """(used, cells): the most chance of each option, given the option of each reading's
        cell."""
        found = np.empty((len(used), len(options)))
        for row, option in zip(found, used, strict=True):
            self.at_most((options == option).astype(float), row)
        return found

    def risk(self, risks: Floats, most: Floats) -> Floats:
        """R, from the (options, cells) risks G and chances."""
        found = np.empty(risks.shape[1])

        def work(first: int, last: int) -> None:
            worst_means(risks, most, self.mass, first, last, found)

        in_chunks(work, len(found), CHUNK)
        return np.minimum(found + (1 - self.mass + 4 * (len(risks) + 2) * EPSILON), 1)


def _blur(cells: Cells, axis: int, deviation: float) -> Moves:
    reach = min(int(BLURRED_REACH * deviation) + 1, cells.grid.cells[axis])
    steps = np.arange(-reach, reach + 1)
    weights = np.exp(-(steps**2) / (2 * deviation**2 + 1 / 3))  # a cell adds a variance of 1 / 6
    offsets = np.outer(steps, np.arange(cells.n) == axis)
    return Moves(offsets, weights / weights.sum(), np.ones(cells.n, int))
