"""Seeded random problems whose tasks are formulas, over regions that overlap."""

import warnings
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

import fba
from fba.tube.proof.certificate import certify
from tests.support.random_formulas import Tree, random_formula, written
from tests.support.random_problems import Tables, random_tables, telling, with_noise

REFUSALS = "cannot be met", "asks for nothing", "no decision falls", "at step 0"
NOT = {name: ("!", name) for name in "abcd"}
# In most of these, a claim changes what is unsafe.
KINDS: dict[str, Tree] = {
    "a key and a door": ("&", ("U", NOT["d"], "a"), ("F", "c")),
    "a door that shuts": ("F", ("&", "a", ("U", NOT["d"], "b"))),
    "any order": ("&", ("F", "a"), ("&", ("F", "b"), ("&", ("F", "c"), ("G", NOT["d"])))),
    "either": ("|", ("U", NOT["b"], "c"), ("F", ("&", "a", ("U", NOT["d"], "b")))),
    "one lane into another": ("U", NOT["d"], ("&", "a", ("U", ("|", "a", "b"), "c"))),
    "drawn at random": None,
}


def _tables(rng: np.random.Generator, kind: str) -> tuple[Tables, Tree]:
    tables = random_tables(int(rng.integers(2**30)), "corridor")
    while len(tables["system"]["A"]) != 2:
        tables = random_tables(int(rng.integers(2**30)), "corridor")
    centres = np.cumsum([rng.uniform(-1.2, 0.5, 2), *rng.uniform([0, -1], [1.4, 1], (2, 2))], 0)
    centres = np.vstack([centres, centres[rng.integers(3)] + rng.uniform(-1.3, 1.3, 2)])
    horizon, regions = tables["method"]["group"] * int(rng.integers(5, 9)), Tables()
    for name, centre in zip("abcd", centres, strict=True):
        regions[name] = []
        for shift in [0, rng.uniform(-1, 1, 2)][: 1 + (rng.random() < 0.25)]:
            ends = (centre + shift)[:, None] + rng.uniform(0.5, 1.2, (2, 1)) * [-1, 1]
            regions[name].append({"x1": ends[0], "x2": ends[1]})
        if rng.random() < 0.2:
            regions[name][0]["during"] = np.sort(rng.integers(1, horizon + 1, 2)).tolist()
    formula = KINDS[kind] or random_formula(rng, "abcd")
    task = {"horizon": horizon, "formula": written(formula)}
    task |= {key: tables["task"][key] for key in ("avoid", "stay") if rng.random() < 0.3}
    return tables | {"task": task, "regions": regions}, formula


def telling_formula(seed: int, kind: str, method: str) -> tuple[Any, Tables, Tree]:
    """A result whose bound is neither 0 nor 1, if one of a few problems gives that. The grid is
    quicker to give up, so it picks the tube's problem too."""
    rng, found = np.random.default_rng([seed, 9]), list[tuple[Any, Tables, Tree]]()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        while len(found) < 4 and not (found and 0.2 <= found[-1][0].bound <= 0.99):
            tables, formula = _tables(rng, kind)
            try:
                found.append((*telling(tables), formula))
            except fba.InputError as error:
                if not any(own in str(error) for own in REFUSALS):
                    raise
                continue
            if method == "tube" and (found[-1][0].bound > 0.2 or len(found) == 4):
                return *_tube(tables), formula
    return min(found, key=lambda own: abs(own[0].bound - 0.65))


def _tube(tables: Tables) -> tuple[Any, Tables]:
    """The noise is raised until a quiet problem's tube would be worth a half."""
    deviation, low, high = 0.05, 0.05, 1.0
    result: Any = fba.synthesize(fba.build_problem(**with_noise(tables, low, bound="tube")))
    if result.bound > 0.99:
        for _ in range(6):
            deviation = (low * high) ** 0.5
            problem = fba.build_problem(**with_noise(tables, deviation, bound="tube"))
            tube = replace(result.controller, problem=problem)
            is_high = certify(tube.way, tube.plan, tube.witness).bound > 0.3
            low, high = (deviation, high) if is_high else (low, deviation)
        result = fba.synthesize(problem)
    return result, with_noise(tables, deviation, bound="tube")


# Each formula with a choice, and those that make it in advance.
CHOICES = {
    "two places in any order": ("F a & F b", ["F (a & F b)", "F (b & F a)"]),
    "three places in any order": (
        "F a & F b & F c",
        ["F ({} & F ({} & F {}))".format(*order) for order in permutations("abc")],
    ),
    "either place": ("F a | F b", ["F a", "F b"]),
    "either errand": ("F (a & F b) | (!a U c)", ["F (a & F b)", "!a U c"]),
}


def choice_bounds(seed: int, kind: str, method: str) -> tuple[float, float]:
    """The bound with the choice left open, and the best with it made. A robot is among rocks."""
    rng, (formula, fixed) = np.random.default_rng([seed, 10]), CHOICES[kind]
    start, *centres = rng.permutation(np.indices((3, 3)).reshape(2, -1).T)[:6] * 3 + 2.0

    def box(centre: Any) -> Tables:
        ends = (centre + rng.uniform(-0.6, 0.6, 2))[:, None] + rng.uniform(0.4, 0.9, (2, 1)) * [
            -1,
            1,
        ]
        return {"x1": ends[0], "x2": ends[1]}

    noise, stops = rng.uniform(0.08, 0.2) ** 2, 1 + ("&" in formula) + (len(fixed) > 2)
    A = np.eye(2) + rng.normal(scale=0.01, size=(2, 2)) * (seed % 3 == 0)
    system = {"A": A, "B": np.eye(2), "C": np.eye(2)}
    tables: Tables = {
        "system": system | {"process_covariance": noise, "measurement_covariance": noise},
        "input": {"lower": -1.5, "upper": 1.5},
        "initial": {"mean": start, "covariance": noise},
        "regions": dict(zip("abc", map(box, centres), strict=False)),
        "grid": {"lower": [0, 0], "upper": [10, 10], "cells": 25},
        "method": {"bound": "risk" if method == "grid" else "tube"},
    }
    task = {"horizon": int(stops * rng.uniform(4, 6)) + 2, "avoid": list(map(box, centres[3:]))}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        problems = (
            fba.build_problem(**tables, task=task | {"formula": own}) for own in (formula, *fixed)
        )
        found = [fba.synthesize(problem).bound for problem in problems]
    return found[0], max(found[1:])
