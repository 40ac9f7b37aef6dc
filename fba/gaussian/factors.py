"""Factors F of covariances F F': deviations, rank and independent blocks."""

from collections.abc import Sequence

import numpy as np

from fba.arrays import Bools, Floats, Ints

NEGLIGIBLE = 1e-12  # `simplified` cuts what is smaller, and returns what it cut to be charged


def deviations(factor: Floats) -> Floats:
    return np.asarray(np.sqrt((factor * factor).sum(axis=1)))


def _unit_rows(factor: Floats) -> Floats:
    scale = deviations(factor)
    return factor / np.where(scale > 0, scale, 1.0)[:, None]


def squared(factor: Floats) -> Floats:
    """An (n, n) factor of the same covariance."""
    padded = np.hstack([factor, np.zeros((len(factor),) * 2)])
    return np.array(np.linalg.qr(padded.T, mode="r")).T.copy()


def simplified(factor: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """An (n, n) factor in which rank and independence show as exact zeros; and the (n,) deviations
    of what was cut to get it. Only what is negligible beside each row's own `scale` is cut.

    The result depends on the covariance alone, not on the factor that stood for it.
    """
    least = NEGLIGIBLE * scale
    unit = _unit_rows(factor) * (deviations(factor) > least)[:, None]
    simple, cut = _triangular(factor, least, _components(np.abs(unit @ unit.T) > NEGLIGIBLE))
    if (cut > 1000 * least).any():  # the blocks were not independent enough
        return _triangular(factor, least, [np.arange(len(factor))])
    return simple, cut


def _triangular(factor: Floats, least: Floats, blocks: list[Ints]) -> tuple[Floats, Floats]:
    """Modified Gram-Schmidt. A column is kept only in the rows of its pivot's block."""
    n, rest, own = len(factor), factor.copy(), deviations(factor)
    simple, lost, label = np.zeros((n, n)), np.zeros(n), np.zeros(n, int)
    for index, block in enumerate(blocks):
        label[block] = index
    for column in range(n):
        left = deviations(rest)
        share = np.divide(left, own, out=np.zeros(n), where=left > least)
        if not share.any():
            break
        pivot = (share > 0.31 * share.max()).argmax()  # so that near ties do not matter
        direction = rest[pivot] / left[pivot]
        along, kept = rest @ direction, (label == label[pivot]) & (own > least)
        rest -= np.outer(along, direction)
        rest[pivot] = 0.0
        simple[:, column], lost = along * kept, lost + (along * ~kept) ** 2
    return simple, np.sqrt(lost + deviations(rest) ** 2)


def full_column_rank(simple: Floats) -> Floats:
    """Some rows of a simplified factor, with as many columns as their rank."""
    return np.asarray(simple[:, simple.any(axis=0)])


def largest_correlation(factor: Floats) -> float:
    """The largest eigenvalue of the correlation matrix: 1 for independent coordinates."""
    return max(1.0, float(np.linalg.norm(_unit_rows(factor), 2)) ** 2)


def independent_blocks(simples: Sequence[Floats]) -> list[Ints]:
    """The finest split of the coordinates into groups that share no column of any of these
    simplified factors, and so are independent under each."""
    used = np.hstack(simples) != 0
    return _components(used @ used.T)


def _components(linked: Bools) -> list[Ints]:
    linked = linked | np.eye(len(linked), dtype=bool)
    first = np.linalg.matrix_power(linked, len(linked)).argmax(axis=1)
    return [np.flatnonzero(first == leader) for leader in np.unique(first)]
