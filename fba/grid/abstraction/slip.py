"""From the shipped gains and law to the model that the iMDP describes, and the slip between them.

    in the model:  mu_{k+1} = d + J_k xi,          x_k = mu_k + F_k eta
    in the loop:   mu_{k+1} = d + J_k xi + delta,  x_k = mu_k + F_k eta + r_k

xi and eta are independent standard normals. Whatever else there is goes into delta and r: gains
that are not optimal, parts of factors that are cut, and rounding, here and in the agent. The filter
carries r on, as r <- (I - G C) A_L r + fresh error. docs/guarantees.md says how both are charged;
numbers such as (10) are those of "The slip's inequalities" there.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fba.arrays import Floats
from fba.belief.kalman import Design, Forecast, Schedule
from fba.errors import InputError
from fba.gaussian.exact import factor_of
from fba.gaussian.factors import deviations, simplified, squared
from fba.problem.definition import Problem
from fba.problem.grid import Grid
from fba.problem.modes import unstable_modes

TAIL = 10.0  # deviations; a Gaussian that is cut is within them, but for a chance of 2e-23
RECENT = 200  # terms of r that are summed one by one

# The designs that are tried: the floor, against each axis's span, and what is left unread. Any
# gains are sound, as `follow` charges for what they do.
_DESIGNS = (0.0, 1e-7), (1e-9, 1e-13), (0.0, 1e-4)


class Steps(Protocol):
    """What the filter must know of the steps of one decision. `grouping.Grouping` explains each."""

    @property
    def length(self) -> int: ...

    @property
    def A(self) -> Floats: ...

    @property
    def rounding(self) -> float: ...

    def mean_after(self, steps: int) -> tuple[Floats, Floats, Floats]: ...

    def errors(self, problem: Problem) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True, eq=False)
class Slip:
    mean: Floats  # (n,), bounds |delta|
    state: Floats  # (n,), bounds how far the true state is from the model's, at any step
    charge: float  # bounds the chance that the agent is ever in another cell than the model

    def size(self, problem: Problem) -> float:
        """The charge, or the slip in cells of the mean or of a state that the task limits."""
        width, task = problem.grid.width, problem.task
        sizes = np.append(self.mean / width, (self.state / width)[task.states_in(task.boxes)])
        return float(np.nan_to_num(sizes.max(initial=self.charge), nan=np.inf, posinf=np.inf))


def filter_of(
    problem: Problem, grouping: Steps, decisions: int, gains: Floats | None = None
) -> tuple[Schedule, Slip]:
    """The model of these gains, or of the first design that slips little."""
    if gains is not None:
        found = [follow(problem, grouping, gains)]
    else:
        found, span = [], problem.grid.upper - problem.grid.lower
        for floor, unread in _DESIGNS:
            design = Design(problem, floor * span, unread).grouped(grouping.length, decisions)
            found.append(follow(problem, grouping, design.gains))
            if found[-1][1].size(problem) < 1e-6:
                break
    sizes = [slip.size(problem) for _, slip in found]
    schedule, slip = next(f for f, s in zip(found, sizes, strict=True) if s <= 100 * min(sizes))
    if not slip.size(problem) < 0.1:  # any slip is charged; this much would leave nothing
        raise _refusal(problem, grouping, slip)
    return schedule, slip


def _refusal(problem: Problem, grouping: Steps, slip: Slip) -> InputError:
    axis = int(np.nan_to_num(slip.state / problem.grid.width, nan=np.inf).argmax())
    lost = f"rounding errors in {problem.system.states[axis]} can grow to the size of a cell"
    growth = np.log(np.abs(np.linalg.eigvals(problem.system.A)).max() + 1e-300)
    if growth * problem.task.horizon > np.log(1e3):
        return InputError(
            f"system.A: {lost}, since the filter does not hold {unstable_modes(problem.system)}. "
            "Give it some process noise or a sensor, or shorten task.horizon.",
            hint="Use --tube to keep the plant as it is.",
        )
    return InputError(
        f"grid: {lost}. The numbers are too large beside the cells, or {grouping.length} step(s) "
        "control the plant too weakly. Move the origin into the domain, narrow initial.covariance "
        "or raise method.group.",
        hint="Use --tube to keep the plant as it is.",
    )


class _Residue:
    """r = a sum of vectors, each times a number in [-1, 1]. Older ones are held as an ellipsoid."""

    def __init__(self, bounds: Floats) -> None:
        self._recent, self._older, self._count = np.diag(bounds), np.diag(0 * bounds), 0

    def bound(self, M: Floats) -> Floats:
        """(17): of |M r|, for (..., rows, n) matrices."""
        older = self._count**0.5 * np.linalg.norm(M @ self._older, axis=-1)  # Cauchy-Schwarz
        return np.asarray(np.abs(M @ self._recent).sum(axis=-1) + older)

    def advance(self, M: Floats, vectors: Floats) -> None:
        self._recent, self._older = np.hstack([vectors, M @ self._recent]), M @ self._older
        if self._recent.shape[1] > 2 * RECENT:
            self._recent, aged = np.hsplit(self._recent, [RECENT])
            self._older = squared(np.hstack([self._older, aged]))
            self._count += aged.shape[1]


@dataclass(frozen=True, eq=False)
class _Cuts:
    """(10): bounds on what one decision's forecast leaves out."""

    step: Floats  # (n,), of the predicted state, at each step
    sensor: Floats  # (q,), of the measurement
    jump: Floats  # (n,)
    posterior: Floats  # (n,)


@np.errstate(all="ignore")  # what overflows ends as an infinite slip
def follow(problem: Problem, grouping: Steps, gains: Floats) -> tuple[Schedule, Slip]:
    """`gains` is (decisions + 1, n, q)."""
    grid, C, gamma, A = problem.grid, problem.system.C, grouping.rounding, grouping.A
    per_step, by_law = grouping.errors(problem)  # e of (7), b of (9)
    mean_gain = np.abs([grouping.mean_after(i)[0] for i in range(len(A))])  # |M_i|
    growth = np.cumsum([0 * A[0], *np.abs(A[:-1])], axis=0)  # of an error that is made at each step
    start, cut = simplified(factor_of(problem.initial.covariance), grid.width)
    residue = _Residue(TAIL * (cut + gamma * deviations(start)))  # (10)
    delta, mean, state, charge = *np.zeros((3, len(C.T))), 0.0
    forecasts: list[Forecast] = []
    changing = np.flatnonzero((gains[:-1] != gains[-2:-1]).any(axis=(1, 2))).max(initial=-1)
    settled = False
    for k, G in enumerate(gains[:-1]):
        if not settled:
            before = forecasts[-1].posterior if forecasts else start
            forecast, cuts = _forecast(problem, grouping, before, G)
            # The last layer may serve from here on. What that leaves out is cut like the rest.
            change = deviations(forecast.posterior - before)
            settled = k > changing and all(change <= 1e-13 * (grid.width + deviations(before)))
            density = _line_density(grid, deviations(forecast.jump))
        forecasts.append(forecast)
        drift = growth @ (per_step + cuts.step)  # (11); (L + 1, n)
        apart = residue.bound(A) + drift + mean_gain @ delta + by_law  # (12)
        state = np.maximum(state, apart.max(axis=0))
        # (13)
        update = np.abs(G) @ (cuts.sensor + gamma * np.abs(C) @ grid.reach) + gamma * grid.reach
        delta = residue.bound(G @ C @ A[-1]) + np.abs(G @ C) @ drift[-1]  # (14)
        delta += growth[-1] @ per_step + by_law[-1] + update + cuts.jump
        kept = A[0] - G @ C
        fresh = update + cuts.posterior + settled * TAIL * change  # (16)
        residue.advance(kept @ A[-1], np.hstack([kept * drift[-1], np.diag(fresh)]))  # (15)
        mean = np.maximum(mean, delta)
        charge += float(2 * delta @ density)  # (18)
    state = np.maximum(state, residue.bound(A[0]) + delta)  # (12), at the last decision
    schedule = Schedule(tuple(forecasts), (start, *(f.posterior for f in forecasts)), gains[-1])
    return schedule, Slip(mean, state, charge)


def _forecast(
    problem: Problem, grouping: Steps, before: Floats, G: Floats
) -> tuple[Forecast, _Cuts]:
    system, width, gamma = problem.system, problem.grid.width, grouping.rounding
    process, sensor = map(factor_of, system.covariances)
    inside, step = [before], 0 * width
    for _ in range(grouping.length):
        moved = squared(np.hstack([system.A @ inside[-1], process]))
        terms = np.abs(system.A) @ deviations(inside[-1]) + deviations(process)
        dropped = deviations(moved) * (deviations(moved) < 1e-12 * width)  # it goes into `step`
        inside.append(np.where(dropped[:, None] > 0, 0.0, moved))
        step = np.maximum(step, TAIL * (gamma * terms + dropped))  # (10)
    own = deviations(inside[-1])
    read = np.abs(system.C) @ own + deviations(sensor)
    innovation = np.hstack([system.C @ inside[-1], sensor])
    scale = read + 1e-6 * np.abs(system.C) @ width + 1e-300  # only sorts the directions
    turn = np.linalg.svd(np.nan_to_num(innovation / scale[:, None]))[2].T
    jump = G @ innovation @ turn
    error = np.pad(inside[-1], ((0, 0), (0, len(sensor)))) @ turn - jump
    # Under an optimal gain, each normal moves either the mean or the error about it, never both.
    seen = (1 / (own + width)) @ (np.abs(jump) - np.abs(error)) > 0
    J, cut = simplified(jump * seen, width)
    F, lost = simplified(error * ~seen, width)
    cut += deviations(jump * ~seen) + gamma * deviations(J)
    lost += deviations(error * seen) + gamma * own
    cuts = _Cuts(step, TAIL * gamma * read, TAIL * cut, TAIL * lost)  # (10)
    return Forecast(tuple(inside[1:]), G, J, F), cuts


def _line_density(grid: Grid, deviation: Floats) -> Floats:
    """(n,), kappa of (18): bounds the sum, over an axis's lines, of the jump's density near each.

    The lines are half a cell from a target, and then a cell apart. The nearest two take the density
    at 0.4 cells, which a slip under 0.1 cannot pass; the rest are under the tail beyond that.
    """
    near = np.minimum(0.4 * grid.width / deviation, 40.0)
    return np.asarray((2 * near + 1) * np.exp(-(near**2) / 2) / grid.width)
