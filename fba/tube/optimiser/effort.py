"""Sums of squares along a path, which the descent trades against the risk."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fba.arrays import Floats
from fba.tube.optimiser import settings
from fba.tube.optimiser.model import Model


@dataclass(frozen=True, eq=False)
class Effort:
    """The sum, over the steps and the rows h, of

        on_plan (h . plan_t - target)^2 + on_spread h' covariance_t h

    Each of the weights has one entry for the steps before T, and one for step T.
    """

    rows: Floats  # (k, n + p)
    targets: Floats  # (k,)
    on_plan: Floats  # (2, k)
    on_spread: Floats  # (2, k)

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(
            np.vstack([self.rows, other.rows]),
            np.append(self.targets, other.targets),
            np.hstack([self.on_plan, other.on_plan]),
            np.hstack([self.on_spread, other.on_spread]),
        )

    def times(self, factor: float) -> "Effort":
        return replace(self, on_plan=factor * self.on_plan, on_spread=factor * self.on_spread)

    @cached_property
    def plan_matrices(self) -> Floats:
        return np.asarray(self.rows.T * self.on_plan[:, None] @ self.rows)

    @cached_property
    def spread_matrices(self) -> Floats:
        return np.asarray(self.rows.T * self.on_spread[:, None] @ self.rows)

    def of_plan(self, path: Floats) -> float:
        squares = (path @ self.rows.T - self.targets) ** 2
        return float(squares[:-1].sum(axis=0) @ self.on_plan[0] + squares[-1] @ self.on_plan[1])

    def of_change(self, change: Floats) -> float:
        """The second-order term of `of_plan`."""
        return replace(self, targets=0 * self.targets).of_plan(change)

    def slope(self, path: Floats) -> Floats:
        weights = by_step(self.on_plan, len(path))
        return np.asarray(2 * (weights * (path @ self.rows.T - self.targets)) @ self.rows)

    def of_spread(self, covariance: Floats) -> float:
        summed = np.array([covariance[:-1].sum(axis=0), covariance[-1]])
        return float((summed * self.spread_matrices).sum()) + 1e-300


def by_step(pair: Floats, count: int) -> Floats:
    """The first entry at every step but the last."""
    return pair.repeat([count - 1, 1], axis=0)


def _last_weight(model: Model, T: int) -> Floats:
    """A steady law weighs as much as the plan before it, so that neither swamps the other."""
    return np.array([[1 / (T + 1)], [min(max(model.tail, 1), max(T, 1)) / (T + 1)]])


def regularisation(model: Model, T: int, variances: Floats) -> Effort:
    """The mean squares of the inputs and of the deviations, and the square of the speed of arrival.
    A state that no gain can hold is measured against its `variances`, lest it swamp the rest."""
    n, size, each = model.n, len(model.scale), _last_weight(model, T)
    on_plan = each * (np.arange(size) >= n) / model.scale**2
    on_spread = each * np.append(~model.drifting, np.ones(size - n)) / (model.scale**2 + variances)
    speed, rest = model.speed(T)
    at_end = np.outer([0, 1], np.ones(n))
    return Effort(np.eye(size), model.rest, on_plan, on_spread) + Effort(
        speed, rest, at_end, 0 * at_end
    )


def gentleness(model: Model, T: int, variances: Floats, reads_last_input: bool) -> Effort:
    """The inputs and their changes, with a little of the rest of the regularisation. Unless the
    law may read the last input, only the plan's changes count."""
    base, n, m = regularisation(model, T, variances), model.n, model.m
    shares = np.ones(len(base.targets))
    shares[:m], shares[m:n] = settings.STATE_SHARE, settings.STATE_SHARE * reads_last_input
    base = replace(base, on_spread=base.on_spread * shares)
    if m == n:
        return base
    steps = np.clip(T / 10, 1, settings.SMOOTH_STEPS)
    weights = _last_weight(model, T) * (steps / model.scale[n:]) ** 2
    return base + Effort(_changes(model), np.zeros(n - m), weights, weights * reads_last_input)


def cost(model: Model) -> Effort:
    """The squares of the problem's own cost. Step T has no input, unless it is the steady law's."""
    own, n = model.problem.cost, model.n
    assert own
    identity, last = np.eye(len(model.scale)), np.array([[1.0], [model.tail]])
    rows = [identity[: model.m], identity[n:]]
    weights = [own.coordinates * (last + np.array([[0], [1]])), own.inputs * last]
    if own.changes.any():
        rows.append(_changes(model))
        weights.append(own.changes * last)
    both = np.hstack(weights)
    return Effort(np.vstack(rows), np.zeros(both.shape[1]), both, both)


def _changes(model: Model) -> Floats:
    identity = np.eye(len(model.scale))
    return identity[model.n :] - identity[model.m : model.n]
