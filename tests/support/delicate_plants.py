"""Nonlinear plants that are delicate to integrate, with a simulator that is apart from fba.

    dx/dt = (A + theta A1) x + B u + g phi(c . x) + w,        y = x1 + v,        d = e . x

The first state is what the input is for. The task limits it loosely, and d tightly. The simulator
steps the linear part and its noise exactly, with a kick by phi on either side (Strang's splitting),
so it neither damps an oscillation nor loses any noise.
"""

import numpy as np
from scipy.linalg import expm

from tests.support.true_plant import Outcome

KINDS = ("light damping", "fast noisy mode", "long horizon", "wide parameter", "small difference")
PERIOD = 0.1
LEVELS = 256  # of theta, for each of which the simulator has its matrices
SHAPES = {"({0} - sin({0}))": lambda z: z - np.sin(z), "(-({0})^3)": lambda z: -z * z * z}


def _sum(weights, names):
    terms = (f"{w!r} * {name}" for w, name in zip(weights.tolist(), names, strict=True) if w)
    return " + ".join(terms) or "0"


class DelicatePlant:
    def __init__(self, seed):
        rng, self.seed = np.random.default_rng([seed, 7]), seed
        self.kind, self.shape = KINDS[seed % len(KINDS)], list(SHAPES)[rng.integers(2)]
        is_fast = self.kind == "fast noisy mode" or (
            self.kind == "wide parameter" and seed % 3 == 0
        )
        n = 2 if is_fast else 5 if self.kind == "small difference" else 3
        self.A, self.A1 = np.zeros((2, n, n))
        self.B, self.g, self.c, self.e, self.W, self.mean, self.spread = np.zeros((7, n))
        self.B[0], self.W[0], self.spread[0], self.c[1], self.e[1] = 1, 1e-3, 0.01, 1, 1
        (self._fast_mode if is_fast else self._oscillator)(rng)
        self.width = np.inf
        largest = self._largest(None, 400)
        self.width = float(np.quantile(largest, rng.uniform(0.5, 0.95)))

    def _fast_mode(self, rng):
        rate = 10 ** rng.uniform(0, 1.7) / PERIOD
        self.A[1, 1], self.A[0, 1], self.B[1] = -rate, 0.3, 0.01
        self.W[1], self.g[1] = 0.02 * rate, rng.uniform(0.5, 3)  # a deviation of 0.1
        if self.kind == "wide parameter":
            self.A1[1, 1] = rng.uniform(0.5, 0.9) * rate
        self.horizon, self.first, self.substeps = int(rng.integers(10, 50)), 1, 2

    def _oscillator(self, rng):
        is_long = self.kind == "long horizon"
        speed = rng.uniform(0.3, 0.7 if is_long else 1.3) / PERIOD
        self.horizon = int(rng.integers(600, 1500) if is_long else rng.integers(60, 250))
        self.first, self.substeps = self.horizon - int(rng.integers(10, 40)), 4
        damping = rng.choice([0, 0.1, 0.5]) / (PERIOD * self.horizon)
        self.A[1, 2], self.A[2, 1:3], self.B[2] = 1, (-(speed**2), -damping), 1e-3
        self.g[2], self.spread[1:3] = speed**2 * rng.uniform(0.2, 1), (0.1, 0.1 * speed)
        self.W[2] = rng.choice([0, 0.02]) * speed**2 / (PERIOD * self.horizon)
        if self.kind == "wide parameter" and self.seed % 3 == 1:
            self.A1[2, 1] = 0.8 * speed**2
        elif self.kind == "wide parameter":
            self.A[2, 2] = self.A1[2, 2] = -3 / (PERIOD * self.horizon)
        if self.kind == "small difference":  # two masses on a spring, which wander far together
            self.A[3, 4], self.A[2] = 1, np.array([0, -(speed**2), -damping, speed**2, damping]) / 2
            self.A[4], self.g[2], self.g[4] = -self.A[2], self.g[2] / 2, -self.g[2] / 2
            self.c[3] = self.e[3] = -1
            self.mean[1:] = 100, 5, 100, 5

    def _covariances(self):
        start, W = np.diag(self.spread**2), np.diag(self.W)
        if self.kind == "small difference":
            together = np.array([[0, 1, 0, 1, 0], [0, 0, 1, 0, 1.0]])
            start, W = start + 9 * together.T @ together, W + np.outer(together[1], together[1])
        return start, W

    def tables(self, runs):
        x, (start, W) = [f"x{i + 1}" for i in range(len(self.A))], self._covariances()
        phi = self.shape.format(_sum(self.c, x))
        dynamics = {
            name: f"{_sum(self.A[i], x)} + theta * ({_sum(self.A1[i], x)}) + {self.B[i]} * u1"
            f" + {self.g[i]} * {phi}"
            for i, name in enumerate(x)
        }
        system = {"time": "continuous", "sample_period": PERIOD, "dynamics": dynamics}
        system |= {"sensors": {"y": "x1"}, "outputs": {"d": _sum(self.e, x)}}
        band = {"d": [-self.width, self.width], "during": [self.first, self.horizon]}
        return {
            "parameters": {"theta": {"uniform": [-1, 1]} if self.A1.any() else 0},
            "system": system | {"process_covariance": W, "measurement_covariance": 1e-4},
            "input": {"lower": -1, "upper": 1},
            "initial": {"mean": self.mean, "covariance": start},
            "task": {"horizon": self.horizon, "stay": [{"x1": [-2, 2]}, band]},
            "method": {"runs": runs, "seed": self.seed},
        }

    def _sampled(self, A, W):
        """By Van Loan's method over a short time, which is then doubled."""
        n, doublings = len(A), 8
        h = PERIOD / self.substeps / 2**doublings
        blocks = expm(h * np.block([[-A, W], [0 * A, A.T]]))
        step, noise = blocks[n:, n:].T, blocks[n:, n:].T @ blocks[:n, n:]
        for _ in range(doublings):
            noise, step = noise + step @ noise @ step.T, step @ step
        values, vectors = np.linalg.eigh((noise + noise.T) / 2)
        held = expm(h * 2**doublings * np.block([[A, self.B[:, None]], [np.zeros(n + 1)]]))
        return np.hstack([held[:n], vectors * np.sqrt(values.clip(0))])

    def _largest(self, controller, runs):
        """Of |d| in each run, while it is limited. With no controller the input is -x1."""
        rng, (start, W) = np.random.default_rng(self.seed), self._covariances()
        thetas = (np.arange(LEVELS) + 0.5) * 2 / LEVELS - 1 if self.A1.any() else [0]
        maps = np.array([self._sampled(self.A + theta * self.A1, W) for theta in thetas])
        each = -(-runs // len(maps))  # runs at each level
        runs, largest = each * len(maps), 0
        x = rng.multivariate_normal(self.mean, start, runs, "ignore")
        agent, kick = controller and controller.start(runs), self.g * PERIOD / self.substeps / 2
        for step in range(self.horizon + 1):
            if step >= self.first:
                largest = np.maximum(largest, np.abs(x @ self.e))
            largest = np.where(np.abs(x[:, 0]) <= 2, largest, np.inf)
            y = rng.normal(x[:, :1], 0.01)
            u = agent.step(y) if agent else -y
            for _ in range(self.substeps):
                x = x + np.outer(SHAPES[self.shape](x @ self.c), kick)
                given = np.hstack([x, u, rng.standard_normal(x.shape)])
                x = (given.reshape(len(maps), each, -1) @ maps.mT).reshape(runs, -1)
                x = x + np.outer(SHAPES[self.shape](x @ self.c), kick)
        return largest

    def simulate(self, controller, runs):
        largest = self._largest(controller, runs)
        return Outcome(len(largest), int((largest <= self.width).sum()), 0)
