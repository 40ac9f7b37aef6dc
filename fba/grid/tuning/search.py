"""Tries a mesh for each of several groups, and then refines the most promising."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fba.errors import InputError
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp
from fba.grid.attempts import Attempts
from fba.grid.effort import estimate_seconds
from fba.grid.grouping import group_steps
from fba.grid.refine import GROWTH, LEAST_GROWTH, affordable, blame_axes, refine
from fba.grid.tuning.mesh import Mesh, first_mesh
from fba.grid.tuning.waypoints import waypoints
from fba.method.options import Refinement
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.runtime import check_deadline

FIRST_CELLS = 1_500, 12_000  # of a group's first mesh: at least, and at most
LONGEST = 400  # steps of a group that is tried
STALLED = 0.01  # of the risk: a mesh that gains less, twice running, is refined no further


@dataclass(frozen=True, eq=False)
class Trial:
    mesh: Mesh
    result: Result
    stalls: int = 0

    @property
    def promise(self) -> float:
        """Its bound, and a share of what finer cells may win back."""
        lost = self.result.losses
        open_ = lost["no_action"] + lost["left_grid"] + lost["collision_between"]
        return self.result.bound + 0.5 * open_ * (self.result.bound > 0) / (1 + self.stalls)


def tune(problem: Problem, budget: Refinement) -> Result:
    """The best result found, with a record of each attempt."""
    attempts, least = Attempts(budget), group_steps(problem).length
    if problem.task.horizon < least and not problem.task.is_safety:
        return refine(problem, budget)
    trials = _try(attempts, Mesh.of(problem, least), budget.seconds / 30)
    groups = [least] if problem.method.group else _groups(problem, least)
    trials += _survey(attempts, problem, groups, until=0.65)
    if trials and not problem.method.group:
        best = max(trials, key=lambda trial: trial.result.bound).mesh.group
        nearby = {best - 1, best + 1} & set(range(least, problem.task.horizon)) - set(groups)
        trials += _survey(attempts, problem, sorted(nearby), until=0.55)
    for count in (5, 3, 2):
        trials = sorted(trials, key=lambda trial: -trial.promise)[:count]
        trials = [_refined(attempts, trial, budget.seconds / 12) or trial for trial in trials]
    for trial in sorted(trials, key=lambda trial: -trial.result.bound):
        while (
            attempts.best
            and trial.promise >= attempts.best.bound
            and (finer := _refined(attempts, trial, attempts.left))
        ):
            trial = finer
    if attempts.best is None:
        attempts.solve(Mesh.of(problem, least).problem)
    return attempts.result()


def likely_meshes(problem: Problem) -> list[Mesh]:
    """The three that tuning would try first, among fewer groups."""
    least, meshes = group_steps(problem).length, list[tuple[float, Mesh]]()
    for group in [least] if problem.method.group else _groups(problem, least)[:10]:
        check_deadline()
        meshes += islice(_first_meshes(problem, group), 1)
    return [mesh for _, mesh in sorted(meshes, key=lambda pair: pair[0])[:3]]


def _groups(problem: Problem, least: int) -> list[int]:
    """Short groups, and those that put a decision at the end of the horizon or of a window."""
    task = problem.task
    most = max(min(task.horizon, LONGEST), least)
    groups = {least + 1, least + 2, *np.geomspace(least, most, 14).round().astype(int).tolist()}
    closing = task.automaton.goal.during[:, 1].clip(max=task.horizon)
    for end in {task.horizon, *closing.astype(int).tolist()}:
        groups |= {(end + (count - 1) * task.is_safety) // count for count in (1, 2, 3, 4)}
    return sorted(group for group in groups if least <= group <= most)


def _survey(attempts: Attempts, problem: Problem, groups: list[int], until: float) -> list[Trial]:
    """First meshes, the most promising first, until this share of the time is left."""
    seconds, meshes, trials = attempts.budget.seconds, list[tuple[float, Mesh]](), list[Trial]()
    for group in groups:
        if not (attempts.done or attempts.left < (until + 0.1) * seconds):
            meshes += _first_meshes(problem, group)
    for _, mesh in sorted(meshes, key=lambda pair: pair[0]):
        bounds = [trial.result.bound for trial in trials]
        fading = len(bounds) > 8 and max(bounds[-6:]) < 2 * max(bounds) - 1.1
        if attempts.done or attempts.left < until * seconds or fading:
            break
        trials += _try(attempts, mesh, seconds / 15)
    return trials


def _first_meshes(problem: Problem, group: int) -> Iterator[tuple[float, Mesh]]:
    """With their scores. The second leaves room to try for the goal again after a miss."""
    with suppress(InputError, np.linalg.LinAlgError):  # the plant or a window bars this group
        imdp = Imdp(replace(problem, method=replace(problem.method, group=group)))
        way = waypoints(imdp)
        yield way.score, first_mesh(imdp, way, *FIRST_CELLS)
        if len(way.points) == 2 and imdp.decisions > 1:
            jump = np.max([deviations(own.jump) for own in imdp.schedule.forecasts], axis=0)
            yield way.score + 0.3, first_mesh(imdp, replace(way, jump=jump), *FIRST_CELLS)


def _try(attempts: Attempts, mesh: Mesh, seconds: float) -> list[Trial]:
    with suppress(InputError):  # its cells are too small for the rounding
        if estimate_seconds(Imdp(problem := mesh.problem), rough=True) < 2 * seconds:
            return [Trial(mesh, found) for found in [attempts.solve(problem, seconds)] if found]
    return []


def _refined(attempts: Attempts, trial: Trial, seconds: float) -> Trial | None:
    before = trial.result
    growth = min(GROWTH, affordable(attempts, before))
    if (
        attempts.done
        or growth < LEAST_GROWTH
        or trial.stalls > 1
        or before.controller.decisions < 2
    ):
        return None
    mesh = trial.mesh.cropped(before) if before.bound > 0.05 else trial.mesh
    mesh = mesh.finer(blame_axes(before), growth * before.problem.grid.size)
    for found in _try(attempts, mesh, seconds):
        gained = found.result.bound - before.bound > STALLED * (1 - before.bound)
        return replace(found, stalls=0 if gained else trial.stalls + 1)
    return None
