"""Plant steps grouped into decisions, so that one decision can steer the mean anywhere nearby."""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.definition import Problem, System
from fba.problem.modes import modes_of

MAX_GROUP = 64


@dataclass(frozen=True, eq=False)
class Grouping:
    """After i steps the mean is `A[i] mu + B[i] u + offset[i]`, u being the group's L inputs.

    The law that steers mu to the target d is `u = centre + steer (d - A[L] mu - drift)`.
    """

    length: int  # L
    A: Floats  # (L + 1, n, n)
    B: Floats  # (L + 1, n, L p)
    offset: Floats  # (L + 1, n)
    centre: Floats  # (L p,), of U^L
    steer: Floats  # (L p, n), a right inverse of B[L]
    facets: Floats  # (facets, L p): u is in U^L when facets @ (u - centre) <= 1

    @property
    def drift(self) -> Floats:
        return np.asarray(self.offset[-1] + self.B[-1] @ self.centre)

    def inputs(self, mean: Floats, target: Floats) -> Floats:
        return np.asarray(self.centre + (target - mean @ self.A[-1].T - self.drift) @ self.steer.T)

    def mean_after(self, steps: int) -> tuple[Floats, Floats, Floats]:
        """(M, N, c) such that, under the law, the mean is `M mu + N d + c` after `steps`."""
        N = self.B[steps] @ self.steer
        c = self.offset[steps] + self.B[steps] @ self.centre - N @ self.drift
        return self.A[steps] - N @ self.A[-1], N, c


def group_steps(problem: Problem) -> Grouping:
    """Group the least number of steps that gives B[L] full row rank, or `method.group` of them.

    States are measured against the grid and inputs against their range, so units do not matter.
    """
    system, limits, wanted = problem.system, problem.input, problem.method.group
    n, span = len(system.A), problem.grid.upper - problem.grid.lower
    ranges = limits.extent[1] - limits.extent[0]

    def scaled(B: Floats) -> Floats:
        return B * np.resize(ranges, B.shape[1]) / span[:, None]

    def full_rank(length: int) -> bool:
        values = np.linalg.svd(scaled(_unroll(system, length)[1][-1]), compute_uv=False)
        return len(values) == n and bool(values[-1] > 1e-9 * values[0])

    least = next((length for length in range(1, n + 1) if full_rank(length)), None)
    if least is None:
        left, values, _ = np.linalg.svd(scaled(_unroll(system, n)[1][-1]))
        beyond = left[:, values <= 1e-9 * values[0]]
        modes = modes_of(system.A * span / span[:, None], beyond, system.states)
        raise InputError(
            "system.A, system.B: the plant is not controllable (or too weakly to compute with): "
            f"no input reaches {modes}. Use --tube, which needs no controllability."
        )
    length = wanted or least
    if not least <= length <= MAX_GROUP:
        raise InputError(f"method.group: is {length}. This plant needs {least} to {MAX_GROUP}.")
    if not full_rank(length):
        raise InputError(f"method.group: the plant grows too fast for {length}. Use {least}.")
    A, B, offset = _unroll(system, length)
    steer = np.tile(ranges, length)[:, None] * np.linalg.pinv(scaled(B[-1])) / span
    steer = steer + steer @ (np.eye(n) - B[-1] @ steer)  # polishes B[L] @ steer = I
    facets = np.kron(np.eye(length), limits.facets).astype(float)
    return Grouping(length, A, B, offset, np.tile(limits.centre, length), steer, facets)


def _unroll(system: System, length: int) -> tuple[Floats, Floats, Floats]:
    n, p = system.B.shape
    A = np.tile(np.eye(n), (length + 1, 1, 1))
    B, offset = np.zeros((length + 1, n, length * p)), np.zeros((length + 1, n))
    for i in range(length):
        A[i + 1], B[i + 1] = system.A @ A[i], system.A @ B[i]
        B[i + 1, :, i * p : (i + 1) * p] = system.B
        offset[i + 1] = system.A @ offset[i] + system.offset
        if np.abs(A[i + 1]).max() > 1e30:
            raise InputError("system.A: its powers overflow. Sample faster, or rescale the states.")
    return A, B, offset
