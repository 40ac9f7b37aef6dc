"""Write a planted task as the tables of a problem file, and loosen such tables."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tests.support.planted_loops import Array, Box, Dice, Task

Spec = dict[str, Any]

COVARIANCES = [
    ("system", "process_covariance"),
    ("system", "measurement_covariance"),
    ("initial", "covariance"),
]


@dataclass(frozen=True)
class Planted:
    """A problem, and a controller that fails at it with probability at most `risk`.

    The controller is a tube: it applies `inputs[t] + gain (estimate - states[t])`, where the
    estimate has taken in the reading of step `t` through `filter_gains[t]`.
    """

    spec: Spec  # the keyword arguments of `fba.build_problem`
    risk: float
    states: Array
    inputs: Array
    gain: Array
    filter_gains: Array


def _plain(values: ArrayLike) -> Any:
    """Numbers or lists of them, with infinities spelt as a JSON problem file spells them."""
    array = np.asarray(values, float)
    if np.isfinite(array).all():
        return array.tolist()
    return [_plain(value) for value in array] if array.ndim else str(float(array))


def _units(task: Task, dice: Dice | None) -> list[Array]:
    """Factors for the coordinates, the inputs and the readings: none, one per sort, or one each."""
    plant = task.loop.plant
    sizes = [len(plant.coordinates), len(plant.B.T), len(plant.C)]
    style = dice.pick("none", "common", "common", "mixed") if dice else "none"
    if dice is None or style == "none":
        return [np.ones(size) for size in sizes]
    if style == "common":
        return [np.full(size, dice.log(0.01, 1000)) for size in sizes]
    return [10 ** dice.rng.uniform(-1.5, 2.5, size) for size in sizes]


def written(task: Task, name: str, dice: Dice | None = None) -> Planted:
    """With `dice`, in random units and with the boxes in a random order."""
    loop, plant, limits = task.loop, task.loop.plant, task.limits
    unit, u, y = _units(task, dice)
    n, names = len(plant.A), [*plant.names, *plant.outputs]
    x = unit[:n]

    def table(box: Box) -> Spec:
        spans = zip(box.axes, box.low, box.high, strict=True)
        entry = {names[i]: _plain([unit[i] * low, unit[i] * high]) for i, low, high in spans}
        if box.first > 0 or box.last < math.inf:
            last = "inf" if box.last == math.inf else int(min(box.last, task.horizon))
            entry["during"] = [box.first, last]
        return entry

    def shuffled(boxes: list[Box]) -> list[Box]:
        return [boxes[i] for i in dice.rng.permutation(len(boxes))] if dice else boxes

    system = {
        "states": plant.names,
        "A": _plain(x[:, None] / x * plant.A),
        "B": _plain(x[:, None] / u * plant.B),
        "C": _plain(y[:, None] / x * plant.C),
        "process_covariance": _plain(np.outer(x, x) * plant.W),
        "measurement_covariance": _plain(np.outer(y, y) * plant.V),
    }
    if plant.offset.any():
        system["offset"] = _plain(x * plant.offset)
    if plant.outputs:
        rows = unit[:, None] / x * plant.coordinates
        system["outputs"] = {
            output: {state: w for state, w in zip(plant.names, row, strict=True) if w}
            for output, row in zip(plant.outputs, rows[n:].tolist(), strict=True)
        }
    inputs = {"lower": _plain(u * limits.lower), "upper": _plain(u * limits.upper)}
    if limits.rate is not None and limits.before is not None:
        inputs |= {"rate": _plain(u * limits.rate), "initial": _plain(u * limits.before)}
    lists = {
        "goal": shuffled([task.goal, *task.other_goals]) if task.goal else [],
        "visit": [box for box, _ in task.visit],
        "stay": task.stay,
        "avoid": shuffled([box for box in task.avoid if box.first <= task.horizon]),
    }
    regions = {key: [table(box) for box in boxes] for key, boxes in lists.items() if boxes}
    initial = {"mean": _plain(x * loop.states[0]), "covariance": _plain(np.outer(x, x) * plant.P0)}
    spec = {"name": name, "system": system, "input": inputs, "initial": initial}
    return Planted(
        {**spec, "task": {"horizon": task.horizon, **regions}},
        task.risk(),
        x * loop.states,
        u * loop.inputs,
        u[:, None] / x * loop.gain,
        x[:, None] / y * loop.filter_gains,
    )


def noisier(spec: Spec, factor: float) -> Spec:
    """The same problem with every deviation multiplied by `factor`."""
    spec = copy.deepcopy(spec)
    for table, key in COVARIANCES:
        spec[table][key] = _plain(factor**2 * np.array(spec[table][key], float))
    return spec


def _widened(low: Any, high: Any, shares: Array) -> list[Any]:
    """Move each end out by its share of the width, or of the other end's size if one is open."""
    ends = np.array(np.broadcast_arrays(np.array(low, float), np.array(high, float)))
    size = np.where(np.isfinite(ends), np.abs(ends), 0).max(axis=0)
    width = np.where(np.isfinite(ends).all(axis=0), ends[1] - ends[0], size)
    return [_plain(ends[0] - shares[0] * width), _plain(ends[1] + shares[1] * width)]


def loosening(spec: Spec, seed: int) -> tuple[str, Spec]:
    """Loosen one thing, by a little or by a lot, and say which."""
    rng, spec = np.random.default_rng(seed), copy.deepcopy(spec)
    task, limits = spec["task"], spec["input"]
    kinds = ["input", "noise", *(key for key in ("stay", "avoid", "goal") if task.get(key))]
    kind, share = kinds[rng.integers(len(kinds))], 10 ** rng.uniform(-1.7, 0)
    shares = share * np.array([(1, 1), (0, 1), (1, 0)][rng.integers(3)])
    if kind == "input":
        if "rate" in limits:  # the default for the input before step 0 would move with the limits
            box = [np.array(limits[side], float) for side in ("lower", "upper")]
            limits.setdefault("initial", _plain(np.clip(0, box[0], box[1])))
            limits["rate"] = _plain((1 + share) * np.array(limits["rate"], float))
        lower, upper = _widened(limits["lower"], limits["upper"], shares)
        if "rate" not in limits and (lower, upper) == (limits["lower"], limits["upper"]):
            return "less noise", noisier(spec, 1 / (1 + share))  # from 0 to inf has no scale
        limits |= {"lower": lower, "upper": upper}
        return "wider input limits", spec
    if kind == "noise":
        table, key = COVARIANCES[rng.integers(len(COVARIANCES))]
        spec[table][key] = _plain(np.array(spec[table][key], float) / (1 + share) ** 2)
        return "less noise", spec
    if kind == "goal":
        task["horizon"] += math.ceil(share * task["horizon"])
        return "a later deadline", spec
    boxes = task[kind] if isinstance(task[kind], list) else [task[kind]]
    chosen = boxes[rng.integers(len(boxes))]
    for name in chosen.keys() - {"during"}:
        low, high = chosen[name]
        chosen[name] = _widened(low, high, shares if kind == "stay" else -0.45 * shares)
    return "a wider stay" if kind == "stay" else "a smaller obstacle", spec


def loosened(spec: Spec, seed: int) -> Spec:
    """A problem that is no harder than this one."""
    return loosening(spec, seed)[1]
