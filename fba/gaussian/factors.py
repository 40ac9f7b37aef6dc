"""Factors F of covariances F F': deviations, rank and independent blocks."""

from collections.abc import Sequence

import numpy as np

from fba.arrays import Floats, Ints

UNCORRELATED = 1e-13  # a smaller correlation is rounding error


def factor_of(covariance: Floats) -> Floats:
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    return np.asarray(scale[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0.0)))


def deviations(factor: Floats) -> Floats:
    return np.asarray(np.sqrt((factor * factor).sum(axis=1)))


def _unit_rows(factor: Floats) -> Floats:
    scale = deviations(factor)
    return factor / np.where(scale > 0, scale, 1.0)[:, None]


def full_column_rank(factor: Floats) -> Floats:
    """A factor of the same covariance with as many columns as its rank, the largest first."""
    _, values, right = np.linalg.svd(_unit_rows(factor), full_matrices=False)
    return np.asarray(factor @ right[values > 1e-12].T)


def largest_correlation(factor: Floats) -> float:
    """The largest eigenvalue of the correlation matrix: 1 for independent coordinates."""
    return max(1.0, float(np.linalg.norm(_unit_rows(factor), 2)) ** 2)


def independent_blocks(factors: Sequence[Floats]) -> list[Ints]:
    """The finest split of the coordinates into groups that are independent under every factor."""
    linked = np.eye(len(factors[0]), dtype=bool)
    for factor in factors:
        unit = _unit_rows(factor)
        linked |= np.abs(unit @ unit.T) > UNCORRELATED
    first = np.linalg.matrix_power(linked, len(linked)).argmax(axis=1)
    return [np.flatnonzero(first == leader) for leader in np.unique(first)]
