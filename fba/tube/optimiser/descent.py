"""Lowers J for one witness. The plan takes Newton steps, and the gains are an LQR.

With r = phi(z) / Phi(z), a half-space h of deviation sigma bends J in the plan by
r (r + z) / sigma^2 h h', so a Newton step is one Riccati pass. J rises with its variance by
r z / (2 sigma^2), so at a minimum the gains are the LQR for those weights.

Beside J there is a small calm term: the squares of the inputs, of the speed of arrival, and of
the deviations. It decides what J leaves open, and puts a floor under the gains.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from fba.arrays import Floats
from fba.tube.optimiser import kernels
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.objective import objective_of
from fba.tube.optimiser.separators import separate
from fba.tube.proof import events
from fba.tube.proof.certificate import Certificate
from fba.tube.proof.plan import Plan, Witness

ENOUGH = 1e-9  # of risk; what is left is spent on calm
FIRST_BLUR, LAST_BLUR = 0.03, 1e-10


class Descent:
    """Its path and gains have an entry for step T too: the input that would hold the plan there.

    Each deviation is blurred by a share of its scale, which makes J smooth at first. The blur
    shrinks while there is risk to shed; so a plant with little noise keeps its distance.
    """

    def __init__(self, model: Model, witness: Witness, path: Floats) -> None:
        """`path` is (T + 1, n + p), and need not obey the dynamics."""
        self.model, self.witness, self.T = model, witness, len(path) - 1
        self.objective, self.blur = objective_of(model, witness, self.T), FIRST_BLUR
        self._floor = np.tile(model.scale**-2.0 / len(path), (len(path), 1))
        self.path = path + model.step(path, _diagonal(self._floor), np.zeros_like(path))
        self._calm, self._pace = ENOUGH, 1.0
        first = self.objective.is_risk / self.objective.reach / len(path)
        self._set_weights(np.append(first, 1.0))
        # A state that no gain can hold must not swamp the rest.
        spread = np.diagonal(self._covariance, axis1=1, axis2=2)
        self._floor = 1 / (model.scale**2 + spread) / len(path)
        self._set_weights(self._weights)

    def plan(self) -> Plan:
        model = self.model
        path = model.narrowed(self.path), self.path[:-1, model.n :].copy()
        return Plan(*path, self._gains[:-1] @ model.widen, model.filter_gains)

    @property
    def cost(self) -> float:
        """J."""
        return self.objective.cost(self._z())

    def run(self, iterations: int) -> None:
        """Improve the plan and the gains, then sharpen J and choose the half-spaces again."""
        effort = self._effort(self.path)
        unrest = max(float(effort @ effort) + self._unrest, 1)
        self._calm = max(ENOUGH, 1e-5 * min(self.cost, 1)) / unrest
        self._improve_plan()
        for _ in range(iterations):
            self._improve_both()
        if self.cost > ENOUGH:
            self.blur = max(self.blur / 4, LAST_BLUR)
        self._separate()

    def rebalance(self, certificate: Certificate) -> None:
        z = self._room() / self.objective.deviations(self._covariance, LAST_BLUR)
        self.objective = self.objective.rebalanced(z, certificate)

    def _room(self) -> Floats:
        return self.objective.limits - self.objective.along(self.path)

    def _z(self) -> Floats:
        return self._room() / self._deviation

    def _set_weights(self, weights: Floats) -> None:
        """The gains become the LQR for a weight per half-space, and last the calm term's."""
        Q, q = _diagonal(weights[-1] * self._floor), np.zeros_like(self.path)
        kernels.gather(self.objective.steps, self.objective.normals, weights, 0 * weights, Q, q)
        self._weights = weights
        self._gains = self.model.law(Q, q, np.zeros((self.T + 1, self.model.n)))[0]
        self._covariance = self.model.covariances(self._gains)
        self._deviation = self.objective.deviations(self._covariance, self.blur)
        self._unrest = float(np.einsum("ti,tii->", self._floor, self._covariance)) + 1e-30

    def _effort(self, path: Floats, origin: float = 1.0) -> Floats:
        """The plan's calm term is the square of this: each input's distance from rest, and the
        speed of arrival. With `origin` 0 it is the change in that, for a change of path."""
        model, n = self.model, self.model.n
        inputs = (path[:, n:] - origin * model.rest[n:]) / model.scale[n:] / len(path) ** 0.5
        speed = model.AB @ path[-1] - path[-1, :n] + origin * model.offset
        return np.append(inputs, speed * self._haste())

    def _haste(self) -> Floats:
        """A speed counts by how far it would carry a state in the plan's time, if it can be cut."""
        moved = self.model.authority[-1] > 0
        return np.asarray(moved * max(self.T, 1) / self.model.scale[: self.model.n])

    def _total(self) -> float:
        effort = self._effort(self.path)
        return self.cost + self._calm * (float(effort @ effort) + self._unrest)

    def _improve_plan(self) -> None:
        model, objective, n, z = self.model, self.objective, self.model.n, self._z()
        effort, calm = self._effort(self.path), 2 * self._calm
        units = 1 / model.scale[n:] / len(self.path) ** 0.5
        Q, q = _diagonal(1e-3 * calm * self._floor), np.zeros_like(self.path)  # damps the step
        Q[:, n:, n:] += calm * np.diag(units**2)
        q[:, n:] = calm * units * effort[:-n].reshape(len(q), -1)
        speed = (model.AB - np.eye(*model.AB.shape)) * self._haste()[:, None]
        Q[-1] += calm * speed.T @ speed
        q[-1] += calm * effort[-n:] @ speed
        r, curvature, shares = np.empty_like(z), np.empty_like(z), objective.shares_at(z)
        kernels.hazard(z, r, curvature)
        weights, slopes = shares * curvature / self._deviation**2, shares * r / self._deviation
        kernels.gather(objective.steps, objective.normals, weights, slopes, Q, q)
        change = model.step(self.path, Q, q)
        dz, more = objective.along(change) / self._deviation, self._effort(change, 0.0)
        linear, square = calm * float(effort @ more), calm * float(more @ more) / 2

        def total(length: float) -> float:
            return objective.cost(z - length * dz) + length * (linear + length * square)

        now, length, best = total(0.0), 1.0, total(1.0)
        factor = 1.6 if best < now else 0.3
        for _ in range(20):
            value = total(length * factor)
            if best <= now and not value < best:
                break
            length, best = length * factor, value
        if best < now:
            self.path = self.path + length * change

    def _improve_both(self) -> None:
        """Move the logarithm of each weight towards that of J's slope, as Lawson's algorithm does.

        A slope answers a change of variance about z^2 / 2 times as strongly, so the step is that
        much shorter. J need not fall at every step, but a large rise is undone.
        """
        objective, z, before, total = (
            self.objective,
            np.minimum(self._z(), 1e30),
            dict(vars(self)),
            self._total(),
        )
        pull = objective.shares_at(z) * np.maximum(z, 0.3) / (2 * np.sqrt(2 * np.pi))
        wanted = np.log(pull + 1e-300) - z**2 / 2 - log_ndtr(np.minimum(z, 6))
        wanted = np.append(np.where(objective.is_risk, wanted, -np.inf), 0.0)
        wanted[-1] = np.log(self._calm * self._unrest)
        wanted -= wanted.max()
        wanted -= np.log(np.exp(wanted).sum())
        sizes, counted = np.append(self._deviation**2, self._unrest), np.isfinite(wanted)
        old = np.log(self._weights * sizes / (self._weights @ sizes) + 1e-300)
        step = (wanted - old) / (1 + np.append(np.maximum(z, 0) ** 2 / 2, 5))
        new = np.exp(old + self._pace * np.clip(step, -2, 2))
        self._set_weights(np.maximum(new, 1e-7 / len(new)) * counted / sizes)
        self._improve_plan()
        if self._total() < 1.3 * total:
            self._pace = min(1.5 * self._pace, 1.0)
        else:
            vars(self).update(before)
            self._pace /= 3

    def _separate(self) -> None:
        model, m, old = self.model, self.model.m, self.objective.reach
        problem = model.problem
        if problem.task.avoid:
            spread = self._covariance[:, :m, :m] + np.diag((self.blur * model.scale[:m]) ** 2)
            normals = separate(problem.task.avoid, self.path[:, :m], spread, self.witness.normals)
            self.witness = replace(self.witness, normals=normals)
            chains = events.near_obstacles(problem, normals, self.T)
            self.objective = self.objective.with_obstacles(model, chains)
            self._weights = self._weights * np.append(old / self.objective.reach, 1.0)
        self._deviation = self.objective.deviations(self._covariance, self.blur)


def _diagonal(entries: Floats) -> Floats:
    return np.asarray(entries[:, :, None] * np.eye(entries.shape[1]))
