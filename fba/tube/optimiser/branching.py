"""A route that obeys the dynamics, for a plant that cannot follow the map's routes.

With fewer inputs than states, and steps that are as long as the obstacles, the way to a goal may be
a zigzag that no map shows. So random inputs are tried from each state that has been reached, step
by step, keeping a few hundred states that lie apart.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.boxes import Boxes
from fba.runtime import check_deadline
from fba.tube.optimiser import settings
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.routes import Route
from fba.tube.optimiser.timing import Timing
from fba.tube.proof.legs import legs_of

MOST_STATES, MOST_OBSTACLES, MOST_STEPS = 4, 20, 30  # beyond which it is slow, and seldom finds one
KEPT, BRANCHES = 400, 24  # states at each step, for each leg; and inputs that are tried from each
CELLS = 50  # along each axis of what has been reached; one state is kept in each
CLEARANCES = (4.0, 2.0)  # in deviations, tried in this order


class _Reached(NamedTuple):
    states: Floats
    stops: Ints  # that each has made
    parents: Ints  # among those of the step before


def branching_routes(model: Model) -> Iterator[Route]:
    task, n, p = model.problem.task, model.problem.plant.n, model.problem.plant.p
    is_plain = not (model.problem.varying or model.problem.rate or task.is_safety)
    if is_plain and p < n <= MOST_STATES and len(task.avoid) <= MOST_OBSTACLES:
        yield from filter(None, (_first_arrival(model, clearance) for clearance in CLEARANCES))


def _first_arrival(model: Model, clearance: float) -> Route | None:
    task, rng = model.problem.task, np.random.default_rng(0)
    least = model.least_covariances(min(task.horizon, MOST_STEPS))
    margins = clearance * np.sqrt(np.diagonal(least, axis1=1, axis2=2)[:, : model.m])
    states, stops, parents = model.rest[None, : model.n], np.zeros(1, int), np.zeros(1, int)
    history: list[_Reached] = []
    for step, margin in enumerate(margins):
        check_deadline()
        if step:
            states, stops, parents = _branched(model, history[-1], step, margin, rng)
        for index, stop in enumerate(task.visit.each()):
            stops = stops + ((stops == index) & _inner(stop, margin).at(step).contain(states))
        for box, goal in enumerate(task.goal.each()[: settings.MOST_GOALS]):
            is_done = (stops == len(task.visit)) & _inner(goal, margin).at(step).contain(states)
            if is_done.any():
                return _route([*history, _Reached(states, stops, parents)], is_done.argmax(), box)
        if not len(states):
            break
        kept = _spread_out(states, stops, rng)
        history.append(_Reached(states[kept], stops[kept], parents[kept]))
    return None


def _inner(box: Boxes, margin: Floats) -> Boxes:
    return box.grown(-np.minimum(margin, 0.35 * (box.upper - box.lower)))


def _branched(
    model: Model, before: _Reached, step: int, margin: Floats, rng: np.random.Generator
) -> _Reached:
    """The safe successors under random inputs, which leave room for feedback."""
    task, limits = model.problem.task, model.problem.input
    count = KEPT * BRANCHES
    parents = np.arange(count) % len(before.states)
    least, most = limits.window
    inputs = limits.saturate(rng.uniform(least, most, (count, len(least))))
    inputs += settings.INPUT_MARGIN * (limits.centre - inputs)
    starts, stops = before.states[parents], before.stops[parents]
    ends = np.hstack([starts, inputs]) @ model.AB[0].T + model.offset[0]
    lower, upper = (task.stay.at(step) + model.arena).common
    is_safe = ((lower + margin <= ends) & (ends <= upper - margin)).all(axis=1)
    legs = legs_of(task)
    for index, obstacle in enumerate(task.avoid.each()):
        now, earlier = obstacle.active(step)[0], obstacle.active(step - 1)[0]
        if now or earlier:
            pair = starts if earlier else ends, ends if now else starts
            meets = _meets(obstacle.grown(margin), *pair)
            if legs is not None:
                meets &= (legs[index, 0] <= stops) & (stops <= legs[index, 1])
            is_safe &= ~meets
    return _Reached(ends[is_safe], stops[is_safe], parents[is_safe])


def _meets(box: Boxes, starts: Floats, ends: Floats) -> Bools:
    """Whether each straight line does, as the certificate keeps those clear too."""
    enters, leaves = np.zeros(len(starts)), np.ones(len(starts))
    for axis in box.axes:
        move = ends[:, axis] - starts[:, axis]
        move[move == 0] = 1e-200
        low, high = ((face[0, axis] - starts[:, axis]) / move for face in (box.lower, box.upper))
        enters = np.maximum(enters, np.minimum(low, high))
        leaves = np.minimum(leaves, np.maximum(low, high))
    return enters <= leaves


def _spread_out(states: Floats, stops: Ints, rng: np.random.Generator) -> Ints:
    cells = (states - states.min(axis=0)) / (np.ptp(states, axis=0) + 1e-300) * CELLS
    keys = cells.round() @ (CELLS + 1.0) ** np.arange(states.shape[1])
    kept = []
    for made in np.unique(stops):
        alike = np.flatnonzero(stops == made)
        kept.append(rng.permutation(alike[np.unique(keys[alike], return_index=True)[1]])[:KEPT])
    return np.concatenate(kept)


def _route(history: list[_Reached], last: np.intp, box: int) -> Route:
    states, stops = [], []
    for reached in reversed(history):
        states.append(reached.states[last])
        stops.append(reached.stops[last])
        last = reached.parents[last]
    visits = np.searchsorted(stops[::-1], np.arange(1, stops[0] + 1))
    windows = np.append(visits, len(history) - 1).repeat(2)
    return Route(np.array(states[::-1]), Timing(tuple(windows.tolist()), box))
