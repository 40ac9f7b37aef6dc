"""Closed-loop Monte Carlo on the true plant. It uses nothing of the abstraction but the agent."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from fba.arrays import Bools, Floats
from fba.controller.agent import Agent
from fba.controller.interface import Controller
from fba.controller.wording import rounded_down
from fba.errors import InputError
from fba.gaussian.exact import factor_of
from fba.method.result import Result
from fba.problem.definition import Problem
from fba.problem.task import Task
from fba.runtime import progress

BATCH = 20_000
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

    def to_dict(self) -> dict[str, Any]:
        """What `fba simulate --json` prints."""
        return asdict(self)

    def __str__(self) -> str:
        def rate(value: float, low: float, high: float) -> str:
            return f"{value:.4f}  ({self.confidence * 100:g}% interval {low:.4f} to {high:.4f})"

        lines = [
            f"{self.runs:,} runs of the true plant, seed {self.seed}",
            "  success, at every step   " + rate(self.success_rate, *self.confidence_interval),
            "  at decision steps alone  "
            + rate(self.decision_step_rate, *self.decision_step_interval),
            f"  guaranteed               {rounded_down(self.bound)}  ({self.check})",
        ]
        failed = [f"  {n:>7,}  {FAILURES[cause]}" for cause, n in self.failures.items() if n]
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
    result: Result, *, runs: int = 10_000, seed: int = 0, confidence: float = 0.99
) -> Simulation:
    """Run the controller on the true plant, and hold the outcome against its bound."""
    for name, given, least in (("runs", runs, 1), ("seed", seed, 0)):
        if not isinstance(given, int | np.integer) or given < least:
            raise InputError(f"{name}: is {given!r}. Give a whole number, {least} or more.")
    if not 0 < confidence < 1:
        raise InputError(f"confidence: is {confidence}. Give a number between 0 and 1.")
    runs, rng, tally = int(runs), np.random.default_rng(seed), Counter[str]()
    batches = range(0, runs, BATCH)
    for first in progress(batches, "batches", len(batches)):
        tally.update(_tally(result.controller, min(BATCH, runs - first), rng))
    check, tail = result.problem.method.check, (1 - confidence) / 2
    most = limits(tally[check], runs, 1 - CONTRADICTION)[1]
    alarm = (
        f"THE BOUND IS CONTRADICTED: {rounded_down(result.bound)} is above {most:.4f}, the upper "
        f"{CONTRADICTION:.2%} limit of the simulated rate. Do not rely on this controller, and "
        "please report the problem file as a bug."
    )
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
        warnings=(*result.warnings, *[alarm] * (result.bound > most)),
    )


def _tally(controller: Controller, runs: int, rng: np.random.Generator) -> dict[str, int]:
    task, group = controller.problem.task, controller.group
    always, at_decisions = Referee(task, runs), Referee(task, runs)
    trouble = np.full(runs, "running", dtype="U16")
    for time, step in enumerate(closed_loop(controller, runs, rng)):
        always.see(time, step.state)
        if time % group == 0:
            at_decisions.see(time, step.state)
            trouble = np.where(trouble == "running", step.agent.status, trouble)
        if not (always.open | at_decisions.open).any():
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
    return {name: int(runs.sum()) for name, runs in outcomes.items()}
