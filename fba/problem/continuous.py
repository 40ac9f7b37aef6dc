"""Sampling a plant that is given in continuous time, over a period h.

    [A B offset] <- the top rows of exp([A B offset; 0] h)
    W            <- the integral from 0 to h of exp(A t) W exp(A' t) dt

Both come from Taylor series over a short period, which is then doubled, all with 60 digits. So
each entry is right to rounding, however stiff the plant or unlike its units.
"""

from dataclasses import replace
from decimal import Decimal, Overflow

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.gaussian.exact import Wide, factor_of, sixty_digits, wide_factor, widened
from fba.gaussian.factors import deviations
from fba.problem.definition import System
from fba.task.definition import Task

TERMS, HALVINGS = 14, 8  # they leave out under 1e-40 of an entry, or 1e-15 in a chain of 50 states
DIED_OUT = Decimal("1e-500")  # a step under this changes no double, whatever the units


def discretise(system: System, period: float) -> tuple[System, Floats]:
    """Sample dx = (A x + B u + offset) dt + dw under a zero-order hold.

    The process covariance is read as the intensity of w. Beside the plant comes the error of
    rounding the sampled covariance to doubles.
    """
    try:
        with sixty_digits():
            wide, exact = _sampled(system, period)
            held, noise = wide.astype(float), exact.astype(float)
    except Overflow:
        held = noise = np.array(np.inf)
    if not (np.abs(held).max() < 1e30 and np.abs(noise).max() < 1e30):
        raise InputError(
            "system.sample_period: within one step the plant blows up, to over 1e30. Shorten it, "
            "or use larger units."
        )
    n, noisy = len(held), np.diag(noise) > 1e-290  # a smaller variance would underflow
    sampled = replace(
        system,
        A=held[:, :n].copy(),
        B=held[:, n:-1].copy(),
        offset=held[:, -1].copy(),
        process_covariance=noise * np.outer(noisy, noisy),
    )
    with sixty_digits():
        return sampled, (exact - widened(sampled.process_covariance)).astype(float)


def check_rounding(system: System, error: Floats, task: Task, start: Floats) -> None:
    """Refuse a plant whose sampled covariance doubles cannot hold: one in which the dynamics cancel
    a common noise so large that its rounding shows, in open loop. The bounds are for the sampled
    plant, so this only refuses."""
    boxes, noise, A = task.boxes, factor_of(system.process_covariance), system.A
    E, start = task.lift, task.coordinates(start)
    wrong, variance = np.zeros((2, len(E)))
    with np.errstate(all="ignore"):
        for _ in range(min(task.horizon, 1000)):
            if not np.abs(noise).max() < 1e100:
                break
            wrong += np.abs(np.diag(E @ error @ E.T))
            variance += deviations(E @ noise) ** 2
            error, noise = A @ error @ A.T, A @ noise
    lengths = np.abs([boxes.upper - boxes.lower, boxes.upper - start, boxes.lower - start])
    finest = np.where(lengths > 0, lengths, np.inf).min(axis=(0, 1))
    for state in np.flatnonzero((wrong > 1e-6 * variance) & (wrong > (1e-4 * finest) ** 2)):
        raise InputError(
            f"system.process_covariance: {system.coordinates[state]} is driven by a difference of "
            "states whose common noise is too large for its own to be sampled accurately. Make "
            "that difference a state, in place of one of them."
        )


def _sampled(system: System, period: float) -> tuple[Wide, Wide]:
    n = len(system.A)
    rate = np.abs(np.linalg.eigvals(np.abs(system.A))).max()  # unlike a norm, it has no units
    doublings = HALVINGS + int(np.ceil(np.log2(max(rate, 1e-300)) + np.log2(period)).clip(0))
    short = Decimal(period) / 2**doublings
    term = widened(np.column_stack([system.A, system.B, system.offset])) * short
    intensity = wide_factor(widened(system.process_covariance))
    A, spread = term[:, :n], intensity @ intensity.T * short
    held, noise = widened(np.eye(*term.shape)), 0 * spread
    for order in range(2, TERMS + 2):
        held, noise, half = held + term, noise + spread, _product(A, spread)
        term, spread = _product(A, term) / order, (half + half.T) / order
    size = np.zeros(n, object)  # of the terms that make up each variance
    for _ in range(doublings):
        step = held[:, :n]
        if np.abs(step).max() < DIED_OUT:
            break
        size = np.maximum(size, step**2 @ np.abs(noise.diagonal()))
        noise = noise + _symmetric_product(_product(step, noise), step)
        held = _product(step, held) + np.hstack([0 * step, held[:, n:]])
    # Where those terms cancel to 45 digits the state has no noise, rather than a negative variance.
    # That errs low, by far less than the rounding that the bounds allow for.
    noisy = np.array(noise.diagonal() > size * Decimal("1e-45"), bool)
    return held, np.where(np.outer(noisy, noisy), (noise + noise.T) / 2, 0)


def _product(sparse: Wide, other: Wide) -> Wide:
    """It skips the zeros, as arithmetic with 60 digits is slow."""
    found = np.full((len(sparse), other.shape[1]), Decimal(0), object)
    for index, row in enumerate(sparse):
        if len(used := np.flatnonzero(row)):
            found[index] = row[used] @ other[used]
    return found


def _symmetric_product(left: Wide, right: Wide) -> Wide:
    """left right', which is known to be symmetric, from its lower triangle."""
    found = np.empty((len(left),) * 2, object)
    for index, row in enumerate(left):
        found[index, : index + 1] = found[: index + 1, index] = right[: index + 1] @ row
    return found
