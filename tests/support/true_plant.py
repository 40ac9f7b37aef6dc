"""The true plant in extended precision. It shares nothing with fba but the agent that it drives.

It reads the tables of a problem as they were written, samples a continuous plant itself, factors
covariances with 60 digits, and steps in long doubles (80 bits on x86).
"""

from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
import numpy as np
from scipy import stats

from tests.support.random_formulas import satisfied

Tables = dict[str, Any]
Wide = np.longdouble


class Outcome(NamedTuple):
    runs: int
    successes: int
    inputs_outside: int  # of the limits or their rates, by any amount

    @property
    def rate(self) -> float:
        return self.successes / self.runs

    def contradicts(self, bound: float, level: float = 0.9999) -> bool:
        """Whether the bound is above the rate's upper confidence limit (Clopper-Pearson)."""
        failures = self.runs - self.successes
        return bool(failures and bound > stats.beta.ppf(level, self.successes + 1, failures))


def _exact(array: Any) -> Any:
    return mpmath.matrix(np.atleast_2d(np.asarray(array, dtype=float)).tolist())


def _wide(matrix: Any) -> Any:
    return np.array([[Wide(mpmath.nstr(x, 25)) for x in row] for row in matrix.tolist()])


def _covariance(given: Any, n: int) -> Any:
    given = np.asarray(given, dtype=float)
    return _exact(given if given.ndim == 2 else np.eye(n) * given)


def _root(covariance: Any) -> Any:
    """By the eigenvectors of the correlation matrix."""
    n = covariance.rows
    scale = [mpmath.sqrt(max(covariance[i, i], 0)) for i in range(n)]
    inverse = mpmath.diag([1 / s if s else 0 for s in scale])
    values, vectors = mpmath.eigsy(inverse * (covariance + covariance.T) / 2 * inverse)
    return _wide(
        mpmath.diag(scale) * vectors * mpmath.diag([mpmath.sqrt(max(v, 0)) for v in values])
    )


def sampled(system: Tables) -> tuple[Any, Any]:
    """[A B offset] and the process covariance of one step, as mpmath matrices."""
    n = len(np.atleast_2d(system["A"]))
    columns = [np.reshape(system[key], (n, -1)) for key in "AB"]
    drift = _exact(np.column_stack([*columns, system.get("offset", np.zeros(n))]))
    noise = _covariance(system["process_covariance"], n)
    if system.get("time") != "continuous":
        return drift, noise
    # Taylor series over a short period, which is then doubled.
    A, period = drift[:, :n], mpmath.mpf(system["sample_period"])
    doublings = max(int(mpmath.log(mpmath.mnorm(A, 1) * period + 1, 2)), 0) + 8
    short = period / 2**doublings
    change, total, term, spread = 0 * drift, 0 * noise, drift * short, noise * short
    for k in range(2, 22):
        change, total = change + term, total + spread
        term, spread = A * term * short / k, (A * spread + spread * A.T) * short / k
    for _ in range(doublings):
        step = mpmath.eye(n) + change[:, :n]
        change, total = change + step * change, total + step * total * step.T
    change[:, :n] += mpmath.eye(n)
    return change, total


def _outside_limits(u: Any, limits: Tables) -> int:
    lower, upper = (
        np.asarray(limits.get(*key), dtype=float) for key in (("lower", -np.inf), ("upper", np.inf))
    )
    outside = ~((lower <= u) & (u <= upper)).all(axis=1)
    for row, limit in zip(limits.get("H", ()), limits.get("h", ()), strict=True):
        row = np.asarray(row, dtype=Wide)
        doubt = 1e-18 * (np.abs(u) @ np.abs(row))
        for run in np.flatnonzero(u @ row + doubt > limit)[:50]:  # too near to tell: be exact
            terms = (Fraction(float(a)) * Fraction(b) for a, b in zip(row, u[run], strict=True))
            outside[run] |= sum(terms) > Fraction(float(limit))
    return int(outside.sum())


def simulate(
    tables: Tables, controller: Any, runs: int, seed: int = 0, formula: Any = None
) -> Outcome:
    """`formula` is the tree that `task.formula` was written from."""
    system, task, rng = tables["system"], tables["task"], np.random.default_rng(seed)
    with mpmath.workdps(60):
        drift, noise = sampled(system)
        n = drift.rows
        C = np.reshape(system["C"], (-1, n)).astype(Wide)
        drift, process = _wide(drift), _root(noise)
        sensor = _root(_covariance(system["measurement_covariance"], len(C)))
        spread = _root(_covariance(tables["initial"]["covariance"], n))
    names = system.get("states") or [f"x{i + 1}" for i in range(n)]

    def draw(root: Any) -> Any:
        return rng.standard_normal((runs, len(root))).astype(Wide) @ root.T

    def applies(box: Tables, step: int) -> bool:
        first, last = box.get("during", (0, np.inf)) if "during" not in names else (0, np.inf)
        return float(first) <= step <= float(last)

    def inside(box: Tables) -> Any:
        within = np.ones(runs, bool)
        for name in box.keys() & {*names, *outputs}:
            terms, (low, high) = outputs.get(name, {name: 1}), box[name]
            value = sum(x[:, names.index(state)] * weight for state, weight in terms.items())
            within &= (float(low) <= value) & (value <= float(high))
        return within

    outputs, stay, limits = system.get("outputs", {}), task.get("stay") or [], tables["input"]
    last = limits.get("initial", 0.0)
    regions = [[box] for box in task.get("visit") or ()] + [task.get("goal") or []]
    stage, failed, outside = np.zeros(runs, int), np.zeros(runs, bool), 0
    agent, x = controller.start(batch=runs), np.asarray(tables["initial"]["mean"]) + draw(spread)
    trace, safe = {name: list[Any]() for name in tables.get("regions", ())}, []
    for step in range(task["horizon"] + 1):
        unsafe = np.zeros(runs, bool)
        for box in [stay] if isinstance(stay, dict) else stay:
            unsafe |= ~inside(box) & applies(box, step)
        for box in task.get("avoid") or ():
            unsafe |= inside(box) & applies(box, step)
        for name, boxes in tables.get("regions", {}).items():
            trace[name].append(np.any([inside(box) & applies(box, step) for box in boxes], axis=0))
        safe += [~unsafe] * bool(formula)
        failed |= unsafe & (stage < len(regions))
        for index, boxes in enumerate(regions):
            entered = np.any([inside(box) & applies(box, step) for box in boxes], axis=0)
            stage += ~failed & (stage == index) & entered
        if (failed | (stage == len(regions))).all():
            break
        u = agent.step(np.clip(x @ C.T + draw(sensor), -1e140, 1e140).astype(float))
        change, last = np.abs(u.astype(Wide) - last), u
        outside += _outside_limits(u, limits)
        outside += int((change > np.asarray(limits.get("rate", np.inf), dtype=float)).sum())
        x = np.column_stack([x, u, np.ones(runs)]) @ drift.T + draw(process)
    succeeded = ~failed & ((stage == len(regions)) | (not regions[-1]))
    if formula:
        succeeded = satisfied(formula, {k: np.array(v) for k, v in trace.items()}, np.array(safe))
    return Outcome(runs, int(succeeded.sum()), outside)
