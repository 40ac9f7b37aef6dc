"""Random regulators for long horizons, with limits that a textbook LQG would just about keep."""

from typing import Any

import numpy as np
from scipy import linalg, stats

Tables = dict[str, Any]

REGULATORS = ("plain", "unstable", "constant disturbance", "drifting", "rate", "window", "obstacle")


def regulator_tables(seed: int, kind: str, horizon: int) -> Tables:
    """A cost on the inputs spends the risk that is allowed, so most bounds are telling."""
    rng = np.random.default_rng([seed, 5])
    n, p = int(rng.integers(1, 5)), int(rng.integers(1, 3))
    A = np.eye(n) + rng.normal(size=(n, n)) * rng.choice([0.1, 0.4])
    A *= rng.uniform(*(1.02, 1.2) if kind == "unstable" else (0.9, 1.0)) / max(
        abs(linalg.eigvals(A))
    )
    B, C = rng.normal(size=(n, p)), rng.normal(size=(rng.integers(1, n + 1), n))
    W, V = np.diag(rng.uniform(0.1, 1, n) ** 2), np.eye(len(C)) * rng.uniform(0.1, 1) ** 2
    error, states, inputs = _lqg(A, B, C, W, V)
    z = stats.norm.isf(0.1 / horizon / n) * rng.uniform(1.0, 1.15)
    stay = {f"x{i + 1}": [-z * s, z * s * rng.uniform(1, 1.3)] for i, s in enumerate(states)}
    limits = {"lower": -1.3 * z * inputs, "upper": 1.3 * z * inputs}
    task: Tables = {"horizon": horizon, "stay": [stay], "threshold": rng.uniform(0.4, 0.95)}
    mean, offset = states * rng.normal(size=n) / 2, B @ (0.3 * inputs * rng.normal(size=p))
    if kind in ("constant disturbance", "drifting"):
        A, W, error = (np.pad(M, (0, 1)) for M in (A, W, error))
        B, C = np.pad(B, ((0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 1)))
        A[-1, -1], error[-1, -1] = 1, (0.2 * inputs[0]) ** 2
        mean, offset = np.append(mean, 0), np.append(offset, kind == "drifting")
        if kind == "drifting":
            A[-1, 0] = 0.1
        else:
            A[:-1, -1] = B[:-1, 0]
    if kind == "rate":
        limits["rate"] = 2 * z * inputs
    if kind == "window":
        wider = {name: [2 * low, 2 * high] for name, (low, high) in stay.items()}
        task["stay"] = [wider, stay | {"during": [int(rng.integers(5, 60)), np.inf]}]
    if kind == "obstacle":
        corner = {name: [0.7 * high, np.inf] for name, (_, high) in stay.items()}
        task["avoid"] = [corner if n > 1 else {"x1": [stay["x1"][1] * 0.98, np.inf]}]
    noises = {"process_covariance": W, "measurement_covariance": V}
    return {
        "system": {"A": A, "B": B, "C": C, "offset": offset, **noises},
        "input": limits,
        "initial": {"mean": mean, "covariance": error},
        "task": task,
        "cost": {"squares": {f"u{i + 1}": s**-2.0 for i, s in enumerate(inputs)}},
    }


def _lqg(A: Any, B: Any, C: Any, W: Any, V: Any) -> tuple[Any, Any, Any]:
    """The predictor's covariance, and the steady deviations of the states and the inputs."""
    P, identity = linalg.solve_discrete_are(A.T, C.T, W, V), np.eye(B.shape[1])
    jump = P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P)
    X = linalg.solve_discrete_are(A, B, np.eye(len(A)), identity)
    K = -np.linalg.solve(identity + B.T @ X @ B, B.T @ X @ A)
    estimate = linalg.solve_discrete_lyapunov(A + B @ K, jump)
    return P, np.sqrt(np.diag(estimate + P - jump)), np.sqrt(np.diag(K @ estimate @ K.T))
