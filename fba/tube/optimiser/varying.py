"""The parts of a `Model` for a plant that is not linear, or changes with time. What its inputs can
do is found by trying some."""

from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.plant.interface import Plant
from fba.plant.linear import LinearPlant
from fba.problem.definition import Problem
from fba.tube.optimiser.curves import Curve, Tuning, filter_along
from fba.tube.optimiser.scales import distances, state_scales
from fba.tube.optimiser.settings import LEAST_DEVIATION

TRIALS = 48  # of random inputs


@np.errstate(all="ignore")
def parts_of(problem: Problem) -> dict[str, Any]:
    plant, task, (n, p) = problem.plant, problem.task, problem.system.B.shape
    m, remembered = len(task.lift), p * bool(problem.rate)
    inputs, resting = np.ptp(problem.input.window, axis=0) / 2, _resting_input(problem)
    drift, authority, reach = _explored(problem, resting, remembered)
    blur = np.sqrt(np.diag(task.lift @ problem.initial.covariance @ task.lift.T))
    blur = np.pad(blur, (0, remembered))
    scale = np.append(state_scales(*distances(task, drift[0], blur), np.hypot(reach, blur)), inputs)
    widen = np.zeros((m + remembered, n + remembered))
    widen[:m, :n], widen[m:, n:] = task.lift, np.eye(remembered)
    rest = np.append(drift[0], resting)
    parts = {"widen": widen, "rest": rest, "scale": scale, "drift": drift, "authority": authority}
    parts["drifting"] = np.zeros(len(widen), bool)
    if isinstance(plant, LinearPlant):
        return parts | _by_step(problem, plant, scale)
    from fba.plant.nonlinear import NonlinearPlant

    assert isinstance(plant, NonlinearPlant)
    curve, tuning = Curve(problem, plant), Tuning()
    # A plant at rest may hide a state from its sensors, so the inputs are stirred.
    path = np.tile(rest, (task.horizon + 1, 1))
    path[:, -p:] += 0.3 * inputs * np.random.default_rng(0).choice([-1, 1], (len(path), p))
    parts |= curve.along(path, scale)
    parts |= curve.filter(path, parts["AB"], scale, tuning)
    # A large move of an angle, say, is a radian or two, however far the inputs could spin it.
    least = parts["errors"] + np.diag((LEAST_DEVIATION * scale) ** 2)
    ranges = 2 * np.median(curve.linear_ranges(path, scale, least, tuning), axis=0)
    is_free = ~np.isin(np.arange(len(scale)), task.boxes.axes) & (np.arange(len(scale)) < n)
    parts["scale"] = np.where(is_free, np.minimum(scale, ranges), scale)
    return parts | {"curve": curve, "tuning": tuning}


def _by_step(problem: Problem, plant: LinearPlant, scale: Floats) -> dict[str, Any]:
    steps, (n, p) = np.arange(problem.task.horizon + 2), problem.system.B.shape
    A, B, offset, W, C, E = (
        own[steps.clip(max=len(own) - 1)]
        for own in (plant.A, plant.B, plant.offset, plant.W, plant.C, plant.E)
    )
    size, m = len(scale) - p, n + E.shape[1]
    lifts = np.tile(np.eye(size, n), (len(steps), 1, 1))
    lifts[:, n:m] = E
    AB = np.concatenate([lifts[1:] @ A[:-1] @ np.eye(n, size), lifts[1:] @ B[:-1]], axis=2)
    AB[:, m:, size:] = np.eye(size - m, p)
    parts = {"AB": AB, "offset": np.einsum("tij,tj->ti", lifts[1:], offset[:-1])}
    return parts | filter_along(problem, A[:-1], C[:-1], W[:-1], lifts[:-1], scale)


def _resting_input(problem: Problem) -> Floats:
    """The input that comes nearest to holding the start still, by Gauss and Newton's method. A
    delayed input is taken to have been the same for ever."""
    plant, limits, eq = problem.plant, problem.input, problem.equations
    assert eq
    x, u, n = problem.initial.mean.copy(), limits.centre, len(eq.states)
    half, past = np.ptp(limits.window, axis=0) / 2, np.eye(len(u))[[j for j, _ in eq.transit]]
    transit = slice(eq.known, eq.known + len(past))
    for _ in range(5):
        x[transit] = past @ u
        A, B, _ = plant.linearised(x, u, 0)
        push, miss = (
            (B + A[:, transit] @ past)[:n] * half,
            x - plant.predict(x[None], u[None], 0)[0],
        )
        units = np.abs(push).sum(axis=1) + np.abs(miss[:n]) + 1e-300
        if np.isfinite(units).all():
            move = np.linalg.lstsq(push / units[:, None], miss[:n] / units, rcond=1e-4)[0]
            u = limits.saturate(np.clip(u + move * half, *limits.window))
    return u


def _explored(problem: Problem, resting: Floats, remembered: int) -> tuple[Floats, Floats, Floats]:
    """`Model.drift` and `Model.authority`; and a typical move in a quarter of the horizon."""
    plant: Plant = problem.plant
    horizon, limits, rng = problem.task.horizon, problem.input, np.random.default_rng(0)
    spells = np.ceil((horizon + 1) / rng.choice([1, 3, 8, 20], (TRIALS, len(resting))))
    x, u = np.tile(problem.initial.mean, (TRIALS, 1)), np.tile(resting, (TRIALS, 1))
    seen, before = list[Floats](), np.tile(problem.input_before, (TRIALS, 1))
    for t in range(horizon + 1):
        z = np.hstack([plant.coordinates(x, t), before[:, :remembered]])
        seen.append(np.where(np.abs(z) < 1e30, z, seen[-1] if t else 0.0))
        ends = np.where(rng.random(u.shape) < 0.5, *limits.window)
        u = np.where(t % spells == 0, resting + (ends - resting) * rng.random(u.shape) ** 0.5, u)
        u[0] = resting
        x = plant.predict(x, before := limits.saturate(u), t)
    found = np.array(seen)
    moves = np.maximum.accumulate(np.abs(found[:, 1:] - found[:, :1]))
    typical = np.quantile(moves[min(max(horizon // 4, x.shape[1]), horizon)], 0.6, axis=0)
    authority = 2 * np.quantile(moves, 0.9, axis=1)
    # An unstable plant goes far beyond anything that a controller would let it do.
    early = np.quantile(moves[min(max(horizon // 30, x.shape[1]), horizon)], 0.6, axis=0)
    typical = np.where(early > 0, np.minimum(typical, 100 * early), typical)
    return found[:, 0], authority, np.where(typical > 0, typical, authority[-1] / 2)
