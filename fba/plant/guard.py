"""The allowance for a plant's numerical integration."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats


@dataclass(frozen=True, eq=False)
class Guard:
    """The equations' own coordinates are taken to be within `width` of the integrated ones."""

    width: Floats  # (m,)
    floor: Floats  # (m,): what a coordinate nears and cannot pass, as 0 is for a square; or -inf
    ceiling: Floats  # (m,)

    def moved(self, z: Floats) -> tuple[Floats, Floats]:
        """The (runs, m) coordinates, moved down and moved up by the whole width."""
        down, up = z.copy("K"), z.copy("K")
        for axis in np.flatnonzero(self.width):
            values, width = z[:, axis], self.width[axis]
            down[:, axis] = np.maximum(values - width, np.minimum(values, self.floor[axis]))
            up[:, axis] = np.minimum(values + width, np.maximum(values, self.ceiling[axis]))
        return down, up
