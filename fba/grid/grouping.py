"""Plant steps grouped into decisions, so that one decision can steer the mean anywhere nearby.

Numbers such as (1) are those of "The slip's inequalities" in docs/guarantees.md.
"""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.memory import require_bytes
from fba.problem.definition import Problem, System
from fba.problem.grid import Grid
from fba.problem.modes import modes_of

ANY_GROUP = 64  # a group may be this long even if the horizon is shorter
LOPSIDED = 1e4  # an input range this many times what crosses the grid in a step is as good as none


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

    @property
    def rounding(self) -> float:
        """Gamma of (1): relative, of a sum of products or a QR of this size; it errs high."""
        return (2 * len(self.A[0]) + len(self.centre) + 8) * 2.0**-53

    def tie(self, grid: Grid) -> Floats:
        """(facets,): how far over a facet of U rounding may put a law that touches it. Such a law
        is enabled, and the agent draws it in; `errors` charges that."""
        size = np.abs(self.steer) @ self._terms(grid) + np.abs(self.centre)
        return np.asarray(self.rounding * np.abs(self.facets) @ size)  # (3)

    def _terms(self, grid: Grid) -> Floats:
        """(n,): the magnitudes that add up to d - A_L mu - drift."""
        drift = np.abs(self.offset[-1]) + np.abs(self.B[-1]) @ np.abs(self.centre)
        return np.asarray(grid.reach + np.abs(self.A[-1]) @ grid.reach + drift)  # (2)

    def errors(self, problem: Problem) -> tuple[Floats, Floats]:
        """Bounds, for any enabled law, on the (n,) rounding of each step of the prediction; and on
        how far, (L + 1, n), rounding and saturation take the mean from M_i mu + N_i d + c_i."""
        grid, system, limits, gamma = problem.grid, problem.system, problem.input, self.rounding
        identity, middle, N = self.A[0], (grid.lower + grid.upper) / 2, self.B @ self.steer
        # (4), before the input limits are used
        gap = np.abs(middle - self.A[-1] @ middle - self.drift)
        gap += (identity + np.abs(self.A[-1])) @ (grid.upper - middle)
        room = np.abs(np.tile(limits.extent, self.length) - self.centre).max(axis=0)
        move = np.minimum(np.abs(self.steer) @ gap, 2 * room)  # (5); twice covers the LP's error
        gap = np.minimum(gap, 2 * np.abs(self.B[-1]) @ move)  # (6)
        u = np.abs(self.centre) + move  # (5)
        # (7)
        x = (np.abs(self.A) @ grid.reach + np.abs(self.B) @ u + np.abs(self.offset)).max(axis=0)
        largest = u.reshape(self.length, -1).max(axis=0)
        per_step = np.abs(system.A) @ x + np.abs(system.B) @ largest + np.abs(system.offset)
        # (8)
        inputs = gamma * (np.abs(self.steer) @ gap + u)
        inputs += limits.pull(largest) * (
            move + np.abs(self.centre - np.tile(limits.centre, self.length))
        )
        # (9)
        over = 3 * self.tie(grid).max()  # the tie, and the rounding of its test and of the agent's
        by_law = np.abs(N) @ (gamma * self._terms(grid) + over * gap) + np.abs(self.B) @ inputs
        by_law[-1] += np.abs(N[-1] - identity) @ gap
        return gamma * per_step, by_law


def group_steps(problem: Problem) -> Grouping:
    """Group the least number of steps that gives B[L] full row rank, or `method.group` of them.

    States are measured against the grid and inputs against their range, so units do not matter.
    """
    system, limits, wanted = problem.system, problem.input, problem.method.group
    n, span = len(system.A), problem.grid.upper - problem.grid.lower
    centre, ranges = _working_point(problem)

    def scaled(B: Floats) -> Floats:
        return B * np.resize(ranges, B.shape[1]) / span[:, None]

    def full_rank(length: int) -> bool:
        """Its tolerance errs towards refusing; what a weak law misses by, `errors` charges."""
        values = np.linalg.svd(scaled(unroll(system, length)[1][-1]), compute_uv=False)
        return len(values) == n and bool(values[-1] > 1e-9 * values[0])

    least = next((length for length in range(1, n + 1) if full_rank(length)), None)
    if least is None:
        left, values, _ = np.linalg.svd(scaled(unroll(system, n)[1][-1]))
        beyond = left[:, values <= 1e-9 * values[0]]
        modes = modes_of(system.A * span / span[:, None], beyond, system.states)
        raise InputError(
            "system.A, system.B: the plant is not controllable (or too weakly to compute with): "
            f"no input reaches {modes}.",
            hint="Use --tube, which needs no controllability.",
        )
    length = timely_group(problem, least, wanted)
    most = max(problem.task.horizon, ANY_GROUP)
    if not least <= length <= most:
        raise InputError(f"method.group: is {length}. This problem needs {least} to {most}.")
    facets = limits.facets(centre)
    require_bytes(40.0 * length**2 * (facets.size + n * len(centre)), f"method.group = {length}")
    if not full_rank(length):
        raise InputError(f"method.group: the plant grows too fast for {length}. Use {least}.")
    A, B, offset = unroll(system, length)
    steer = np.tile(ranges, length)[:, None] * np.linalg.pinv(scaled(B[-1])) / span
    steer = steer + steer @ (np.eye(n) - B[-1] @ steer)  # polishes B[L] @ steer = I
    facets = np.kron(np.eye(length), facets).astype(float)
    return Grouping(length, A, B, offset, np.tile(centre, length), steer, facets)


def timely_group(problem: Problem, least: int, wanted: int | None) -> int:
    """Regions are claimed at decisions, so one must fall in a window of each, along some path."""
    task = problem.task
    automaton, start = task.automaton, task.coordinates(problem.initial.mean)

    def missed(length: int) -> str | None:
        earliest, blocked = {0: 0}, []
        for edge, region in zip(automaton.edges, task.regions, strict=True):
            if (step := earliest.get(edge.source)) is not None and region.timed.any():
                steps = np.arange(step, task.horizon + 1, length)
                usable = region.active(steps).any(axis=1) & (
                    (steps > 0) | region.at(0).contain(start)
                )
                step = int(steps[usable.argmax()]) if usable.any() else None
                blocked += [(not region.during.any(), edge.name)] * (step is None)
            if step is not None:
                earliest[edge.target] = min(step, earliest.get(edge.target, step))
        return None if automaton.final in earliest else min(blocked, key=lambda own: own[0])[1]

    fitting = next(
        (n for n in range(least, max(task.horizon, least) + 1) if missed(n) is None), None
    )
    length = wanted or fitting or least
    if (name := missed(length)) is not None:
        first = sum((task.regions[at] for at in automaton.out[0]), task.goal)
        if task.formula and not (first.during.any() or first.contain(start)):
            raise InputError(f"task.formula: needs {name} at step 0. Move initial.mean there.")
        remedy = f"Set method.group = {fitting}, or widen" if fitting else "Widen"
        raise InputError(
            f"{name}: the grid decides every {length} steps, and no decision falls in its window "
            f"`during`. {remedy} the window.",
            hint="Use --tube to keep it as it is.",
        )
    return length


def _working_point(problem: Problem) -> tuple[Floats, Floats]:
    """The centre of U and each input's range; but where a limit is out of all proportion to the
    grid, the range that the grid can use, and a point in it that holds the plant still."""
    system, limits, grid = problem.system, problem.input, problem.grid
    span, middle = grid.upper - grid.lower, (grid.lower + grid.upper) / 2
    effect = np.abs(unroll(system, len(span))[1][-1] / span[:, None]).reshape(
        -1, len(limits.centre)
    )
    usable = 1 / np.maximum(
        effect.max(axis=0), 1e-30
    )  # moves only the centre, which may be anywhere in U
    least, most = limits.extent
    wide, ranges = most - least > LOPSIDED * usable, most - least
    if not wide.any():
        return limits.centre, ranges
    B, centre = system.B[:, wide] * usable[wide] / span[:, None], np.where(wide, 0, limits.centre)
    needed = (middle - system.A @ middle - system.offset - system.B @ centre) / span
    least, most, inverse = (least / usable)[wide], (most / usable)[wide], np.linalg.pinv(B, 1e-9)
    deep = np.clip(inverse @ needed, least + 1, most - 1)
    still = deep + inverse @ (needed - B @ deep)
    centre[wide] = usable[wide] * np.clip(still, least + 0.01, most - 0.01)
    inside = (limits.H @ centre < (limits.h + limits.H @ limits.centre) / 2).all()
    return centre if inside else limits.centre, np.where(wide, 2 * usable, ranges)


def unroll(system: System, length: int) -> tuple[Floats, Floats, Floats]:
    n, p = system.B.shape
    A = np.tile(np.eye(n), (length + 1, 1, 1))
    B, offset = np.zeros((length + 1, n, length * p)), np.zeros((length + 1, n))
    for i in range(length):
        A[i + 1], B[i + 1] = system.A @ A[i], system.A @ B[i]
        B[i + 1, :, i * p : (i + 1) * p] = system.B
        offset[i + 1] = system.A @ offset[i] + system.offset
        if np.abs(A[i + 1]).max() > 1e60:
            raise InputError("system.A: its powers overflow. Sample faster, or rescale the states.")
    return A, B, offset
