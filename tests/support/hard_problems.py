"""Seeded problems with hard numerics, and the same problem in other units."""

from typing import Any

import numpy as np

from tests.support.random_problems import Tables, covariance

FAMILIES = (
    "stiff, continuous",
    "common-mode noise",
    "unstable, unobserved",
    "unstable, free of noise",
    "diffuse prior",
    "nearly exact sensors",
    "nearly alike sensors",
    "lopsided limits",
)


def _ordinary(rng: np.random.Generator, n: int) -> Tables:
    """Nearly integrators, each with an input, and a task on x1 that the noise makes doubtful."""
    task: Tables = {"horizon": int(rng.integers(4, 12))}
    task["stay"] = {"x1": np.array([-1, 1]) * rng.uniform(0.45, 0.8)}
    if rng.random() < 0.5:
        half = rng.uniform(0.1, 0.4)
        task = {"horizon": task["horizon"], "goal": [{"x1": [1 - half, 1 + half]}]}
        task["avoid"] = [{"x1": [1 + half + rng.uniform(0, 0.3), np.inf]}]
    return {
        "system": {
            "A": 0.85 * np.eye(n) + rng.normal(scale=0.1, size=(n, n)),
            "B": np.eye(n) + rng.normal(scale=0.1, size=(n, n)),
            "C": np.eye(n)[:2],
            "offset": np.zeros(n),
            "process_covariance": (covariance(rng, n) + np.eye(n)) * rng.uniform(0.01, 0.04),
            "measurement_covariance": np.eye(min(n, 2)) * rng.uniform(0.005, 0.05),
        },
        "input": {"lower": -rng.uniform(1.5, 3, n), "upper": rng.uniform(1.5, 3, n)},
        "initial": {"mean": rng.uniform(-0.1, 0.1, n), "covariance": 0.02 * np.eye(n)},
        "task": task,
        "grid": {
            "lower": np.full(n, -2.0),
            "upper": np.full(n, 2.0),
            "cells": [21] + [7] * (n - 1),
        },
    }


def _difference(tables: Tables, rng: np.random.Generator) -> None:
    """x1 is driven by x2 - x3, which have the same dynamics."""
    pole = rng.choice([1.0, rng.uniform(0.5, 1)])
    tables["system"] |= {"A": np.array([[0.8, 0.5, -0.5], [0, pole, 0], [0, 0, pole]])}
    tables["system"] |= {"B": np.eye(3), "C": np.eye(3)[:1], "measurement_covariance": [[0.02]]}


def hard_tables(seed: int, family: str) -> Tables:
    rng = np.random.default_rng([seed, 4])
    three = family in ("common-mode noise", "diffuse prior") or rng.random() < 0.15
    tables = _ordinary(rng, 3 if three else 2)
    system, initial, limits, task = (tables[key] for key in ("system", "initial", "input", "task"))
    n, common = len(system["A"]), np.outer([0, 1, 1], [0, 1, 1])
    if family == "stiff, continuous":  # the last state is an actuator, far faster than a step
        fast = 10 ** rng.uniform(2, 9)
        system["A"] -= np.eye(n)
        system["A"][0, -1] += 0.5
        for key in "AB":
            system[key][-1] = fast * np.eye(n)[-1] * (1 if key == "B" else -1)
        system["process_covariance"][-1, -1] *= 1 + fast * rng.random()
        system |= {"time": "continuous", "sample_period": rng.uniform(0.3, 1)}
    if family == "common-mode noise":
        _difference(tables, rng)
        own = np.diag([0.03 * rng.integers(2), *rng.integers(2) * rng.uniform(0.005, 0.03, 2)])
        system["process_covariance"] = own + common * 10 ** rng.uniform(-2, 12)
        initial["covariance"] = np.diag([0.1, 0, 0])
        if rng.random() < 0.5:
            system |= {"time": "continuous", "sample_period": rng.uniform(0.3, 1)}
            system["A"] -= np.eye(3)
    if family == "unstable, unobserved":
        system["A"][:, -1] = rng.uniform(1.1, 2) * np.eye(n)[-1]
        system["A"][-1, :-1] *= rng.integers(2)
        system["A"][0, -1] = rng.choice([0, 0, 10 ** rng.uniform(-14, -4)])
        system |= {"C": np.eye(n)[:1], "measurement_covariance": [[0.01]]}
        task["horizon"] = int(rng.integers(10, 120))
    if family == "unstable, free of noise":
        system["A"] *= rng.uniform(1.1, 1.6) / np.abs(np.linalg.eigvals(system["A"])).max()
        system["process_covariance"] = np.diag(np.eye(n)[0] * rng.choice([0, 0.03]))
        system["measurement_covariance"] *= rng.integers(2)
        initial["covariance"] *= rng.choice([0, 1, 4])
        task["horizon"] = int(rng.integers(20, 130))
    if family == "diffuse prior":
        _difference(tables, rng)
        initial["covariance"] = np.diag([0.02, 0.125, 0.125]) + common * 10 ** rng.uniform(4, 14.9)
    if family == "nearly exact sensors":
        system["C"] = rng.normal(size=system["C"].shape)
        system["measurement_covariance"] = covariance(rng, 2) * 10 ** rng.uniform(-34, -8)
        system["process_covariance"] = covariance(rng, n) * 0.08
    if family == "nearly alike sensors":
        system["C"][1] = system["C"][0] + 10 ** rng.uniform(-14, -3) * rng.normal(size=n)
        noise = rng.integers(2) * 0.01 * np.ones((2, 2)) + np.eye(2) * 10 ** rng.uniform(-30, -4)
        system["measurement_covariance"] = noise
    if family == "lopsided limits":
        limits["lower"] = -rng.uniform(0, 0.8, n) * rng.integers(2, size=n)
        limits["upper"] = rng.choice([1e6, 1e9, 1e12, 1e15, np.inf], n)
        system["offset"] = -system["B"] @ rng.uniform(-0.1, 1.5, n)
        if rng.random() < 0.4:
            limits |= {"H": np.eye(n)[:1] - np.eye(n)[1], "h": rng.uniform(1, 3, 1)}
    return tables


def in_other_units(tables: Tables, seed: int, shift: float = 100.0) -> Tables:
    """The same problem, with x = s (x_old + a) and likewise u and y, s being 1e-6 to 1e6."""
    rng, system = np.random.default_rng([seed, 5]), tables["system"]
    (n, p), q = np.shape(system["B"]), len(system["C"])
    sx, su, sy = (10 ** rng.uniform(-6, 6, size) for size in (n, p, q))
    ax, au = (shift * rng.uniform(-1, 1, size) for size in (n, p))
    A, B, limits = np.asarray(system["A"]), np.asarray(system["B"]), tables["input"]
    names = system.get("states") or [f"x{i + 1}" for i in range(n)]
    still = np.eye(n) * (system.get("time") != "continuous")

    def square(matrix: Any, scale: Any) -> Any:
        return np.asarray(matrix) * np.outer(scale, scale)

    def box(old: Tables) -> Tables:
        at = {name: names.index(name) for name in old}
        return {name: sx[i] * (np.array(old[name], float) + ax[i]) for name, i in at.items()}

    new = {
        "system": system
        | {"A": A * np.outer(sx, 1 / sx), "B": B * np.outer(sx, 1 / su)}
        | {"C": system["C"] * np.outer(sy, 1 / sx)}
        | {"offset": sx * (system["offset"] + (still - A) @ ax - B @ au)}
        | {"process_covariance": square(system["process_covariance"], sx)}
        | {"measurement_covariance": square(system["measurement_covariance"], sy)},
        "input": {side: su * (np.array(limits[side], float) + au) for side in ("lower", "upper")},
        "initial": {"mean": sx * (tables["initial"]["mean"] + ax)}
        | {"covariance": square(tables["initial"]["covariance"], sx)},
        "task": dict(tables["task"]),
    }
    if "H" in limits:
        new["input"] |= {"H": limits["H"] / su, "h": limits["h"] + limits["H"] @ au}
    for key in new["task"].keys() & {"goal", "avoid", "visit", "stay"}:
        old = new["task"][key]
        new["task"][key] = box(old) if isinstance(old, dict) else list(map(box, old))
    if "grid" in tables:
        ends = {side: sx * (tables["grid"][side] + ax) for side in ("lower", "upper")}
        new["grid"] = tables["grid"] | ends
    return tables | new
