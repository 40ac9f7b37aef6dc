"""The allowance for a plant's numerical integration."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Guard:
    """The equations' own coordinates are taken to be within `width` of the integrated ones."""

    width: Floats  # (m,)
    floor: Floats  # (m,): what a coordinate nears and cannot pass, as 0 is for a square; or -inf
    ceiling: Floats  # (m,)

    def moved(self, z: Floats, axes: Ints, step: int) -> Floats:
        """(2 runs, m): these axes of z moved down by the whole width, and then moved up. The rest
        are left at 0. The start is exact, so it is not moved."""
        moved = np.zeros((2 * len(z), z.shape[1]), order="F")
        down, up = moved[: len(z)], moved[len(z) :]
        for axis in axes:
            values, width = z[:, axis], self.width[axis] if step else 0.0
            np.maximum(values - width, np.minimum(values, self.floor[axis]), out=down[:, axis])
            np.minimum(values + width, np.maximum(values, self.ceiling[axis]), out=up[:, axis])
        return moved
