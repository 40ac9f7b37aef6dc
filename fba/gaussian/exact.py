"""Arithmetic with 60 digits, for the few steps in which doubles would lose a small variance."""

from contextlib import AbstractContextManager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fba.arrays import Floats

Wide: TypeAlias = NDArray[Any]  # of Decimals

_NOTHING = Decimal("1e-50")  # of a variance: it errs low, by far less than rounding to doubles does


def sixty_digits() -> AbstractContextManager[Context]:
    return localcontext(Context(prec=60, Emax=MAX_EMAX, Emin=MIN_EMIN))


def widened(array: Floats) -> Wide:
    return np.array([+Decimal(x) for x in array.ravel().tolist()], object).reshape(array.shape)


def wide_factor(covariance: Wide) -> Wide:
    """F with F F' = covariance, by Cholesky's method with the least explained state first.

    If it is not quite positive semidefinite, the variances are kept and a correlation gives way.
    """
    rest, variance = covariance.copy(), covariance.diagonal()
    factor = np.full(covariance.shape, Decimal(0), object)
    for column in range(len(rest)):
        left = np.array([i for i, v in enumerate(variance) if rest[i, i] > _NOTHING * v], int)
        if not len(left):
            break
        pivot = max(left, key=lambda i: rest[i, i] / variance[i])
        most = np.sqrt(rest[left, left])
        entries = np.clip(rest[left, pivot] / rest[pivot, pivot].sqrt(), -most, most)
        factor[left, column] = entries
        rest[np.ix_(left, left)] -= np.outer(entries, entries)
    return factor


def factor_of(covariance: Floats) -> Floats:
    """A square F with F F' = covariance. Each entry is right to rounding, and no direction is
    dropped: a difference of two states keeps its variance beside any common one."""
    return _factor(np.asarray(covariance, float).tobytes(), len(covariance)).copy()


@lru_cache(maxsize=12)
def _factor(data: bytes, n: int) -> Floats:
    with sixty_digits():
        return wide_factor(widened(np.frombuffer(data).reshape(n, n))).astype(float)
