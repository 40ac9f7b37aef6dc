"""Changes to a problem that may raise a poor bound, as settings that can be pasted."""

import json
import shlex
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.problem.definition import MethodSettings, Problem
from fba.problem.grid import Grid
from fba.reading.build import from_document
from fba.reading.load import apply_overrides

Settings = dict[str, Any]


@dataclass(frozen=True)
class Remedy:
    name: str
    settings: Settings = field(hash=False)

    @property
    def keeps_problem(self) -> bool:
        return all(key.startswith(("grid", "method")) for key in self.settings)

    def applied_to(self, problem: Problem) -> Problem:
        document = problem.as_written()
        apply_overrides(document, self.settings)
        return from_document(document)

    def __str__(self) -> str:
        """As options, which a shell passes on whole."""
        words = (
            f"{key}={value if isinstance(value, str) else _toml(value)}"
            for key, value in self.settings.items()
        )
        return " ".join(f"--set {shlex.quote(word)}" for word in words)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(k)}={_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_toml, value)) + "]"
    return value if value in ("inf", "-inf") else json.dumps(value)


def helping(bound: float, tried: dict[Remedy, float]) -> list[Remedy]:
    """The best two of different kinds, if they win back a fiftieth of the risk or more. One that
    leaves the plant and the task as they are may gain a little less, and still come first."""
    best: dict[str, Remedy] = {}
    for remedy in sorted(tried, key=lambda r: (bound - tried[r]) * (1.3 if r.keeps_problem else 1)):
        if tried[remedy] - bound > max(0.02 * (1 - bound), 2e-4):
            best.setdefault(remedy.name, remedy)
    return list(best.values())[:2]


def short(values: Any, digits: int = 6) -> Any:
    return np.vectorize(lambda x: float(f"{x:.{digits}g}") if np.isfinite(x) else str(x), "O")(
        values
    ).tolist()


def forward_settings(method: MethodSettings, grid: Grid) -> Settings:
    """Those that give a forward grid again, as it was chosen."""
    chosen = {"grid.cells": list(grid.cells), "method.group": method.group}
    levels = {"method.levels": list(method.levels)} if method.levels else {}
    return {"method.abstraction": "forward"} | chosen | levels


def other_domain(grid: Grid, given: Grid) -> Settings:
    """That of `grid`, unless it is the one given. That may have more axes, which fba added."""
    n = len(grid.lower)
    if np.array_equal([grid.lower, grid.upper], [given.lower[:n], given.upper[:n]]):
        return {}
    return {"grid.lower": grid.lower.tolist(), "grid.upper": grid.upper.tolist()}


def wider_inputs(problem: Problem, times: float) -> Remedy:
    limits = problem.input
    middles = limits.centre, limits.centre, limits.H @ limits.centre
    wider = {
        f"input.{key}": short(middle + times * (getattr(limits, key) - middle), 3)
        for key, middle in zip(("lower", "upper", "h"), middles, strict=True)
        if np.isfinite(getattr(limits, key)).any()
    }
    return Remedy("wider input limits", wider)


def smaller(covariance: Floats, dose: int) -> Any:
    diagonal = np.array_equal(covariance, np.diag(np.diag(covariance)))
    return short((np.diag(covariance) if diagonal else covariance) / 10**dose, 12)


def better_sensors(problem: Problem, dose: int) -> Remedy:
    covariance = smaller(problem.system.measurement_covariance, dose)
    return Remedy("better sensors", {"system.measurement_covariance": covariance})


def surer_start(problem: Problem, dose: int) -> Remedy:
    n = len(problem.system.own_states)
    covariance = smaller(problem.initial.covariance[:n, :n], dose)
    return Remedy("a surer start", {"initial.covariance": covariance})
