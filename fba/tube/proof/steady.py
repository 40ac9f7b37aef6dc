"""Theorem 4 of docs/guarantees.md: every step after the plan, under its last law.

With v = (x, x - mu, the input before), the unsaturated loop is then v' = F v + f + L w. It is
held against a stationary Gaussian process y that is driven by the same noise. Their difference
obeys d' = F d + error, and a Lyapunov inequality, which is checked, bounds it at every step.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from fba.arrays import Bools, Floats
from fba.gaussian.exact import factor_of
from fba.gaussian.factors import deviations, squared
from fba.problem.definition import Problem
from fba.tube.proof.closed_loop import LARGEST, TAIL, ClosedLoop, closed_loop
from fba.tube.proof.plan import Plan

SLOWEST = 1 - 1e-9  # a pole above this is taken not to decay; that only refuses
DECAY = 1e-3  # of the transient, until which the loop is followed step by step
MOST_STEPS, MOST_ENTRIES = 10_000, 10_000_000  # of that part; a shorter one only lowers the bound


class UnsettledError(ArithmeticError):
    """The loop has no steady state that can be proved. Its argument names the cause."""


def is_steady(problem: Problem, plan: Plan) -> bool:
    """Whether the plan's last law goes on until the horizon."""
    return problem.task.is_safety and plan.steps < problem.task.horizon


def loop_of(problem: Problem, plan: Plan, transient: bool = True) -> ClosedLoop:
    """The unsaturated loop over all that the certificate must cover. Without `transient`, it is
    taken to be steady when the plan ends, which is quick and proves nothing."""
    if not is_steady(problem, plan):
        return closed_loop(problem, plan)
    law, N = SteadyLoop(problem, plan), problem.task.horizon
    steps = max(plan.steps, len(plan.filter_gains) - 1)
    if transient:
        most = min(MOST_STEPS, MOST_ENTRIES // (len(law.F) + len(law.H)) ** 2)
        slowest = law.poles[law.poles < 1 - 1 / max(most, 2)].max(initial=0.5)  # that can decay
        steps += min(int(np.log(DECAY) / np.log(slowest)), most)
    loop = closed_loop(problem, plan.prolonged(min(steps, N)))
    if steps >= N or not loop.is_finite:
        return loop
    return replace(loop, later=law.blocks(loop.end, N - steps + 1, transient))


def watched_coordinates(problem: Problem) -> Bools:
    """(m,): those that a box limits at the horizon, or that have a cost."""
    limited = problem.task.boxes.at(problem.task.horizon).bounded.any(axis=0)
    return np.asarray(limited | (problem.cost.coordinates > 0 if problem.cost else False))


def constant_states(problem: Problem) -> Bools:
    system = problem.system
    moves = system.A - np.eye(len(system.A)), system.B, system.offset, system.process_covariance
    return np.asarray(~np.column_stack(moves).any(axis=1))


def depends_on(pattern: Bools) -> Bools:
    """The reflexive and transitive closure of "row i reads column j"."""
    closure = pattern | np.eye(len(pattern), dtype=bool)
    for _ in range(len(pattern).bit_length()):
        closure = closure @ closure
    return np.asarray(closure)


@dataclass(frozen=True, eq=False)
class _Ellipsoid:
    """F' P F <= rho^2 P, for P = (R R')^-1. A given set lies within `radius` in P's norm."""

    R: Floats
    rho: float
    radius: float


class SteadyLoop:
    """v' = F v + f + L w, and the signals are H v + h. Each entry of v is one of three kinds:
    `constant`; `moving`, if it settles; or `drifting`, which no watched signal may depend on."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, system = problem, problem.system
        A, B, C, (n, p) = system.A, system.B, system.C, system.B.shape
        self.K, self.G = plan.gains[-1], plan.filter_gains[-1]
        self.state, self.input = plan.states[-2], plan.inputs[-1]
        self.W, self.V = map(factor_of, system.covariances)
        X, E, BEFORE = np.split(np.eye(n + self.K.shape[1]), [n, 2 * n])
        self.read = np.vstack([X - E, BEFORE])
        U, u = self.K @ self.read, self.input - self.K @ self.state
        forget, kept = np.eye(n) - self.G @ C, slice(len(BEFORE))
        self.F = np.vstack([A @ X + B @ U, forget @ A @ E, U[kept]])
        self.f = np.concatenate([B @ u + system.offset, np.zeros(n), u[kept]])
        self.L = np.hstack([(X.T + E.T @ forget) @ self.W, -E.T @ self.G @ self.V])
        self.H = np.vstack([problem.task.lift @ X, BEFORE, U])
        self.h = np.append(np.zeros(len(self.H) - p), u)
        self.gamma = 4 * (2 * (len(self.F) + len(self.H) + len(C)) + 8) * 2.0**-52  # errs high
        # What reads what, going by the terms, so that no cancellation can hide a dependence.
        law = (self.K != 0) @ (self.read != 0)
        filtered = np.eye(n, dtype=bool) | ((self.G != 0) @ (C != 0))
        reads = (A @ X != 0) | ((B != 0) @ law), filtered @ (A @ E != 0), law[kept]
        still = constant_states(problem)
        self.constant = np.concatenate(
            [still, still & ~self.G.any(axis=1), np.zeros(p, bool)[kept]]
        )
        self._classify(depends_on(np.vstack(reads)))

    def _classify(self, depends: Bools) -> None:
        if not np.isfinite(self.F).all():
            raise UnsettledError("the feedback overflows")
        system, radii = self.problem.system, np.zeros(len(self.F))
        for group in np.unique(depends & depends.T, axis=0):
            radii[group] = np.abs(np.linalg.eigvals(self.F[np.ix_(group, group)])).max()
        radii[self.constant] = 0
        self.drifting = np.asarray(depends @ (radii > SLOWEST))
        self.moving = ~self.drifting & ~self.constant
        self.poles = np.abs(np.linalg.eigvals(self.F[np.ix_(self.moving, self.moving)]))
        self.radius = float(radii[self.moving].max(initial=0))
        names = [*system.coordinates, *system.inputs * 2][: len(self.H)]
        watched = np.append(watched_coordinates(self.problem), np.ones(2 * len(self.K), bool))
        for signal in np.flatnonzero(watched[: len(self.H)] & ((self.H != 0) @ self.drifting)):
            raise UnsettledError(f"{names[signal]} does not settle")

    def _rounding(self, size: Floats) -> tuple[Floats, Floats]:
        """Given |v| <= size, the errors of one step in v and in the signals: the agent's, the
        plant's, and those of forming F, f, L, H and h."""
        system, n = self.problem.system, len(self.G)
        A, B, C, G = map(np.abs, (system.A, system.B, system.C, self.G))
        read = np.abs(self.read) @ size
        u = np.abs(self.input) + np.abs(self.K) @ (read + np.abs(self.state))
        x = 2 * (A @ read[:n] + B @ u + np.abs(system.offset)) + TAIL * np.abs(self.W).sum(axis=1)
        e = 2 * x + G @ (2 * C @ x + TAIL * np.abs(self.V).sum(axis=1))
        signals = np.abs(self.H) @ size + np.append(np.zeros(len(self.H) - len(u)), u)
        return self.gamma * np.concatenate([x, e, u])[: len(size)], self.gamma * signals

    def _with_drift(self, size: Floats, start: Floats, steps: int) -> Floats:
        """`size`, with bounds on the drifting entries: |v| <= start + z, where z' = |F| z + added.
        Those only enter the rounding. Twice the result covers the relative error of 1e9 steps."""
        own, F = self.drifting, np.abs(self.F)
        added = F @ np.where(own, start, size) + np.abs(self.f) + TAIL * deviations(self.L)
        growth, total = F[np.ix_(own, own)], np.maximum((1 + self.gamma) * added - start, 0)[own]
        for _ in range(steps.bit_length()):
            total, growth = total + growth @ total, growth @ growth
        size = size.copy()
        size[own] = 2 * (start[own] + total)
        return size

    def _invariant(self, widths: Floats, *factors: Floats) -> _Ellipsoid:
        """About the sum of a box and of the factors' images of the unit ball: the smallest of the
        guesses that pass the check."""
        F, found = self.F[np.ix_(self.moving, self.moving)], []
        widths = widths + self.gamma * sum(np.abs(own).sum(axis=1) for own in factors) + 1e-100
        for R in _guesses(F, np.hstack([np.diag(widths), *factors]), (1 + self.radius) / 2):
            X = solve_triangular(R, np.eye(len(R)), lower=True, check_finite=False)
            # R^-1 = (X R)^-1 X, and X R is within `doubt` of the identity.
            doubt = _norm(X @ R - np.eye(len(R))) + self.gamma * _norm(np.abs(X) @ np.abs(R))
            rho = _norm(X @ F @ R) + self.gamma * _norm(np.abs(X) @ np.abs(F) @ np.abs(R))
            if doubt < 0.01 and (rho := rho / (1 - doubt)) < 1:
                radius = np.linalg.norm(np.abs(X) @ widths) + sum(_norm(X @ own) for own in factors)
                found.append(_Ellipsoid(R, rho, 1.02 * float(radius)))
        if not found:
            raise UnsettledError("the loop settles too slowly for a proof")
        return min(found, key=lambda one: np.log(one.radius * deviations(one.R)).sum())

    @np.errstate(all="ignore")  # what overflows fails a check
    def blocks(
        self, end: tuple[Floats, ...], steps: int, transient: bool
    ) -> tuple[tuple[ClosedLoop, int], ...]:
        """Two steps of y, with the rounding that covers a block of steps; and that block's length.
        `end` is the mean, factor and rounding of (x, mu, the input before) at the first step."""
        moving, fixed, n = self.moving, self.constant, len(self.G)
        change = np.vstack([np.eye(n, len(self.F)), self.read])  # to v; it is its own inverse
        mean, factor, rounding = (change @ part for part in end)
        start = np.abs(change) @ (np.abs(end[0]) + TAIL * deviations(end[1]) + deviations(end[2]))
        centre, spread, link, unlike, misfit = self._stationary(mean, factor)
        longest = TAIL + len(link) ** 0.5  # zeta_0 is longer with a chance under exp(-TAIL^2 / 2)
        apart = transient * (mean - centre)[:, None], transient * longest * unlike
        gap = deviations(rounding) + self.gamma * start
        first = self._invariant(gap[moving], *(own[moving] for own in apart))
        gap += sum(map(deviations, apart))
        bulk = np.abs(centre) + TAIL * deviations(spread) + gap
        bulk[moving] += first.radius * deviations(first.R)
        misfit += np.abs(self.F[:, fixed]) @ gap[fixed]
        size = 2 * bulk
        for _ in range(4):  # the errors depend on the sizes, and the sizes on the errors
            size = self._with_drift(size, start, steps)
            errors, in_signals = self._rounding(size)
            second = self._invariant((errors + misfit)[moving])
            held = second.R * second.radius / (1 - second.rho)
            needed = bulk[moving] + deviations(held)
            if (needed <= size[moving]).all() and size.max() < LARGEST:
                break
            size[moving] = 2 * needed
        else:
            raise UnsettledError("the loop amplifies its rounding errors")
        in_signals += np.abs(self.H[:, fixed]) @ gap[fixed]
        means, factors = np.array([self.H @ centre + self.h] * 2), np.array([self.H @ spread] * 2)
        steady, H = ClosedLoop(means, factors, np.array([link] * 2), factors), self.H[:, moving]
        found, done = [], 0
        while done < steps:
            left = first.rho**done * first.radius * first.R
            is_over = not transient or (deviations(left) <= deviations(held)).all()
            length = steps - done if is_over else min(3 * done + 4, steps - done)
            parts = H @ left, H @ held, len(H) ** 0.5 * np.diag(in_signals)
            error = 3**0.5 * np.hstack(parts)  # Cauchy-Schwarz, here and just above
            found.append((replace(steady, rounding=np.array([error, error])), length))
            done += length
        return tuple(found)

    def _stationary(self, mean: Floats, factor: Floats) -> tuple[Floats, ...]:
        """y = centre + spread zeta, where zeta is a stationary chain of standard normals with this
        link. Then the factor of v - y at the first step, and how far y is from obeying the loop.

        The first normals of zeta are those of the constants, and never change.
        """
        moving, fixed = self.moving, self.constant
        F, rest = self.F[np.ix_(moving, moving)], self.F[np.ix_(moving, fixed)]
        units = deviations(factor) + 1e-6 * np.abs(mean) + 1e-150
        _, values, basis = np.linalg.svd((factor / units[:, None])[fixed])
        factor, count = factor @ basis.T, int((values > 1e-8).sum())
        # The means, and the constants' part of the factor, are fixed points.
        given = np.column_stack([mean, factor[:, :count]])
        driven = rest @ given[fixed] + np.outer(self.f[moving], np.eye(1, count + 1))
        steady = given * fixed[:, None]
        steady[moving] = np.linalg.solve(np.eye(len(F)) - F, driven)
        missed = F @ steady[moving] + driven - steady[moving]
        own = np.zeros((len(F), factor.shape[1] - count))
        own[:, : len(F)] = _summed(F, self.L[moving])
        own = own @ _nearest_rotation(own, factor[moving, count:])
        moved = np.hstack([F @ own, self.L[moving]])
        turn = _nearest_rotation(own, moved)
        spread, misfit = np.zeros_like(factor), np.zeros(len(mean))
        spread[:, :count], spread[moving, count:] = steady[:, 1:], own
        misfit[moving] = np.abs(missed[:, 0]) + TAIL * deviations(missed[:, 1:])
        misfit[moving] += TAIL * deviations(moved - own @ turn)
        link = block_diag(np.eye(count), turn[:, : len(turn)])
        return steady[:, 0], spread, link, factor - spread, misfit


def _guesses(F: Floats, M: Floats, r: float) -> Iterator[Floats]:
    """Lower triangular R, with F R R' F' <= r^2 R R' and about the shape of M. A sum over the
    steps suits modes that are alike. Eigenvectors suit those of very different speeds."""
    rough = deviations(_summed(F / r, M))
    yield _summed(F / r, np.hstack([M, np.diag(1e-3 * rough)]))  # which is well conditioned
    with suppress(np.linalg.LinAlgError):
        V = np.linalg.eig(F)[1]
        blurred = np.hstack([M, np.diag(1e-4 * deviations(M))])
        V = V * np.linalg.norm(np.linalg.solve(V, blurred), axis=1)
        R = np.array(np.linalg.qr(np.hstack([V.real, V.imag]).T, "r")).T
        if np.diag(R).all():
            yield R


def _summed(F: Floats, L: Floats) -> Floats:
    """A lower triangular factor of the sum over k of F^k L L' F'^k, by doubling."""
    L = np.hstack([L, 0 * F])
    for _ in range(45):
        L, F = squared(np.hstack([L, F @ L])), F @ F
        if not np.abs(F).max(initial=0) > 1e-60:
            break
    return np.asarray(np.linalg.qr(L.T, "r")).T


def _nearest_rotation(factor: Floats, wanted: Floats) -> Floats:
    """The Q with orthonormal rows that brings `factor` Q nearest to `wanted`, by Procrustes."""
    units = (deviations(factor) + deviations(wanted) + 1e-150)[:, None]
    left, _, right = np.linalg.svd((factor / units).T @ (wanted / units), full_matrices=False)
    return np.asarray(left @ right)


def _norm(M: Floats) -> float:
    if not M.size:
        return 0.0
    return float(np.linalg.norm(M, 2)) if np.isfinite(M).all() else np.inf
