"""What a `Model` is made from, whatever the plant. Its fields say what each array means."""

from typing import NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.plant.interface import Dynamics
from fba.problem.definition import Problem
from fba.tube.optimiser import kernels

IMAGINED = 1e-7  # of each state's scale: a noise that keeps the filter's gains well defined


class Units(NamedTuple):
    rest: Floats
    scale: Floats
    drift: Floats
    authority: Floats


class Filter(NamedTuple):
    gains: Floats
    jumps: Floats
    errors: Floats


class Parts(NamedTuple):
    units: Units
    dynamics: Dynamics  # of the widened state
    filter: Filter


def widening(problem: Problem) -> Floats:
    """`Model.widen`: from the state and, under a rate limit, the input before."""
    (m, n), remembered = problem.task.lift.shape, problem.plant.p if problem.rate else 0
    widen = np.zeros((m + remembered, n + remembered))
    widen[:m, :n], widen[m:, n:] = problem.task.lift, np.eye(remembered)
    return widen


def lifts_along(problem: Problem, states: Floats, scale: Floats, first: int = 0) -> Floats:
    """(steps, widened, n): the slopes of the widened state in the plant's."""
    plant = problem.plant
    lifts = np.tile(np.eye(len(scale) - plant.p, plant.n), (len(states), 1, 1))
    lifts[:, plant.n : len(problem.task.lift)] = plant.outputs_along(states, scale, first)
    return lifts


def widened(problem: Problem, AB: Floats, lifts: Floats) -> Floats:
    """[A B] of the widened state, from the plant's and the lifts of the steps after."""
    (steps, size, n), m, p = lifts.shape, len(problem.task.lift), problem.plant.p
    wide, rows = np.zeros((steps, size, size + p)), lifts @ AB
    wide[..., :n], wide[..., size:] = rows[..., :n], rows[..., n:]
    wide[:, m:, size:] = np.eye(size - m, p)
    return wide


def filter_along(problem: Problem, path: Floats, A: Floats, W: Floats, scale: Floats) -> Filter:
    """Kalman's, for the plant's linear model along a path, with the process noise W."""
    plant, steps = problem.plant, len(path)
    n, p, q = plant.n, plant.p, plant.q
    C, lifts = plant.sensors_along(path[:, :n], scale), lifts_along(problem, path[:, :n], scale)
    floor = IMAGINED * scale[:n]
    V = problem.system.measurement_covariance + (np.abs(C) @ floor)[..., None] ** 2 * np.eye(q)
    P, S, G = np.empty((steps, n, n)), np.empty((steps, n, n)), np.empty((steps, n, q))
    P[0] = problem.initial.covariance + np.diag(floor**2)
    A, C, W, V = map(np.ascontiguousarray, (A, C, W + np.diag(floor**2), V))
    kernels.kalman(A, C, W, V, P, G, S)
    moved = lifts @ G
    jumps = moved @ (C @ P @ C.mT + V) @ moved.mT
    errors = np.pad(lifts @ S @ lifts.mT, ((0, 0), (0, p), (0, p)))
    return Filter(np.nan_to_num(G, posinf=0, neginf=0), jumps, errors)
