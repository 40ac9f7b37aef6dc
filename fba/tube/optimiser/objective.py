"""J = the sum of -share log Phi(z) over a witness's half-spaces, z being a margin in deviations.

J is near the risk where that is small, is convex in the plan, and still has a slope deep inside
an obstacle. A share is what the certificate charges for a half-space, against its probability.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from fba.arrays import Bools, Floats, Ints
from fba.gaussian.crossings import beyond
from fba.tube.optimiser import kernels
from fba.tube.optimiser.model import Model
from fba.tube.proof import events
from fba.tube.proof.certificate import Certificate
from fba.tube.proof.events import Chains
from fba.tube.proof.plan import Witness

ARENA = 0.004  # the deviation by which the plan is held off the domain's faces, against its span


@dataclass(frozen=True, eq=False)
class Dwell:
    """A region with several chances. It adds (the product of their costs) ^ (1 / lambda) to J."""

    stage: int
    rows: Ints  # (chances, faces)
    dependence: float  # lambda

    def cost(self, z: Floats) -> tuple[float, Floats]:
        """Its part of J, and the (chances,) shares that have the same slope."""
        each = 1e-30 - log_ndtr(z[self.rows]).sum(axis=1)
        logarithm = np.log(each).sum()
        power = self.dependence if logarithm < 0 else len(each)  # far off, it must not overflow
        cost = float(np.exp(logarithm / power))
        return cost, cost / (power * each)


@dataclass(frozen=True, eq=False)
class Objective:
    """Half-space i is {normals[i] . (x, u) >= limits[i]}, at step `steps[i]`."""

    steps: Ints
    normals: Floats
    limits: Floats
    reach: Floats  # the square of each one's scale
    fixed: Floats  # for a face of the domain or an inactive box, a variance to stand in; else 0
    parts: list[Ints]  # (events, chains) rows: inputs, stay, obstacles; per stage, held and not
    shares: Floats
    dwells: tuple[Dwell, ...]

    @property
    def is_risk(self) -> Bools:
        return np.asarray(self.fixed == 0)

    def along(self, path: Floats) -> Floats:
        out = np.empty(len(self.steps))
        kernels.along(self.steps, self.normals, path, out)
        return out

    def deviations(self, covariance: Floats, blur: float) -> Floats:
        variance = np.empty(len(self.steps))
        kernels.variances(self.steps, self.normals, covariance, variance)
        return np.sqrt(np.where(self.is_risk, variance, self.fixed) + blur**2 * self.reach)

    def cost(self, z: Floats) -> float:
        return kernels.cost(z, self.shares) + sum(dwell.cost(z)[0] for dwell in self.dwells)

    def shares_at(self, z: Floats) -> Floats:
        shares = self.shares.copy()
        for dwell in self.dwells:
            shares[dwell.rows] = dwell.cost(z)[1][:, None]
        return shares

    def rebalanced(self, z: Floats, certificate: Certificate) -> "Objective":
        """With the shares, and each lambda, that make J agree with the certificate at `z`."""
        shares, plain, dwells = self.shares.copy(), beyond(z), []
        charged = certificate.saturation, certificate.stay, certificate.obstacles
        for rows, terms in zip(self.parts, charged, strict=False):
            ratio = terms.sum(axis=0) / np.maximum(plain[rows].sum(axis=0), 1e-300)
            shares[rows] = np.clip(ratio, 1 / max(len(rows), 1), 1)
        for dwell in self.dwells:
            held, (strays, product) = (
                self.parts[3 + 2 * dwell.stage],
                certificate.missed[dwell.stage],
            )
            shares[held] = np.clip(strays / max(plain[held].sum(), 1e-300), 1 / len(held), 1)
            each = np.minimum(plain[dwell.rows].sum(axis=1), 1)
            power = np.log(each).sum() / np.log(np.clip(product, 1e-300, 1 - 1e-9))
            dwells.append(replace(dwell, dependence=float(np.clip(power, 1, len(each)))))
        return replace(self, shares=shares, dwells=tuple(dwells))

    def with_obstacles(self, model: Model, chains: Chains) -> "Objective":
        rows, normals, limits = self.parts[2], self.normals.copy(), self.limits.copy()
        normals[rows], limits[rows] = chains.normals, chains.limits
        reach = self.reach.copy()
        reach[rows] = _reach(model, chains.normals)
        return replace(self, normals=normals, limits=limits, reach=reach)


def _reach(model: Model, normals: Floats) -> Floats:
    return np.asarray(normals**2 @ model.scale**2 + ~normals.any(axis=-1))


def objective_of(model: Model, witness: Witness, T: int) -> Objective:
    problem = model.problem
    listed = [
        events.outside_inputs(problem, T),
        events.outside_stay(problem, T),
        events.near_obstacles(problem, witness.normals, T),
    ]
    for stage, chances in enumerate(witness.chances):
        for along in (chances.held, ~chances.held):
            listed.append(events.outside_region(problem, stage, chances.box, along, chances.steps))
    arena, deviation = _arena(model, T)
    listed.append(arena)
    firsts = np.cumsum([0, *(chains.limits.size for chains in listed)])
    parts = [
        first + np.arange(chains.limits.size).reshape(chains.limits.shape)
        for first, chains in zip(firsts, listed, strict=False)
    ]
    normals = np.concatenate([chains.normals.reshape(-1, len(model.scale)) for chains in listed])
    fixed, shares = np.zeros(firsts[-1]), np.ones(firsts[-1])
    limits, reach = np.concatenate([c.limits.ravel() for c in listed]), _reach(model, normals)
    is_rate = normals[:, model.m : model.n].any(axis=1)
    reach[is_rate] = np.minimum(reach, limits**2)[is_rate]
    fixed[limits == np.inf] = 1.0
    fixed[parts[-1]] = deviation**2
    dwells = [
        Dwell(stage, rows, (len(rows) + 1) / 2)
        for stage, rows in enumerate(parts[4:-1:2])
        if len(rows) > 1 and rows.size
    ]
    for dwell in dwells:
        shares[dwell.rows] = 0.0
    return Objective(
        np.concatenate([np.repeat(chains.steps, chains.limits.shape[1]) for chains in listed]),
        normals,
        limits,
        reach,
        fixed,
        parts,
        shares,
        tuple(dwells),
    )


def _arena(model: Model, T: int) -> tuple[Chains, Floats]:
    """The faces of the domain, drawn in, and their deviations. The plan keeps within them, though
    the task does not ask it. A state that no input moves is left to go where it must."""
    (lower, upper), steps = model.arena.common, np.arange(1, T + 1)
    kept = np.isfinite(lower) & (model.authority[-1, : model.m] > 0) & (T > 0)
    deviation = np.where(kept, ARENA * (upper - lower), 0)
    limits = np.where(
        np.tile(kept, 2), np.append(upper, -lower) - 3 * np.tile(deviation, 2), np.inf
    )
    chains = events.outside_faces(model.problem, np.tile(limits, (T, 1)), steps)
    return chains, np.tile(deviation[kept], 2)
