"""The families of the soundness campaign. Each turns a seed into counts of what happened."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import fba
from fba.grid.abstraction.imdp import Imdp
from fba.grid.attempts import solve_natively
from fba.grid.effort import estimate_seconds
from tests.support import formula_traces, forward_campaign, hard_problems, true_plant
from tests.support.delicate_plants import DelicatePlant
from tests.support.formula_problems import CHOICES, KINDS, choice_bounds, telling_formula
from tests.support.forward_problems import drawn
from tests.support.instances import INSTANCES
from tests.support.random_problems import TASKS, random_tables, telling, telling_result
from tests.support.regulators import REGULATORS, regulator_tables
from tests.support.task_problems import FEATURES, task_tables
from tests.support.true_equations import RandomPlant
from tests.support.tube_problems import (
    FAMILIES,
    priced_tables,
    spoiled,
    telling_tables,
    tube_tables,
)

# The row of the table that a problem belongs to, and what it adds to each column.
Case = tuple[str, dict[str, Any]]

VARIATIONS: list[dict[str, object]] = [{}, {}, {}, {"transient": 2}, {"interval": 1e-4}]
MODELS = [*((i.model, i.variant) for i in INSTANCES), ("thermostat", None), ("uav-stops", None)]


def _tightness(bound: float, rate: float) -> dict[str, Any]:
    telling = 0.2 <= bound <= 0.99
    return {
        "problems": 1,
        "bound over 0.1": bound > 0.1,
        "bound in [0.2, 0.99]": telling,
        "of those, within 0.02 of the rate": telling and rate - bound < 0.02,
    }


def grid(index: int, runs: int) -> Case:
    seed, eighth = divmod(index - len(MODELS), len(TASKS) + 1)
    seed = seed * len(TASKS) + eighth % len(TASKS)
    if index < len(MODELS):
        row, result = "bundled models", fba.synthesize(fba.load_problem(*MODELS[index]))
    elif eighth == len(TASKS):
        row, result = (
            "reach, margin bound",
            telling_result(seed, "reach", bound="margin", confidence=0.99),
        )
    else:
        row = TASKS[eighth]
        result = telling_result(seed, row, **VARIATIONS[seed % len(VARIATIONS)])
    simulation, group = fba.simulate(result, runs=runs, seed=index), result.controller.group
    return row, _tightness(result.bound, simulation.success_rate) | {
        "L = 2": group == 2,
        "L = 3": group == 3,
        "L does not divide the horizon": result.problem.task.horizon % group > 0,
        "rank 3 or more": result.estimated,
        "contradicted": simulation.contradicted,
    }


def tube(seed: int, runs: int) -> Case:
    family = list(FAMILIES)[seed % len(FAMILIES)]
    tables = telling_tables(tube_tables(seed, family), seed)
    result: Any = fba.synthesize(fba.build_problem(**tables))
    outcome = true_plant.simulate(tables, result.controller, runs, seed)
    bad, bad_bound = spoiled(result.controller, seed, 0.06)
    bad_outcome = true_plant.simulate(tables, bad, runs // 4, seed)
    return family, _tightness(result.bound, outcome.rate) | {
        "saturation over 0.01": result.losses["saturation"] > 0.01,
        "dwells": any(len(chances.steps) > 1 for chances in result.controller.witness.chances),
        "spoiled, with a bound over 0.1": bad_bound > 0.1,
        "inputs outside their limits": outcome.inputs_outside + bad_outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound) or bad_outcome.contradicts(bad_bound),
    }


def cost(seed: int, runs: int) -> Case:
    """A quiet problem, whose cost spends all the risk that a low threshold allows."""
    family = list(FAMILIES)[seed % len(FAMILIES)]
    tables = priced_tables(seed, family)
    result = fba.synthesize(fba.build_problem(**tables))
    outcome = true_plant.simulate(tables, result.controller, runs, seed)
    return family, _tightness(result.bound, outcome.rate) | {
        "threshold met": bool(result.satisfied),
        "inputs outside their limits": outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound),
    }


def hours(seed: int, runs: int, horizon: int = 20_000) -> Case:
    """A regulator with a steady law, simulated over its whole horizon."""
    kind = REGULATORS[seed % len(REGULATORS)]
    tables = regulator_tables(seed, kind, horizon)
    try:
        result = fba.synthesize(fba.build_problem(**tables))
    except fba.InputError as error:
        return kind, {"problems": 1, f"refused for {str(error).partition(':')[0]}": 1}
    outcome = true_plant.simulate(tables, result.controller, runs, seed)
    return kind, _tightness(result.bound, outcome.rate) | {
        "inputs outside their limits": outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound),
    }


def _by_equations(seed: int, runs: int, is_linear: bool) -> Case:
    """The band is narrowed until the bound says something."""
    plant = RandomPlant(seed, is_linear)
    for _ in range(6):
        result = fba.synthesize(fba.build_problem(**plant.tables()))
        if result.bound <= 0.99:
            break
        plant.width *= 0.45 if result.bound > 0.9995 else 0.7
    plant.width = float(result.problem.task.boxes.upper.min())
    substeps = 10 * getattr(result.problem.plant, "true_substeps", 3)
    with np.errstate(all="ignore"):
        outcome = plant.simulate(result.controller, runs, substeps, seed)
    return plant.kind, _tightness(result.bound, outcome.rate) | {
        "proved": result.certificate == "proof",
        "inputs outside their limits": outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound),
    }


def nonlinear(seed: int, runs: int) -> Case:
    return _by_equations(seed, runs, is_linear=False)


def varying(seed: int, runs: int) -> Case:
    return _by_equations(seed, runs, is_linear=True)


def integration(seed: int, runs: int) -> Case:
    """A plant on which a small error of integration adds up, or shows in what is limited."""
    plant = DelicatePlant(seed)
    try:
        result = fba.synthesize(fba.build_problem(**plant.tables(runs)))
    except fba.InputError:
        return plant.kind, {"problems": 1, "refused": 1}
    outcome = plant.simulate(result.controller, runs)
    return plant.kind, _tightness(result.bound, outcome.rate) | {
        "of those, within 0.06": 0.2 <= result.bound <= 0.99 and outcome.rate - result.bound < 0.06,
        "refused": 0,
        "contradicted": outcome.contradicts(result.bound),
    }


def of_known_rate(seed: int, runs: int) -> tuple[fba.Result, float]:
    """x_1 = u^3 + w must be within 1, so the controller's true rate is known."""
    system = {"dynamics": {"x": "u1^3"}, "sensors": {"y": "x"}, "process_covariance": 0.5}
    problem = fba.build_problem(
        system=system | {"measurement_covariance": 1},
        input={"lower": -1, "upper": 2},
        initial={"mean": 0, "covariance": 0},
        task={"horizon": 1, "stay": {"x": [-1, 1]}},
        method={"doubt": 0.05, "runs": runs, "seed": seed},
    )
    result = fba.synthesize(problem)
    moved = result.controller.start().step([0])[0] ** 3
    return result, np.diff(stats.norm.cdf([-1, 1], moved, 0.5**0.5))[0]


def doubt(seed: int, runs: int) -> Case:
    """At a doubt of 0.05, the bound may be above the rate for about one seed in twenty."""
    result, rate = of_known_rate(seed, runs)
    return "one step", {"problems": 1, "above the rate": result.bound > rate}


def hard(seed: int, runs: int) -> Case:
    """Each family by each method; a third of the problems in other units."""
    family = hard_problems.FAMILIES[seed // 2 % len(hard_problems.FAMILIES)]
    tables = hard_problems.hard_tables(seed, family)
    if seed % 3 == 0 and family != "lopsided limits":
        tables = hard_problems.in_other_units(tables, seed)
    if seed % 2:
        del tables["grid"]
    row = f"{family}; {'tube' if seed % 2 else 'grid'}"
    try:
        result = fba.synthesize(fba.build_problem(**tables))
    except fba.InputError as error:
        return row, {"problems": 1, f"refused for {str(error).partition(':')[0]}": 1}
    outcome = true_plant.simulate(tables, result.controller, runs, seed)
    return row, _tightness(result.bound, outcome.rate) | {
        "bound over 0.99": result.bound > 0.99,
        "inputs outside their limits": outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound),
    }


TASK_CASES = [
    (f, m) for f in FEATURES for m in ("grid", "tube") if (f, m) != ("input.rate", "grid")
]


def tasks(index: int, runs: int) -> Case:
    feature, method = TASK_CASES[index % len(TASK_CASES)]
    tables, row = task_tables(index, feature), f"{feature}; {method}"
    try:
        if method == "grid":
            result, tables = telling(tables)
        else:
            tables = telling_tables(tables, index)
            result = fba.synthesize(fba.build_problem(**tables))
    except fba.InputError as error:
        return row, {"problems": 1, f"refused for {str(error).partition(':')[0]}": 1}
    outcome = true_plant.simulate(tables, result.controller, runs, index)
    return row, _tightness(result.bound, outcome.rate) | {
        "inputs outside their limits": outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound),
    }


def formulas(index: int, runs: int) -> Case:
    """`fba.simulate` is held against the true plant too, as both judge by the definition."""
    kind, method = list(KINDS)[index // 2 % len(KINDS)], ("grid", "tube")[index % 2]
    result, tables, formula = telling_formula(index, kind, method)
    outcome = true_plant.simulate(tables, result.controller, runs, index, formula)
    own = round(runs * fba.simulate(result, runs=runs, seed=index).success_rate)
    table = [[own, runs - own], [outcome.successes, runs - outcome.successes]]
    return f"{kind}; {method}", _tightness(result.bound, outcome.rate) | {
        "the unsafe set changes": len(set(result.problem.task.unsafe_by_stage)) > 1,
        "inputs outside their limits": outcome.inputs_outside,
        "simulators differ": stats.fisher_exact(table).pvalue < 1e-6,
        "contradicted": outcome.contradicts(result.bound),
    }


def choices(index: int, runs: int) -> Case:
    """To leave a choice open should lose nothing."""
    kind, method = list(CHOICES)[index // 2 % len(CHOICES)], ("grid", "tube")[index % 2]
    found, best = choice_bounds(index, kind, method)
    return f"{kind}; {method}", {
        "problems": 1,
        "best fixed choice in [0.2, 0.999]": 0.2 <= best <= 0.999,
        "above it": found > best + 1e-6,
        "below it": found < best - (1e-6 if method == "grid" else 1e-3),
    }


def automata(seed: int, runs: int) -> Case:
    return "random traces", formula_traces.compared(seed, runs)


def refined(index: int, runs: int) -> Case:
    """Each task, refined, tuned, or solved on a grid too large for the exact search."""
    seed, way = index // 3, ("refined", "tuned", "large grid")[index % 3]
    kind, feature = TASKS[seed % len(TASKS)], [*FEATURES][seed // 2 % len(FEATURES)]
    own = seed % 2 and feature != "input.rate"
    try:
        first, tables = telling(task_tables(seed, feature) if own else random_tables(seed, kind))
        if way == "large grid":
            n = len(first.problem.grid.cells)
            cells = np.array(first.problem.grid.cells) * (55_000 / first.problem.grid.size) ** (
                1 / n
            )
            problem = first.problem.with_cells(tuple(np.ceil(cells).astype(int).tolist()))
            cheap = estimate_seconds(Imdp(problem), rough=True) < 4
            result = solve_natively(problem if cheap else first.problem, 4e9, quick=True)
            way = way if cheap else "small grid, solved as a large one"
        else:
            budget = fba.Refinement(seconds=3, tune=way == "tuned")
            result = fba.synthesize(first.problem, refine=budget)
    except fba.InputError as error:
        return way, {"problems": 1, f"refused for {str(error).partition(':')[0]}": 1}
    outcome = true_plant.simulate(tables, result.controller, runs, index)
    return way, _tightness(result.bound, outcome.rate) | {
        "above the first grid's bound": result.bound > first.bound + 1e-3,
        "inputs outside their limits": outcome.inputs_outside,
        "contradicted": outcome.contradicts(result.bound),
    }


def forward(seed: int, runs: int) -> Case:
    """The rate is the worst that nature reaches."""
    try:
        problem, result = forward_campaign.telling(seed)
    except fba.InputError as error:
        return drawn(seed).family, {"problems": 1, f"refused for {str(error).partition(':')[0]}": 1}
    found = forward_campaign.examined(problem, result, runs, seed)
    upper = 1.0 if result.upper_bound is None else result.upper_bound
    return problem.family, _tightness(result.bound, found.worst) | {
        "bound in [0.05, 0.98]": 0.05 <= result.bound <= 0.98,
        "upper bound under 0.99": upper < 0.99,
        "of those, within 0.02 of the best rate": upper < min(0.99, found.best + 0.02),
        "by quadrature too": bool(found.excess),
        "inputs outside their limits": found.inputs_outside,
        "contradicted": bool(found.faults),
    }


# Each with its number of problems, and of runs per problem.
CAMPAIGNS: dict[str, tuple[Callable[[int, int], Case], int, int]] = {
    "grid": (grid, 417, 50_000),
    "tube": (tube, 400, 20_000),
    "cost": (cost, 200, 10_000),
    "hours": (hours, 100, 400),
    "nonlinear": (nonlinear, 200, 20_000),
    "varying": (varying, 200, 20_000),
    "integration": (integration, 300, 4000),
    "doubt": (doubt, 1000, 2000),
    "hard": (hard, 2000, 4000),
    "tasks": (tasks, 100 * len(TASK_CASES), 10_000),
    "formulas": (formulas, 400, 10_000),
    "choices": (choices, 200, 0),
    "automata": (automata, 2000, 200),
    "refined": (refined, 180, 20_000),
    "forward": (forward, 400, 20_000),
}
