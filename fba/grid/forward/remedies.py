"""Settings that may raise a forward grid's poor bound."""

from collections.abc import Iterator

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.grid.forward.cells import cells_of
from fba.grid.forward.sensing import Knowledge, sensing_of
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
from fba.problem.definition import LONGEST_PLAN, Problem

NUDGE = 0.01  # of the grid's span, by which a start is moved off a face
WIDER = 0.5  # of the grid's span, on each side by which runs leave it


def settings_of(problem: Problem) -> Settings:
    """What was chosen for a grid that has been solved."""
    return forward_settings(problem.method, cells_of(problem).grid)


def narrowing_of(solved: Problem, given: Problem) -> Settings:
    """The domain of a grid that has been solved, unless it is the one that was given."""
    return other_domain(cells_of(solved).grid, given.grid)


def wider_grid(problem: Problem, sides: Bools) -> Remedy:
    """On these (2, n) sides. It takes in what is to be entered."""
    grid, wanted = cells_of(problem).grid, problem.task.wanted
    n, more = len(grid.lower), WIDER * (grid.upper - grid.lower)
    lower = np.minimum(grid.lower, wanted.upper[:, :n].min(axis=0, initial=np.inf)) - more
    upper = np.maximum(grid.upper, wanted.lower[:, :n].max(axis=0, initial=-np.inf)) + more
    lower, upper = np.where(sides, [lower, upper], [grid.lower, grid.upper])
    return Remedy("a wider grid", {"grid.lower": short(lower, 9), "grid.upper": short(upper, 9)})


def off_the_face(problem: Problem, sides: Ints) -> Remedy:
    """The start is moved along the axes whose (n,) `sides` are not 0: with 1, inwards."""
    grid, mean = cells_of(problem).grid, problem.initial.mean[: len(problem.system.own_states)]
    inwards = np.where(mean <= (grid.lower + grid.upper)[: len(mean)] / 2, 1, -1)
    step = NUDGE * ((grid.upper - grid.lower) * sides)[: len(mean)]
    return Remedy("a start just off it", {"initial.mean": short(mean + inwards * step, 9)})


def of_the_proof(problem: Problem) -> Iterator[Remedy]:
    """They leave the plant and the task as they are."""
    yield Remedy("other cells", {})
    if levels := [2 * count - 1 for count in problem.method.levels or ()]:
        yield Remedy("more levels", {"method.levels": levels})
    if 2 * (group := problem.method.group or 1) <= problem.task.horizon:
        yield Remedy("an input that is held for longer", {"method.group": 2 * group})


def of_the_problem(problem: Problem, is_late: bool) -> list[Remedy]:
    """The likeliest first. `is_late` says whether runs mostly fail for lack of time."""
    task, eq, found = problem.task, problem.equations, list[Remedy]()
    if is_late and task.has_deadline and not task.is_safety:
        for times in (2, 5):
            longer = {"task.horizon": min(times * task.horizon, LONGEST_PLAN)}
            found.append(Remedy("a longer horizon", longer))
    if sensing_of(problem).knowledge is not Knowledge.EXACT:
        found.append(better_sensors(problem, 1))
    if problem.system.inputs and not problem.input.values:
        found.append(wider_inputs(problem, 2))
    found += _narrower_ranges(problem)
    W = (
        eq.process_covariance
        if eq
        else (problem.sampled_from or (problem.system,))[0].process_covariance
    )
    if W.any():
        found.append(Remedy("less process noise", {"system.process_covariance": smaller(W, 1)}))
    if problem.initial.covariance[: len(W), : len(W)].any():
        found.append(surer_start(problem, 1))
    return found


def _narrower_ranges(problem: Problem) -> Iterator[Remedy]:
    for law in problem.equations.random if problem.equations else ():
        if law.kind == "within" or (law.kind == "uniform" and not law.each_step):
            ends: Floats = law.mean + (np.array(law.support) - law.mean) / 3
            settings = {f"parameters.{law.name}.{law.kind}": short(ends)}
            yield Remedy(f"a narrower range of {law.name}", settings)
