"""Settings that may raise a tube's poor bound, and the bounds that they give."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fba.errors import InputError
from fba.gaussian.factors import deviations
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.remedies import Remedy, better_sensors, short, smaller, surer_start, wider_inputs
from fba.problem.definition import Problem
from fba.runtime import OutOfTimeError, deadline
from fba.tube.clocks import without_clocks
from fba.tube.controller import TubeController
from fba.tube.impossible import Ceilings

GRID_SECONDS, TUBE_SECONDS = 4.0, 8.0  # after which trials stop
GRID_STATES = 6  # a first grid on more states seldom proves anything

_ORDER = {
    "saturation": ("rate", "inputs", "horizon", "sensors", "noise", "prior"),
    "missed_goal": ("horizon", "inputs", "rate", "sensors", "noise", "prior"),
    "collision_at_decision": ("inputs", "rate", "sensors", "horizon", "noise", "prior"),
    "start": ("prior",),
    "numerical": ("inputs", "noise"),
}


def try_out(
    problem: Problem, grid: Remedy | None, cause: str, wanted: float, solve: Solve
) -> dict[Remedy, float]:
    """The bound under each remedy, until one of them reaches `wanted`."""
    tried: dict[Remedy, float] = {}

    def attempt(remedy: Remedy) -> None:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            tried[remedy] = solve(remedy.applied_to(problem), Options()).bound

    if grid:
        # The smallest grid compiles the kernels, which the deadline should not count.
        attempt(first := Remedy("", grid.settings | {"grid.cells": 1}))
        if tried.pop(first, None) is not None:
            with suppress(OutOfTimeError), deadline(GRID_SECONDS):
                attempt(grid)
    with suppress(OutOfTimeError), deadline(TUBE_SECONDS):
        for remedy in _changes(problem, cause):
            if max(tried.values(), default=0) < wanted:
                attempt(remedy)
    return tried


def on_the_grid(tube: TubeController, ceilings: Ceilings) -> Remedy | None:
    """The grid's laws can branch, and keep within the input limits. Its domain is the problem's
    own, or else takes in the tube, and no more than a little beyond `stay`."""
    problem, states = tube.problem, tube.problem.system.states
    clocks, settings = (not problem.task.formula and without_clocks(ceilings)) or ([], {})
    name, kept = "the grid in place of the tube", ~np.isin(states, clocks)
    name += f", and windows in time in place of {' and '.join(clocks)}" * bool(clocks)
    if kept.sum() > GRID_STATES or problem.rate or problem.cost or problem.task.angles:
        return None
    settings = {"method.bound": "risk"} | settings
    if problem.domain and not clocks:
        return Remedy(name, settings)
    task, (mean, factor), n = problem.task, tube.spread, len(states)
    spread = 4 * np.array([deviations(own[:n]) for own in factor])
    regions, stay = task.wanted, task.automaton.stay
    faces = np.vstack([regions.lower, regions.upper])[:, :n]
    faces = np.where(np.isfinite(faces), faces, problem.initial.mean)
    points = np.vstack([mean[:, :n] - spread, mean[:, :n] + spread, faces])
    low, high = (face[:n] for face in stay.where(~stay.timed).common)
    walled = np.isfinite(low) & np.isfinite(high)
    low = np.where(walled, low, np.maximum(points.min(axis=0), low))
    high = np.where(walled, high, np.minimum(points.max(axis=0), high))
    pad = 0.1 * (high - low)
    domain = {"grid.lower": (low - pad)[kept], "grid.upper": (high + pad)[kept]}
    return Remedy(name, settings | {key: short(ends, 3) for key, ends in domain.items()})


def _changes(problem: Problem, cause: str) -> Iterator[Remedy]:
    """The likeliest first, and then each again in a stronger dose."""
    task, rate = problem.task, problem.rate
    written = problem.sampled_from[0] if problem.sampled_from else problem.system
    W = (problem.equations or written).process_covariance
    for dose, times in ((1, 2), (2, 6)):
        made = {
            "inputs": wider_inputs(problem, times),
            "sensors": better_sensors(problem, dose),
            "prior": surer_start(problem, dose),
            "noise": Remedy("less process noise", {"system.process_covariance": smaller(W, dose)}),
        }
        if problem.system.has_exact_sensors:
            del made["sensors"]
        if not task.is_safety:
            made["horizon"] = Remedy("a longer horizon", {"task.horizon": times * task.horizon})
        if rate and np.isfinite(rate.most).any():
            made["rate"] = Remedy("faster inputs", {"input.rate": short(times * rate.most, 3)})
        yield from (made[name] for name in _ORDER[cause] if name in made)
