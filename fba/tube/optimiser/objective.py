"""J = the sum of -share log Phi(z) over the chance constraints, z being a margin in deviations.

J is near the risk where that is small, is convex in the plan, and still has a slope deep inside
an obstacle. A share is what the certificate charges for a half-space, against its probability.
A region with several chances adds (the product of their risks) ^ (1 / lambda) instead.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from fba.arrays import Floats, Ints
from fba.gaussian.crossings import beyond
from fba.tube.optimiser import kernels
from fba.tube.optimiser.constraints import (
    CURVE,
    DOMAIN,
    INPUTS,
    OBSTACLES,
    STAY,
    Constraints,
    chances_name,
    held_name,
)
from fba.tube.proof.certificate import Certificate


@dataclass(frozen=True)
class Dwell:
    """A region with several chances."""

    stage: int
    chances: int
    dependence: float  # lambda

    def risk(self, z: Floats) -> tuple[float, Floats]:
        """From its rows' margins to its part of J, and the shares that have the same slope."""
        each = 1e-30 - log_ndtr(z.reshape(self.chances, -1)).sum(axis=1)
        logarithm = np.log(each).sum()
        power = self.dependence if logarithm < 0 else len(each)  # far off, it must not overflow
        risk = float(np.exp(logarithm / power))
        return risk, (risk / (power * each)).repeat(len(z) // self.chances)


@dataclass(frozen=True, eq=False)
class Objective:
    constraints: Constraints
    dwells: tuple[Dwell, ...]
    charged: dict[str, Floats] = field(default_factory=dict)  # by group, each chain's share

    @staticmethod
    def of(constraints: Constraints, chances: list[int]) -> "Objective":
        """`chances` is how many each stage has."""
        dwells = (
            Dwell(stage, count, (count + 1) / 2)
            for stage, count in enumerate(chances)
            if count > 1 and len(constraints.groups[chances_name(stage)].steps)
        )
        return Objective(constraints, tuple(dwells))

    @cached_property
    def _shares(self) -> Floats:
        groups, at = self.constraints.groups, self.constraints.at
        shares = np.ones(len(self.constraints.rows.steps))
        for name, by_chain in self.charged.items():
            shares[at[name]] = by_chain[groups[name].chain]
        for dwell in self.dwells:
            shares[at[chances_name(dwell.stage)]] = 0.0
        return shares * self.constraints.repeats

    def deviations(self, covariance: Floats, smoothing: float, clearance: Floats) -> Floats:
        """Each is widened by `smoothing` of its scale; an obstacle's by no more than the
        covariance `clearance` gives, which keeps a narrow door open."""
        constraints, at = self.constraints, self.constraints.at
        variance, more = (
            constraints.rows.variances(covariance),
            (smoothing * constraints.scales) ** 2,
        )
        if tuning := constraints.model.tuning:
            factors = np.full(len(variance), tuning.caution)
            factors[at[INPUTS]], factors[at[CURVE]], more[at[CURVE]] = tuning.reserve, 1, 1e-300
            variance *= factors**2
        variance[at[DOMAIN]] = constraints.domain_deviations**2
        most = constraints.groups[OBSTACLES].normals ** 2 @ clearance
        more[at[OBSTACLES]] = np.minimum(more[at[OBSTACLES]], most + 1e-300)
        return np.asarray(np.sqrt(variance + more))

    def risk(self, z: Floats) -> float:
        """J."""
        at = self.constraints.at
        dwelling = (dwell.risk(z[at[chances_name(dwell.stage)]])[0] for dwell in self.dwells)
        return kernels.risk(z, self._shares) + sum(dwelling)

    def shares_at(self, z: Floats) -> Floats:
        shares = self._shares.copy()
        for dwell in self.dwells:
            rows = self.constraints.at[chances_name(dwell.stage)]
            shares[rows] = dwell.risk(z[rows])[1]
        return shares

    def rebalanced(self, z: Floats, certificate: Certificate, near: Ints) -> "Objective":
        """With the shares, and each lambda, that make J agree with the certificate at `z`. That
        has a chain for each of the obstacles `near`."""
        groups, at = self.constraints.groups, self.constraints.at
        repeats = self.constraints.repeats
        plain = beyond(z) * repeats
        by_obstacle = np.zeros(len(self.constraints.model.problem.task.avoid))
        by_obstacle[near] = certificate.obstacles.sum(axis=0)
        terms = certificate.saturation.sum(axis=0), certificate.stay.sum(axis=0), by_obstacle
        charged, dwells = {}, []
        for name, own in zip((INPUTS, STAY, OBSTACLES), terms, strict=True):
            chain = groups[name].chain
            summed, count = (np.bincount(chain, w[at[name]], len(own)) for w in (plain, repeats))
            charged[name] = np.clip(
                own / np.maximum(summed, 1e-300), np.maximum(1 / count.clip(1), 1e-3), 1
            )
        for dwell in self.dwells:
            strays, product = certificate.missed[dwell.stage]
            held = plain[at[held_name(dwell.stage)]]
            share = np.clip(strays / max(held.sum(), 1e-300), 1 / dwell.chances, 1)
            charged[held_name(dwell.stage)] = np.full(len(held) // dwell.chances, share)
            each = plain[at[chances_name(dwell.stage)]].reshape(dwell.chances, -1).sum(axis=1)
            power = np.log(each.clip(max=1)).sum() / np.log(np.clip(product, 1e-300, 1 - 1e-9))
            dwells.append(replace(dwell, dependence=float(np.clip(power, 1, dwell.chances))))
        return Objective(self.constraints, tuple(dwells), charged)
