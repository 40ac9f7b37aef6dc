"""Which path of a formula's automaton to follow: in which order, and through which boxes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.problem.definition import Problem
from fba.tube.optimiser import settings
from fba.tube.optimiser.model import Model, model_of
from fba.tube.optimiser.routes import routes, straight_routes
from fba.tube.optimiser.search import first_shortfall
from fba.tube.proof.legs import Path, along


class _Walk(NamedTuple):
    length: float  # in steps, at the pace of a cruise
    time: float  # the same, with the waits for windows
    earliest: float  # the step that the windows alone allow
    point: Floats
    path: Path


def ways_to_try(problem: Problem) -> Iterator[tuple[Problem, bool]]:
    """The problem along some paths, and whether each is promising. The shortest come first, but one
    whose first route does not fit the limits waits behind those that do."""
    if not problem.task.formula or has_one_path(problem):
        yield along(problem, _any_path(problem)), True
        return
    put_off, least = [], np.inf
    for path in _shortest(problem):
        shortfall = first_shortfall(model_of(way := along(problem, path)))
        least = min(least, shortfall)
        if shortfall < 1:
            yield way, True
        else:
            put_off.append((shortfall, way))
    for shortfall, way in sorted(put_off, key=lambda own: own[0]):
        yield way, shortfall <= 10 * least + 100


def shortest_way(problem: Problem) -> Problem:
    is_fixed = not problem.task.formula or has_one_path(problem)
    return along(problem, _any_path(problem) if is_fixed else _shortest(problem)[0])


def has_one_path(problem: Problem) -> bool:
    automaton = problem.task.automaton
    return not automaton.branches and all(len(edge.guard) == 1 for edge in automaton.edges[:-1])


def _shortest(problem: Problem) -> list[Path]:
    """By a beam search along straight lines. An edge that seems shut off counts as very long."""
    task, automaton = problem.task, problem.task.automaton
    model = model_of(along(problem, _any_path(problem)))
    speed, scale = _speed(model), model.scale[: model.m]
    walks: list[list[_Walk]] = [[] for _ in range(automaton.final + 1)]
    walks[0].append(_Walk(0.0, 0.0, 0.0, model.rest[: model.m], ()))
    is_shut_off = cache(partial(_is_shut_off, model))
    for stage, edges in enumerate(automaton.out):
        walks[stage] = _best(walks[stage])
        for index in edges:
            guard, target = automaton.edges[index].guard, automaton.edges[index].target
            inset = np.minimum((guard.upper - guard.lower) / 2, 0.2 * scale)
            opens, closes = guard.during[:, 0], guard.during[:, 1].clip(max=task.horizon)
            detour = 1e6 * is_shut_off(guard, *automaton.stages[stage].unsafe.values())
            for walk in walks[stage]:
                points = np.clip(walk.point, guard.lower + inset, guard.upper - inset)
                steps = np.linalg.norm((points - walk.point) / speed, 4, axis=1)
                times = np.maximum(walk.time + steps, opens)
                late = np.maximum(times - closes, 0) * (closes < task.horizon)
                lengths = walk.length + steps + detour + 10 * late
                usable = np.flatnonzero(np.maximum(walk.earliest, opens) <= closes)
                most = 1 if target == automaton.final else settings.MOST_GOALS
                for box in usable[lengths[usable].argsort(kind="stable")][:most].tolist():
                    earliest, path = max(walk.earliest, opens[box]), (*walk.path, (index, box))
                    walks[target].append(
                        _Walk(lengths[box], times[box], earliest, points[box], path)
                    )
    return [walk.path for walk in _best(walks[-1])]


@np.errstate(all="ignore")
def _is_shut_off(model: Model, guard: Boxes, *unsafe: Boxes) -> bool:
    """Whether a stage's own unsafe sets leave no route from the start to a guard."""
    whole, start = model.problem.task.as_written, model.rest[: model.m]
    if not unsafe or any(own.contain(start) for own in unsafe):
        return False
    avoid, stay = sum(unsafe, whole.automaton.avoid), whole.automaton.stay
    task = replace(whole, goal=guard, avoid=avoid, stay=stay, formula=None)
    model = replace(model, problem=replace(model.problem, task=task))
    return next(routes(model, straight_routes(model), start), None) is None


def _best(walks: list[_Walk]) -> list[_Walk]:
    """The one that the windows hold up least is always kept, so some path is in time."""
    kept = sorted(walks, key=lambda walk: walk.length)[: settings.MOST_ORDERS]
    soonest = sorted(walks, key=lambda walk: walk.earliest)[:1]
    return kept + [own for own in soonest if all(own.earliest < walk.earliest for walk in kept)]


def _any_path(problem: Problem) -> Path:
    automaton, stage, path = problem.task.automaton, 0, []
    while stage < automaton.final:
        path.append((automaton.out[stage][0], 0))
        stage = automaton.targets(stage)[0]
    return tuple(path)


def _speed(model: Model) -> Floats:
    """Per coordinate and step; infinite for those that no input moves."""
    third = max(model.problem.task.horizon // 3, 1)
    reach = model.authority[third, : model.m]
    return np.asarray(np.where(reach > 0, reach / (2 * third), np.inf))
