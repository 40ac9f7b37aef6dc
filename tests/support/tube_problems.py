"""Seeded random problems for the tube, and plans for them that are deliberately bad."""

from dataclasses import replace
from typing import Any

import numpy as np

import fba
from fba.tube.controller import TubeController
from fba.tube.optimiser.model import model_of
from fba.tube.optimiser.search import Search
from fba.tube.proof.certificate import certify
from tests.support.random_problems import Tables, random_tables, with_noise

FAMILIES = {
    "thin walls": "reach",
    "unstable": "corridor",
    "uncontrollable": "reach",
    "saturating": "stay",
    "dwelling": "reach",
    "stops": "visit",
    "obstacles alone": "avoid",
    "unstable, safety": "stay",
}


def tube_tables(seed: int, family: str) -> Tables:
    """The arguments of `fba.build_problem`, with noise of size 1."""
    tables, rng = random_tables(seed, FAMILIES[family]), np.random.default_rng([seed, 1])
    system, task, limits = tables["system"], tables["task"], tables["input"]
    n = len(system["A"])
    del tables["method"]
    if seed % 3:
        del tables["grid"]
    if n == 1 and "goal" in task:
        del task["avoid"]  # on a line there is no way round a wall
    if family.startswith("unstable"):
        system["A"] *= rng.uniform(1.05, 1.4) / max(
            np.abs(np.linalg.eigvals(system["A"])).max(), 0.3
        )
    if family == "uncontrollable":  # a disturbance with its own slow dynamics, which may be unseen
        tables.pop("grid", None)
        system["A"] = np.pad(system["A"], (0, 1))
        system["A"][:, -1] = np.append(rng.normal(scale=0.3, size=n), rng.uniform(0.7, 1.05))
        system["B"] = np.pad(system["B"], ((0, 1), (0, 0)))
        system["C"] = np.pad(system["C"], ((0, 0), (0, 1)))
        system["offset"] = np.append(system["offset"], 0)
        tables["initial"]["mean"] = np.append(tables["initial"]["mean"], 0.3)
        for table, key in ((system, "process_covariance"), (tables["initial"], "covariance")):
            table[key] = np.pad(table[key], (0, 1))
            table[key][-1, -1] = 0.2
    if family == "saturating":
        for key in limits.keys() - {"H"}:
            limits[key] = limits[key] * 0.45
    if family == "dwelling":
        task["horizon"] += 6
        for box in task["goal"]:
            box["x1"] = list(np.mean(box["x1"]) + np.array([-1, 1]) * rng.uniform(0.03, 0.2))
    return tables


def telling_tables(tables: Tables, seed: int) -> Tables:
    """With the noise at which a first plan's bound is neither 0 nor 1."""
    wanted, deviation = np.random.default_rng([seed, 2]).uniform(0.3, 0.85), 0.15
    for _ in range(2):
        first = Search(model_of(fba.build_problem(**with_noise(tables, deviation, bound="tube"))))
        with np.errstate(all="ignore"):
            first.try_routes()
        low, high = deviation / 8, deviation * 8
        for _ in range(6):
            deviation = (low * high) ** 0.5
            problem = fba.build_problem(**with_noise(tables, deviation, bound="tube"))
            bound = certify(problem, first.best.plan, first.best.witness).bound
            low, high = (deviation, high) if bound > wanted else (low, deviation)
    return with_noise(tables, deviation, bound="tube")


def priced_tables(seed: int, family: str) -> Tables:
    tables = with_noise(tube_tables(seed, family), 0.05, bound="tube")
    rng, (n, p) = np.random.default_rng([seed, 4]), tables["system"]["B"].shape
    tables["task"]["threshold"] = rng.uniform(0.5, 0.97)
    inputs = {f"u{i + 1}": rng.uniform(0.1, 2) for i in range(p)}
    states = {f"x{i + 1}": rng.uniform(0, 1) for i in range(n * (seed % 3 == 0))}
    changes, time = inputs if seed % 5 < 2 else {}, rng.uniform(0, 1) * (seed % 7 < 2)
    return tables | {"cost": {"squares": inputs | states, "changes": changes, "time": time}}


def spoiled(tube: Any, seed: int, size: float) -> tuple[TubeController, float]:
    """A controller whose plan breaks the dynamics and whose gains, filter and normals are all
    wrong, by about `size` of themselves; and the bound that the certificate gives it."""
    rng = np.random.default_rng([seed, 3])

    def wrong(array: Any) -> Any:
        return array * (1 + size * rng.normal(size=array.shape))

    plan = replace(tube.plan, **{name: wrong(array) for name, array in vars(tube.plan).items()})
    witness = replace(tube.witness, normals=wrong(tube.witness.normals))
    return replace(tube, plan=plan, witness=witness), certify(tube.way, plan, witness).bound
