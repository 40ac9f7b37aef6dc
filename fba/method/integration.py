"""The substeps of a plant in continuous time, and the guard that is charged for what they leave.

There are more of them until no pulse is stepped over, and the guard of `gaps.py`
costs next to nothing. Where that is too much work the guard is charged as it stands, or the
plant is refused.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from fba.arrays import Floats
from fba.controller.interface import Controller
from fba.errors import InputError
from fba.gaussian.exact import factor_of
from fba.method.gaps import Gaps, gaps_of
from fba.method.twins import FEWEST_RUNS, RUNS, run_twins
from fba.plant.interface import noise
from fba.plant.nonlinear import NonlinearPlant
from fba.plant.pulses import places_among
from fba.plant.substeps import MOST_PREDICTED, for_a_first_plan
from fba.problem.definition import Problem
from fba.runtime import notice

MOST_SUBSTEPS = 1024  # of the true plant
ROUGH = 5.0  # times the guard that costs next to nothing: what will do for choosing a design
PATIENCE = 1e11  # operations in all the runs of a bound; they take about a minute on one core
LAST_RESORT = 10  # times that: what is spent rather than refuse a plant
TWIN_RUNS = 10_000  # that take as long as the twins of all the counts that are tried
PILOT_RUNS = 100_000  # about as many as the pilots of a hard problem add up to
SPARE = 4  # times the substeps that would do, for a plant that can have no guard
ENDLESS_STEPS = 1000  # along which pulses are looked for, with no deadline


def for_design(controller: Controller, problem: Problem) -> Problem:
    """With enough substeps for the filter, the plan and the pilot runs. It may be `problem`."""
    if not (plant := integrated_plant(problem)):
        return problem
    tried = _refined(controller, problem, PILOT_RUNS, ROUGH, PATIENCE)
    enough = (count for count, gaps in tried.items() if gaps.drift <= ROUGH)
    counts = min(next(enough, plant.substeps), MOST_PREDICTED), max(tried)
    if counts == (plant.substeps, plant.true_substeps):
        return problem
    return replace(problem, varying=replace(plant, substeps=counts[0], true_substeps=counts[1]))


def for_bound(controller: Controller, problem: Problem, runs: int) -> Problem:
    """With the true plant's substeps and its guard, for so many runs of this controller."""
    if not (plant := integrated_plant(problem)):
        return problem
    count, gaps = _refined(controller, problem, runs, 1.0, LAST_RESORT * PATIENCE).popitem()
    if not gaps.is_affordable:
        raise _unsettled(count, gaps)
    return replace(problem, varying=replace(plant, true_substeps=count, guard=gaps.guard))


def for_table(controller: Controller, problem: Problem) -> Problem:
    """For runs of a table. Its input jumps at each face of a cell, so twins soon part however fine
    the substeps are, and give no guard. The plant that it was made for keeps its substeps. Another
    gets several times as many as that one has, or as a first plan would."""
    if problem is controller.problem or not (plant := integrated_plant(problem)):
        return problem
    rng, initial = np.random.default_rng(0), problem.initial
    x = initial.mean + noise(factor_of(initial.covariance), RUNS, rng)
    low, high = problem.input.window
    u = problem.input.saturate(rng.uniform(low, high, (RUNS, plant.p)))
    stable = for_a_first_plan(plant, plant.with_parameters(x, rng), u).true_substeps
    plant = replace(
        plant, true_substeps=SPARE * max(stable, controller.problem.method.substeps or 1)
    )
    count = substeps_for_pulses(controller, replace(problem, varying=plant))
    return replace(problem, varying=replace(plant, true_substeps=count))


def substeps_for_pulses(controller: Controller, problem: Problem | None = None) -> int:
    """The least from the plant's on that step over no pulse, along the paths of its runs. The plant
    is the controller's, unless `problem` has another."""
    problem = problem or controller.problem
    plant, task = integrated_plant(problem), problem.task
    assert plant
    if not task.has_deadline:
        problem = replace(problem, task=replace(task, horizon=min(task.horizon, ENDLESS_STEPS)))
    return _for_pulses(plant, run_twins(controller, problem).paths)


def is_too_coarse(controller: Controller) -> bool:
    """Whether a controller was saved with no guard, and with substeps that call for one."""
    plant = integrated_plant(controller.problem)
    if not plant or plant.guard or controller.is_table:
        return False
    twins = run_twins(controller, controller.problem)
    pulse = places_among(plant, twins.paths).narrowest(plant.true_substeps)
    return pulse is not None or gaps_of(twins, controller.problem).excess > ROUGH


def integrated_plant(problem: Problem) -> NonlinearPlant | None:
    """Unless it is sampled exactly."""
    plant = problem.plant
    return plant if isinstance(plant, NonlinearPlant) and plant.equations.is_continuous else None


def _refined(
    controller: Controller, problem: Problem, runs: int, tolerance: float, most_work: float
) -> dict[int, Gaps]:
    """By the number of substeps, for ever more of them."""
    plant, tried = integrated_plant(problem), dict[int, Gaps]()
    assert plant
    count, work = plant.true_substeps, (runs + TWIN_RUNS) * problem.task.horizon * plant.operations
    twin_runs = FEWEST_RUNS if tolerance == ROUGH else RUNS
    while True:
        plant = replace(plant, true_substeps=count)
        if count * work > PATIENCE / 10:
            notice(f"Checking the integration, with {count} substep(s).")
        twins = run_twins(controller, replace(problem, varying=plant), twin_runs)
        if (needed := _for_pulses(plant, twins.paths)) > count:
            count = needed
            continue
        tried[count] = gaps = gaps_of(twins, problem)
        most = min((PATIENCE if gaps.is_affordable else most_work) // work, MOST_SUBSTEPS)
        if gaps.excess <= tolerance or count >= most:
            return tried
        # The noise that is lost falls with the square of the substep, and the rest faster.
        factor = np.clip(1.1 * (gaps.excess / tolerance) ** 0.5, 1.3, 4 if count > 1 else 2)
        count = int(min(ceil(count * factor), most))


def _for_pulses(plant: NonlinearPlant, paths: Floats) -> int:
    """The least substeps from the plant's on that step over no pulse."""
    places, count = places_among(plant, paths), plant.true_substeps
    while pulse := places.narrowest(count):
        count = max(ceil(1.5 / pulse.width), count + 1)
        if count > MOST_PREDICTED:
            raise InputError(
                f"system.dynamics.{pulse.state}: is too abrupt. Near t = {pulse.time:.6g} it can "
                f"have a pulse that lasts {pulse.width:.2g} of a step, which {MOST_PREDICTED} "
                "substeps would step over. Widen it and keep its area, or shorten the period."
            )
    return count


def _unsettled(count: int, gaps: Gaps) -> InputError:
    width = gaps.guard.width.max()
    lead = f"system.dynamics: the integration does not settle. With {count} substep(s), "
    if width == np.inf:
        return InputError(
            f"{lead}a finer one changes whether {gaps.worst} overflows or has a value. Guard each "
            "function's domain with max or abs, or shorten the period."
        )
    return InputError(
        f"{lead}a finer one moves {gaps.worst} by enough to change the outcome. The plant has a "
        "jump, a very fast noisy mode, or chaos. Smooth the jump, replace the mode by its "
        "equilibrium, shorten the period or task.horizon, or lower method.runs."
    )
