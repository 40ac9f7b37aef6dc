"""A result in plain words."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from fba.problem.definition import Problem
from fba.task.definition import Task
from fba.text import printable

POOR = 0.9  # without a threshold, a lower bound gets advice
NEARLY_SURE = 0.9999  # a higher upper bound says nothing worth a line

CAUSES = {
    "start": "unsafe at the start",
    "collision_at_decision": "collisions at decisions",
    "collision_between": "collisions between decisions",
    "left_grid": "leaving the grid",
    "no_action": "cells with no action",
    "missed_goal": "missing the goal or a stop",
    "confidence": "deduction for the margins",
    "numerical": "numerical error and intervals",
}

SAMPLED = {
    "confidence": "the margin for sampling error",
    "numerical": "overflow, or leaving a function's domain",
    "integration": "the allowance for numerical integration",
}

NO_IMDP = "A tube has no iMDP to export or to check."
NEEDS_GRID = (
    "The grid method gives one: solve with --set method.bound=risk (not --tube), and with "
    "grid.lower and grid.upper in the problem."
)
TRY_TUBE = (
    "Or try --tube, a plan with feedback about it. It needs no grid and often certifies more, but "
    "gives no iMDP."
)

ESTIMATED = (
    "The belief's noise has a coupled block of rank 3 or more, so the bound rests on a seeded "
    "estimate of the integration error, not on a closed form."
)


def rounded_down(probability: float, digits: int | None = None) -> str:
    """A bound is never rounded up, not even for show. By default it has four decimals, or as many
    as show two figures of the risk."""
    exact = Decimal(repr(float(probability)))
    if digits is None:
        digits = max(4, 1 - (1 - exact).adjusted()) if probability < 1 else 4
    return f"{exact.quantize(Decimal(10) ** -digits, ROUND_FLOOR):f}"


def rounded_up(upper_bound: float) -> str:
    """An upper bound is never rounded down."""
    return f"{Decimal(repr(float(upper_bound))).quantize(Decimal('0.0001'), ROUND_CEILING)}"


def small(probability: float) -> str:
    return f"{probability:.6f}" if probability >= 1e-4 else f"{probability:.1e}"


def steady_risk(per_step: float, per_hour: float | None) -> str:
    def in_two_figures(risk: float) -> str:
        return f"{float(Context(2, ROUND_CEILING).create_decimal(risk)):.2g}"

    words = f"Once it has settled, the steady law risks at most {in_two_figures(per_step)} a step"
    if per_hour is None:
        return f"{words}."
    return f"{words}, or {in_two_figures(per_hour)} an hour if the sample period is in seconds."


def guarantee(problem: Problem, bound: float, group: int) -> str:
    task = problem.task
    safety = " and ".join(
        ["stays inside task.stay"] * bool(task.stay) + ["avoids every obstacle"] * bool(task.avoid)
    )
    time = time_allowed(task)
    if task.formula:
        deed = f"satisfies {printable(str(task.formula))} {time}"
        deed += f", and {safety}{' until then' * (not task.is_safety)}" * bool(safety)
    elif task.is_safety:
        deed = f"{safety} {time}"
    else:
        stops = f"visits {len(task.visit)} stop(s) in order and then " * bool(task.visit)
        deed = f"{stops}reaches the goal {time}"
        deed += f", and {safety} until then" * bool(safety)
    deed += " (each box during its window)" * bool(task.boxes.timed.any())
    steps = "at every plant step"
    if problem.method.check == "decision-steps":
        steps = "at decision steps" + (
            f" only (one step in {group})" if group > 1 else " (all steps)"
        )
    state = "the true state" if problem.system.inputs else "with no input, the true state"
    sentences = [
        f"With probability at least {rounded_down(bound)}, {state} {deed}.",
        f"This is checked {steps}.",
        *_about_parameters(problem),
    ]
    return " ".join(sentences)


def time_allowed(task: Task) -> str:
    if not task.has_deadline:
        return "for ever" if task.is_safety else "sooner or later"
    return f"{'for' if task.is_safety else 'within'} {task.horizon} steps"


def _about_parameters(problem: Problem) -> Iterator[str]:
    """Those that have no known distribution."""
    ranges, sampled = [], []
    for parameter in problem.equations.random if problem.equations else ():
        name, (low, high) = printable(parameter.name), parameter.support
        if parameter.kind == "within":
            every = "every sequence of" if parameter.each_step else "every value of"
            ranges.append(f"{every} {name} in [{low:.8g}, {high:.8g}]")
        elif parameter.kind == "samples":
            sampled.append(f"the {len(parameter.samples):,} samples of {name}")
    if ranges:
        yield f"It holds for {' and '.join(ranges)}."
    if sampled:
        yield (
            f"The bound is from samples, and is no proof: it rests on {' and '.join(sampled)}. If "
            "they were drawn independently, the chance that it is too high is at most "
            f"{problem.method.doubt:g}."
        )


def at_most(upper_bound: float, problem: Problem) -> str:
    figure = rounded_up(upper_bound)
    if not problem.system.inputs:
        return f"The probability is at most {figure}."
    return f"No controller can do better than {figure}, even if it knows the state."


def from_samples(runs: int, doubt: float | None) -> str:
    return (
        f"The bound is from samples, and is no proof: it rests on {runs:,} simulated runs, and "
        f"the chance that it is too high is at most {doubt:g}."
    )


def worst_corner(values: dict[str, float], rate: float) -> str:
    corner = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    return (
        "The bound averages over the parameters. At the worst corner that was tried, "
        f"{corner}, the rate is about {rate:.3f}; that is an estimate."
    )


def uncovered_steps(group: int) -> str:
    return (
        f"The bound does not cover the {group - 1} step(s) between decisions, where the plant "
        'may pass through an obstacle. Set method.check = "every-step" to cover them.'
    )
