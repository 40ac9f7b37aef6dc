"""Lowers J from a feasible plan. The plan takes damped Newton steps, and the gains are an LQR.

With r = phi(z) / Phi(z), a half-space h of deviation sigma bends J in the plan by
r (r + z) / sigma^2 h h', so a Newton step is one Riccati pass. J rises with its variance by
r z / (2 sigma^2), so at a minimum the gains are the LQR for those weights.

A half-space that is far off has no curvature, and a plain Newton step would run through it. So each
also damps the step by 1 / (its room)^2, as in an interior-point method's trust region.

Beside J there is an effort, at a price. In the search for the safest tube it is a small
regularisation, which decides what J leaves open and puts a floor under the gains.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from fba.arrays import Floats, Ints
from fba.tube.optimiser import kernels, settings
from fba.tube.optimiser.constraints import (
    CURVE,
    DOMAIN,
    INPUTS,
    OBSTACLES,
    Constraints,
    HalfSpaces,
    constraints_of,
)
from fba.tube.optimiser.curved_limits import FURTHEST, output_ranges
from fba.tube.optimiser.curves import LENGTHS
from fba.tube.optimiser.effort import Effort, by_step, regularisation
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.objective import Objective
from fba.tube.optimiser.separators import Separation, separate
from fba.tube.proof.certificate import Certificate
from fba.tube.proof.plan import Chances, Plan


@dataclass(frozen=True, eq=False)
class Iterate:
    """Its path and gains have an entry for step T too: the input that would hold the plan there."""

    path: Floats  # (T + 1, n + p)
    weights: Floats  # the LQR's: one per half-space, and last the effort's
    gains: Floats  # (T + 1, p, n)
    covariance: Floats  # (T + 1, n + p, n + p)
    deviations: Floats  # per half-space, smoothed
    spread: float  # the part of the effort that is in the variances


@dataclass(frozen=True, eq=False)
class Progress:
    """What a descent has learnt, from which another on a like problem can start."""

    objective: Objective
    weights: Floats
    smoothing: float


def _excess(mean: Floats, deviation: Floats) -> Floats:
    """The expectation of a Gaussian's positive part."""
    z = np.maximum(mean / (deviation + 1e-300), -40)
    return np.asarray(deviation * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)))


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
        model = model.about(path).on_schedule(chances)
        self.model, self.chances, self.T = model, chances, len(path) - 1
        least = model.least_covariances(self.T)
        self._smoothing = settings.FIRST_SMOOTHING
        self._clearance = (self._smoothing * model.scale) ** 2 if roomy else np.diagonal(least[-1])
        self._price, self._pace, self._damping = settings.ENOUGH, 1.0, 1e-2
        constraints = constraints_of(model, chances, self.T)
        if avoid := model.problem.task.avoid:
            found = separate(avoid, path[:, : model.m], least, settings.NEAR)
            constraints = constraints.with_obstacles(found, self.T)
        if model.curve and model.tuning:
            self._linear = model.curve.linear_ranges(path, model.scale, least, model.tuning)
            self._widths = self._ranges(path, constraints)
            constraints = constraints.with_curve(path, self._widths)
        self.objective = Objective.of(constraints, [len(own.steps) for own in chances])
        weights = np.append(constraints.scales**-2.0 / len(path), 1.0)
        weights[constraints.at[DOMAIN]] = 0
        weights[constraints.at[CURVE]] = constraints.groups[CURVE].room(path) ** -2.0 / len(path)
        weights[constraints.at[INPUTS]] *= input_weight
        self.effort = regularisation(model, self.T, np.zeros(len(model.scale)))
        self.variances = np.einsum("tii->i", self._with_weights(path, weights).covariance) / len(
            path
        )
        self.effort = regularisation(model, self.T, self.variances)
        self.now = self._with_weights(path, weights)

    def plan(self) -> Plan:
        """A steady state gives it one more law."""
        model, path, gains = self.model, self.now.path, self.now.gains @ self.model.widen
        if model.tail:
            path, gains = np.vstack([path, path[-1]]), np.vstack([gains, gains[-1:]])
        inputs = path[:-1, model.n :].copy()
        if model.tuning:
            spread = np.sqrt(np.diagonal(self.now.covariance, 0, 1, 2)[: len(inputs), model.n :])
            lower, upper = model.problem.input.extent
            clipped = _excess(inputs - upper, spread) - _excess(lower - inputs, spread)
            inputs += model.tuning.lean * clipped
        return Plan(model.narrowed(path), inputs, gains[:-1], model.filter_gains)

    @property
    def progress(self) -> Progress:
        return Progress(self.objective, self.now.weights, self._smoothing)

    def resume(self, progress: Progress, tolerated: float) -> None:
        """Take over the shares and, for the same steps, the weights. The smoothing is cut to what
        leaves J under `tolerated`, or to where it stood."""
        old, new = progress.objective, self.objective
        if old.constraints.layout == new.constraints.layout:
            same = old.constraints.groups[OBSTACLES], new.constraints.groups[OBSTACLES]
            self.objective = replace(old, constraints=new.constraints)
            self.now = self._with_weights(self.now.path, self._carried(progress.weights, *same))
        self._smoothing = settings.LEAST_ROOM
        while True:
            self._clearance = (self._smoothing * self.model.scale) ** 2
            self.now = replace(self.now, deviations=self._deviations(self.now.covariance))
            if self.risk < tolerated or self._smoothing < max(progress.smoothing, 1e-6):
                return
            self._smoothing /= 4

    def take_up(self, effort: Effort) -> None:
        """Another effort, with the same share of the LQR's weights."""
        weights, self.effort = self.now.weights.copy(), effort
        weights[-1] *= self.now.spread / effort.of_spread(self.now.covariance)
        self.now = self._with_weights(self.now.path, weights)

    def effort_of(self, effort: Effort) -> float:
        return effort.of_plan(self.now.path) + effort.of_spread(self.now.covariance)

    @property
    def risk(self) -> float:
        """J."""
        return self.objective.risk(self._z(self.now))

    def run(self, iterations: int) -> None:
        """Improve the plan and the gains, then sharpen J and choose the half-spaces again."""
        size = max(self.effort_of(self.effort), 1)
        self._price = max(settings.ENOUGH, 1e-5 * min(self.risk, 1)) / size
        self._move_to(self._with_better_plan(self.now))
        for _ in range(iterations):
            self.step(self._price)
        if self.risk > settings.ENOUGH:
            self._smoothing = max(self._smoothing / 4, settings.LAST_SMOOTHING)
            self._clearance = self._clearance / 16
        self.separate_again()

    def step(self, price: float) -> None:
        """J need not fall at every step of the gains, but a large rise is not taken."""
        self._price = price
        new = self._with_better_plan(self._with_better_gains(self.now))
        if self._total(new) < 1.3 * self._total(self.now):
            self._pace = min(1.5 * self._pace, 1.0)
            self._move_to(new)
        else:
            self._pace /= 3

    def _move_to(self, new: Iterate, refilter: bool = False) -> None:
        """A nonlinear plant is linearised along the new path."""
        if self.model.curve and (refilter or new.path is not self.now.path):
            self.model = self.model.about(new.path, refilter)
            if refilter:  # the half-spaces must stay as many, as each has a weight
                widths = self._ranges(new.path, self.objective.constraints)
                widths = np.minimum(widths, FURTHEST * self.model.scale)
                self._widths = np.where(np.isfinite(self._widths), widths, np.inf)
            constraints = self.objective.constraints.with_curve(new.path, self._widths)
            self.objective = replace(self.objective, constraints=constraints)
            new = self._with_weights(new.path, new.weights)
        self.now = new

    def _ranges(self, path: Floats, constraints: Constraints) -> Floats:
        """About the path, within which the linearised dynamics and outputs can be trusted."""
        assert self.model.curve
        limits = (rows for name, rows in constraints.groups.items() if name != CURVE)
        faces = [(rows.steps, rows.normals, rows.room(path)) for rows in limits]
        steps, normals, room = map(np.concatenate, zip(*faces, strict=True))
        plant, scale = self.model.curve.plant, self.model.scale
        return np.minimum(self._linear, output_ranges(plant, path, scale, steps, normals, room))

    def separate_again(self) -> None:
        self._move_to(self.now, refilter=True)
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
        old = self.objective.constraints
        new = old.with_obstacles(found, self.T)
        weights = self._carried(self.now.weights, old.groups[OBSTACLES], new.groups[OBSTACLES])
        self.objective = replace(self.objective, constraints=new)
        self.now = replace(self.now, weights=weights)

    def _carried(self, weights: Floats, old: HalfSpaces, new: HalfSpaces) -> Floats:
        """For new half-spaces of the obstacles. One in the place of an old one keeps its weight."""
        before, after = (rows.chain * (self.T + 1) + rows.steps for rows in (old, new))
        first = len(weights) - 1 - len(before)
        own = np.full(len(after), weights[first:-1].min(initial=1.0))
        if len(before):
            second = np.diff(after, prepend=-1) == 0  # a step has two
            at = (before.searchsorted(after) + second).clip(max=len(before) - 1)
            own = np.where(before[at] == after, weights[first + at], own)
        return np.concatenate([weights[:first], own, weights[-1:]])

    def _deviations(self, covariance: Floats) -> Floats:
        return self.objective.deviations(covariance, self._smoothing, self._clearance)

    def _z(self, at: Iterate) -> Floats:
        return self.objective.constraints.rows.room(at.path) / at.deviations

    def _with_weights(self, path: Floats, weights: Floats) -> Iterate:
        model, rows = self.model, self.objective.constraints.rows
        Q, q = by_step(weights[-1] * self.effort.spread_matrices, len(path)), np.zeros_like(path)
        kernels.gather(rows.steps, rows.normals, weights, 0 * weights, Q, q)
        gains = model.gains(Q)
        covariance = model.covariances(gains)
        spread = self.effort.of_spread(covariance)
        return Iterate(path, weights, gains, covariance, self._deviations(covariance), spread)

    def _total(self, at: Iterate) -> float:
        effort = self.effort.of_plan(at.path) + at.spread
        return self.objective.risk(self._z(at)) + self._price * effort

    def _with_better_plan(self, at: Iterate) -> Iterate:
        model, objective, effort, z = self.model, self.objective, self.effort, self._z(at)
        rows, now = objective.constraints.rows, objective.risk(z)
        bends = 2 * self._price * (effort.plan_matrices + 1e-3 * effort.spread_matrices)
        slope = self._price * effort.slope(at.path)
        Q, q = by_step(bends, len(slope)), slope.copy()
        r, curvature, shares = np.empty_like(z), np.empty_like(z), objective.shares_at(z)
        kernels.hazard(z, r, curvature)
        damping = self._damping * (min(now, 1) + settings.ENOUGH) / (1 + z**2)
        weights = (shares * curvature + damping) / at.deviations**2
        kernels.gather(rows.steps, rows.normals, weights, shares * r / at.deviations, Q, q)
        if model.curve:
            return self._rolled_out(at, Q, q)
        change = model.step(at.path, Q, q)
        dz = rows.along(change) / at.deviations
        linear, square = float((slope * change).sum()), self._price * effort.of_change(change)

        def total(length: float) -> float:
            return objective.risk(z - length * dz) + length * (linear + length * square)

        length, best = 1.0, total(1.0)
        factor = 1.6 if best < now else 0.3
        for _ in range(12):
            value = total(length * factor)
            if best <= now and not value < best:
                break
            length, best = length * factor, value
        self._damp(length)
        return replace(at, path=at.path + length * change) if best < now else at

    def _rolled_out(self, at: Iterate, Q: Floats, q: Floats) -> Iterate:
        """The line search of iterative LQR: each length is run through the true equations."""
        model, objective = self.model, self.objective
        assert model.curve
        paths = model.curve.follow(at.path, *model.law(Q, q, np.zeros((len(q), model.n))))
        rooms = (objective.constraints.rows.room(path) for path in (at.path, *paths))
        totals = [
            objective.risk(room / at.deviations) + self._price * self.effort.of_plan(path)
            for room, path in zip(rooms, (at.path, *paths), strict=True)
        ]
        best = int(np.nan_to_num(totals, nan=np.inf).argmin()) - 1
        self._damp(LENGTHS[best])
        return replace(at, path=paths[best]) if best >= 0 else at

    def _damp(self, length: float) -> None:
        self._damping = float(
            np.clip(self._damping * (0.3 if length >= 1 else 3 / length), 1e-7, 30)
        )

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
