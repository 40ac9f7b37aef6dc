"""Seeded random problems with every awkward feature, for the soundness campaign and the tests."""

from typing import Any

import numpy as np

import fba
from fba.arrays import Floats

TASKS = ("reach", "reach", "reach", "corridor", "stay", "avoid", "visit")
CELLS = {1: 41, 2: 21, 3: 11, 4: 7}
SHAPES = [(1, 1), (1, 2), (2, 2), (2, 3), (2, 1), (2, 1), (3, 1), (3, 1), (3, 2), (3, 3), (4, 2)]

Tables = dict[str, Any]


def covariance(rng: np.random.Generator, n: int) -> Floats:
    """Diagonal, correlated or singular, with variances of about 1."""
    kind = rng.integers(4)
    if kind == 0:
        return np.diag(rng.uniform(0.3, 1, n) * (rng.random(n) < 0.85))
    factor = rng.normal(size=(n, n - 1 if kind == 1 else n + 1))
    return factor @ factor.T / (n + 1)


def _plant(rng: np.random.Generator, n: int, p: int) -> tuple[Floats, Floats, float]:
    """A, B, and an input size that moves the mean by about 1 in any direction."""
    while True:
        A = np.eye(n) + rng.normal(scale=0.4, size=(n, n))
        if p >= n and rng.random() < 0.3:
            A = np.diag(np.diag(A))
        if rng.random() < 0.2:
            left, values, right = np.linalg.svd(A)
            A = (left * np.append(values[:-1], 0)) @ right
        A /= max(np.abs(np.linalg.eigvals(A)).max() / 1.03, 1)
        B = rng.normal(size=(n, p))
        grouped = np.hstack([np.linalg.matrix_power(A, i) @ B for i in range(-(-n // p))])
        if np.linalg.cond(grouped) < 8:
            return A, B, float(np.abs(np.linalg.pinv(grouped)).sum(axis=1).max())


def _inputs(rng: np.random.Generator, p: int, size: float) -> Tables:
    limits: Tables = {
        "lower": -size * rng.uniform(0.7, 1.4, p),
        "upper": size * rng.uniform(0.7, 1.4, p),
    }
    if p > 1 and rng.random() < 0.4:
        H = rng.normal(size=(3, p))
        limits |= {"H": H, "h": size * np.linalg.norm(H, axis=1) * rng.uniform(0.8, 1.2, 3)}
    return limits


def _box(centre: Floats, half: Floats, axes: Any) -> Tables:
    return {f"x{d + 1}": [centre[d] - half[d], centre[d] + half[d]] for d in axes}


def _task(rng: np.random.Generator, kind: str, start: Floats, group: int) -> Tables:
    n = len(start)
    axes = range(n) if n < 3 or rng.random() < 0.3 else range(2)
    task: Tables = {"horizon": int(group * rng.integers(3, 7) + rng.integers(group))}
    goal, size = np.append(rng.uniform(2, 3), rng.uniform(-2, 2, n - 1)), rng.uniform(0.6, 1.4, n)
    if kind in ("reach", "corridor", "visit"):
        task["goal"] = [_box(goal, size, axes)]
        task["goal"] += [_box(goal + 0.6, size, axes)] * (rng.random() < 0.25)
    if kind == "stay":
        task["stay"] = _box(start + rng.uniform(-0.3, 0.3, n), rng.uniform(1.5, 2.5, n), axes)
    if kind == "corridor":
        task["stay"] = _box(np.zeros(n), rng.uniform(3.2, 4.5, n), axes)
    if kind == "visit":  # the stops overlap one another, and sometimes the goal
        stop = rng.uniform(-1, 1.5, n)
        task["visit"] = [_box(stop + shift, rng.uniform(0.8, 1.5, n), axes) for shift in (0, 0.5)]
        task["horizon"] += 2 * group
    if kind != "stay":  # left of the goal: a thin wall, and a block that overlaps it
        wall = np.append(rng.uniform(-1.2, -0.3), rng.uniform(-2.5, 2.5, n - 1))
        thin = np.append(rng.uniform(0.01, 0.1), rng.uniform(0.7, 2, n - 1))
        block = wall + np.append(0, thin[1:])
        task["avoid"] = [_box(wall, thin, axes), _box(block, rng.uniform(0.15, 0.5, n), axes)]
        task["avoid"] += [{"x1": [-np.inf, rng.uniform(-4.9, -4.3)]}] * (kind == "avoid")
    return task


def random_tables(seed: int, kind: str | None = None) -> Tables:
    """The arguments of `fba.build_problem`, with noise of size 1 that `scaled` then sets."""
    rng = np.random.default_rng(seed)
    n, p = SHAPES[rng.integers(len(SHAPES))]
    A, B, unit = _plant(rng, n, p)
    q = int(rng.integers(1, n + 1))
    C = np.eye(n)[:q] if rng.random() < 0.5 else rng.normal(size=(q, n))
    start = np.append(rng.uniform(-3.2, -2.2), rng.uniform(-1.5, 1.5, n - 1))
    group = -(-n // p)
    group += group < 3 and rng.random() < 0.15
    return {
        "name": f"Random problem {seed}",
        "system": {
            "A": A,
            "B": B,
            "C": C,
            "offset": rng.normal(scale=0.2, size=n) * (rng.random() < 0.6),
            "process_covariance": covariance(rng, n) + 0.5 * np.eye(n) * (n == 1),
            "measurement_covariance": covariance(rng, q),
        },
        "input": _inputs(rng, p, unit * rng.uniform(2.5, 4.5)),
        "initial": {"mean": start, "covariance": covariance(rng, n)},
        "task": _task(rng, kind or TASKS[seed % len(TASKS)], start, group),
        "grid": {"lower": [-5] * n, "upper": [5] * n, "cells": CELLS[n] + rng.integers(2, size=n)},
        "method": {"group": group},
    }


def scaled(tables: Tables, deviation: float, **method: Any) -> fba.Problem:
    return fba.build_problem(**with_noise(tables, deviation, **method))


def with_noise(tables: Tables, deviation: float, **method: Any) -> Tables:
    """The tables with every noise multiplied by `deviation`."""
    system, initial = dict(tables["system"]), dict(tables["initial"])
    for key in ("process_covariance", "measurement_covariance"):
        system[key] = system[key] * deviation**2
    initial["covariance"] = initial["covariance"] * deviation**2
    return tables | {
        "system": system,
        "initial": initial,
        "method": tables.get("method", {}) | method,
    }


def telling_result(seed: int, kind: str | None = None, **method: Any) -> fba.Result:
    """Solve a random problem, with its noise tuned so that the bound is neither 0 nor 1."""
    return telling(random_tables(seed, kind), **method)[0]


def telling(tables: Tables, **method: Any) -> tuple[fba.Result, Tables]:
    low, high, found = 0.01, 2.0, []
    for _ in range(6):
        deviation = (low * high) ** 0.5
        result = fba.synthesize(scaled(tables, deviation, **method))
        found.append((result, with_noise(tables, deviation, **method)))
        if 0.3 < result.bound < 0.98:
            break
        low, high = (deviation, high) if result.bound > 0.5 else (low, deviation)
    return min(found, key=lambda pair: abs(pair[0].bound - 0.65))
