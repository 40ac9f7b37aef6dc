"""Names for the array types that pass between stages, and small operations on them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def along(vector: NDArray[Any], axis: int, dimension: int) -> NDArray[Any]:
    """View a vector as an array that varies along one axis and broadcasts along the others."""
    return vector.reshape([-1 if d == axis else 1 for d in range(dimension)])


def lattice(ticks: Sequence[Floats]) -> list[Floats]:
    """All combinations of the ticks, as one broadcasting array per axis."""
    return [along(vector, axis, len(ticks)) for axis, vector in enumerate(ticks)]


def finite_or(values: Floats, otherwise: Floats | float) -> Floats:
    """With `otherwise` wherever an equation has overflowed, or has no value."""
    if -1e200 < values.min() <= values.max() < 1e200:
        return values
    return np.where(np.abs(values) < 1e200, values, otherwise)
