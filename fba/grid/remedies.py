"""Settings that may raise a poor bound, by the cause of its largest loss."""

from collections.abc import Callable, Iterator

import numpy as np

from fba.boxes import Boxes
from fba.gaussian.factors import deviations
from fba.grid.abstraction.imdp import Imdp
from fba.grid.effort import estimate_seconds
from fba.grid.first_grid import first_cells
from fba.grid.grouping import group_steps
from fba.grid.refine import finer_cells
from fba.grid.tuning.search import likely_meshes
from fba.method.remedies import Remedy, Settings, better_sensors, short, surer_start, wider_inputs
from fba.method.result import Result
from fba.problem.definition import Problem

_ORDER = {
    "collision_at_decision": ("cells", "sensors", "horizon", "domain", "inputs", "group"),
    "collision_between": ("cells", "sensors", "group", "inputs", "domain"),
    "left_grid": ("domain", "cells", "sensors", "group"),
    "no_action": ("cells", "group", "inputs", "domain", "sensors"),
    "missed_goal": ("horizon", "group", "cells", "domain", "inputs", "sensors"),
    "confidence": (),
    "numerical": ("cells",),
    "start": ("prior",),
}


def was_tuned(result: Result) -> bool:
    return bool(result.attempts) and "lower" in result.attempts[0]


def chosen_settings(result: Result) -> Settings:
    """The cells and, after tuning, the group and the domain."""
    if was_tuned(result):
        return _settings_of(result.problem)
    return {"grid.cells": list(result.problem.grid.cells)}


def _settings_of(problem: Problem) -> Settings:
    table = {f"grid.{key}": value for key, value in problem.to_dict()["grid"].items()}
    return {"method.group": problem.method.group or group_steps(problem).length} | table


def remedies(result: Result, imdp: Imdp, cause: str) -> Iterator[Remedy]:
    """The likeliest first, and then each again in a stronger dose.

    Each names whatever else was chosen for this result, so that it means the same on any command.
    """
    problem, chosen = result.problem, chosen_settings(result)
    hopeless = result.bound < 0.05 and cause != "start" and not was_tuned(result)
    costly = estimate_seconds(imdp, rough=True) > 1 or imdp.grid.size > 10_000
    if is_cut_off(imdp):
        wider = _domain(result, imdp, 1)
        yield Remedy(wider.name, chosen | wider.settings)
    for dose in (1, 2, 3):
        if hopeless and imdp.decisions and dose == (1 if costly else 2):
            yield from (
                Remedy("a tuned grid", _settings_of(mesh.problem))
                for mesh in likely_meshes(problem)
            )
        made = (_MAKERS[name](result, imdp, dose) for name in _ORDER[cause])
        for remedy in filter(None, (*_of_method(imdp), *made)):
            # A grid that was not given is chosen from the inputs, the domain and the group.
            regrids = any(
                key.startswith(("input", "grid", "method.group")) for key in remedy.settings
            )
            more = chosen if regrids or result.attempts or problem.task.boxes.timed.any() else {}
            yield Remedy(remedy.name, remedy.settings | more | remedy.settings)


def is_cut_off(imdp: Imdp) -> bool:
    """Whether the goal or a stop lies outside the grid."""
    task = imdp.problem.task
    domain = Boxes(*imdp.grid.range_of(task.lift)[:, None])
    return any(region and not region.cut_to(domain) for region in task.regions)


def _of_method(imdp: Imdp) -> Iterator[Remedy]:
    method = imdp.problem.method
    if method.interval:
        yield Remedy("intervals that are not widened", {"method.interval": 0})
    if method.bound == "margin":
        yield Remedy("the risk bound", {"method.bound": "risk"})
    elif method.transient:
        yield Remedy("a layer for each decision", {"method.transient": "off"})


def _cells(result: Result, imdp: Imdp, dose: int) -> Remedy:
    grid = imdp.grid
    cells = finer_cells(result, 2.5**dose)
    if result.bound == 0 and dose == 1:
        cells = max(
            cells,
            first_cells(imdp.grouping, imdp.problem.task, grid.upper - grid.lower),
            key=np.prod,
        )
    return Remedy("a finer grid", {"grid.cells": list(cells)})


def _horizon(result: Result, imdp: Imdp, dose: int) -> Remedy | None:
    task = imdp.problem.task
    longer = Remedy("a longer horizon", {"task.horizon": max(task.horizon, imdp.length) * 2**dose})
    return None if task.is_safety else longer


def _group(result: Result, imdp: Imdp, dose: int) -> Remedy | None:
    group, horizon = (
        imdp.length * ((2, 4, 10) if result.bound else (3, 2, 8))[dose - 1],
        imdp.problem.task.horizon,
    )
    if imdp.problem.method.group and imdp.decisions < 3 and imdp.length >> dose:
        return Remedy("a shorter group", {"method.group": imdp.length >> dose})
    return (
        Remedy("a longer group", {"method.group": min(group, horizon)})
        if imdp.length < horizon
        else None
    )


def _inputs(result: Result, imdp: Imdp, dose: int) -> Remedy:
    times = (2, 6, 40)[dose - 1]
    if result.bound == 0:  # at least enough to steer a whole cell to the next
        gain = imdp.grouping.facets @ imdp.grouping.steer
        used = (np.abs(gain @ imdp.grouping.A[-1]) + np.abs(gain)) @ imdp.grid.width
        times = max(times, int(dose * used.max()))
    return wider_inputs(imdp.problem, times)


def _domain(result: Result, imdp: Imdp, dose: int) -> Remedy:
    """By whole cells: to take in the goal and the stops, and some deviations of the jump."""
    grid, task, n = imdp.grid, imdp.problem.task, len(imdp.grid.cells)
    jump = np.max(
        [0 * grid.width, *(deviations(own.jump) for own in imdp.schedule.forecasts)], axis=0
    )
    more = np.maximum(2 * dose * jump, (dose - 1) * (grid.upper - grid.lower) / 2)
    lower, upper = grid.lower - more, grid.upper + more
    for low, high in task.wanted:
        lower = np.minimum(
            lower,
            np.where(
                high[:n] < grid.lower + grid.width,
                np.maximum(low[:n], high[:n] - 3 * grid.width),
                np.inf,
            ),
        )
        upper = np.maximum(
            upper,
            np.where(
                low[:n] > grid.upper - grid.width,
                np.minimum(high[:n], low[:n] + 3 * grid.width),
                -np.inf,
            ),
        )
    before, after = np.ceil(
        (np.array([grid.lower - lower, upper - grid.upper]) / grid.width).clip(max=1e6)
    )
    settings = {
        "grid.lower": short(grid.lower - before * grid.width),
        "grid.upper": short(grid.upper + after * grid.width),
        "grid.cells": (grid.cells + before + after).astype(int).tolist(),
    }
    return Remedy("a wider domain", settings)


_MAKERS: dict[str, Callable[[Result, Imdp, int], Remedy | None]] = {
    "cells": _cells,
    "horizon": _horizon,
    "group": _group,
    "inputs": _inputs,
    "domain": _domain,
    "sensors": lambda result, imdp, dose: better_sensors(imdp.problem, dose),
    "prior": lambda result, imdp, dose: surer_start(imdp.problem, dose),
}
