"""The problem as the optimiser sees it: the filter's covariances, and units in which to measure.

Its state is widened to the closed loop's signals: the plant's states, the outputs and, under a rate
limit, the input before. So boxes lie along its axes. In this file and those that use it, n counts
all of these, and m the states and the outputs.

For a long safety task, step T of a path is a steady state, which stands for all the later steps.

Nothing here enters the certificate, but for the filter's gains, which it takes as they come.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fba.arrays import Bools, Floats
from fba.belief.kalman import Design, Schedule
from fba.boxes import Boxes
from fba.plant.interface import Dynamics
from fba.plant.linear import LinearPlant, at
from fba.problem.definition import Initial, Problem
from fba.task.definition import Task
from fba.tube.optimiser import kernels, steady, varying
from fba.tube.optimiser.curved_limits import without_idle_faces
from fba.tube.optimiser.curves import Curve, Tuning
from fba.tube.optimiser.parts import Filter, Parts, Units, widening
from fba.tube.optimiser.scales import reach_of, resting_input, scale_of
from fba.tube.optimiser.settings import LEAST_DEVIATION
from fba.tube.proof.legs import on_schedule
from fba.tube.proof.plan import Chances
from fba.tube.proof.steady import constant_states, depends_on, watched_coordinates


@dataclass(frozen=True, eq=False)
class Model:
    problem: Problem  # with its horizon cut to T, if there is a steady state
    widen: Floats  # from what the law reads to the widened state
    offset: Floats  # (steps, n); the last is for all later steps
    AB: Floats  # (steps, n, n + p), [A B], likewise
    filter_gains: Floats  # (horizon + 1 or 2, states, q); the last is for all later steps
    jumps: Floats  # (horizon + 1, n, n), D_t: of the filter's mean, at a measurement
    errors: Floats  # (horizon + 1, n + p, n + p), S_t: of the true state about that mean, padded
    rest: Floats  # (n + p,): the initial mean, and the input in U that comes nearest to holding it
    scale: Floats  # (n + p,): a large move of each state and input
    drift: Floats  # (horizon + 1, n): the mean under the resting input
    authority: Floats  # (horizon + 1, n): how far from that large inputs can have moved each state
    tail: int  # the steps for which the steady state stands; 0 without one
    drifting: Bools  # (n,): the states that need not settle
    seconds: float  # that it took to build
    curve: Curve | None = None  # of a nonlinear plant, whose matrices are those along one path
    tuning: Tuning | None = None  # for a bound from samples, where J is all there is to judge by
    given: Task | None = None  # the task, where `problem` has it without faces that cannot be met

    def about(self, path: Floats, refilter: bool = True) -> "Model":
        """Linearised along a path."""
        if not (self.curve and self.tuning):
            return self
        model = self.with_dynamics(self.curve.along(path, self.scale))
        if not refilter:
            return model
        gains, jumps, errors = self.curve.filter(path, model.AB, self.scale, self.tuning)
        return replace(model, filter_gains=gains, jumps=jumps, errors=errors)

    def with_dynamics(self, dynamics: Dynamics) -> "Model":
        return replace(self, AB=dynamics.AB, offset=dynamics.offset)

    def on_schedule(self, chances: Sequence[Chances]) -> "Model":
        problem = on_schedule(self.problem, chances)
        return self if problem is self.problem else replace(self, problem=problem)

    @property
    def whole(self) -> Problem:
        task = self.given or self.problem.task
        return replace(self.problem, task=replace(task, horizon=task.horizon + self.tail))

    def work(self, T: int) -> float:
        """What a descent over T steps takes, in steps of a small plant."""
        size = 1 + (self.n / 16) ** 2 + min(len(self.problem.task.avoid), 10) / 20
        return (T + 15) * size * (3 if self.curve else 1)

    @property
    def n(self) -> int:
        return int(self.AB.shape[1])

    @property
    def m(self) -> int:
        return len(self.problem.task.lift)

    def narrowed(self, points: Floats) -> Floats:
        """What the law reads of (..., n) widened states: all but the outputs."""
        return np.delete(points[..., : self.n], range(self.problem.plant.n, self.m), axis=-1)

    @property
    def arena(self) -> Boxes:
        """The grid's domain as a box over the m coordinates, if there is one."""
        domain, free = self.problem.domain, np.full(self.m - self.problem.plant.n, np.inf)
        box = [(np.append(domain.lower, -free), np.append(domain.upper, free))] if domain else []
        is_angle = np.isin(np.arange(self.m), self.problem.task.as_written.angles)
        return Boxes.of(box, self.m).grown(np.where(is_angle, np.inf, 0))  # a circle has no edge

    @cached_property
    def avoid_is_timed(self) -> bool:
        """Whether it matters when a place is passed. It does for an obstacle that drifts by."""
        task, unmoved = self.problem.task, self.authority[-1, : self.m] == 0
        return bool(task.avoid) and bool(
            task.unsafe.timed.any() or task.avoid.bounded[:, unmoved].any()
        )

    def when_drifting_by(self, boxes: Boxes, margin: Floats | float) -> Boxes:
        """With each window cut to the steps at which the coordinates that no input moves are in
        the box. Given a margin, a box that they cross between two steps counts at both."""
        unmoved = (self.authority[-1, : self.m] == 0) & boxes.bounded.any(axis=0)
        if not unmoved.any():
            return boxes
        drift = self.drift[:, None, : self.m][..., unmoved]
        around = [drift, np.vstack([drift[:1], drift[:-1]]), np.vstack([drift[1:], drift[-1:]])]
        around = around if np.any(margin) else around[:1]
        lower, upper = (boxes.lower - margin)[:, unmoved], (boxes.upper + margin)[:, unmoved]
        within = ((np.max(around, 0) >= lower) & (np.min(around, 0) <= upper)).all(axis=2)
        within &= boxes.active(np.arange(len(drift)))
        first = np.where(within.any(axis=0), within.argmax(axis=0), len(drift))
        last = len(drift) - 1.0 - within[::-1].argmax(axis=0)
        return replace(boxes, during=np.column_stack([first, last]))

    def least_covariances(self, T: int) -> Floats:
        """(T + 1, n + p, n + p): what no feedback can take off the state, with a floor."""
        least = self.errors[: T + 1] + np.diag((LEAST_DEVIATION * self.scale) ** 2)
        least[:, : self.n, : self.n] += self.jumps[: T + 1]
        return least

    def speed(self, T: int) -> tuple[Floats, Floats]:
        """Rows and targets that are met at an equilibrium. A speed counts by how far it would carry
        a state in T steps, if it can be cut."""
        units = (self.authority[-1] > 0) * ~self.drifting * max(T, 1) / self.scale[: self.n]
        AB = at(self.AB, T)
        return (AB - np.eye(*AB.shape)) * units[:, None], -at(self.offset, T) * units

    def gains(self, Q: Floats) -> Floats:
        """The LQR for these weights, which it changes. A steady law's horizon is infinite."""
        if self.tail:
            kept = np.append(~self.drifting, np.ones(len(self.scale) - self.n, bool))
            AB = self.AB[0] * np.outer(kept[: self.n], kept)
            Q[-1] *= np.outer(kept, kept) / min(self.tail, len(Q))
            Q[-1] += AB.T @ steady.cost_to_go(AB, Q[-1]) @ AB
        return self.law(Q, np.zeros(Q.shape[:2]), np.zeros((len(Q), self.n)))[0]

    def law(self, Q: Floats, q: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """K and k of `kernels.riccati`."""
        n, size = self.AB.shape[1:]
        K, k = np.empty((len(Q), size - n, n)), np.empty((len(Q), size - n))
        kernels.riccati(self.AB, Q, q, gap, K, k)
        return K, k

    def step(self, path: Floats, Q: Floats, q: Floats) -> Floats:
        """The change of least cost that leaves the path obeying the dynamics. A steady state is
        made an equilibrium by a stiff penalty, which is added to Q and q."""
        if self.tail:
            rows, targets = self.speed(len(path))
            stiffness = 100 * float(np.einsum("tii,i->", Q, self.scale**2))
            Q[-1] += stiffness * rows.T @ rows
            q[-1] += stiffness * (rows @ path[-1] - targets) @ rows
        gap = np.zeros((len(path), self.n))
        if len(self.AB) == 1:
            gap[:-1] = path[:-1] @ self.AB[0].T + self.offset - path[1:, : self.n]
        else:
            moved = np.einsum("tij,tj->ti", self.AB[: len(path)], path) + self.offset[: len(path)]
            gap[:-1] = moved[:-1] - path[1:, : self.n]
        change = np.empty_like(path)
        kernels.roll_out(self.AB, *self.law(Q, q, gap), gap, change)
        return change

    def covariances(self, K: Floats) -> Floats:
        """(T + 1, n + p, n + p): of the true state and the input, under these gains."""
        out = np.empty((len(K), *self.errors.shape[1:]))
        kernels.covariances(self.AB, K, self.jumps, out)
        if self.tail:
            n, lift = self.n, np.vstack([np.eye(self.n), K[-1]])
            F = self.AB[0] @ lift * ~self.drifting[:, None]
            out[-1] = lift @ steady.covariance(F, out[-1, :n, :n], self.jumps[-1]) @ lift.T
        out += self.errors[: len(K)]
        return out


def filter_of(problem: Problem, steps: int) -> Schedule:
    """Its floor is far above rounding error, and far below what the task can tell apart."""
    task, n = replace(problem.task, horizon=steps), problem.plant.n
    problem = replace(problem, task=task)
    boxes = task.goal + task.visit + task.stay
    fineness = np.abs(task.lift) / (boxes.upper - boxes.lower).min(axis=0, initial=np.inf)[:, None]
    finest = 1 / np.maximum(1 / scale_of(_widened(problem))[:n], fineness.max(axis=0))
    floor = 1e-7 * finest + 1e-10 * np.abs(problem.initial.mean)
    return Design(problem, floor, unread=1e-13).every_step(task.horizon)


def _widened(problem: Problem) -> Problem:
    """With a constant linear plant and its initial belief over the widened state."""
    system, p, lift = problem.system, problem.plant.p, problem.task.lift
    before = problem.rate.initial if problem.rate else np.zeros(0)
    E, remember = np.hsplit(widening(problem), [problem.plant.n])
    wide = replace(
        system,
        A=E @ system.A @ np.eye(*E.T.shape),
        B=E @ system.B + np.eye(len(E), p, -len(lift)),
        offset=E @ system.offset,
        process_covariance=E @ system.process_covariance @ E.T,
    )
    mean = E @ problem.initial.mean + remember @ before
    initial = Initial(mean, E @ problem.initial.covariance @ E.T)
    return replace(problem, system=wide, initial=initial)


def drifting_states(problem: Problem) -> Bools:
    """The states on which nothing depends that the task or the cost watches in the long run. None,
    unless some of them do not decay, and none grows exponentially."""
    A, read = problem.system.A, problem.task.lift[watched_coordinates(problem)].any(axis=0)
    free = ~(read @ depends_on(A != 0))
    radius = np.abs(np.linalg.eigvals(A[np.ix_(free, free)])).max(initial=0)
    return np.asarray(free & (abs(radius - 1) < 1e-6))


def model_of(
    problem: Problem, steps: int | None = None, drifts: bool | np.bool_ = False, learns: bool = True
) -> Model:
    """With `steps` under the horizon, a steady state follows them. It may leave states adrift, and
    its filter may stop learning the constants."""
    began, plant, horizon = time.perf_counter(), problem.plant, problem.task.horizon
    tail, free, curve, tuning, given = 0, np.zeros(plant.n, bool), None, None, None
    if problem.varying:
        given, problem = problem.task, without_idle_faces(problem)
    if not isinstance(plant, LinearPlant):
        curve, tuning = Curve.of(problem), Tuning()
        parts = varying.about_rest(curve, tuning)
    elif problem.varying:
        parts = varying.by_step(problem, plant)
    else:
        tail, free = horizon - (steps or horizon), drifting_states(problem) & drifts
        problem = replace(problem, task=replace(problem.task, horizon=horizon - tail))
        parts = _constant_parts(problem, is_steady=tail > 0, learns=learns)
    (units, dynamics, kalman), widen = parts, widening(problem)
    return Model(
        problem=problem,
        widen=widen,
        offset=dynamics.offset,
        AB=dynamics.AB,
        filter_gains=kalman.gains,
        jumps=kalman.jumps,
        errors=kalman.errors,
        rest=units.rest,
        scale=units.scale,
        drift=units.drift,
        authority=units.authority,
        tail=tail,
        drifting=np.asarray(widen[:, : plant.n] != 0) @ free,
        seconds=time.perf_counter() - began,
        curve=curve,
        tuning=tuning,
        given=given,
    )


def _constant_parts(problem: Problem, is_steady: bool, learns: bool) -> Parts:
    """For a linear plant that does not change with time."""
    wide, schedule = _widened(problem), filter_of(problem, problem.task.horizon)
    gains = schedule.gains[: -1 if is_steady else None]
    if is_steady:  # a constant that is known stays exact
        gains[:, constant_states(problem) & (np.diag(problem.initial.covariance) == 0)] = 0
        if not learns:
            gains[-1, constant_states(problem)] = 0
    n, p, scale = problem.plant.n, problem.plant.p, scale_of(wide)
    lift = widening(problem)[:, :n]
    jumps = lift @ np.array([forecast.jump for forecast in schedule.forecasts])
    errors = lift @ np.array([forecast.posterior for forecast in schedule.forecasts])
    errors = np.pad(errors, ((0, 0), (0, p), (0, 0)))
    resting = resting_input(problem, np.append(scale[:n], scale[-p:]))
    return Parts(
        Units(np.append(wide.initial.mean, resting), scale, *reach_of(wide, resting, scale[-p:])),
        Dynamics(np.hstack([wide.system.A, wide.system.B])[None], wide.system.offset[None]),
        Filter(gains, jumps @ jumps.mT, errors @ errors.mT),
    )
