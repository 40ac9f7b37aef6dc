"""Random plants as equations, each with a simulator of its own that shares no code with fba.

    dx/dt or x' = (A + A1 sin(w t)) x + (1 + ramp(t)) g B u(t - delay) + G d + theta N phi(x) + w
    y = C x + D u + S sin(x) + v,        e = x1 - 0.3 sin(w t) + c x_n^2

`d` is normal, and `g` and `theta` are uniform. A linear plant has no N, S or c, and g = 1.
"""

from typing import Any

import numpy as np

from tests.support.true_plant import Outcome

KINDS = ("continuous", "continuous, late", "discrete", "discrete, late")
SHAPES: dict[str, Any] = {
    "sin({})": np.sin,
    "tanh(2 * {})": lambda x: np.tanh(2 * x),
    "{0}·abs({0})": lambda x: x * abs(x),
}


def _sum(weights: Any, terms: list[str]) -> str:
    return " + ".join(f"{w!r} * {term}" for w, term in zip(weights.tolist(), terms, strict=True))


class RandomPlant:
    def __init__(self, seed: int, is_linear: bool) -> None:
        rng, self.kind = np.random.default_rng([seed, is_linear]), KINDS[seed % len(KINDS)]
        n, p, self.horizon = (int(rng.integers(*r)) for r in ((1, 4), (1, 3), (8, 25)))
        self.n, self.p = n, p
        self.is_linear, self.is_continuous = is_linear, self.kind.startswith("continuous")
        self.tick = float(rng.uniform(0.1, 0.4)) if self.is_continuous else 1.0
        pace, curved, q = (
            1.0 if self.is_continuous else 0.25,
            float(not is_linear),
            int(rng.integers(1, n + 1)),
        )
        self.A = pace * (0.6 * rng.normal(size=(n, n)) - 0.5 * np.eye(n)) + np.eye(n) * (pace < 1)
        self.A1, self.w = (
            pace * 0.4 * rng.normal(size=(n, n)),
            float(rng.uniform(0.2, 1) / self.tick),
        )
        self.B, self.G = (
            pace * (rng.normal(size=(n, p)) + np.eye(n, p)),
            pace * 0.1 * rng.normal(size=n),
        )
        self.N = -curved * pace * 0.5 * np.diag(rng.uniform(0.2, 1, n))
        self.C, self.D = (
            np.eye(q, n) + 0.3 * rng.normal(size=(q, n)),
            rng.normal(size=(q, p)) * 0.2 * (seed % 3 == 0),
        )
        self.S, self.c = curved * 0.3 * rng.normal(size=(q, n)), curved * 0.2
        self.shape, self.each_step = list(SHAPES)[seed % 3], bool(rng.random() < 0.4)
        self.ramp = np.array([[0, 0], [self.tick * rng.uniform(2, 8), rng.uniform(-0.4, 0.6)]])
        late = rng.uniform(0, 2.5, p) if self.is_continuous else rng.integers(0, 3, p)
        self.delay, self.before = (
            self.tick * late * ("late" in self.kind),
            rng.uniform(-0.5, 0.5, p),
        )
        self.W = pace * rng.uniform(0.05, 0.2, n) ** 2 * np.append(rng.random(n - 1) < 0.6, 1)
        self.V, self.start = rng.uniform(0.02, 0.1, q) ** 2, 0.3 * rng.normal(size=n)
        self.has_goal, self.width = seed % 5 < 2, 1.0

    def tables(self) -> dict[str, Any]:
        x, u = (
            [f"{letter}{i + 1}" for i in range(k)] for letter, k in (("x", self.n), ("u", self.p))
        )
        shaped, last = [f"({self.shape.format(name)})" for name in x], self.horizon
        dynamics = {
            name: f"{_sum(self.A[i], x)} + wave * ({_sum(self.A1[i], x)}) + {self.G[i]} * d"
            f" + (1 + ramp) * g * ({_sum(self.B[i], u)}) + θ * ({_sum(self.N[i], shaped)})"
            for i, name in enumerate(x)
        }
        sines = [f"sin({name})" for name in x]
        rows = np.hstack([self.C, self.D, self.S])
        system = {
            "dynamics": dynamics,
            "sensors": {f"y{i}": _sum(row, [*x, *u, *sines]) for i, row in enumerate(rows)},
            "terms": {"wave": f"sin({self.w} * t)"},
            "outputs": {"e": f"x1 - 0.3 * wave + {self.c} * {x[-1]}²"},
            "delay": self.delay,
            "process_covariance": np.diag(self.W),
            "measurement_covariance": np.diag(self.V),
        } | ({"time": "continuous", "sample_period": self.tick} if self.is_continuous else {})
        box = {
            "e": [-self.width, self.width],
            "during": [last - 1 if self.has_goal else last // 2, last],
        }
        uniform = {"g": {"uniform": [0.8, 1.2]}, "θ": {"uniform": [0.5, 1.5]}}
        return {
            "parameters": {"d": {"normal": [0.5, 1], "each_step": self.each_step}}
            | {"ramp": {"over_time": self.ramp}}
            | (dict.fromkeys(uniform, 1) if self.is_linear else uniform),
            "system": system,
            "input": {"lower": [-6] * self.p, "upper": [6] * self.p, "initial": self.before},
            "initial": {"mean": self.start, "covariance": 0.01},
            "task": {"horizon": last, "goal" if self.has_goal else "stay": [box]},
            "method": {"runs": 40_000},
        }

    def _moved(self, x: Any, u: Any, t: float, d: Any, g: Any, theta: Any) -> Any:
        push = (1 + np.interp(t, *self.ramp.T)) * g * (self.B @ u) + self.G[:, None] * d
        return (
            (self.A + self.A1 * np.sin(self.w * t)) @ x
            + push
            + theta * (self.N @ SHAPES[self.shape](x))
        )

    def simulate(self, controller: Any, runs: int, substeps: int, seed: int) -> Outcome:
        """By Heun's method for stochastic equations, with a break wherever an input arrives."""
        rng, agent, inputs = np.random.default_rng(seed), controller.start(runs), list[Any]()
        x = self.start[:, None] + 0.1 * rng.normal(size=(self.n, runs))
        g, theta = (1.0 if self.is_linear else rng.uniform(1 - r, 1 + r, runs) for r in (0.2, 0.5))
        d, good, outside = rng.normal(0.5, 1, runs), np.full(runs, not self.has_goal), 0

        def acting(t: float) -> Any:
            sent = np.floor((t - self.delay) / self.tick).astype(int)
            return np.array(
                [
                    inputs[k][j] if k >= 0 else np.full(runs, self.before[j])
                    for j, k in enumerate(sent)
                ]
            )

        for step in range(self.horizon + 1):
            now = step * self.tick
            inside = abs(x[0] - 0.3 * np.sin(self.w * now) + self.c * x[-1] ** 2) <= self.width
            if self.has_goal:
                good |= inside & (step >= self.horizon - 1)
            else:
                good &= inside | (step < self.horizon // 2)
            y = self.C @ x + self.D @ acting(now - 1e-7) + self.S @ np.sin(x)
            y += self.V[:, None] ** 0.5 * rng.normal(size=y.shape)
            inputs.append(agent.step(np.nan_to_num(y.T).clip(-1e99, 1e99)).T)
            outside += int((~(abs(inputs[-1]) <= 6)).sum())
            d = rng.normal(0.5, 1, runs) if self.each_step else d
            breaks = np.union1d(np.linspace(0, self.tick, substeps + 1), self.delay % self.tick)
            for t, h in zip(
                now + breaks, np.diff(breaks) if self.is_continuous else [1.0], strict=False
            ):
                u, noise = (
                    acting(t + h / 2),
                    (self.W[:, None] * h) ** 0.5 * rng.normal(size=x.shape),
                )
                first = self._moved(x, u, t, d, g, theta)
                if self.is_continuous:
                    first = x + h / 2 * (
                        first + self._moved(x + h * first + noise, u, t + h, d, g, theta)
                    )
                x = first + noise
        return Outcome(runs, int(good.sum()), outside)
