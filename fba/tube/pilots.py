"""A tube for a bound from samples. The linearised risk is only a guide, so pilot runs choose among
designs. Their noise is apart from the certificate's, so the bound owes nothing to that choice."""

from dataclasses import dataclass, replace

import numpy as np

from fba.method.runs import PILOT, Rig
from fba.method.sampled import runs_for
from fba.plant.linear import LinearPlant
from fba.problem.definition import Problem
from fba.tube.controller import TubeController
from fba.tube.handover import with_best_hold, with_first_hold
from fba.tube.optimiser.curves import Tuning
from fba.tube.optimiser.descent import Descent
from fba.tube.optimiser.economy import Economy
from fba.tube.optimiser.model import Model, model_of
from fba.tube.optimiser.trials import Trial, judge

FEW, MANY = 2000, 16_000  # runs of a pilot; and of one that the first could not tell from 0
ENOUGH = 2e-4  # of risk, under which no other design is tried
MOST_DESIGNS = 24
PATIENCE = 2e10  # operations in all the pilots, beyond which no other design is tried

# Each entry of the tuning, and the factor by which it is tried; again and again, while that helps.
LINEAR_MOVES = (("reserve", 0.5), ("lean", 2.5), ("caution", 1.5), ("lean", 1.4))
MOVES = (
    ("drift", 6.0),
    ("width", 0.5),
    ("reserve", 0.5),
    ("noise", 3.0),
    ("lean", 2.5),
    ("caution", 1.5),
    ("width", 4.0),
    ("reserve", 1.6),
    ("drift", 0.1),
)


@dataclass(frozen=True, eq=False)
class Design:
    model: Model
    trial: Trial
    controller: TubeController
    risk: float  # in the pilot; where nearly all runs fail, more if they fail sooner
    error: float  # of that
    work: float = 0.0  # the operations of its pilots


def with_first_substeps(problem: Problem) -> Problem:
    """Enough for a nonlinear plant near its start, under any input."""
    if isinstance(problem.plant, LinearPlant):
        return problem
    from fba.plant.nonlinear import NonlinearPlant
    from fba.plant.substeps import for_a_first_plan

    plant, rng = problem.plant, np.random.default_rng(0)
    assert isinstance(plant, NonlinearPlant)
    x = rng.multivariate_normal(problem.initial.mean, problem.initial.covariance, 100, "ignore")
    x = plant.with_parameters(x, rng)
    low, high = problem.input.window
    u = problem.input.saturate(rng.uniform(low, high, (100, len(low))))
    return replace(problem, varying=for_a_first_plan(plant, x, u))


@np.errstate(all="ignore")  # a design that overflows loses its pilot
def piloted(model: Model, trial: Trial) -> TubeController:
    """The best design near this one, and under a cost the cheapest that risks half of what is
    allowed."""
    from fba.method.integration import for_design  # it loads kernels

    first = with_first_hold(model, trial)
    finer = for_design(first, first.way) if _is_finite(first) else first.way
    best = (
        _design(model, trial) if finer is first.way else _retuned(model_of(finer), trial, Tuning())
    )
    problem, tried = best.controller.problem, set[Tuning]()
    allowed = (1 - (problem.task.threshold or 0)) / 2
    enough = allowed / 4 if problem.cost else min(ENOUGH, allowed / 4)
    work = best.work
    for _ in range(2):
        before = best
        for name, factor in MOVES if model.curve else LINEAR_MOVES:
            while best.risk > enough and work < PATIENCE and _matters(problem, name):
                tuning = best.model.tuning or Tuning()
                tuning = replace(tuning, **{name: getattr(tuning, name) * factor})
                if tuning in tried or len(tried) >= MOST_DESIGNS // (1 + 2 * (best.risk > 0.99)):
                    break
                tried.add(tuning)
                other = _retuned(best.model, best.trial, tuning)
                work += other.work
                if not other.risk < best.risk - best.error / 2:
                    break
                best = other
        if best is before:
            break
    if problem.cost and best.risk < allowed:
        best = _cheapest(best, allowed)
    return with_guard(with_best_hold(best.model, best.trial))


def with_guard(controller: TubeController) -> TubeController:
    """With its plant integrated as the bound's runs need it."""
    from fba.method.integration import for_bound  # it loads kernels

    problem = for_bound(controller, controller.problem, runs_for(controller.problem))
    if problem is controller.problem:  # what it has found out about its hold stays with it
        return controller
    return replace(controller, problem=problem)


def _matters(problem: Problem, name: str) -> bool:
    random = problem.equations.random if problem.equations else ()
    return name != "drift" or not all(own.each_step for own in random)


def _is_finite(controller: TubeController) -> bool:
    return all(np.isfinite(array).all() for array in controller.saved_arrays().values())


def _design(model: Model, trial: Trial, many: int | None = None) -> Design:
    controller = with_first_hold(model, trial)
    if not _is_finite(controller):
        return Design(model, trial, controller, np.inf, 0.0)
    per_run = controller.decisions * controller.problem.plant.effort
    many = many or int(np.clip(PATIENCE / 2 / max(per_run, 1), FEW, MANY))
    for runs in sorted({FEW, many}):
        counts, _, survived = Rig.of(controller).tally(runs, PILOT)
        if (failures := runs - counts["every-step"]) > 40:
            break
    risk = failures / runs + (1 - survived) * (failures > 0.99 * runs)
    return Design(
        model,
        trial,
        controller,
        risk,
        (failures * max(1 - risk, 0.05)) ** 0.5 / runs,
        runs * per_run,
    )


def _retuned(model: Model, start: Trial, tuning: Tuning) -> Design:
    model = replace(model, tuning=tuning)
    descent = Descent(model, start.timing.chances(model, start.held), start.path)
    for _ in range(8):
        descent.run(4)
    return _design(model, judge(descent, start.timing))


def _cheapest(safest: Design, allowed: float) -> Design:
    """The J that is allowed is moved until a pilot finds the risk that is."""
    if not safest.model.tuning:
        retuned = _retuned(safest.model, safest.trial, Tuning())
        if retuned.risk >= allowed:
            return safest
        safest = retuned
    model, least, best = safest.model, safest.trial.score, safest
    spare, low, high = 2 * (allowed - safest.risk), 0.0, np.inf
    for _ in range(6):
        found = Economy(
            model, safest.trial, min(least + spare, 0.99) if least < 0.9 else least + spare
        ).best()
        if not found:
            break
        design = _design(model, found.trial, int(min(max(40 / allowed, MANY), 400_000)))
        if design.risk <= allowed:
            best, low = design, spare
            if design.risk > 0.6 * allowed or found.trial.score < least + spare / 2 or spare > 1:
                break
        else:
            high = spare
        spare *= np.clip(0.85 * allowed / max(design.risk, 1e-9), 0.02, 8)
        spare = spare if low < spare < high else (low * high) ** 0.5
    return best
