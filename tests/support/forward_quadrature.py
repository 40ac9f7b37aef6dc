"""The chance of success from every start of a plant with one state, by dynamic programming.

    V_t(x) = safe_t(x) * (1 in the goal, and else the mean of V_t+1(f(x, u, theta) + w))

V is constant on the cells of a fine lattice, and 0 beyond it. Nothing here is fba's.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, stats

from tests.support.forward_truth import Truth, distribution

POINTS = 4000  # over the grid, at least
LEAST_NOISE = 20  # of their spacings in a deviation; with less, the mean is too rough
NODES = 24  # of a parameter with a density that does not simply add
LEVELS = 13  # of one input, for the best controller
LONGEST = 12  # steps


def _nodes(law: dict[str, Any], count: int) -> tuple[Any, Any]:
    if "within" in law:
        return np.linspace(*law["within"], 5), None
    if "choice" in law:
        values, chances = np.transpose(law["choice"])
        return values, chances
    density = distribution(law)
    cuts = np.linspace(*density.ppf([1e-6, 1 - 1e-6]), count + 1)
    chances = np.diff(density.cdf(cuts))
    return (cuts[:-1] + cuts[1:]) / 2, chances / chances.sum()


class Quadrature:
    def __init__(self, truth: Truth, cells: int) -> None:
        """The lattice's faces include those of so many cells of the grid."""
        self.truth, grid = truth, truth.tables["grid"]
        self.is_angle, count = "angles" in truth.system, cells * max(-(-POINTS // cells), 4)
        self.width = (grid["upper"][0] - grid["lower"][0]) / count
        more = 0 if self.is_angle else count // 4
        self.x = grid["lower"][0] + self.width * (np.arange(-more, count + more) + 0.5)
        deviation = np.sqrt(truth.system["process_covariance"][0][0])
        self.noises = [stats.norm(0, deviation)] if deviation else []
        self.noises += [distribution(truth.laws["w"])] if "w" in truth.laws else []
        self.laws = {name: law for name, law in truth.laws.items() if name != "w"}

    @property
    def applies(self) -> bool:
        truth, noise = self.truth, max((noise.std() for noise in self.noises), default=0)
        is_plain = not (truth.period or truth.formula or "delay" in truth.system)
        return is_plain and truth.task["horizon"] <= LONGEST and noise > LEAST_NOISE * self.width

    def mean(self, values: Any, noises: list[Any]) -> Callable[[Any], Any]:
        """z -> the mean of the values at z plus these noises."""
        weights = np.ones(1)
        for noise in noises:
            reach = int(np.abs(noise.ppf([1e-12, 1 - 1e-12])).max() / self.width) + 2
            faces = self.width * (np.arange(-reach, reach + 2) - 0.5)
            weights = signal.fftconvolve(weights, np.diff(noise.cdf(faces)))
        reach = len(weights) // 2 + 1
        padded = np.pad(values, 2 * reach - 1, "wrap" if self.is_angle else "constant")
        spread = signal.fftconvolve(padded, weights[::-1], "valid")

        def at(z: Any) -> Any:
            place = (np.nan_to_num(z, nan=np.inf, posinf=np.inf) - self.x[0]) / self.width
            place = np.where(np.isfinite(z), place % len(self.x) if self.is_angle else place, -1e9)
            return np.interp(place + reach, np.arange(len(spread)), spread, 0, 0)

        return np.errstate(all="ignore")(at)

    def from_means(self, values: Any, means: Any) -> Any:
        """The values at step 0, averaged over the initial covariance."""
        deviation = np.sqrt(self.truth.tables["initial"]["covariance"][0][0])
        return self.mean(values, [stats.norm(0, deviation)] if deviation else [])(means)

    def _after(self, later: Any, u: Any, step: int, theta: Any, nature: Any) -> Any:
        """The mean of the function `later`, one step after each point."""
        anew = [name for name in self.laws if name not in theta]
        if not anew:
            mean = {"w": 0.0} if "w" in self.truth.laws else {}
            return later(self.truth.moved(self.x[None], u, theta | mean, step)[0])
        name = min(anew, key=lambda name: "within" not in self.laws[name])  # nature moves first
        values, chances = _nodes(self.laws[name], NODES)
        found = [self._after(later, u, step, theta | {name: v}, nature) for v in values]
        return nature(found, axis=0) if chances is None else chances @ found

    def _over_constants(self, solve: Callable[[Any], Any], nature: Any, theta: Any) -> Any:
        once = [k for k, law in self.laws.items() if "each_step" not in law and k not in theta]
        if not once:
            return solve(theta)
        values, chances = _nodes(self.laws[once[0]], 3)
        found = [self._over_constants(solve, nature, theta | {once[0]: v}) for v in values]
        return nature(found, axis=0) if chances is None else chances @ found

    def _judged(self, step: int, going_on: list[Any]) -> list[Any]:
        """By stage. One step may enter several stops."""
        truth, x = self.truth, self.x[None]
        if not truth.regions:
            return [truth.is_safe(x, step) * going_on[0]]
        values = [np.ones(len(self.x))]
        for later, boxes in zip(going_on[::-1], truth.regions[::-1], strict=True):
            values.append(np.where(truth.inside(boxes, x, step), values[-1], later))
        return [truth.is_safe(x, step) * value for value in values[:0:-1]]

    def _at_the_end(self) -> list[Any]:
        regions = self.truth.regions
        return self._judged(self.truth.task["horizon"], [0.0] * len(regions) or [1.0])

    def best(self) -> Any:
        """V_0 of the best controller that knows the state and the constants, if nature helps."""
        inputs = self._inputs()

        def solve(theta: Any) -> Any:
            values = self._at_the_end()
            for step in range(self.truth.task["horizon"])[::-1]:
                means = (self.mean(later, self.noises) for later in values)
                each = ([self._after(at, u, step, theta, np.max) for u in inputs] for at in means)
                values = self._judged(step, [np.max(found, axis=0) for found in each])
            return values[0]

        return self._over_constants(solve, np.max, {})

    def _inputs(self) -> list[Any]:
        names, limits = self.truth.system["inputs"], self.truth.tables.get("input", {})
        ends = np.broadcast_to(np.transpose([limits.get(k, 0) for k in ("lower", "upper")]), (2, 2))
        count = LEVELS if len(names) == 1 else 5
        levels = [
            limits.get("values", {}).get(name, np.linspace(*ends[i], count))
            for i, name in enumerate(names)
        ]
        every = (np.reshape(u, (-1, 1)) for u in itertools.product(*levels))
        return [u for u in every if not self.truth.inputs_outside(u)]

    def under(self, controller: Any, group: int) -> Any:
        """V_0 of an agent whose input depends only on the step and the latest decision's reading,
        if nature is against it. That is so with no stops; with noisy readings, also no goal."""
        truth, horizon = self.truth, self.truth.task["horizon"]
        variance = truth.system.get("measurement_covariance", [[0]])[0][0]
        tables = {step: self._table(controller, step) for step in range(0, horizon, group)}

        def held(values: Any, u: Any, first: int, theta: Any) -> Any:
            for step in range(first, min(first + group, horizon))[::-1]:
                going_on = self._after(self.mean(values, self.noises), u, step, theta, np.min)
                (values,) = self._judged(step, [going_on])
            return values

        def solve(theta: Any) -> Any:
            (values,) = self._at_the_end()
            for first, table in reversed(tables.items()):
                if not len(table) or (group == 1 and not variance):
                    values = held(values, table, first, theta)
                    continue
                total = 0.0
                for u in np.unique(table, axis=1).T[:, :, None]:
                    share = (table == u).all(axis=0).astype(float)
                    if variance:
                        share = self._read(share, variance**0.5)
                    total = total + share * held(values, u, first, theta)
                values = total
            return values

        return self._over_constants(solve, np.min, {})

    def _read(self, values: Any, deviation: float) -> Any:
        """Their mean at a noisy reading. Beyond the lattice, they are as at its ends."""
        noise = stats.norm(0, deviation)
        found = self.mean(values, [noise])(self.x)
        if self.is_angle:
            return found
        below = noise.cdf(self.x[0] - self.width / 2 - self.x)
        return found + values[0] * below + values[-1] * below[::-1]

    def _table(self, controller: Any, step: int) -> Any:
        """(inputs, points). Until this step, the agent is shown a state that is in no goal."""
        agent = controller.start(len(self.x))
        if not self.truth.system["inputs"]:
            return np.zeros((0, len(self.x)))
        for earlier in range(step):
            goals = self.truth.task.get("goal", [])
            depths = [self.truth.depth(box, self.x[None], earlier) for box in goals]
            idle = self.x[np.max([0 * self.x - np.inf, *depths], axis=0).argmin()]
            agent.step(np.full((len(self.x), 1), idle))
        return agent.step(self.x[:, None]).T
