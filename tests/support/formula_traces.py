"""The automaton and the simulator's referee against the definition, on random traces."""

import warnings
from typing import Any

import numpy as np

import fba
from fba.method.referee import Referee
from tests.support.random_formulas import Tree, random_formula, satisfied, written

HORIZON = 6


def task_of(formula: str, regions: Any, horizon: int = 20, **task: Any) -> Any:
    system = {"states": ["x", "y"], "A": np.eye(2), "B": np.eye(2), "C": np.eye(2)}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return fba.build_problem(
            system=system | {"process_covariance": 1, "measurement_covariance": 1},
            input={"lower": -1, "upper": 1},
            initial={"mean": [0, 0], "covariance": 1},
            regions=regions,
            task={"horizon": horizon, "formula": formula, **task},
        ).task


def accepts(task: Any, trace: Any) -> Any:
    """Whether some path of the automaton does; `trace` is (steps, runs, 2)."""
    automaton, runs = task.automaton, trace.shape[1]
    here, done = np.zeros((automaton.final + 1, runs), bool), np.zeros(runs, bool)
    here[0] = True
    forced = [edge for edge in automaton.edges if automaton.stages[edge.source].is_doorstep]
    for step, z in enumerate(trace):
        for edge in automaton.edges:
            if edge not in forced:
                here[edge.target] |= here[edge.source] & edge.guard.at(step).contain(z)
        done |= here[-1] & ~task.unsafe.at(step).contain(z)
        here[:-1] &= [~own.at(step).contain(z) for own in task.unsafe_at_decisions]
        for edge in forced:
            here[edge.target] |= here[edge.source]
            here[edge.source] = False
        here[-1] = False
    return here[0] if task.is_safety else done


def _box(rng: np.random.Generator) -> dict[str, Any]:
    """On a coarse lattice, so that many touch or overlap."""
    limits = {axis: np.sort(rng.choice(5, 2, replace=False)) for axis in "xy"[: rng.integers(1, 3)]}
    return limits | ({"during": np.sort(rng.integers(0, 7, 2))} if rng.random() < 0.2 else {})


def _inside(boxes: list[dict[str, Any]], trace: Any) -> Any:
    values = {"x": trace[..., 0], "y": trace[..., 1], "during": np.indices(trace.shape[:2])[0]}
    found = np.zeros(trace.shape[:2], bool)
    for box in boxes:
        found |= np.all([(a <= values[key]) & (values[key] <= b) for key, (a, b) in box.items()], 0)
    return found


def compared(seed: int, runs: int, fixed: Tree = None) -> dict[str, Any]:
    """Formulas are drawn until one can be met. No trace may satisfy those that were refused.
    With a `fixed` formula, only the regions are drawn."""
    rng, refused, differ = np.random.default_rng([seed, 8]), 0, False
    while True:
        regions = {name: [_box(rng) for _ in range(rng.integers(1, 3))] for name in "abcd"}
        trace = rng.integers(-1, 5, (HORIZON + 1, runs, 2)) + 0.5
        for step in range(HORIZON):  # states often linger
            trace[step + 1] = np.where(rng.random((runs, 2)) < 0.5, trace[step], trace[step + 1])
        formula = fixed or random_formula(rng, "abcd", int(rng.integers(2, 5)))
        avoid = [_box(rng)] * (rng.random() < 0.2)
        inside = {name: _inside(own, trace) for name, own in regions.items()}
        truth = satisfied(formula, inside, ~_inside(avoid, trace))
        try:
            task = task_of(written(formula), regions, HORIZON, avoid=avoid)
            break
        except fba.InputError as error:
            is_right = truth.all() if "asks for nothing" in str(error) else not truth.any()
            refused, differ = refused + 1, differ or not is_right or "over" in str(error)
    referee = Referee(task, runs)
    for step, z in enumerate(trace):
        referee.see(step, z)
    on_grid = task.choose_crossings(True)
    judged = np.array([accepts(task, trace), accepts(on_grid, trace), referee.verdict().succeeded])
    differ |= (judged != truth).any()
    differ |= task_of(str(task.formula), regions, HORIZON).formula != task.formula
    return {
        "formulas": 1,
        "with traces of both kinds": 0 < truth.mean() < 1,
        "with crossings": on_grid.automaton.final > task.automaton.final,
        "refused as impossible or empty": refused,
        "contradicted": differ,
    }
