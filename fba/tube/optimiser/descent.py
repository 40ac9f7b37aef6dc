"""Lowers J from a feasible plan. The plan takes damped Newton steps, and the gains are an LQR.

With r = phi(z) / Phi(z), a half-space h of deviation sigma bends J in the plan by
r (r + z) / sigma^2 h h', so a Newton step is one Riccati pass. J rises with its variance by
r z / (2 sigma^2), so at a minimum the gains are the LQR for those weights.

A half-space that is far off has no curvature, and a plain Newton step would run through it. So each
also damps the step by 1 / (its room)^2, as in an interior-point method's trust region.

Beside J there is a small regularisation: the squares of the inputs, of the speed of arrival, and of
the deviations. It decides what J leaves open, and puts a floor under the gains.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from fba.arrays import Floats, Ints
from fba.tube.optimiser import kernels, settings
from fba.tube.optimiser.constraints import DOMAIN, INPUTS, OBSTACLES, constraints_of
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.objective import Objective
from fba.tube.optimiser.separators import Separation, separate
from fba.tube.proof.certificate import Certificate
from fba.tube.proof.plan import Chances, Plan


@dataclass(frozen=True, eq=False)
class Iterate:
    """Its path and gains have an entry for step T too: the input that would hold the plan there."""

    path: Floats  # (T + 1, n + p)
    weights: Floats  # the LQR's: one per half-space, and last the regularisation's
    gains: Floats  # (T + 1, p, n)
    covariance: Floats  # (T + 1, n + p, n + p)
    deviations: Floats  # per half-space, smoothed
    spread: float  # the regularisation's sum of variances


class Descent:
    """Each deviation is widened by a share of its scale, which makes J smooth at first. That
    shrinks only while there is risk to shed, so a plant with little noise keeps its distance."""

    def __init__(
        self,
        model: Model,
        chances: tuple[Chances, ...],
        path: Floats,
        roomy: bool = False,
        input_weight: float = 1.0,
    ) -> None:
        """`path` is (T + 1, n + p), and obeys the dynamics. Unless `roomy`, obstacles are smoothed
        by no more than the noise, so that the plan stays in its corridor. The first gains are an
        LQR with Bryson's weights, those of the inputs multiplied by `input_weight`."""
        self.model, self.chances, self.T = model, chances, len(path) - 1
        least = model.least_covariances(self.T)
        self._smoothing = settings.FIRST_SMOOTHING
        self._clearance = (self._smoothing * model.scale) ** 2 if roomy else np.diagonal(least[-1])
        self._price, self._pace, self._damping = settings.ENOUGH, 1.0, 1e-2
        constraints = constraints_of(model, chances, self.T)
        if avoid := model.problem.task.avoid:
            found = separate(avoid, path[:, : model.m], least, settings.NEAR)
            constraints = constraints.with_obstacles(found, self.T)
        self.objective = Objective.of(constraints, [len(own.steps) for own in chances])
        weights = np.append(constraints.scales**-2.0 / len(path), 1.0)
        weights[constraints.at[DOMAIN]] = 0
        weights[constraints.at[INPUTS]] *= input_weight
        self._floor = np.tile(model.scale**-2.0 / len(path), (len(path), 1))
        # A state that no gain can hold must not swamp the rest.
        variances = np.diagonal(self._with_weights(path, weights).covariance, axis1=1, axis2=2)
        self._floor = 1 / (model.scale**2 + variances) / len(path)
        self.now = self._with_weights(path, weights)

    def plan(self) -> Plan:
        model, path = self.model, self.now.path
        gains = self.now.gains[:-1] @ model.widen
        return Plan(model.narrowed(path), path[:-1, model.n :].copy(), gains, model.filter_gains)

    @property
    def risk(self) -> float:
        """J."""
        return self.objective.risk(self._z(self.now))

    def run(self, iterations: int) -> None:
        """Improve the plan and the gains, then sharpen J and choose the half-spaces again."""
        effort = self._effort(self.now.path)
        size = max(float(effort @ effort) + self.now.spread, 1)
        self._price = max(settings.ENOUGH, 1e-5 * min(self.risk, 1)) / size
        self.now = self._with_better_plan(self.now)
        for _ in range(iterations):
            # J need not fall at every step of the gains, but a large rise is not taken.
            new = self._with_better_plan(self._with_better_gains(self.now))
            if self._total(new) < 1.3 * self._total(self.now):
                self.now, self._pace = new, min(1.5 * self._pace, 1.0)
            else:
                self._pace /= 3
        if self.risk > settings.ENOUGH:
            self._smoothing = max(self._smoothing / 4, settings.LAST_SMOOTHING)
            self._clearance = self._clearance / 16
        if self.model.problem.task.avoid:
            self._take(self.separation(settings.NEAR))
        self.now = replace(self.now, deviations=self._deviations(self.now.covariance))

    def separation(self, near: float) -> Separation:
        model, m = self.model, self.model.m
        more = np.minimum((self._smoothing * model.scale) ** 2, self._clearance)[:m] + 1e-300
        covariance = self.now.covariance[:, :m, :m] + np.diag(more)
        return separate(model.problem.task.avoid, self.now.path[:, :m], covariance, near)

    def rebalance(self, certificate: Certificate, near: Ints) -> None:
        sharp = self.objective.deviations(
            self.now.covariance, settings.LAST_SMOOTHING, self._clearance
        )
        z = self.objective.constraints.rows.room(self.now.path) / sharp
        self.objective = self.objective.rebalanced(z, certificate, near)

    def _take(self, found: Separation) -> None:
        """New half-spaces for the obstacles. One in the place of an old one keeps its weight."""
        old = self.objective.constraints
        new = old.with_obstacles(found, self.T)
        before, after = (
            c.groups[OBSTACLES].chain * (self.T + 1) + c.groups[OBSTACLES].steps for c in (old, new)
        )
        first, weights = old.at[OBSTACLES].start, self.now.weights
        own = np.full(len(after), weights[:-1][first:].min(initial=1.0))
        if len(before):
            at = before.searchsorted(after).clip(max=len(before) - 1)
            at = (at + (np.diff(after, prepend=-1) == 0)).clip(
                max=len(before) - 1
            )  # a step has two
            own = np.where(before[at] == after, weights[first + at], own)
        self.objective = replace(self.objective, constraints=new)
        self.now = replace(self.now, weights=np.concatenate([weights[:first], own, weights[-1:]]))

    def _deviations(self, covariance: Floats) -> Floats:
        return self.objective.deviations(covariance, self._smoothing, self._clearance)

    def _z(self, at: Iterate) -> Floats:
        return self.objective.constraints.rows.room(at.path) / at.deviations

    def _with_weights(self, path: Floats, weights: Floats) -> Iterate:
        model, rows = self.model, self.objective.constraints.rows
        Q, q = _diagonal(weights[-1] * self._floor), np.zeros_like(path)
        kernels.gather(rows.steps, rows.normals, weights, 0 * weights, Q, q)
        gains = model.law(Q, q, np.zeros((self.T + 1, model.n)))[0]
        covariance = model.covariances(gains)
        spread = float(np.einsum("ti,tii->", self._floor, covariance)) + 1e-30
        return Iterate(path, weights, gains, covariance, self._deviations(covariance), spread)

    def _effort(self, path: Floats, origin: float = 1.0) -> Floats:
        """The plan's regularisation is the square of this: each input's distance from rest, and the
        speed of arrival. With `origin` 0 it is the change in that, for a change of path."""
        model, n = self.model, self.model.n
        inputs = (path[:, n:] - origin * model.rest[n:]) / model.scale[n:] / len(path) ** 0.5
        speed = model.AB @ path[-1] - path[-1, :n] + origin * model.offset
        return np.append(inputs, speed * self._speed_units())

    def _speed_units(self) -> Floats:
        """A speed counts by how far it would carry a state in the plan's time, if it can be cut."""
        moved = self.model.authority[-1] > 0
        return np.asarray(moved * max(self.T, 1) / self.model.scale[: self.model.n])

    def _total(self, at: Iterate) -> float:
        effort = self._effort(at.path)
        return self.objective.risk(self._z(at)) + self._price * (float(effort @ effort) + at.spread)

    def _with_better_plan(self, at: Iterate) -> Iterate:
        model, objective, n, z = self.model, self.objective, self.model.n, self._z(at)
        effort, price, rows = self._effort(at.path), 2 * self._price, objective.constraints.rows
        units, now = 1 / model.scale[n:] / len(at.path) ** 0.5, objective.risk(z)
        Q, q = _diagonal(1e-3 * price * self._floor), np.zeros_like(at.path)
        Q[:, n:, n:] += price * np.diag(units**2)
        q[:, n:] = price * units * effort[:-n].reshape(len(q), -1)
        speed = (model.AB - np.eye(*model.AB.shape)) * self._speed_units()[:, None]
        Q[-1] += price * speed.T @ speed
        q[-1] += price * effort[-n:] @ speed
        r, curvature, shares = np.empty_like(z), np.empty_like(z), objective.shares_at(z)
        kernels.hazard(z, r, curvature)
        damping = self._damping * (min(now, 1) + settings.ENOUGH) / (1 + z**2)
        weights = (shares * curvature + damping) / at.deviations**2
        kernels.gather(rows.steps, rows.normals, weights, shares * r / at.deviations, Q, q)
        change = model.step(at.path, Q, q)
        dz, more = rows.along(change) / at.deviations, self._effort(change, 0.0)
        linear, square = price * float(effort @ more), price * float(more @ more) / 2

        def total(length: float) -> float:
            return objective.risk(z - length * dz) + length * (linear + length * square)

        length, best = 1.0, total(1.0)
        factor = 1.6 if best < now else 0.3
        for _ in range(12):
            value = total(length * factor)
            if best <= now and not value < best:
                break
            length, best = length * factor, value
        self._damping = float(
            np.clip(self._damping * (0.3 if length >= 1 else 3 / length), 1e-7, 30)
        )
        return replace(at, path=at.path + length * change) if best < now else at

    def _with_better_gains(self, at: Iterate) -> Iterate:
        """Move the logarithm of each weight towards that of J's slope, as Lawson's algorithm does.

        A slope answers a change of variance about z^2 / 2 times as strongly, so the step is that
        much shorter.
        """
        z = np.minimum(self._z(at), 1e30)
        pull = self.objective.shares_at(z) * np.maximum(z, 0.3) / (2 * np.sqrt(2 * np.pi))
        wanted = np.log(pull + 1e-300) - z**2 / 2 - log_ndtr(np.minimum(z, 6))
        wanted = np.append(wanted, np.log(self._price * at.spread))
        wanted[self.objective.constraints.at[DOMAIN]] = -np.inf
        wanted -= wanted.max()
        wanted -= np.log(np.exp(wanted).sum())
        sizes, counted = np.append(at.deviations**2, at.spread), np.isfinite(wanted)
        old = np.log(at.weights * sizes / (at.weights @ sizes) + 1e-300)
        step = (wanted - old) / (1 + np.append(np.maximum(z, 0) ** 2 / 2, 5))
        new = np.exp(old + self._pace * np.clip(step, -2, 2))
        return self._with_weights(at.path, np.maximum(new, 1e-7 / len(new)) * counted / sizes)


def _diagonal(entries: Floats) -> Floats:
    return np.asarray(entries[:, :, None] * np.eye(entries.shape[1]))
