"""What a control engineer would write instead of the tube: a chance-constrained plan under LQR
gains, with the risk split evenly over its M half-spaces, solved by CVXPY.

    maximise z, such that  h . (xbar_t, ubar_t) + z sigma <= limit  for each half-space

The bound is 1 - M Q(z). Obstacles make the problem non-convex, so it is given the tube's own
half-spaces and arrival steps: the two plans meet the same constraints.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import linalg, stats

from fba.arrays import Floats
from fba.problem.definition import Problem
from fba.tube.proof import events


class Bounds(NamedTuple):
    even: float  # 1 - M Q(z)
    summed: float  # 1 - the sum of each half-space's own probability, for the same plan


def _covariances(problem: Problem, T: int) -> list[Floats]:
    """Of (E x_t, u_t), under the Kalman filter and a finite-horizon LQR with Bryson's weights."""
    system, boxes, n = problem.system, problem.task.boxes, len(problem.system.A)
    A, B, C, E = system.A, system.B, system.C, problem.task.lift
    faces = np.abs(np.vstack([boxes.lower, boxes.upper]) - E @ problem.initial.mean)
    reach = np.array([face[np.isfinite(face)].max(initial=0) or np.inf for face in faces.T])
    Q, R = (E.T / reach**2) @ E, np.diag((np.ptp(problem.input.extent, axis=0) / 2) ** -2.0)
    P, gains = Q, []
    for _ in range(T + 1):
        gains.append(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
        P = Q + A.T @ P @ (A + B @ gains[-1])
    error, estimate, found = problem.initial.covariance, np.zeros((n, n)), []
    for K in reversed(gains):
        surprise = C @ error @ C.T + system.measurement_covariance
        jump = error @ C.T @ np.linalg.pinv(surprise) @ C @ error
        error, estimate, lift = error - jump, estimate + jump, np.vstack([E, K])
        found.append(lift @ estimate @ lift.T + linalg.block_diag(E @ error @ E.T, 0 * R))
        error = A @ error @ A.T + system.process_covariance
        estimate = (A + B @ K) @ estimate @ (A + B @ K).T
    return found


def even_split(tube: Any) -> Bounds:
    problem, T, n = tube.problem, tube.plan.steps, len(tube.problem.system.A)
    chains = [
        events.outside_inputs(problem, T),
        events.outside_stay(problem, T),
        events.near_obstacles(problem, problem.task.avoid, tube.witness.normals, T),
    ]
    for stage, chances in enumerate(tube.witness.chances):
        every = np.ones(len(problem.task.lift), bool)
        chains.append(events.outside_region(problem, stage, chances.box, every, chances.steps[-1:]))
    steps = np.concatenate([np.repeat(chain.steps, chain.limits.shape[1]) for chain in chains])
    normals = np.vstack([chain.normals.reshape(-1, chain.normals.shape[2]) for chain in chains])
    limits = np.concatenate([chain.limits.ravel() for chain in chains])
    variance = np.einsum(
        "ri,rij,rj->r", normals, np.array(_covariances(problem, T))[steps], normals
    )
    sigma, system = np.sqrt(np.maximum(variance, 1e-18)), problem.system

    normals = normals @ linalg.block_diag(problem.task.lift, np.eye(system.B.shape[1]))
    path, z = cp.Variable((T + 1, normals.shape[1])), cp.Variable()
    room = limits - cp.sum(cp.multiply(normals, path[steps]), axis=1)
    constraints = [path[0, :n] == problem.initial.mean, room >= z * sigma, z <= 8]
    if T:
        moved = path[:-1] @ np.hstack([system.A, system.B]).T + system.offset[None]
        constraints.append(path[1:, :n] == moved)
    if problem.domain:
        inside = (
            path[:, :n] >= problem.domain.lower[None],
            path[:, :n] <= problem.domain.upper[None],
        )
        constraints += inside
    cp.Problem(cp.Maximize(z), constraints).solve(canon_backend=cp.SCIPY_CANON_BACKEND)
    if z.value is None:
        return Bounds(0.0, 0.0)
    risks = len(limits) * stats.norm.sf(z.value), stats.norm.sf(room.value / sigma).sum()
    return Bounds(*(max(1 - float(risk), 0.0) for risk in risks))
