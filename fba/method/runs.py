"""Many runs of a shipped agent on a true plant, judged on the true state."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.controller.agent import Agent
from fba.controller.interface import Controller
from fba.gaussian.exact import factor_of
from fba.method.referee import LARGEST, Referee
from fba.plant.interface import noise
from fba.problem.definition import Problem
from fba.runtime import in_order, progress

BATCH = 4000  # runs; their states stay in the cache

# Streams of noise. None shares any with another, whatever the seeds.
SIMULATION, CERTIFICATE, PILOT, TWINS = range(4)

FAILURES = {
    "start": "unsafe at the start",
    "collision_at_decision": "unsafe at a decision",
    "collision_between": "unsafe between decisions",
    "left_grid": "left the grid, and ran out of time",
    "no_action": "met a cell with no action, and ran out of time",
    "missed_goal": "ran out of time",
    "numerical": "overflowed, or left a function's domain",
}


class Step(NamedTuple):
    state: Floats  # (runs, m), with the outputs; NaN if a reading had no value
    input: Floats  # (runs, p)
    agent: Agent


class Tally(NamedTuple):
    counts: Counter[str]  # successes under each check, and failures by cause. Under
    # "integration" are the successes that fail once the plant's guard is allowed for, and under
    # "unfinished" the runs that were still going at the last step, by the method's check.
    costs: Floats  # (runs,)
    survived: float  # the share of all the steps that came before a failure


@dataclass(frozen=True, eq=False)
class Rig:
    """A controller on the plant, the start and the task of a problem, which need not be its own."""

    controller: Controller
    problem: Problem
    gain: float = 1.0  # of the actuators
    delay: int = 0  # further steps, before an input reaches the plant
    fixed: Mapping[int, float] = field(default_factory=dict)  # parameters, by place in the state

    @staticmethod
    def of(controller: Controller) -> "Rig":
        return Rig(controller, controller.problem)

    def steps(
        self, runs: int, rng: np.random.Generator, start: tuple[Agent, Floats] | None = None
    ) -> Iterator[Step]:
        """From step 0 to the horizon. `start` is an agent, and other initial means for it."""
        problem, plant = self.problem, self.problem.plant
        agent, means = start or (self.controller.start(runs), problem.initial.mean)
        x = noise(factor_of(problem.initial.covariance), runs, rng)
        x += means
        x = plant.with_parameters(x, rng)
        x[:, list(self.fixed)] = list(self.fixed.values())
        late = [np.tile(problem.input_before, (runs, 1))] * self.delay
        for t in range(problem.task.horizon + 1):
            with np.errstate(all="ignore"):  # the referee fails a run that overflows
                y, z = plant.read(x, t, rng), plant.coordinates(x, t)
                if not -LARGEST < y.min() <= y.max() < LARGEST:
                    is_read = (np.abs(y) < LARGEST).all(axis=1, keepdims=True)
                    y, z = np.where(is_read, y, 0.0), np.where(is_read, z, np.nan)
                late.append(u := agent.step(y))
            yield Step(z, u, agent)
            with np.errstate(all="ignore"):
                x = plant.advance(x, self.gain * late.pop(0), t, rng)

    def tally(self, runs: int, stream: int, seed: int = 0, steps: int | None = None) -> Tally:
        """In batches with noise of their own, so the result does not depend on the threads."""

        def batch(first: int) -> Tally:
            rng = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, first)))
            own = steps or self.problem.task.horizon
            return self._batch(min(BATCH, runs - first), own, np.random.Generator(rng))

        firsts, counts, costs, survived = range(0, runs, BATCH), Counter[str](), [], 0.0
        for found in progress(in_order(batch, firsts), "batches of runs", len(firsts)):
            counts.update(found.counts)
            costs += [found.costs] * bool(self.problem.cost)
            survived += found.survived * len(found.costs) / runs
        return Tally(counts, np.concatenate([[], *costs]), survived)

    @np.errstate(all="ignore")
    def _batch(self, runs: int, steps: int, rng: np.random.Generator) -> Tally:
        controller, task, cost = self.controller, self.problem.task, self.problem.cost
        group, spent, before = controller.group, np.zeros(runs), self.problem.input_before
        priced = min(controller.decisions, steps) if cost else -1
        always = Referee(task, runs)
        at_decisions = Referee(task, runs) if controller.grid else always
        guard, axes = self.problem.plant.guard, task.as_written.boxes.axes
        guarded = Referee(task, 2 * runs) if guard else always
        trouble = np.full(runs, "running", dtype="U16")
        for time, (z, u, agent) in enumerate(islice(self.steps(runs, rng), steps + 1)):
            always.see(time, z)
            if guard:
                guarded.see(time, guard.moved(z, axes, time))
            if cost and time <= priced:
                spent += np.where(np.abs(z) < 1e50, z, 0) ** 2 @ cost.coordinates
            if cost and time < priced:
                spent += u**2 @ cost.inputs + (u - before) ** 2 @ cost.changes + cost.time
                before = u
            if controller.grid and time % group == 0:
                at_decisions.see(time, z)
                trouble = np.where(trouble == "running", agent.status, trouble)
            if time >= priced and not any(
                judge.open.any() for judge in (always, at_decisions, guarded)
            ):
                break
            # Whether a formula is settled takes a pass over the trace, so ask ever more seldom.
            is_due = not task.has_deadline and time.bit_count() == 1
            if is_due and not any(j.undecided().any() for j in (always, at_decisions, guarded)):
                break
        verdict = always.verdict()
        when = np.where(verdict.overflowed, -1, verdict.failed_at)
        late = (verdict.failed_at < 0) & ~verdict.succeeded
        survives_guard = (
            (guarded.verdict() if guard else verdict).succeeded.reshape(-1, runs).all(0)
        )
        by_decisions = verdict if at_decisions is always else at_decisions.verdict()
        checked = verdict if controller.problem.method.check == "every-step" else by_decisions
        outcomes = {
            "every-step": verdict.succeeded,
            "decision-steps": by_decisions.succeeded,
            "unfinished": (checked.failed_at < 0) & ~checked.succeeded,
            "start": when == 0,
            "collision_at_decision": (when > 0) & (when % group == 0),
            "collision_between": (when > 0) & (when % group > 0),
            "left_grid": late & (trouble == "left-grid"),
            "no_action": late & (trouble == "no-action"),
            "missed_goal": late & ~np.isin(trouble, ["left-grid", "no-action"]),
            "numerical": verdict.overflowed,
            "integration": verdict.succeeded & ~survives_guard,
        }
        counts = Counter({name: int(own.sum()) for name, own in outcomes.items()})
        survived = np.where(verdict.failed_at < 0, steps, verdict.failed_at).mean() / steps
        return Tally(counts, spent, float(survived))
