"""Whether the law after the plan holds all that the task limits and the inputs can move.

The linearised loop shows what is not stable with a margin. Runs of the true plant show what
saturation, curvature and time do beside that.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from fba.arrays import Floats
from fba.controller.interface import Controller
from fba.method.referee import LARGEST, Referee
from fba.method.runs import PILOT, Rig
from fba.plant.linear import LinearPlant
from fba.problem.definition import Problem
from fba.text import printable
from fba.tube.hold.law import Hold
from fba.tube.hold.loop import HoldLoop
from fba.tube.hold.watched import Watched, is_moved, watched_of

# The margin: every response must settle within so many horizons, or else so many steps.
HORIZONS, LEAST_STEPS = 4, 1000
MARGINAL = 1 - 1e-5  # a pole of the plant that is under this decays by itself
RUNS, FEWEST = 48, 8  # that are simulated; and that must do the task, for a verdict
SHORTEST, LONGEST = 100, 2000  # steps after the plan, for which they go on
PATIENCE = 2e6  # operations of one run, beyond which it is cut towards the shortest
OF_BOX = 0.05  # of a box's width, which with one deviation makes a run clearly outside it
SATURATING = 3.0  # deviations of an input, that must be within its limits for the loop to be linear
ASTRAY = 0.05  # of the last quarter of their steps, at which they may be far from the rest
DEVIATIONS, OF_PATH = 6, 0.25  # far is beyond these, that share of the plan, and the room

NOT_SEEN = "the sensors do not reveal it"
NOT_STABLE = "no feedback was found that stabilises it there"
NO_REST = "the plant cannot rest there"
LOST = "it does not settle in simulated runs"
LEAVES = "it leaves the box that the plan ends in"
AT_LIMIT = f"{LOST}, as it would rest with an input at its limit"


@dataclass(frozen=True, eq=False)
class Settling:
    """Of one law and one gain of the filter, by the linearised loop."""

    problem: Problem
    hold: Hold
    filter_gain: Floats

    @cached_property
    def watched(self) -> Watched:
        return watched_of(self.problem)

    @cached_property
    def loop(self) -> HoldLoop:
        """A filter that carries its covariance has no one gain, and is left to the runs."""
        is_constant = self.hold.covariance is None
        return HoldLoop.of(self.problem, self.hold, self.filter_gain if is_constant else None)

    @property
    def longest(self) -> int:
        return max(HORIZONS * self.problem.task.horizon, LEAST_STEPS)

    @cached_property
    def slowest(self) -> float:
        """The most steps that anything may take to settle. A plant that is stable by itself may
        take a little longer than it does with no feedback."""
        sizes = np.abs(np.linalg.eigvals(np.nan_to_num(self.loop.A)))
        return max(2.0 * self.longest, 16 / (1 - sizes[sizes < MARGINAL].max(initial=0)))

    @cached_property
    def _process(self) -> Floats:
        """For a nonlinear plant it is to first order in the period, as only its size matters."""
        plant, eq = self.problem.plant, self.problem.equations
        if isinstance(plant, LinearPlant):
            return np.asarray(plant.W[-1])
        assert eq
        return np.pad(eq.tick * eq.process_covariance, (0, len(eq.names) - len(eq.states)))

    def _noise(self, loop: HoldLoop) -> Floats:
        V = self.problem.system.measurement_covariance
        if loop is not self.loop or self.hold.covariance is not None:
            V = 0 * self._process  # the law knows the state
        return loop.noise(self._process, V)

    def _steps(self, loop: HoldLoop) -> Floats:
        """For each watched row to settle, under the noise and after a push by any input."""
        rows = loop.on_loop(self.watched.rows)
        pushed = loop.after_pushes(rows, np.ptp(self.problem.input.window, axis=0))
        steps = np.vstack([loop.settling(rows, [self._noise(loop)]), pushed]).max(axis=0)
        return np.where(steps <= self.slowest, steps, np.inf)

    @cached_property
    def steps(self) -> Floats:
        return self._steps(self.loop)

    @cached_property
    def deviations(self) -> Floats:
        """Of the watched rows and then of the inputs, after `longest` steps."""
        loop, V = self.loop, self.problem.system.measurement_covariance
        rows = np.vstack([loop.on_loop(self.watched.rows), loop.U])
        variances = loop.variances(rows, self._noise(loop))
        found = variances[min(int(np.log2(self.longest)) + 1, len(variances) - 1)]
        if self.hold.covariance is None:
            felt = loop.sensed[len(loop.F) :]
            found[-len(felt) :] += np.diag(felt @ V @ felt.T)
        return np.asarray(np.sqrt(found))

    @cached_property
    def risk(self) -> float:
        """Roughly, at each step: that what has settled leaves its room, or an input saturates."""
        least, most = self.problem.input.extent
        margin = np.minimum(self.hold.input - least, most - self.hold.input)
        margin = np.maximum(margin, 0.05 * np.ptp(self.problem.input.window, axis=0))
        room = np.append(np.where(self.steps < np.inf, self.watched.room, np.inf), margin)
        return float(np.nan_to_num(ndtr(-room / self.deviations)).sum())

    def stays_linear_from(self, state: Floats) -> bool:
        """Whether the loop is the linearised one, from this state on: the plant is linear and
        constant, and its mean comes to rest with the inputs well within their limits."""
        problem, gap = self.problem, state - self.hold.state
        if problem.varying or problem.rate:
            return False
        xi, spread = np.tile(gap, 2), SATURATING * self.deviations[len(self.watched.names) :]
        inputs = []
        for _ in range(int(min(self.steps.max(initial=1), LONGEST))):
            inputs.append(self.loop.U @ xi)
            xi = self.loop.F @ xi + self.loop.drift
        reach = self.hold.input + np.vstack([inputs - spread, inputs + spread])
        return bool(np.array_equal(problem.input.saturate(reach), reach))

    @cached_property
    @np.errstate(all="ignore")
    def unheld(self) -> dict[str, str]:
        """Why, by name."""
        watched, reasons = self.watched, np.full(len(self.steps), "", object)
        means = self.loop.means(self.loop.on_loop(watched.rows))
        early, late = means[min(int(np.log2(self.longest)), len(means) - 2) :][:2]
        size = np.abs(watched.rows) @ np.abs(self.hold.state[: watched.rows.shape[1]])
        slight = 0.05 * np.minimum(watched.room, self.deviations[: len(size)] + 0.01 * size)
        if np.isinf(self.steps).any():
            knowing = self._steps(HoldLoop.of(self.problem, self.hold, None))
            reasons = np.where(np.isinf(knowing), NOT_STABLE, NOT_SEEN)
        reasons = np.where(self.steps < np.inf, "", reasons)
        drifts = (np.abs(late - early) > slight + 1 / LARGEST) & (np.abs(late) < LARGEST**0.5)
        reasons = np.where(drifts, NO_REST, reasons)
        found = {name: str(why) for name, why in zip(watched.names, reasons, strict=True) if why}
        # A state that nothing limits may drift, but must not blow up.
        growing = self.loop.growing & is_moved(self.problem)[: len(self.loop.A)]
        states = self.problem.system.own_states
        return {
            name: NOT_STABLE for name, grows in zip(states, growing, strict=False) if grows
        } | found


@np.errstate(all="ignore")
def unheld_by(controller: Controller, settling: Settling, plan_steps: int) -> dict[str, str]:
    """What the controller lets go of after its plan, and why, by name."""
    if set(settling.watched.names) <= settling.unheld.keys():
        return settling.unheld
    after = _steps_after(settling)
    z = _successful_runs(controller, plan_steps + after)
    if z.shape[1] < FEWEST:
        return settling.unheld
    is_limited = np.isclose(settling.hold.input, controller.problem.input.extent, 1e-9, 0).any()
    lost = dict.fromkeys(_astray(settling, z, plan_steps), AT_LIMIT if is_limited else LOST)
    left = dict.fromkeys(_out_of_their_boxes(settling.problem, z, plan_steps), LEAVES)
    return left | lost | settling.unheld


def _steps_after(settling: Settling) -> int:
    problem, eq = settling.problem, settling.problem.equations
    after = 4 * settling.steps[settling.steps < np.inf].max(initial=0)
    if eq and eq.changes_after([*eq.dynamics, *eq.sensors], problem.task.horizon):
        after = max(after, 2 * settling.longest)
    elif eq and eq.changes_after(eq.seen, problem.task.horizon):  # a reference moves
        after = max(after, problem.task.horizon)
    return int(max(min(after, LONGEST, PATIENCE / problem.plant.effort), SHORTEST))


def _successful_runs(controller: Controller, steps: int) -> Floats:
    """(steps + 1, runs, coordinates): of the runs that do the task."""
    problem = controller.problem
    rig = Rig(controller, replace(problem, task=replace(problem.task, horizon=steps)))
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(PILOT,)))
    referee, seen = Referee(problem.task, RUNS), []
    for t, (z, _, _) in enumerate(rig.steps(RUNS, rng)):
        if t <= problem.task.horizon and referee.open.any():
            referee.see(t, z)
        seen.append(z)
    return np.asarray(np.array(seen)[:, referee.verdict().succeeded])


def _last_quarter(z: Floats, plan_steps: int) -> Floats:
    return z[(plan_steps + 3 * len(z)) // 4 :]


def _astray(settling: Settling, z: Floats, plan_steps: int) -> list[str]:
    """What ends far from the rest."""
    watched, n = settling.watched, settling.watched.rows.shape[1]
    apart = (z[..., :n] - settling.hold.state[:n]) @ watched.rows.T
    spread = np.maximum(apart[plan_steps].std(axis=0), settling.deviations[: len(watched.names)])
    path = np.ptp(apart[: plan_steps + 1].mean(axis=1), axis=0)
    room = np.where(np.isfinite(watched.room), watched.room, 0)
    far = np.max([DEVIATIONS * spread, OF_PATH * path, room], axis=0) + 1 / LARGEST
    near = (np.abs(_last_quarter(apart, plan_steps)) <= far).mean(axis=(0, 1))
    return [name for name, share in zip(watched.names, near, strict=True) if share < 1 - ASTRAY]


def _out_of_their_boxes(problem: Problem, z: Floats, plan_steps: int) -> list[str]:
    """What the typical run takes clearly out of the boxes in which the plan ends."""
    task, end, late = problem.task, np.median(z[plan_steps], axis=0), _last_quarter(z, plan_steps)
    goal = task.goal.where(np.array([box.contain(end) for box in task.goal.each()], bool))
    lower, upper = (task.stay.at(plan_steps) + goal.where(np.arange(len(goal)) == 0)).common
    middle, widths = np.median(late, axis=1), np.where(upper - lower < np.inf, upper - lower, 0)
    slack = np.median(late.std(axis=1), axis=0) + OF_BOX * widths
    outside = ((middle < lower - slack) | (middle > upper + slack)).mean(axis=0)
    axes = np.flatnonzero((outside > ASTRAY) & is_moved(problem))
    return [problem.system.coordinates[axis] for axis in axes]


def in_words(unheld: dict[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, why in unheld.items():
        by_reason.setdefault(why, []).append(printable(name))
    parts = (f"{', '.join(names)} ({why})" for why, names in by_reason.items())
    return (
        f"After its plan, the controller does not hold {'; or '.join(parts)}. The bound is not "
        "affected, but stop the plant or hand it over once the task has ended."
    )
