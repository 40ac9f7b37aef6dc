"""Into how many substeps a plant's step is cut for a first plan. `method/integration.py` then
chooses them for the bound, by what they do to the closed loop."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.plant.holding import held
from fba.plant.nonlinear import NonlinearPlant

MOST_PREDICTED = 128  # substeps of a prediction, which is written out whole for the optimiser
STABLE = 1.5  # time constants in a substep; the Runge-Kutta method diverges beyond 2.78
ERROR = 0.2  # of the noise's deviation in a step: what a first plan may be off by
WILD = 30  # times that: the most that one point counts for, as the points are guesses
FINER = 5  # parts of each substep, in the integration that it is held against


@np.errstate(all="ignore")
def for_a_first_plan(plant: NonlinearPlant, x: Floats, u: Floats) -> NonlinearPlant:
    """For typical states and inputs at step 0."""
    eq, count = plant.equations, len(plant.equations.states)
    if not eq.is_continuous:
        return plant
    size, spread = np.median(np.abs(x[:, :count]), axis=0), x[:, :count].std(axis=0)
    points = np.column_stack([x, u, np.zeros(len(x))])
    rates = plant.rate_jacobians(points, spread + 1e-2 * size + 1e-9)
    speeds = np.abs(np.linalg.eigvals(rates)).max(axis=1) * eq.tick
    fastest = float(np.quantile(speeds, 0.9))
    if fastest > STABLE * MOST_PREDICTED:
        raise InputError(
            f"system.dynamics: the plant is too stiff for {MOST_PREDICTED} substeps. Its fastest "
            f"mode has a time constant of {1 / fastest:.2g} steps. Replace that mode by its "
            "equilibrium, or shorten the period."
        )
    stable = [replace(plant, substeps=n, true_substeps=n) for n in _doubling(fastest / STABLE)]
    moves = np.abs(stable[0].moved(x, u, 0, repeat(0.0), FINER) - x)[:, :count]
    spread = spread + np.nan_to_num(moves, nan=0, posinf=0).mean(axis=0)
    noise = held(rates[speeds <= fastest], eq.process_covariance, eq.tick)[1].diagonal(0, 1, 2)
    allowed = ERROR * np.sqrt(np.median(noise, axis=0) + (0.05 * spread) ** 2) + 1e-8 * size

    def is_accurate(candidate: NonlinearPlant) -> bool:
        coarse, fine = (candidate.moved(x, u, 0, repeat(0.0), n)[:, :count] for n in (1, FINER))
        errors = np.abs(coarse - fine)[np.isfinite(fine).all(axis=1)] / allowed
        return bool(np.fmin(errors, WILD).max(axis=1).sum() <= len(errors))

    # Across a jump no count is accurate, and the closed loop must show which one matters.
    return next(filter(is_accurate, stable), stable[0])


def _doubling(least: float) -> Iterator[int]:
    counts = (2**power for power in range(MOST_PREDICTED.bit_length()))
    return (count for count in counts if count >= least)
