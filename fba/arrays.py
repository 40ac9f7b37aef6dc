"""Names for the array types that pass between stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def along(vector: NDArray[Any], axis: int, dimension: int) -> NDArray[Any]:
    """View a vector as an array that varies along one axis and broadcasts along the others."""
    return vector.reshape([-1 if d == axis else 1 for d in range(dimension)])
