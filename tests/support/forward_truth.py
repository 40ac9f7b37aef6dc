"""The true plant of a forward problem, and its task as written. Nothing here is fba's.

Python itself evaluates the equations, on NumPy arrays whose first axis is that of the states.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from tests.support.forward_problems import Drawn, Tables
from tests.support.random_formulas import satisfied

SUBSTEPS = 20  # of the classical Runge-Kutta method, with the noise constant over each
LONGEST = 150  # steps of a run with no deadline, unless more are asked for
FAR = 1e100  # a reading is cut to this, so that a lost run does not stop the others

_SAME = "sin cos tan sinh cosh tanh exp log sqrt hypot abs sign floor"
FUNCTIONS = {name: getattr(np, name) for name in _SAME.split()} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "pi": np.pi,
}

# From the states, the inputs and the step, to the value of each parameter that is `within` a range.
Nature = Callable[[Any, Any, int], dict[str, Any]]


@cache
def _compiled(text: str) -> Any:
    return compile(text.replace("^", "**"), "equation", "eval")


def distribution(law: Tables) -> Any:
    """Of a law with a density."""
    if "normal" in law:
        return stats.norm(*law["normal"])
    if "uniform" in law:
        return stats.uniform(law["uniform"][0], np.ptp(law["uniform"]))
    low, mode, high = law["triangular"]
    return stats.triang((mode - low) / (high - low), low, high - low)


def _draw(law: Tables, runs: int, rng: np.random.Generator) -> Any:
    if "choice" in law:
        values, chances = np.transpose(law["choice"])
        return rng.choice(values, runs, p=chances)
    (kind,) = law.keys() - {"each_step"}
    return getattr(rng, kind)(*law[kind], runs)


def _root(covariance: Any) -> Any:
    """An axis with no noise gets none, to the last bit."""
    covariance = np.atleast_2d(covariance)
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) * (np.diag(covariance) > 0)[:, None]


class Runs(NamedTuple):
    succeeded: Any  # (runs,); to be safe for ever, only so far
    undecided: Any  # (runs,): safe and still going, where there is no deadline
    inputs_outside: int


class Truth:
    def __init__(self, problem: Drawn) -> None:
        self.tables, self.laws, self.formula = problem.tables, problem.laws, problem.formula
        self.system, self.task = self.tables["system"], self.tables["task"]
        self.names = list(self.system["dynamics"])
        self.period = self.system.get("sample_period")
        self.ranges = {name: law["within"] for name, law in self.laws.items() if "within" in law}
        given = self.tables.get("parameters", {}).items()
        self.signals = {k: np.transpose(law["over_time"]) for k, law in given if "over_time" in law}
        # The boxes to enter in order: each stop, and then any of the goals.
        self.regions = [[box] for box in self.task.get("visit", ())]
        self.regions += [self.task["goal"]] if "goal" in self.task else []

    @np.errstate(all="ignore")
    def values(self, texts: Any, x: Any, known: Tables) -> Any:
        scope = FUNCTIONS | known | dict(zip(self.names, x, strict=True))
        scope |= {k: np.interp(known.get("t", 0), *points) for k, points in self.signals.items()}
        found = [eval(_compiled(text), scope) for text in texts]
        return np.array(np.broadcast_arrays(x[0], *found)[1:])

    @np.errstate(all="ignore")
    def moved(
        self, x: Any, u: Any, theta: Tables, step: int, rng: np.random.Generator | None = None
    ) -> Any:
        """With no generator, without the process noise."""
        known = theta | dict(zip(self.system["inputs"], u, strict=True))
        root = _root(self.system["process_covariance"])

        def f(x: Any, t: float) -> Any:
            return self.values(self.system["dynamics"].values(), x, known | {"t": t})

        def noise() -> Any:
            return root @ rng.standard_normal(x.shape) if rng else 0.0

        if not self.period:
            return f(x, step) + noise()
        count = SUBSTEPS if rng else 1
        h = self.period / count
        for t in step * self.period + h * np.arange(count):
            w = noise() / h**0.5
            k1 = f(x, t) + w
            k2 = f(x + h / 2 * k1, t + h / 2) + w
            k3 = f(x + h / 2 * k2, t + h / 2) + w
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3, t + h) + w)
        return x

    @np.errstate(all="ignore")
    def depth(self, box: Tables, x: Any, step: int) -> Any:
        """How far within the box's limits each state is. It is negative outside them."""
        least = np.full(x.shape[1:], np.inf)
        for name in box.keys() - {"during"}:
            low, high = box[name]
            text = self.system.get("outputs", {}).get(name, name)
            (value,) = self.values([text], x, {"t": step * (self.period or 1)})
            if name in self.system.get("angles", ()):
                value = value - 2 * np.pi * np.round((value - (low + high) / 2) / (2 * np.pi))
            least = np.minimum(least, np.minimum(value - low, high - value))
        return least

    def inside(self, boxes: list[Tables], x: Any, step: int) -> Any:
        found = np.zeros(x.shape[1:], bool)
        for box in _active(boxes, step):
            found |= self.depth(box, x, step) >= 0
        return found

    def is_safe(self, x: Any, step: int) -> Any:
        safe = np.isfinite(x).all(axis=0) & ~self.inside(self.task.get("avoid", []), x, step)
        for box in _active(self.task.get("stay", []), step):
            safe &= self.inside([box], x, step)
        return safe

    def clearance(self, x: Any, step: int) -> Any:
        """The distance to the nearest face of what is unsafe."""
        depths = [self.depth(box, x, step) for box in _active(self.task.get("stay", []), step)]
        depths += [-self.depth(box, x, step) for box in _active(self.task.get("avoid", []), step)]
        return np.min([np.ones(x.shape[1:]), *depths], axis=0)

    def inputs_outside(self, u: Any) -> int:
        limits = self.tables.get("input", {})
        low, high = limits.get("lower", -np.inf), limits.get("upper", np.inf)
        fits = ((low <= u.T) & (high >= u.T)).all(axis=1)
        if "H" in limits:
            fits &= (u.T @ np.transpose(limits["H"]) <= limits["h"]).all(axis=1)
        for name, values in limits.get("values", {}).items():
            fits &= np.isin(u[self.system["inputs"].index(name)], values)
        return int((~fits).sum())

    def reading(self, x: Any, rng: np.random.Generator) -> Any:
        y = x
        if self.system["sensors"] != "exact":
            y = self.values(self.system["sensors"].values(), x, {})
            y = y + _root(self.system["measurement_covariance"]) @ rng.standard_normal(y.shape)
        return np.clip(np.nan_to_num(y.T), -FAR, FAR)

    def simulate(
        self, controller: Any, means: Any, nature: Nature, seed: int, longest: int = LONGEST
    ) -> Runs:
        """One run from each of the (runs, n) initial means."""
        rng, runs, horizon = np.random.default_rng(seed), len(means), self.task["horizon"]
        agent, root = controller.start(runs), _root(self.tables["initial"]["covariance"])
        x = means.T + root @ rng.standard_normal(means.T.shape)
        random = {name: law for name, law in self.laws.items() if name not in self.ranges}
        theta = {name: _draw(law, runs, rng) for name, law in random.items()}
        in_transit = [np.zeros((len(self.system["inputs"]), runs))] * self.system.get("delay", 0)
        stage, failed, outside = np.zeros(runs, int), np.zeros(runs, bool), 0
        going, safe = np.ones(runs, bool), []
        trace = {name: list[Any]() for name in self.tables.get("regions", ())}
        for step in range((longest if horizon == np.inf else horizon) + 1):
            safe.append(self.is_safe(x, step))
            failed |= going & ~safe[-1]
            for index, boxes in enumerate(self.regions):
                stage += ~failed & (stage == index) & self.inside(boxes, x, step)
            for name, steps in trace.items():
                steps.append(self.inside(self.tables["regions"][name], x, step))
            going = ~failed & (stage < max(len(self.regions), 1))
            if step == horizon or not going.any():
                break
            in_transit.append(agent.step(self.reading(x, rng)).T)
            outside += self.inputs_outside(in_transit[-1])
            u = in_transit.pop(0)
            theta |= {k: _draw(law, runs, rng) for k, law in random.items() if "each_step" in law}
            x = self.moved(x, u, theta | nature(x, u, step), step, rng)
        succeeded = ~failed & (stage == len(self.regions))
        if self.formula:
            inside = {name: np.array(steps) for name, steps in trace.items()}
            succeeded = satisfied(self.formula, inside, np.array(safe))
        return Runs(succeeded, going & (horizon == np.inf), outside)


def _active(boxes: list[Tables], step: int) -> list[Tables]:
    windows = (box.get("during", (0, np.inf)) for box in boxes)
    return [box for box, (first, last) in zip(boxes, windows, strict=True) if first <= step <= last]
