"""The parts of a `Model` for a plant that is not linear, or changes with time. What its inputs can
do is found by trying some."""

import numpy as np

from fba.arrays import Floats
from fba.plant.interface import Dynamics, Plant
from fba.plant.linear import LinearPlant, at_steps
from fba.problem.definition import Problem
from fba.tube.optimiser.curves import Curve, Tuning
from fba.tube.optimiser.parts import Parts, Units, filter_along, lifts_along, widened
from fba.tube.optimiser.scales import distances, state_scales
from fba.tube.optimiser.settings import LEAST_DEVIATION

TRIALS = 48  # of random inputs
STIR = 0.3  # of each input's scale, as a plant at rest may hide a state from its sensors


@np.errstate(all="ignore")
def by_step(problem: Problem, plant: LinearPlant) -> Parts:
    """For a linear plant, whose model is the same along every path."""
    units, steps = _units(problem), problem.task.horizon + 1
    path = np.zeros((steps, plant.n + plant.p))
    AB, offset = plant.dynamics_along(path, units.scale)
    lifts = lifts_along(problem, path[:, : plant.n], units.scale, first=1)
    dynamics = Dynamics(widened(problem, AB, lifts), np.einsum("tij,tj->ti", lifts, offset))
    A, W = AB[..., : plant.n], at_steps(plant.W, 0, steps)
    return Parts(units, dynamics, filter_along(problem, path, A, W, units.scale))


@np.errstate(all="ignore")
def about_rest(curve: Curve, tuning: Tuning) -> Parts:
    """For a nonlinear plant, along a path that stays at the start while its inputs are stirred."""
    task, n, p, units = curve.problem.task, curve.plant.n, curve.plant.p, _units(curve.problem)
    path, scale = np.tile(units.rest, (task.horizon + 1, 1)), units.scale
    path[:, -p:] += STIR * scale[-p:] * np.random.default_rng(0).choice([-1, 1], (len(path), p))
    dynamics = curve.along(path, scale)
    kalman = curve.filter(path, dynamics.AB, scale, tuning)
    # A large move of an angle, say, is a radian or two, however far the inputs could spin it.
    least = kalman.errors + np.diag((LEAST_DEVIATION * scale) ** 2)
    ranges = 2 * np.median(curve.linear_ranges(path, scale, least, tuning), axis=0)
    is_free = ~np.isin(np.arange(len(scale)), task.boxes.axes) & (np.arange(len(scale)) < n)
    scale = np.where(is_free, np.minimum(scale, ranges), scale)
    return Parts(units._replace(scale=scale), dynamics, kalman)


def _units(problem: Problem) -> Units:
    task, remembered = problem.task, problem.plant.p if problem.rate else 0
    inputs, resting = np.ptp(problem.input.window, axis=0) / 2, _resting_input(problem)
    drift, authority, reach = _explored(problem, resting, remembered)
    blur = np.sqrt(np.diag(task.lift @ problem.initial.covariance @ task.lift.T))
    blur = np.pad(blur, (0, remembered))
    scale = np.append(state_scales(*distances(task, drift[0], blur), np.hypot(reach, blur)), inputs)
    return Units(np.append(drift[0], resting), scale, drift, authority)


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
