"""What the forward grid refuses. It is quick, and loads no kernels."""

import numpy as np

from fba.errors import InputError
from fba.grid.forward.sensing import Knowledge, sensing_of
from fba.plant.periodic import gains
from fba.problem.definition import LONGEST_PLAN, Problem

MOST_STATES = 7  # on more, a grid that fits in memory has too few cells to prove anything


def require_forward(problem: Problem) -> None:
    task, eq, grid = problem.task, problem.equations, problem.grid
    if problem.cost:
        raise InputError(
            "cost: the grid maximises its bound, and takes no cost.", hint="Use --tube."
        )
    if problem.rate:
        raise InputError(
            "input.rate: the grid's laws do not know the input before them.",
            hint="Use --tube, or make the input a state and its change the input.",
        )
    if problem.method.interval:
        raise InputError("method.interval: the forward grid has no such intervals. Leave it out.")
    if task.horizon > LONGEST_PLAN:
        raise InputError(
            f"task.horizon: is {task.horizon:,}, over the grid's limit of {LONGEST_PLAN:,}.",
            hint="Use --tube, which certifies a steady law.",
        )
    knowledge = sensing_of(problem).knowledge
    n = len(grid.lower) if knowledge is Knowledge.MEAN else len(problem.system.own_states)
    if n > MOST_STATES:
        raise InputError(
            f"system: has {n} states, over the forward grid's limit of {MOST_STATES}.",
            hint="Use --tube.",
        )
    if (group := problem.method.group or 1) > task.horizon:
        raise InputError(f"method.group: is {group}, which is more than task.horizon. Lower it.")
    _require_few_turns(problem)
    if task.has_deadline:
        return
    if eq and eq.varies([*eq.dynamics, *eq.seen]):
        raise InputError("task.horizon: with no deadline, the equations must not use the time.")
    if task.is_safety and (what := _unbounded_noise(problem, knowledge)):
        raise InputError(
            f"task.horizon: to be safe for ever, every noise must have bounds, but {what} has "
            "none. Give a deadline, or give the noise as a parameter that is uniform or `within`."
        )


def _require_few_turns(problem: Problem) -> None:
    """An angle that multiplies its turns soon has no digits left to say where it is."""
    eq, angles = problem.equations, list(problem.task.angles)
    if eq:
        roots = [eq.dynamics[angle] for angle in angles]
        rows = [[float(gain or 0) for gain in gains(eq.graph, roots, angle)] for angle in angles]
    else:
        rows = problem.system.A[np.ix_(angles, angles)].tolist()
    if angles and np.abs(np.linalg.eigvals(rows)).max() > 1.1:
        raise InputError(
            "system.angles: each step multiplies the turns of an angle, so rounding would soon "
            "hide where it is. The forward grid takes an angle that only adds to itself."
        )


def _unbounded_noise(problem: Problem, knowledge: Knowledge) -> str | None:
    eq = problem.equations
    if (eq.process_covariance if eq else problem.system.process_covariance).any():
        return "system.process_covariance"
    if knowledge is not Knowledge.EXACT:
        return "system.measurement_covariance"
    for law in eq.random if eq else ():
        if law.each_step and (law.kind == "samples" or (law.kind == "normal" and law.deviation)):
            return f"parameters.{law.name}"
    return None
