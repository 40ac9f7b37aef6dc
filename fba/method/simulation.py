"""Closed-loop Monte Carlo on the true plant. It uses nothing of the abstraction but the agent."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from fba.arrays import Bools, Floats
from fba.controller.agent import Agent
from fba.controller.interface import Controller
from fba.controller.wording import rounded_down
from fba.errors import InputError
from fba.gaussian.exact import factor_of
from fba.method.result import Result
from fba.problem.definition import LONGEST_PLAN, Problem
from fba.problem.task import Task
from fba.runtime import progress

BATCH = 20_000
STEPS_IN_ALL, MOST_STEPS = 100_000_000, 20_000  # of a horizon that is longer than any plan
CONTRADICTION = 0.9999  # a bound above the one-sided upper limit at this level is contradicted

FAILURES = {
    "start": "unsafe at the start",
    "collision_at_decision": "unsafe at a decision",
    "collision_between": "unsafe between decisions",
    "left_grid": "out of time, after the belief left the grid",
    "no_action": "out of time, after a cell with no action",
    "missed_goal": "out of time",
}


@dataclass(frozen=True)
class Simulation:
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

    def to_dict(self) -> dict[str, Any]:
        """What `fba simulate --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        def rate(value: float, low: float, high: float) -> str:
            return f"{value:.4f}  ({self.confidence * 100:g}% interval {low:.4f} to {high:.4f})"

        lines = [
            f"{self.runs:,} runs of the true plant, seed {self.seed}",
            "  success, at every step   " + rate(self.success_rate, *self.confidence_interval),
        ]
        causes, check = FAILURES | {"collision_at_decision": "unsafe on the way"}, ""
        if self.group:
            at_decisions = rate(self.decision_step_rate, *self.decision_step_interval)
            lines.append(f"  at decision steps alone  {at_decisions}")
            causes, check = FAILURES, f"  ({self.check})"
        lines.append(f"  guaranteed               {rounded_down(self.bound)}{check}")
        if self.cost_interval:
            interval = "{:g}% interval {:.6g} to {:.6g}".format(
                self.confidence * 100, *self.cost_interval
            )
            lines.append(f"  cost                     {self.cost:.6g}  ({interval})")
        failed = [f"  {n:>7,}  {causes[cause]}" for cause, n in self.failures.items() if n]
        lines += ["Failures:", *failed] if failed else []
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


class Step(NamedTuple):
    state: Floats  # (runs, n)
    input: Floats  # (runs, p)
    agent: Agent


def closed_loop(controller: Controller, runs: int, rng: np.random.Generator) -> Iterator[Step]:
    """Steps 0 to the horizon of `runs` plants."""
    means = np.tile(controller.problem.initial.mean, (runs, 1))
    return run_agent(controller.problem, controller.start(runs), means, rng)


def run_agent(
    problem: Problem, agent: Agent, means: Floats, rng: np.random.Generator
) -> Iterator[Step]:
    """The same, from (runs, n) initial means."""
    system, runs = problem.system, len(means)
    initial, process, sensor = map(factor_of, (problem.initial.covariance, *system.covariances))

    def noise(factor: Floats) -> Floats:
        return np.asarray(rng.standard_normal((runs, len(factor))) @ factor.T)

    x, signs = means + noise(initial), rng.choice([-1.0, 1.0], means.shape)
    for _ in range(problem.task.horizon + 1):
        u = agent.step(x @ system.C.T + noise(sensor))
        yield Step(x, u, agent)
        # A real plant does not round as the agent does. Nudging its last bit shows a loop that
        # amplifies the difference.
        nudge = 2.0**-52 * signs * (np.abs(x) @ np.abs(system.A).T)
        x = x @ system.A.T + u @ system.B.T + system.offset + noise(process) + nudge
        x = np.clip(x, -1e100, 1e100)  # a run that diverges must not overflow


class Referee:
    """Follows the true states of many runs through a task."""

    def __init__(self, task: Task, runs: int) -> None:
        self._task, self._regions = task, [*task.visit.each(), task.goal]
        self._stage = np.zeros(runs, np.int64)
        self.failed_at = np.full(runs, -1)

    @property
    def open(self) -> Bools:
        return np.asarray((self.failed_at < 0) & (self._stage < len(self._regions)))

    @property
    def succeeded(self) -> Bools:
        return np.asarray((self.failed_at < 0) & (self._task.is_safety | ~self.open))

    def see(self, step: int, x: Floats) -> None:
        z = self._task.coordinates(x)
        self.failed_at[self.open & self._task.is_unsafe(z, step)] = step
        for stage, region in enumerate(self._regions):  # one step may enter several that overlap
            self._stage += self.open & (self._stage == stage) & region.at(step).contain(z)


def limits(successes: int, runs: int, tail: float) -> tuple[float, float]:
    """Exact lower and upper confidence limits, each wrong with a probability of at most `tail`."""
    low = betaincinv(successes, runs - successes + 1, tail) if successes else 0.0
    high = betaincinv(successes + 1, runs - successes, 1 - tail) if successes < runs else 1.0
    return float(low), float(high)


def simulate(
    result: Result,
    *,
    runs: int = 10_000,
    seed: int = 0,
    confidence: float = 0.99,
    steps: int | None = None,
) -> Simulation:
    """Run the controller on the true plant, and hold the outcome against its bound.

    `steps` cuts a safety task short. By default, a horizon of over 10,000 steps is cut to what
    takes about as long as 10,000 runs of that many.
    """
    task = result.problem.task
    wanted = task.horizon if steps is None else steps
    for name, given, least in (("runs", runs, 1), ("seed", seed, 0), ("steps", wanted, 1)):
        if not isinstance(given, int | np.integer) or given < least:
            raise InputError(f"{name}: is {given!r}. Give a whole number, {least} or more.")
    if not 0 < confidence < 1:
        raise InputError(f"confidence: is {confidence}. Give a number between 0 and 1.")
    runs, rng, tally = int(runs), np.random.default_rng(seed), Counter[str]()
    if steps is None:
        wanted = int(np.clip(STEPS_IN_ALL // runs, LONGEST_PLAN, MOST_STEPS))
    steps, costs = min(int(wanted), task.horizon), []
    if steps < task.horizon and task.goal:
        raise InputError("steps: a task with a goal is simulated whole. Leave it out.")
    batches = range(0, runs, BATCH)
    for first in progress(batches, "batches", len(batches)):
        counts, spent = _tally(result.controller, min(BATCH, runs - first), steps, rng)
        tally.update(counts)
        costs.append(spent)
    check, tail = result.problem.method.check, (1 - confidence) / 2
    most = limits(tally[check], runs, 1 - CONTRADICTION)[1]
    alarm = (
        f"THE BOUND IS CONTRADICTED: {rounded_down(result.bound)} is above {most:.4f}, the upper "
        f"{CONTRADICTION:.2%} limit of the simulated rate. Do not rely on this controller, and "
        "please report the problem file as a bug."
    )
    cut = (
        f"Each run covers the first {steps:,} of the horizon's {task.horizon:,} steps. The figures "
        "from the simulation are for those alone."
    )
    spent, cost, cost_interval = np.concatenate(costs), None, None
    if result.problem.cost:
        cost, error = (
            float(spent.mean()),
            float(-ndtri(tail) * spent.std() / max(runs - 1, 1) ** 0.5),
        )
        cost_interval = cost - error, cost + error
    return Simulation(
        runs=runs,
        seed=int(seed),
        success_rate=tally["every-step"] / runs,
        confidence=confidence,
        confidence_interval=limits(tally["every-step"], runs, tail),
        decision_step_rate=tally["decision-steps"] / runs,
        decision_step_interval=limits(tally["decision-steps"], runs, tail),
        failures={cause: tally[cause] for cause in FAILURES},
        bound=result.bound,
        check=check,
        contradicted=result.bound > most,
        warnings=(
            *result.warnings,
            *[cut] * (steps < task.horizon),
            *[alarm] * (result.bound > most),
        ),
        steps=steps,
        cost=cost,
        cost_interval=cost_interval,
        group=result.controller.group if result.controller.grid else None,
    )


def _tally(
    controller: Controller, runs: int, steps: int, rng: np.random.Generator
) -> tuple[dict[str, int], Floats]:
    """The outcomes, and each run's cost."""
    problem, group = controller.problem, controller.group
    task, cost, spent = problem.task, problem.cost, np.zeros(runs)
    priced, before = (
        min(controller.decisions, steps) if cost else -1,
        problem.rate.initial if problem.rate else 0.0,
    )
    always = Referee(task, runs)
    at_decisions = Referee(task, runs) if controller.grid else always
    trouble = np.full(runs, "running", dtype="U16")
    for time, step in enumerate(islice(closed_loop(controller, runs, rng), steps + 1)):
        always.see(time, step.state)
        if cost and time <= priced:
            spent += task.coordinates(step.state) ** 2 @ cost.coordinates
        if cost and time < priced:
            spent += (
                step.input**2 @ cost.inputs + (step.input - before) ** 2 @ cost.changes + cost.time
            )
            before = step.input
        if controller.grid and time % group == 0:
            at_decisions.see(time, step.state)
            trouble = np.where(trouble == "running", step.agent.status, trouble)
        if time >= priced and not (always.open | at_decisions.open).any():
            break
    when, late = always.failed_at, always.open & ~always.succeeded
    outcomes = {
        "every-step": always.succeeded,
        "decision-steps": at_decisions.succeeded,
        "start": when == 0,
        "collision_at_decision": (when > 0) & (when % group == 0),
        "collision_between": (when > 0) & (when % group != 0),
        "left_grid": late & (trouble == "left-grid"),
        "no_action": late & (trouble == "no-action"),
        "missed_goal": late & ~np.isin(trouble, ["left-grid", "no-action"]),
    }
    return {name: int(runs.sum()) for name, runs in outcomes.items()}, spent
