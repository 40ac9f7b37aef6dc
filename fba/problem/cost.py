"""What a controller is to spend as little of as its threshold allows."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats


@dataclass(frozen=True, eq=False)
class Cost:
    """Over T steps, with z the states and the outputs, and u_{-1} = input.initial:

    the sum over t <= T of q . z_t^2,
    plus the sum over t < T of (r . u_t^2 + c . (u_t - u_{t-1})^2 + time)
    """

    coordinates: Floats  # (m,), q
    inputs: Floats  # (p,), r
    changes: Floats  # (p,), c
    time: float

    def table(self, coordinates: tuple[str, ...], inputs: tuple[str, ...]) -> dict[str, object]:
        """As in a problem file."""
        squares = zip(
            (*coordinates, *inputs), np.append(self.coordinates, self.inputs), strict=True
        )
        return {
            "squares": {name: weight for name, weight in squares if weight},
            "changes": {n: w for n, w in zip(inputs, self.changes, strict=True) if w},
            "time": self.time,
        }
