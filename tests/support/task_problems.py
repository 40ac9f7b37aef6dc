"""Seeded random problems with outputs, windows, overlaps and rate limits."""

import numpy as np

from tests.support.random_problems import Tables, random_tables

FEATURES = {
    "outputs": ("reach", "corridor", "stay", "visit"),
    "windows": ("reach", "visit", "avoid", "corridor"),
    "an obstacle on a parked plan": ("stay",),
    "a list in stay": ("corridor", "stay"),
    "a covered goal": ("reach", "corridor"),
    "input.rate": ("reach", "stay", "visit"),
}


def _window(rng: np.random.Generator, earliest: int, horizon: int) -> list[int]:
    first = int(rng.integers(earliest, horizon + 1))
    return [first, first if rng.random() < 0.3 else int(rng.integers(first, horizon + 1))]


def task_tables(seed: int, feature: str) -> Tables:
    """The arguments of `fba.build_problem`, with noise of size 1. They have two or three states."""
    rng, kinds = np.random.default_rng([seed, 6]), FEATURES[feature]
    kind = kinds[rng.integers(len(kinds))]
    tables = random_tables(1000 * seed, kind)
    while len(tables["system"]["A"]) not in (2, 3):
        tables = random_tables(int(rng.integers(2**30)), kind)
    del tables["method"]
    task, start = tables["task"], tables["initial"]["mean"]
    N, stay = task["horizon"], task.get("stay", {})
    if feature == "outputs" or rng.random() < 0.25:  # skew the boxes about their middles
        angle = rng.uniform(-0.8, 0.8)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        turn += rng.normal(scale=0.1, size=(2, 2))
        outputs = {name: {"x1": a, "x2": b} for name, (a, b) in zip("ab", turn, strict=True)}
        tables["system"]["outputs"] = outputs
        for box in [
            stay,
            *(box for key in ("goal", "avoid", "visit") for box in task.get(key, ())),
        ]:
            if "x2" in box and rng.random() < 0.8:
                ends = np.array([box["x1"], box["x2"]])
                skewed = ends + ((turn - np.eye(2)) @ ends.mean(axis=1))[:, None]
                box |= {"a": skewed[0], "b": skewed[1]}
                for name in ["x1", "x2"][: rng.integers(1, 3)]:
                    del box[name]
    if feature == "windows":
        for box in task["avoid"]:
            box["during"] = _window(rng, 0, N)
        for box in task.get("goal", ()):
            box["during"] = _window(rng, 2 * N // 3, N)
        for box in task.get("visit", ())[:1]:
            box["during"] = [int(rng.integers(1, 4)), 2 * N // 3]
    if feature == "an obstacle on a parked plan":
        near = start[:2, None] + rng.uniform(0.2, 0.7, (2, 2)) * [-1, 1]
        task["avoid"] = [{"x1": near[0], "x2": near[1], "during": _window(rng, N // 2, N)}]
    if feature == "a list in stay":
        side = start[1] + rng.uniform(-0.5, 0.8)
        timed = {
            "x2": [side, side + rng.uniform(1, 2.5)],
            "during": _window(rng, 3, max(N // 2, 3)),
        }
        task["stay"] = [stay, timed, {"x1": [start[0] - rng.uniform(0.7, 2), np.inf]}]
    if feature == "a covered goal":
        name, (low, high) = next(iter(task["goal"][0].items()))
        cover = task["goal"][0] | {name: low + (high - low) * np.sort(rng.uniform(-0.2, 0.7, 2))}
        task["avoid"].append(cover | ({"during": _window(rng, 0, N)} if rng.random() < 0.4 else {}))
    if feature == "input.rate":
        limits = tables["input"]
        limits["rate"] = limits["upper"] * rng.uniform(0.15, 0.7, len(limits["upper"]))
        limits["initial"] = limits["upper"] * rng.uniform(-0.1, 0.1)
        del tables["grid"]
    return tables
