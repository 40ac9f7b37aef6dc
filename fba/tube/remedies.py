"""Settings that may raise a tube's poor bound, and the bounds that they give."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fba.arrays import Bools
from fba.errors import InputError
from fba.gaussian.factors import deviations
from fba.method.interface import Solve
from fba.method.options import Options
from fba.method.remedies import (
    Remedy,
    Settings,
    better_sensors,
    forward_settings,
    other_domain,
    short,
    smaller,
    surer_start,
    wider_inputs,
)
from fba.problem.definition import FORWARD_STATES, Problem
from fba.runtime import OutOfTimeError, deadline
from fba.tube.clocks import without_clocks
from fba.tube.controller import TubeController
from fba.tube.impossible import Ceilings

GRID_SECONDS, FORWARD_SECONDS, TUBE_SECONDS = 4.0, 15.0, 8.0  # after which trials stop
GRID_STATES = 6  # a first grid on more states seldom proves anything

_ORDER = {
    "saturation": ("rate", "inputs", "horizon", "sensors", "noise", "prior"),
    "missed_goal": ("horizon", "inputs", "rate", "sensors", "noise", "prior"),
    "collision_at_decision": ("inputs", "rate", "sensors", "horizon", "noise", "prior"),
    "start": ("prior",),
    "numerical": ("inputs", "noise"),
}


def try_out(
    problem: Problem, grids: list[Remedy], cause: str, wanted: float, solve: Solve
) -> dict[Remedy, float]:
    """The bound under each remedy, until one of them reaches `wanted`."""
    tried: dict[Remedy, float] = {}
    for grid in grids:
        if max(tried.values(), default=0) < wanted and not any(map(is_forward, tried)):
            tried |= _on_a_grid(problem, grid, solve)
    with suppress(OutOfTimeError), deadline(TUBE_SECONDS):
        for remedy in _changes(problem, cause):
            if max(tried.values(), default=0) < wanted:
                tried |= _attempt(problem, remedy, solve)
    return tried


def _on_a_grid(problem: Problem, grid: Remedy, solve: Solve) -> dict[Remedy, float]:
    if is_forward(grid) and problem.domain:  # any cells were meant for another grid
        problem = problem.with_cells(())
    # The smallest grid compiles the kernels, which the deadline should not count.
    if _attempt(problem, Remedy("", grid.settings | {"grid.cells": 1}), solve):
        seconds = FORWARD_SECONDS if is_forward(grid) else GRID_SECONDS
        with suppress(OutOfTimeError), deadline(seconds):
            return _attempt(problem, grid, solve)
    return {}


def _attempt(problem: Problem, remedy: Remedy, solve: Solve) -> dict[Remedy, float]:
    """Nothing, if it is refused. A forward grid that was chosen in haste is named in full."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        result = solve(changed := remedy.applied_to(problem), Options(is_trial=True))
        if result.abstraction == "forward" and (grid := result.controller.grid):
            chosen = forward_settings(result.problem.method, grid) | other_domain(
                grid, changed.grid
            )
            remedy = Remedy(remedy.name, remedy.settings | chosen)
        return {remedy: result.bound}
    return {}


def is_forward(remedy: Remedy) -> bool:
    return remedy.settings.get("method.abstraction") == "forward"


def on_the_grid(tube: TubeController, ceilings: Ceilings) -> list[Remedy]:
    """The grid's laws can branch, and keep within the input limits."""
    problem, states = tube.problem, tube.problem.system.states
    clocks, settings = (not problem.task.formula and without_clocks(ceilings)) or ([], {})
    name, kept = "the grid in place of the tube", ~np.isin(states, clocks)
    name += f", and windows in time in place of {' and '.join(clocks)}" * bool(clocks)
    if kept.sum() > GRID_STATES or problem.rate or problem.cost or problem.task.angles:
        return []
    domain = {} if problem.domain and not clocks else _domain(tube, kept)
    return [Remedy(name, {"method.bound": "risk"} | settings | domain)]


def on_the_forward_grid(tube: TubeController) -> list[Remedy]:
    """It takes a plant that is not linear too, and proves what a tube only samples."""
    problem, n = tube.problem, len(tube.problem.system.own_states)
    if n > FORWARD_STATES or problem.rate or problem.cost:
        return []
    settings: Settings = {"method.bound": "risk", "method.abstraction": "forward"}
    settings |= {"method.certificate": "proof"} if problem.is_sampled else {}
    if not problem.domain:
        settings |= _domain(tube, np.arange(len(problem.system.states)) < n)
    return [Remedy("the forward grid in place of the tube", settings)]


def _domain(tube: TubeController, kept: Bools) -> Settings:
    """Of the states that are `kept`. It takes in the tube, and no more than a little beyond `stay`;
    and one turn of an angle."""
    problem, (mean, factor), n = tube.problem, tube.spread, len(kept)
    spread = 4 * np.array([deviations(step[:n]) for step in factor])
    regions, stay = problem.task.wanted, problem.task.automaton.stay
    faces = np.vstack([regions.lower, regions.upper])[:, :n]
    faces = np.where(np.isfinite(faces), faces, problem.initial.mean)
    points = np.vstack([mean[:, :n] - spread, mean[:, :n] + spread, faces])
    low, high = (face[:n] for face in stay.where(~stay.timed).common)
    walled = np.isfinite(low) & np.isfinite(high)
    low = np.where(walled, low, np.maximum(points.min(axis=0), low))
    high = np.where(walled, high, np.minimum(points.max(axis=0), high))
    pad = 0.1 * (high - low)
    ends = np.array(short([low - pad, high + pad], 3), object)
    ends[:, list(problem.task.angles)] = [[-np.pi], [np.pi]]
    return {"grid.lower": ends[0, kept].tolist(), "grid.upper": ends[1, kept].tolist()}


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
