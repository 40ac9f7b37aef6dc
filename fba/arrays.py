"""Names for the array types that pass between stages."""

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
