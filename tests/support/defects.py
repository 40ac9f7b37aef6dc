"""Thirty problems with one known defect each: does the first advice, pasted, do what it says?"""

import re
import shlex
from collections.abc import Iterator
from typing import Any

import fba
from fba.reading.load import parse_setting

Settings = dict[str, Any]

# Each is certified above 0.9 as it stands.
SOUND: dict[str, tuple[str, str | None, Settings]] = {
    "package-delivery": ("package-delivery", None, {}),
    "uav-2d": ("uav-2d", "low-noise", {}),
    "thermostat": ("thermostat", None, {"task.threshold": 0.9}),
    "gate": ("gate", None, {}),
    "spacecraft": ("spacecraft", "low-noise", {"grid.cells": [17, 15, 5, 5]}),
}


def defects(problem: fba.Problem) -> Iterator[tuple[str, list[Settings]]]:
    """Each kind, ever more severe."""
    grid, limits, start = problem.grid, problem.input, problem.initial.mean

    def inputs(share: float) -> Settings:
        lower, upper = limits.centre + share * (limits.extent - limits.centre)
        return {"input.lower": lower.tolist(), "input.upper": upper.tolist()}

    def domain(share: float) -> Settings:
        lower, upper = start + share * (grid.lower - start), start + share * (grid.upper - start)
        return {"grid.lower": lower.tolist(), "grid.upper": upper.tolist()}

    shares = 0.8, 0.65, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05
    cells = [[max(round(count * share), 1) for count in grid.cells] for share in shares]
    sensor = problem.system.measurement_covariance
    if not problem.task.is_safety:
        yield "short horizon", [{"task.horizon": round(problem.task.horizon * s)} for s in shares]
    yield "coarse grid", [{"grid.cells": counts} for counts in cells]
    yield "tight input", list(map(inputs, shares))
    yield "small domain", list(map(domain, shares))
    yield (
        "poor sensor",
        [{"system.measurement_covariance": (sensor * 4**k).tolist()} for k in range(1, 9)],
    )


def short_groups() -> Iterator[tuple[str, str | None, Settings]]:
    """Each gets next to nothing from the least group, and 0.3 or more from a longer one."""
    for model, variant, limit, horizon in [
        ("uav-2d", "low-noise", 1, 48),
        ("uav-2d", "low-noise", 1.5, 48),
        ("spacecraft", "low-noise", 1, 60),
        ("uav-stops", None, 1.5, 60),
    ]:
        yield model, variant, {"input.lower": -limit, "input.upper": limit, "task.horizon": horizon}
    yield "lane-keeping", "domain", {"grid.cells": [3, 3, 31, 15], "task.horizon": 30}
    yield "thermostat", None, {"grid.cells": 5}
    yield "quadruple-tank", "domain", {"grid.cells": 7}


def cases() -> Iterator[tuple[str, str, str | None, Settings]]:
    """The mildest defect of each kind that takes the bound under 0.8."""
    for model, variant, settings in SOUND.values():
        for kind, doses in defects(fba.load_problem(model, variant, overrides=settings)):
            for dose in doses:
                if solve(model, variant, settings | dose).bound < 0.8:
                    yield kind, model, variant, settings | dose
                    break
    yield from (("short group", *case) for case in short_groups())


def solve(model: str, variant: str | None, settings: Settings) -> fba.Result:
    return fba.synthesize(fba.load_problem(model, variant, overrides=settings))


def follow(model: str, variant: str | None, settings: Settings) -> tuple[float, str, float, float]:
    """The bound; the first remedy, and the bound that it promises; and the bound with it."""
    result = solve(model, variant, settings)
    found = re.search(r"With (.*), the bound is at least ([.0-9]+): (.*)", result.advice[0])
    if not found:
        return result.bound, "none", 0.0, result.bound
    pasted = dict(map(parse_setting, shlex.split(found[3])[1::2]))
    return result.bound, found[1], float(found[2]), solve(model, variant, settings | pasted).bound
