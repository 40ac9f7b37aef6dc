"""The filter's design, in square-root form: a covariance is held as a factor F with F F'.

    P = A S A' + W,   G = P C' (C P C' + V)^+,   S = (I - G C) P (I - G C)' + G V G'

Only the gains are shipped. Each method's certificate works out anew what those gains do, so no
tolerance here can make a bound false.
"""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.gaussian.exact import factor_of
from fba.gaussian.factors import deviations, simplified, squared
from fba.problem.definition import Problem
from fba.problem.modes import unstable_modes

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

    @property
    def gains(self) -> Floats:
        """(decisions + 1, n, q)"""
        return np.array([*(forecast.gain for forecast in self.forecasts), self.settled_gain])


class Design:
    """A Kalman filter for the plant, with imagined noise of (n,) deviations `floor` on top.

    A floor keeps a gain on states that have no noise, so that rounding errors in them die out. A
    combination of sensors whose deviation is under `unread` of theirs is not read.
    """

    def __init__(self, problem: Problem, floor: Floats, unread: float) -> None:
        self._system, self._unread = problem.system, unread
        self._prior, self._process, self._sensor = (
            np.hstack([factor_of(covariance), np.diag(imagined)])
            for covariance, imagined in (
                (problem.initial.covariance, floor),
                (problem.system.process_covariance, floor),
                (problem.system.measurement_covariance, np.abs(problem.system.C) @ floor),
            )
        )

    def every_step(self, horizon: int) -> Schedule:
        """For a filter that reads the measurement of every step, from step 0 to the horizon."""
        prior = squared(self._prior)
        first = Forecast((prior,), *self._measure(prior))
        rest = self._schedule(first.posterior, 1, horizon)
        return Schedule((first, *rest.forecasts), (prior, *rest.posteriors), rest.settled_gain)

    def grouped(self, length: int, decisions: int) -> Schedule:
        """For one that reads a measurement at the end of each group of steps."""
        return self._schedule(squared(self._prior), length, decisions)

    def _schedule(self, start: Floats, length: int, decisions: int) -> Schedule:
        A, process, posterior = self._system.A, self._process, start
        forecasts: list[Forecast] = []
        while len(forecasts) < decisions + SETTLING_DECISIONS:
            inside = [posterior]
            while len(inside) <= length and np.abs(inside[-1]).max() < 1e60:
                scale = np.abs(A) @ deviations(inside[-1]) + deviations(process)
                inside.append(_compact(np.hstack([A @ inside[-1], process]), scale))
            if not np.abs(inside[-1]).max() < 1e60:
                if len(forecasts) >= max(decisions, 1):
                    break
                raise InputError(
                    "system.C: the filter's uncertainty overflows, as no sensor sees one of "
                    f"{unstable_modes(self._system)}. Add a sensor, or shorten task.horizon."
                )
            forecasts.append(Forecast(tuple(inside[1:]), *self._measure(inside[-1])))
            if _settled(forecasts[-1].posterior, posterior):
                break
            posterior = forecasts[-1].posterior
        used = (forecasts + forecasts[-1:] * decisions)[:decisions]
        return Schedule(tuple(used), (start, *(f.posterior for f in used)), forecasts[-1].gain)

    def _measure(self, predicted: Floats) -> tuple[Floats, Floats, Floats]:
        """Condition on one measurement; return the gain and the factors of D and S."""
        C, sensor, own = self._system.C, self._sensor, deviations(predicted)
        innovation = np.hstack([C @ predicted, sensor])
        state = np.hstack([predicted, np.zeros((len(predicted), sensor.shape[1]))])
        scale = np.abs(C) @ own + deviations(sensor)
        scale[scale == 0] = 1.0
        left, values, right = np.linalg.svd(innovation / scale[:, None], full_matrices=False)
        read = values > self._unread
        jump = state @ right[read].T
        gain = (jump / values[read]) @ (left[:, read].T / scale)
        joseph = state - gain @ innovation  # [(I - G C) P^(1/2), -G V^(1/2)]
        return gain, squared(jump), _compact(joseph, own)


def _compact(factor: Floats, scale: Floats) -> Floats:
    """A row that cancelled to rounding error is zeroed, or a later gain would take that error
    for information."""
    return squared(np.where((deviations(factor) > 1e-14 * scale)[:, None], factor, 0.0))


def _settled(first: Floats, second: Floats) -> bool:
    """Factors are compared, as covariances would hide a small direction under a large one."""
    own = deviations(first)
    if (np.abs(own - deviations(second)) > 4e-15 * own).any():
        return False
    change = simplified(first, own)[0] - simplified(second, own)[0]
    return bool((deviations(change) <= 1e-14 * own).all())
