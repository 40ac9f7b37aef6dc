"""A result in plain words."""

import math

from fba.problem.definition import Problem

POOR = 0.9  # without a threshold, a lower bound gets advice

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

NO_IMDP = "A tube has no iMDP to export or to check."
NEEDS_GRID = (
    "The grid method gives one: solve with --set method.bound=risk (not --tube), and with "
    "grid.lower and grid.upper in the problem."
)

ESTIMATED = (
    "The belief's noise has a coupled block of rank 3 or more, so the bound rests on a seeded "
    "estimate of the integration error, not on a closed form."
)


def rounded_down(probability: float, digits: int = 4) -> str:
    """A bound is never rounded up, not even for show."""
    return f"{math.floor(probability * 10**digits) / 10**digits:.{digits}f}"


def guarantee(problem: Problem, bound: float, group: int) -> str:
    task = problem.task
    safety = " and ".join(
        ["stays inside task.stay"] * bool(task.stay) + ["avoids every obstacle"] * bool(task.avoid)
    )
    if task.is_safety:
        deed = f"{safety} for {task.horizon} steps"
    else:
        stops = f"visits {len(task.visit)} stop(s) in order and then " * bool(task.visit)
        deed = f"{stops}reaches the goal within {task.horizon} steps"
        deed += f", and {safety} until then" * bool(safety)
    deed += " (each box during its window)" * bool(task.boxes.timed.any())
    steps = "at every plant step"
    if problem.method.check == "decision-steps":
        steps = "at decision steps" + (
            f" only (one step in {group})" if group > 1 else " (all steps)"
        )
    return (
        f"With probability at least {rounded_down(bound)}, the true state {deed}. "
        f"This is checked {steps}."
    )


def uncovered_steps(group: int) -> str:
    return (
        f"The bound does not cover the {group - 1} step(s) between decisions, where the plant "
        'may pass through an obstacle. Set method.check = "every-step" to cover them.'
    )
