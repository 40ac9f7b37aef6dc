"""Closed-loop Monte Carlo on the true plant. It uses nothing of the abstraction but the agent."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from fba.controller.wording import rounded_down
from fba.errors import InputError
from fba.method.endless import steps_to_simulate
from fba.method.other_plants import OtherPlant, rig_for
from fba.method.result import Result
from fba.method.runs import FAILURES, SIMULATION, Rig
from fba.method.sampled import limits
from fba.problem.definition import LONGEST_PLAN, Problem
from fba.text import printable

STEPS_IN_ALL, MOST_STEPS = 100_000_000, 20_000  # of a horizon that is longer than any plan
CONTRADICTION = 0.9999  # a bound above the one-sided upper limit at this level is contradicted

ONLY_SAMPLED = (
    "This run is from before fba 0.3, and holds only the sampled plant. The settings apply to "
    "that, in discrete time, and not to the plant as it was written."
)
UNGUARDED = (
    "The bound from these runs is for that plant as it was integrated, with {} substeps. Nothing "
    "is charged for the error that they leave."
)


@dataclass(frozen=True)
class Simulation:
    """What `simulate` found. Its fields are the JSON keys of `fba simulate`."""

    runs: int
    seed: int
    success_rate: float  # with the true state checked at every plant step
    confidence: float
    confidence_interval: tuple[float, float]  # exact (Clopper-Pearson)
    decision_step_rate: float  # of the same runs, checked at decisions alone
    decision_step_interval: tuple[float, float]
    failures: dict[str, int]  # runs, by cause
    bound: float
    check: str  # which of the two rates the bound is for
    contradicted: bool
    warnings: tuple[str, ...]
    steps: int = 0  # of the horizon, that each run covers
    cost: float | None = None  # the mean over the runs, whether or not they fail
    cost_interval: tuple[float, float] | None = None  # by the normal approximation
    group: int | None = None  # plant steps per decision, on a grid
    certificate: str = "proof"  # of `bound`
    sampled_bound: float | None = None  # for another plant, from these runs
    doubt: float | None = None  # the chance that it is too high

    def to_dict(self) -> dict[str, Any]:
        """What `fba simulate --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        def rate(value: float, low: float, high: float) -> str:
            return f"{value:.4f}  ({self.confidence * 100:g}% interval {low:.4f} to {high:.4f})"

        which = "other" if self.doubt else "true"
        lines = [
            f"{self.runs:,} runs of the {which} plant, seed {self.seed}",
            "  success, at every step   " + rate(self.success_rate, *self.confidence_interval),
        ]
        causes, check = FAILURES | {"collision_at_decision": "unsafe on the way"}, ""
        if self.group:
            at_decisions = rate(self.decision_step_rate, *self.decision_step_interval)
            lines.append(f"  at decision steps alone  {at_decisions}")
            causes, check = FAILURES, f"  ({self.check})"
        label = "guaranteed" if self.certificate == "proof" else "bound from samples"
        label = "bound for its own plant" if self.doubt else label
        lines.append(f"  {label:25}{rounded_down(self.bound)}{check}")
        if self.sampled_bound is not None:
            sampled = f"{rounded_down(self.sampled_bound)}  (no proof; a doubt of {self.doubt:g})"
            lines.append(f"  bound from these runs    {sampled}")
        if self.cost_interval:
            interval = "{:g}% interval {:.6g} to {:.6g}".format(
                self.confidence * 100, *self.cost_interval
            )
            lines.append(f"  cost                     {self.cost:.6g}  ({interval})")
        failed = [f"  {n:>7,}  {causes[cause]}" for cause, n in self.failures.items() if n]
        lines += ["Failures:", *failed] if failed else []
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def simulate(
    result: Result,
    *,
    runs: int = 10_000,
    seed: int = 0,
    confidence: float = 0.99,
    steps: int | None = None,
    plant: OtherPlant | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Simulation:
    """Run the controller on the true plant, and hold the outcome against its bound.

    Args:
        result: from `synthesize` or `load_result`.
        runs: how many, each with its own start, parameters and noise.
        seed: of that noise.
        confidence: of the intervals.
        steps: cuts a safety task short. By default, a horizon of over 10,000 steps is cut to what
            takes about as long as 10,000 runs of that many. With no deadline, it is the most that
            a run takes; by default 1,000, or up to 10,000 for a slow task.
        plant: another to run it on: a problem, its file, or a function `(x, u, t)` that returns
            one run's next state before noise.
        overrides: changes to the plant as it was written, by dotted key.

    Returns:
        The rate of success and the causes of failure. With `plant` or `overrides`, the result's
        own bound does not apply, and `sampled_bound` is one from these runs.
    """
    is_other = plant is not None or bool(overrides)
    rig = rig_for(result.controller, plant, overrides) if is_other else Rig.of(result.controller)
    task, doubt = rig.problem.task, result.problem.method.doubt
    wanted = task.horizon if steps is None else steps
    for name, given, least in (("runs", runs, 1), ("seed", seed, 0), ("steps", wanted, 1)):
        if not isinstance(given, int | np.integer) or given < least:
            raise InputError(f"{name}: is {given!r}. Give a whole number, {least} or more.")
    if not 0 < confidence < 1:
        raise InputError(f"confidence: is {confidence}. Give a number between 0 and 1.")
    if steps is None:
        wanted = int(np.clip(STEPS_IN_ALL // runs, LONGEST_PLAN, MOST_STEPS))
    if task.has_deadline and wanted < task.horizon and not task.is_safety:
        raise InputError("steps: a task with a goal is simulated whole. Leave it out.")
    rig, unguarded = _integrated(rig, runs := int(runs))
    if task.has_deadline:
        steps = min(int(wanted), task.horizon)
    else:
        steps = int(steps or steps_to_simulate(rig))
        rig = replace(rig, problem=replace(rig.problem, task=replace(task, horizon=steps)))
    tally, spent, _ = rig.tally(runs, SIMULATION, int(seed), steps)
    check, tail = result.problem.method.check, (1 - confidence) / 2
    unfinished = 0 if task.has_deadline else tally["unfinished"]  # they may yet succeed
    most = 1.0 if is_other else limits(tally[check] + unfinished, runs, 1 - CONTRADICTION)[1]
    alarm = (
        f"THE BOUND IS CONTRADICTED: {result.bound:.6f} is above {most:.6f}, the upper "
        f"{CONTRADICTION:.2%} limit of the simulated rate. Do not rely on this controller, and "
        "please report the problem file as a bug."
    )
    is_old = bool(overrides) and plant is None and result.found_by.startswith(("0.1.", "0.2."))
    cost, cost_interval = None, None
    # With no deadline, a goal that is reached in time is reached, but safety is not shown.
    covers_task = steps == task.horizon if task.has_deadline else not task.is_safety
    gives_bound = is_other and covers_task and not rig.problem.parameters_of("within", "samples")
    if len(spent):
        cost, error = float(spent.mean()), -ndtri(tail) * spent.std() / max(runs - 1, 1) ** 0.5
        cost_interval = cost - float(error), cost + float(error)
    return Simulation(
        runs=runs,
        seed=int(seed),
        confidence=confidence,
        success_rate=tally["every-step"] / runs,
        confidence_interval=limits(tally["every-step"], runs, tail),
        decision_step_rate=tally["decision-steps"] / runs,
        decision_step_interval=limits(tally["decision-steps"], runs, tail),
        failures={cause: tally[cause] for cause in FAILURES},
        bound=result.bound,
        check=check,
        contradicted=result.bound > most,
        warnings=(
            *result.warnings,
            *[ONLY_SAMPLED] * is_old,
            *[UNGUARDED.format(unguarded)] * bool(unguarded and gives_bound),
            *_caveats(rig.problem, steps, unfinished),
            *[alarm] * (result.bound > most),
        ),
        steps=steps,
        cost=cost,
        cost_interval=cost_interval,
        group=result.controller.group if result.controller.grid else None,
        certificate=result.certificate,
        sampled_bound=limits(tally["every-step"] - tally["integration"], runs, doubt)[0]
        if gives_bound
        else None,
        doubt=doubt if is_other else None,
    )


def _integrated(rig: Rig, runs: int) -> tuple[Rig, int | None]:
    """With the substeps for these runs; and their number, if the plant can have no guard."""
    controller, problem = rig.controller, rig.problem
    if not problem.varying or problem.plant.guard:
        return rig, None
    from fba.method.integration import for_bound, for_table, integrated_plant  # it loads kernels

    if not controller.is_table:  # another plant, or an older run
        return Rig(controller, for_bound(controller, problem, runs)), None
    plant = integrated_plant(problem := for_table(controller, problem))
    return Rig(controller, problem), plant.true_substeps if plant else None


def _caveats(problem: Problem, steps: int, unfinished: int) -> Iterator[str]:
    """Where the runs are not quite what the bound is about."""
    task = problem.task
    if task.has_deadline and steps < task.horizon:
        yield (
            f"Each run covers the first {steps:,} of the horizon's {task.horizon:,} steps. The "
            "figures from the simulation are for those alone."
        )
    if not task.has_deadline and task.is_safety:
        yield (
            f"The task has no end, and each run covers its first {steps:,} steps. The figures from "
            "the simulation are for those alone."
        )
    if unfinished:
        yield (
            f"{unfinished:,} run(s) were still going after {steps:,} steps. They count against the "
            "rate; but there is no deadline, so they do not count against the bound. --steps "
            "gives them longer."
        )
    if names := problem.parameters_of("within"):
        yield (
            f"No distribution is known for {printable(', '.join(names))}, so a third of the draws "
            "were at each end of the range, and the rest uniform. The bound is for the worst "
            "values, and the rate may be well above it."
        )
    if names := problem.parameters_of("samples"):
        yield f"The runs drew {printable(', '.join(names))} from the given samples."
