"""Why a forward grid's bound is poor, and what to change. A remedy is solved before it is given.

The upper bound tells a hard task from a poor bound, and runs of the controller tell a poor proof
from a poor policy.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from fba.arrays import Bools
from fba.controller.wording import POOR, TRY_TUBE, rounded_down
from fba.errors import InputError
from fba.grid.forward.cells import cells_of
from fba.grid.forward.model import Model
from fba.grid.forward.remedies import (
    narrowing_of,
    of_the_problem,
    of_the_proof,
    off_the_face,
    settings_of,
    wider_grid,
)
from fba.grid.forward.runs import MANY, RUNS, Runs, runs_of
from fba.grid.forward.scope import require_forward
from fba.grid.forward.search import Search
from fba.grid.forward.solve import TRIAL_WORK
from fba.method.remedies import Remedy, helping
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.modes import unreached_modes
from fba.problem.unsafe_start import why_start_fails
from fba.runtime import OutOfTimeError, deadline

WIDE = 3.0  # cells: with such a remainder, nature gains far more by it than by the cells
MOST_TRIALS, OVERRUN = 8, 15.0  # true seconds, after which they stop however wrong that was


def advise(result: Result) -> tuple[str, ...]:
    problem, threshold = result.problem, result.problem.task.threshold
    if result.bound >= (wanted := POOR if threshold is None else threshold):
        return ()
    if why := why_start_fails(problem):
        return (why,)
    if result.bound < MANY and (of_the_start := _on_a_face(problem)):
        return of_the_start
    runs, tried = runs_of(result.controller), dict[Remedy, float]()
    sides = runs.left_by | _cut_off(problem)
    is_hard = result.upper_bound is not None and result.upper_bound < wanted
    is_loose = runs.succeeded - result.bound > (wanted - result.bound) / 2
    remedies = _remedies(problem, sides, runs, proof_first=is_loose and not is_hard)
    with suppress(OutOfTimeError), deadline(OVERRUN):
        for remedy in islice(remedies, MOST_TRIALS):
            with suppress(InputError):  # the plant, a window or the memory rules it out
                tried.update([_tried(remedy, problem)])
            if max(tried.values(), default=0) >= wanted:
                break
    lead = list(_causes(result, runs, sides, is_hard, is_loose))
    helpful, best = helping(result.bound, tried), max(tried.values(), default=0)
    lines = [f"With {r.name}, the bound is at least {rounded_down(tried[r])}: {r}" for r in helpful]
    if tried and not helpful:
        lead.append(f"None of the {len(tried)} changes that were tried helps.")
    if not (result.attempts or is_hard):
        lines.append("--refine searches for a finer grid.")
    if not (is_hard or result.alternative or problem.forward_only or best >= wanted):
        lines.append(TRY_TUBE)
    return " ".join(lead + lines[:1]), *lines[1:]


def _on_a_face(problem: Problem) -> tuple[str, ...]:
    """If the start lies on a face of the task or of the grid, and that is why nothing is proved."""
    model = Model(problem)
    grid, n = model.grid, model.cells.n
    mean, is_certain = problem.initial.mean[:n], np.diag(problem.initial.covariance)[:n] == 0
    is_on_an_end = ((mean == grid.lower) | (mean == grid.upper)) & ~model.cells.is_angle
    is_on = is_certain & (model.start.near_a_face(mean[None])[0] | is_on_an_end)
    if not is_on.any():
        return ()
    with suppress(OutOfTimeError, InputError), deadline(OVERRUN):
        for side in (1, -1):
            remedy, bound = _tried(off_the_face(problem, side * is_on), problem)
            if bound >= MANY:
                names = ", ".join(np.array(problem.system.states)[np.flatnonzero(is_on)])
                return (
                    f"The start lies exactly on a face of the task or of the grid, along {names}, "
                    f"and the proof counts it on the worse side. With {remedy.name}, the bound is "
                    f"at least {rounded_down(bound)}: {remedy}",
                )
    return ()


def _causes(
    result: Result, runs: Runs, sides: Bools, is_hard: bool, is_loose: bool
) -> Iterator[str]:
    problem = result.problem
    rate = f"about {runs.succeeded:.2f} of {RUNS} simulated runs"
    if is_hard:
        yield f"No controller reaches {problem.task.threshold or POOR:g}, as the upper bound shows."
    if is_loose:
        yield f"The task is done in {rate}, so much is lost in the proof and not in the plant."
        laws = problem.equations.random if problem.equations else ()
        worst = [law.name for law in laws if law.kind == "within" or not law.each_step]
        if worst and len(cells_of(problem).grid.lower) == len(problem.system.own_states):
            yield f"It takes the worst {', '.join(worst)} anew at each step."
    elif not is_hard:
        found = result.bound >= MANY
        yield (
            f"The task is done in only {rate}."
            if found
            else "This grid finds no way to do the task."
        )
    if not is_hard and (remainder := _remainder(problem)) > WIDE:
        yield (
            "The noise enters within a decision, through slopes that vary. For that, the proof "
            f"lets the state stray {remainder:.0f} cells in each. A shorter period lessens it."
        )
    is_steered = problem.system.inputs and not (problem.varying or problem.system.hidden)
    if is_steered and not is_loose and (modes := unreached_modes(problem.system, 0)):
        yield f"No input reaches {modes}."
    if _cut_off(problem).any():
        yield "The goal or a stop lies outside the grid."
    elif sides.any():
        names = ", ".join(np.array(problem.system.states)[np.flatnonzero(sides.any(axis=0))])
        yield f"Runs leave the grid along {names}, which counts as failure."


def _remedies(problem: Problem, sides: Bools, runs: Runs, proof_first: bool) -> Iterator[Remedy]:
    if sides.any():
        yield wider_grid(problem, sides)
    proof = of_the_proof(problem)
    others = of_the_problem(problem, is_late=runs.late > (1 - runs.succeeded) / 4)
    yield from (*proof, *others) if proof_first else (*islice(proof, 1), *others, *proof)


def _tried(remedy: Remedy, problem: Problem) -> tuple[Remedy, float]:
    """On cells that are chosen anew, with little patience. The remedy then names them."""
    method = replace(problem.method, levels=None, group=None, substeps=None)
    require_forward(changed := remedy.applied_to(replace(problem.with_cells(()), method=method)))
    trial = Search(changed, patience=TRIAL_WORK).by_default()
    settings = settings_of(trial.problem) | remedy.settings | narrowing_of(trial.problem, changed)
    return Remedy(remedy.name, settings), trial.bound


def _remainder(problem: Problem) -> float:
    """In cells, on the worst axis, in the middle one of the zones."""
    if not problem.task.horizon:
        return 0.0
    zones = (zone for mode in Model(problem).dynamics.motion(0).modes for zone in mode.zones)
    return float(np.median([zone.remainder.max() for zone in zones]))


def _cut_off(problem: Problem) -> Bools:
    """(2, n): the sides of the grid beyond which a whole region to enter lies."""
    cells = cells_of(problem)
    found = np.zeros((2, cells.n), bool)
    for guard in (edge.guard for edge in problem.task.automaton.edges if edge.guard):
        lower, upper = guard.lower[:, : cells.n], guard.upper[:, : cells.n]
        beyond = np.array([upper <= cells.grid.lower, lower >= cells.grid.upper])
        if beyond.any(axis=(0, 2)).all():
            found |= beyond[:, 0]
    return found
