"""Into how many substeps a plant's step is cut: so many that more would not matter."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.plant.breakpoints import breakpoints
from fba.plant.holding import held
from fba.plant.nonlinear import NonlinearPlant

COUNTS = (1, 2, 4, 8, 16, 32, 64, 128)
ERROR = 0.02  # of the noise's deviation in a step: what the integration may be off by
AT_ONE_STEP = 10  # times that: what it may be off by at any one step
FINE = 61  # the least substeps of the reference; a prime, so that it shares no points with COUNTS
LOST_VARIANCE = 0.005  # of a state's variance: what holding the noise over a substep may lose


@np.errstate(all="ignore")
def resolved(
    plant: NonlinearPlant, points: Floats, spread: Floats, is_rough: bool = False
) -> NonlinearPlant:
    """For typical rows of (s, u, the step), among which the states have deviations `spread`.
    Neither count is lowered. If `is_rough`, the count need only serve to find a plan."""
    eq, count = plant.equations, len(plant.equations.states)
    points = points[(np.abs(points) < 1e100).all(axis=1)]
    if not (eq.is_continuous and len(points)):
        return plant
    x, u, t = points[:, : plant.n], points[:, plant.n : -1], points[:, -1]
    size, spread = np.median(np.abs(x[:, :count]), axis=0), spread[:count]
    rates = plant.rate_jacobians(points, spread + 1e-2 * size + 1e-9)
    speeds = np.abs(np.linalg.eigvals(rates)).max(axis=1) * eq.tick
    fastest = float(np.quantile(speeds, 0.9))
    rates = rates[speeds <= fastest][:: 1 + len(points) // 100]
    exact = held(rates, eq.process_covariance, eq.tick)[1].diagonal(0, 1, 2)
    noise = np.median(exact, axis=0)
    allowed = ERROR * np.sqrt(noise + (0.05 * spread) ** 2) + 1e-9 * size
    allowed *= 1 + 9 * is_rough
    reference = cache(lambda substeps: _reference(plant, points, substeps))

    def integrates(substeps: int) -> bool:
        fine = reference(4 * substeps + 1 if is_rough else max(4 * substeps + 1, FINE))
        coarse = replace(plant, substeps=substeps).predict(x, u, t)[:, :count]
        kept = np.isfinite(fine).all(axis=1)
        errors = np.nan_to_num(np.abs(coarse - fine) / allowed, nan=np.inf)[kept].max(axis=1)
        if is_rough:  # the points are guesses, and some are wild
            return bool(errors.clip(max=30).sum() <= len(errors))
        by_step = np.bincount(steps := t[kept].astype(int), errors) / np.bincount(steps).clip(1)
        return bool(errors.sum() <= len(errors) and (by_step <= AT_ONE_STEP).all())

    def keeps_noise(substeps: int) -> bool:
        kept = held(rates, eq.process_covariance, eq.tick, substeps)[1].diagonal(0, 1, 2)
        lost = np.abs(exact - kept).mean(axis=0)
        return bool((lost <= LOST_VARIANCE * np.maximum(spread**2, noise)).all())

    stable = (own for own in COUNTS if own >= max(fastest / 1.5, plant.substeps))
    if not (substeps := next(filter(integrates, stable), 0)):
        raise InputError(
            f"system.dynamics: the plant is too stiff or too abrupt for {COUNTS[-1]} substeps. Its "
            f"fastest mode has a time constant of {1 / max(fastest, 1e-300):.2g} steps. Replace "
            "that mode by its equilibrium, smooth any jump or short pulse, or shorten the period."
        )
    finer = (own for own in COUNTS if own >= max(substeps, plant.true_substeps))
    counts = substeps, substeps if is_rough else next(filter(keeps_noise, finer), COUNTS[-1])
    is_same = counts == (plant.substeps, plant.true_substeps)
    return plant if is_same else NonlinearPlant(eq, *counts)


def _reference(plant: NonlinearPlant, points: Floats, substeps: int) -> Floats:
    """The next x, by at least this many substeps, which also break at every breakpoint."""
    eq, step, pieces = plant.equations, points[:, -1], plant.equations.pieces()
    cuts = breakpoints(eq, int(step.max()) + 1)
    first, starts = np.searchsorted(cuts, step), [piece.start for piece in pieces]
    most = np.arange((np.searchsorted(cuts, step + 1) - first).max())
    own = (cuts.take(first[:, None] + most, mode="clip") - step[:, None]).clip(0, 1)
    shared = np.tile([*np.linspace(0, 1, substeps + 1), *starts], (len(step), 1))
    shares = np.sort(np.hstack([own, shared]), axis=1).T
    sources = np.array([piece.sources for piece in pieces])
    x, theta = np.split(points[:, : eq.known].T, [len(eq.states)])
    for start, end in pairwise(shares):
        within = np.searchsorted(starts, (start + end) / 2, "right") - 1
        u, h = np.take_along_axis(points, sources[within], axis=1).T, (end - start) * eq.tick
        stages = [0 * x]
        for share in (0, 0.5, 0.5, 1):
            t = (step + start) * eq.tick + share * h
            stages.append(plant.rates(np.vstack([x + share * h * stages[-1], theta, u, t])))
        x = x + h / 6 * (stages[1] + 2 * stages[2] + 2 * stages[3] + stages[4])
    return np.asarray(x.T)
