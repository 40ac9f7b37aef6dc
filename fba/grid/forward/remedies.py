"""Settings that may raise a forward grid's poor bound."""

from collections.abc import Iterator

import numpy as np

from fba.arrays import Bools, Floats
from fba.grid.forward.cells import cells_of
from fba.grid.forward.sensing import Knowledge, sensing_of
from fba.grid.forward.shaping import fitted
from fba.method.remedies import (
    Remedy,
    Settings,
    better_sensors,
    short,
    smaller,
    surer_start,
    wider_inputs,
)
from fba.problem.definition import LONGEST_PLAN, Problem

WIDER = 0.5  # of the grid's span, on each side by which runs leave it
FINER = 4.0  # times the cells


def settings_of(problem: Problem, growth: float = 1.0) -> Settings:
    """What was chosen for a result, with so many times its cells."""
    method, counts = problem.method, np.array(cells_of(problem).grid.cells, float)
    cells = tuple(counts.astype(int).tolist())
    if growth != 1:
        counts = np.maximum(counts * growth ** (1 / len(counts)), 3)
        cells = fitted(problem, counts, np.ones(len(counts), bool))
    chosen = {
        "method.abstraction": "forward",
        "grid.cells": list(cells),
        "method.group": method.group,
    }
    return chosen | ({"method.levels": list(method.levels)} if method.levels else {})


def wider_grid(problem: Problem, sides: Bools, chosen: Settings) -> Remedy:
    """On these (2, n) sides, with cells of the same size. It takes in what is to be entered."""
    grid, wanted = cells_of(problem).grid, problem.task.wanted
    n, span = len(grid.lower), grid.upper - grid.lower
    lower, upper = grid.lower - WIDER * span * sides[0], grid.upper + WIDER * span * sides[1]
    for low, high in zip(wanted.lower[:, :n], wanted.upper[:, :n], strict=True):
        lower = np.where(
            sides[0] & (high <= grid.lower), np.minimum(lower, high - WIDER * span), lower
        )
        upper = np.where(
            sides[1] & (low >= grid.upper), np.maximum(upper, low + WIDER * span), upper
        )
    cells = np.round(np.minimum((upper - lower) / span, 3) * chosen["grid.cells"]).astype(int)
    domain = {"grid.lower": short(lower), "grid.upper": short(upper), "grid.cells": cells.tolist()}
    return Remedy("a wider grid", chosen | domain)


def of_the_proof(problem: Problem, chosen: Settings, room: float) -> Iterator[Remedy]:
    """They leave the plant and the task as they are. `room` is how many times the cells there may
    be."""
    if room >= 2:
        yield Remedy("finer cells", settings_of(problem, min(room, FINER**2)))
    if levels := [2 * count - 1 for count in problem.method.levels or ()]:
        yield Remedy("more levels", chosen | {"method.levels": levels})
    if 2 * (group := problem.method.group or 1) <= problem.task.horizon:
        yield Remedy("an input that is held for longer", chosen | {"method.group": 2 * group})


def of_the_problem(problem: Problem, chosen: Settings, is_late: bool) -> Iterator[Remedy]:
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
    return (Remedy(remedy.name, chosen | remedy.settings) for remedy in found)


def _narrower_ranges(problem: Problem) -> Iterator[Remedy]:
    for law in problem.equations.random if problem.equations else ():
        if law.kind == "within" or (law.kind == "uniform" and not law.each_step):
            ends: Floats = law.mean + (np.array(law.support) - law.mean) / 3
            settings = {f"parameters.{law.name}.{law.kind}": short(ends)}
            yield Remedy(f"a narrower range of {law.name}", settings)
