"""What a control engineer would write instead of the tube: a chance-constrained plan under LQR
gains, with the risk split evenly over its M half-spaces, solved by CVXPY.

    maximise z, such that  h . (xbar_t, ubar_t) + z sigma <= limit  for each half-space

The bound is 1 - M Q(z). Obstacles make the problem non-convex, so it is given the tube's own
half-spaces and arrival steps: the two plans meet the same constraints.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import linalg, stats

from fba.arrays import Floats
from fba.problem.definition import Problem
from fba.tube.figures import expected_cost
from fba.tube.proof import events
from fba.tube.proof.certificate import certify_loop
from fba.tube.proof.closed_loop import closed_loop
from fba.tube.proof.plan import Plan


class Bounds(NamedTuple):
    even: float  # 1 - M Q(z)
    summed: float  # 1 - the sum of each half-space's own probability, for the same plan


def _lqg(problem: Problem, T: int, input_weight: float) -> tuple[Floats, Floats]:
    """The gains of a finite-horizon LQR with Bryson's weights, those of the inputs multiplied; and
    the covariances of (E x_t, u_t) under them and the Kalman filter."""
    system, boxes, n = problem.system, problem.task.boxes, len(problem.system.A)
    A, B, C, E = system.A, system.B, system.C, problem.task.lift
    faces = np.abs(np.vstack([boxes.lower, boxes.upper]) - E @ problem.initial.mean)
    reach = np.array([face[np.isfinite(face)].max(initial=0) or np.inf for face in faces.T])
    Q, R = (E.T / reach**2) @ E, np.diag((np.ptp(problem.input.extent, axis=0) / 2) ** -2.0)
    P, R, gains = Q, input_weight * R, []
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
    return np.array(gains[:0:-1]).reshape(T, *B.T.shape), np.array(found)


class Programme:
    """The path, the room that it leaves to each half-space, and its dynamics."""

    def __init__(self, tube: Any) -> None:
        problem, T, n = tube.problem, tube.plan.steps, len(tube.problem.system.A)
        self.problem, self.T, system = problem, T, problem.system
        chains = [
            events.outside_inputs(problem, T),
            events.outside_stay(problem, T),
            events.near_obstacles(problem, problem.task.avoid, tube.witness.normals, T),
        ]
        for stage, chances in enumerate(tube.witness.chances):
            every, last = np.ones(len(problem.task.lift), bool), chances.steps[-1:]
            chains.append(events.outside_region(problem, stage, chances.box, every, last))
        self.steps = np.concatenate([np.repeat(c.steps, c.limits.shape[1]) for c in chains])
        self.normals = np.vstack([c.normals.reshape(-1, c.normals.shape[2]) for c in chains])
        limits = np.concatenate([chain.limits.ravel() for chain in chains])
        normals = self.normals @ linalg.block_diag(problem.task.lift, np.eye(system.B.shape[1]))
        self.path = path = cp.Variable((T + 1, normals.shape[1]))
        self.room = limits - cp.sum(cp.multiply(normals, path[self.steps]), axis=1)
        self.rules = [path[0, :n] == problem.initial.mean]
        if T:
            moved = path[:-1] @ np.hstack([system.A, system.B]).T + system.offset[None]
            self.rules.append(path[1:, :n] == moved)
        if domain := problem.domain:
            self.rules += [path[:, :n] >= domain.lower[None], path[:, :n] <= domain.upper[None]]

    def feedback(self, input_weight: float) -> tuple[Floats, Floats]:
        """The gains, and the deviation across each half-space."""
        gains, covariances = _lqg(self.problem, self.T, input_weight)
        variance = np.einsum("ri,rij,rj->r", self.normals, covariances[self.steps], self.normals)
        return gains, np.sqrt(np.maximum(variance, 1e-18))


def even_split(tube: Any) -> Bounds:
    own, z = Programme(tube), cp.Variable()
    sigma = own.feedback(1.0)[1]
    constraints = [*own.rules, own.room >= z * sigma, z <= 8]
    cp.Problem(cp.Maximize(z), constraints).solve(canon_backend=cp.SCIPY_CANON_BACKEND)
    if z.value is None:
        return Bounds(0.0, 0.0)
    risks = len(sigma) * stats.norm.sf(z.value), stats.norm.sf(own.room.value / sigma).sum()
    return Bounds(*(max(1 - float(risk), 0.0) for risk in risks))


def least_cost(tube: Any) -> float:
    """Of the plans that minimise the cost's squares of inputs, for a range of LQR weights, with the
    least z at which fba's certificate meets the threshold. It is infinite if none does."""
    problem, own, best = tube.problem, Programme(tube), np.inf
    n, margins = len(problem.system.A), cp.Parameter(len(own.steps))
    squares = cp.sum_squares(own.path[:-1, n:] @ np.diag(problem.cost.inputs**0.5))
    programme = cp.Problem(cp.Minimize(squares), [*own.rules, own.room >= margins])
    for input_weight in 10.0 ** np.arange(-4, 4.1, 0.5):
        (gains, sigma), low, high = own.feedback(input_weight), 0.0, 8.0
        for _ in range(8):
            margins.value = (z := (low + high) / 2) * sigma
            with suppress(cp.SolverError):
                programme.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
            if programme.status != cp.OPTIMAL:
                high = z
                continue
            plan = Plan(
                own.path.value[:, :n], own.path.value[:-1, n:], gains, tube.plan.filter_gains
            )
            loop = closed_loop(problem, plan)
            is_met = certify_loop(problem, loop, tube.witness).bound >= problem.task.threshold
            low, high = (low, z) if is_met else (z, high)
            best = min(best, expected_cost(problem, loop)) if is_met else best
    return best
