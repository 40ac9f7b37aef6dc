"""The filter's schedule, in square-root form: a covariance is held as a factor F with F F'.

Factors keep every covariance positive semidefinite, and keep a singular one singular.
"""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.gaussian.factors import deviations, factor_of
from fba.problem.definition import Problem

SETTLING_DECISIONS = 60


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the filter expects over one decision, given all that it knows when that begins."""

    inside: tuple[Floats, ...]  # L factors: the true state 1, ..., L steps on, about its mean
    gain: Floats  # (n, q), G
    jump: Floats  # factor of D: the next belief mean, about the predicted one
    posterior: Floats  # factor of S: the true state, about the next belief mean

    @property
    def predicted(self) -> Floats:
        """The factor of P."""
        return self.inside[-1]


@dataclass(frozen=True, eq=False)
class Schedule:
    forecasts: tuple[Forecast, ...]  # per decision; the same object once they have converged
    posteriors: tuple[Floats, ...]  # factors of S_0, ..., S_K
    settled_gain: Floats  # (n, q), for use after the horizon


def kalman_schedule(problem: Problem, length: int, decisions: int) -> Schedule:
    return _schedule(problem, factor_of(problem.initial.covariance), length, decisions)


def _schedule(problem: Problem, start: Floats, length: int, decisions: int) -> Schedule:
    system = problem.system
    process = factor_of(system.process_covariance)
    sensor = factor_of(system.measurement_covariance)
    posterior = start
    forecasts: list[Forecast] = []
    while len(forecasts) < decisions + SETTLING_DECISIONS:
        inside = [posterior]
        for _ in range(length):
            scale = np.abs(system.A) @ deviations(inside[-1]) + deviations(process)
            inside.append(_compact(np.hstack([system.A @ inside[-1], process]), scale))
        if not np.abs(inside[-1]).max() < 1e60:
            if len(forecasts) >= max(decisions, 1):
                break
            raise InputError(
                "system.C: the filter's uncertainty overflows, as an unstable state is not "
                "measured. Add a sensor, or shorten task.horizon."
            )
        forecasts.append(Forecast(tuple(inside[1:]), *_measure(inside[-1], system.C, sensor)))
        if _equal_to_rounding(forecasts[-1].posterior, posterior):
            break
        posterior = forecasts[-1].posterior
    used = (forecasts + forecasts[-1:] * decisions)[:decisions]
    return Schedule(tuple(used), (start, *(f.posterior for f in used)), forecasts[-1].gain)


def every_step_schedule(problem: Problem) -> Schedule:
    """For a filter that reads the measurement of every step, from step 0 to the horizon."""
    system, prior = problem.system, factor_of(problem.initial.covariance)
    first = Forecast((prior,), *_measure(prior, system.C, factor_of(system.measurement_covariance)))
    rest = _schedule(problem, first.posterior, 1, problem.task.horizon)
    return Schedule((first, *rest.forecasts), (prior, *rest.posteriors), rest.settled_gain)


def _measure(predicted: Floats, C: Floats, sensor: Floats) -> tuple[Floats, Floats, Floats]:
    """Condition on one measurement; return the gain and the factors of D and S."""
    innovation = np.hstack([C @ predicted, sensor])
    state = np.hstack([predicted, np.zeros((len(predicted), sensor.shape[1]))])
    scale = np.abs(C) @ deviations(predicted) + deviations(sensor)
    scale[scale == 0] = 1.0
    left, values, right = np.linalg.svd(innovation / scale[:, None], full_matrices=False)
    # A combination of sensors with next to no variance is not read. That is safe: the belief
    # is still exact given the combinations that are.
    read = values > 1e-7
    jump = state @ right[read].T
    gain = (jump / values[read]) @ (left[:, read].T / scale)
    joseph = state - gain @ innovation  # [(I - G C) P^(1/2), -G V^(1/2)]
    return gain, _compact(jump, deviations(predicted)), _compact(joseph, deviations(predicted))


def _compact(factor: Floats, scale: Floats) -> Floats:
    """An (n, n) factor of the same covariance. A row that cancelled to rounding error is zeroed,
    since a later measurement would take that error for information."""
    n = len(factor)
    factor = np.where((deviations(factor) > 1e-13 * scale)[:, None], factor, 0.0)
    return np.array(np.linalg.qr(np.hstack([factor, np.zeros((n, n))]).T, mode="r")).T.copy()


def _equal_to_rounding(first: Floats, second: Floats) -> bool:
    scale = np.outer(deviations(first), deviations(first))
    return bool((np.abs(first @ first.T - second @ second.T) <= 4e-15 * scale).all())
