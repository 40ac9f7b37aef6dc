"""Runs of a closed loop, each beside twins that differ from it in one way.

A twin has the same start, parameters and sensor noise as its run, and an agent to itself. The
substeps of the first two kinds are cut into FINER parts.

- A *held* twin has the same process noise, constant over each of the run's substeps.
- A *bridged* twin has the same sum of process noise over each of the run's substeps, and a Brownian
  bridge within it.
- A *nudged* twin is integrated as its run is, and has NUDGE more sensor noise.

Half of the runs are *stressed*: all that is random in them is larger, as it is in the rare runs on
which a bound turns. Those have no bridged twin.
"""

from dataclasses import dataclass

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.controller.interface import Controller
from fba.gaussian.exact import factor_of
from fba.method.referee import LARGEST, Referee
from fba.method.runs import TWINS
from fba.plant.interface import noise
from fba.plant.nonlinear import NonlinearPlant, uneven_shares
from fba.problem.definition import Problem
from fba.runtime import check_deadline

FINER = 7
NUDGE = 0.03
RUNS, FEWEST_RUNS = 128, 32  # that are not stressed
FASTEST, CANDIDATES = 8, 4000  # stressed runs whose parameters are chosen, and from how many draws
MOST_VALUES = 20_000_000  # that are kept of the runs, beyond which there are fewer
STRESS = 1.6  # times every deviation; the worst of 128 such runs is like the worst of 100,000


@dataclass(frozen=True, eq=False)
class Traces:
    z: Floats  # (steps, runs, the coordinates that the task limits); NaN where one has no value
    succeeded: Bools  # (runs,)
    ended_at: Ints  # (runs,)

    def first(self, runs: int) -> "Traces":
        return Traces(self.z[:, :runs], self.succeeded[:runs], self.ended_at[:runs])

    @property
    def is_open(self) -> Bools:
        """(steps, runs): up to the step at which each ends, and at it."""
        return np.arange(len(self.z))[:, None] <= self.ended_at


@dataclass(frozen=True, eq=False)
class Twins:
    paths: Floats  # (variables of the equations, steps, some runs); NaN once a run has ended
    coarse: Traces  # the stressed runs come last
    held: Traces
    bridged: Traces
    nudged: Traces


@np.errstate(all="ignore")
def run_twins(controller: Controller, problem: Problem, most: int = RUNS) -> Twins:
    plant, task, axes = problem.plant, problem.task, problem.task.as_written.boxes.axes
    assert isinstance(plant, NonlinearPlant)
    eq, rng = plant.equations, np.random.default_rng(np.random.SeedSequence(0, spawn_key=(TWINS,)))
    per_run = (task.horizon + 1) * (7 * len(axes) + plant.n)
    runs = int(np.clip(MOST_VALUES // per_run, FEWEST_RUNS, most))
    coarse, nudged, held, bridged = (slice(at * runs, (at + 2) * runs) for at in (0, 2, 4, 6))
    of_run, stress = np.arange(7 * runs) % (2 * runs), np.repeat([1.0, STRESS], runs)
    as_it_is, finer, sensor_stress = slice(4 * runs), slice(4 * runs, None), stress[of_run, None]
    sensor_stress[nudged] *= 1 + NUDGE
    shown = rng.permutation(np.arange(runs - runs // 4, runs + runs // 2))  # mostly stressed
    anew = [at for at, parameter in enumerate(eq.random, len(eq.states)) if parameter.each_step]

    def with_parameters(s: Floats) -> Floats:
        """For all the columns. They are stretched about the mean, and kept in their ranges."""
        mean = problem.initial.mean
        s = mean + stress[:, None] * (plant.with_parameters(s, rng) - mean)
        for index, parameter in enumerate(eq.random, len(eq.states)):
            s[:, index] = s[:, index].clip(*parameter.support)
        return np.asarray(s[of_run])

    x = with_parameters(
        problem.initial.mean + noise(factor_of(problem.initial.covariance), 2 * runs, rng)
    )
    if eq.random:
        x[(of_run >= 2 * runs - FASTEST), : eq.known] = np.tile(
            _fastest(problem, plant, rng), (3, 1)
        )
    agent, referee, seen, paths = controller.start(7 * runs), Referee(task, 7 * runs), [], []
    for t in range(task.horizon + 1):
        check_deadline()
        y = plant.measure(x, t) + sensor_stress * plant.sensor_noise(2 * runs, rng)[of_run]
        is_read = (np.abs(y) < LARGEST).all(axis=1, keepdims=True)
        u = agent.step(np.where(is_read, y, 0.0))
        z = np.where(is_read, plant.coordinates(x, t), np.nan)
        seen.append(np.where(np.abs(z[:, axes]) < LARGEST, z[:, axes], np.nan))
        points = plant.variables_at(x[shown], u[shown], t)
        paths.append(np.where(referee.open[shown], points, np.nan))
        referee.see(t, z)
        if t == task.horizon or not referee.open.any():
            break
        normals = stress * rng.standard_normal((len(plant.true_pieces), plant.noises, 2 * runs))
        within = (_within(substep, rng) for substep in normals)
        x[as_it_is] = plant.moved(x[as_it_is], u[as_it_is], t, np.tile(normals, 2))
        x[finer] = plant.moved(x[finer], u[finer], t, within, FINER)
        if anew:
            x[:, anew] = with_parameters(x[coarse].copy())[:, anew]
    z, verdict = np.array(seen), referee.verdict()
    traces = (
        Traces(z[:, part], verdict.succeeded[part], verdict.ended_at[part])
        for part in (coarse, held, bridged, nudged)
    )
    return Twins(np.stack(paths, axis=1), *traces)


def _fastest(problem: Problem, plant: NonlinearPlant, rng: np.random.Generator) -> Floats:
    """The starts, with their parameters, at which the plant is fastest among very many. Integration
    errs most there, however rare they are."""
    count, initial = min(CANDIDATES, MOST_VALUES // (20 * plant.n**2) + FASTEST), problem.initial
    s = plant.with_parameters(initial.mean + noise(factor_of(initial.covariance), count, rng), rng)
    points = np.column_stack([s, np.tile(problem.input.centre, (count, 1)), np.zeros(count)])
    rates = plant.rate_jacobians(points, np.abs(s).mean(axis=0) + 1e-9)
    speeds = np.abs(np.linalg.eigvals(rates)).max(axis=1)
    return np.asarray(s[speeds.argsort()[-FASTEST:], : plant.equations.known])


def _within(normals: Floats, rng: np.random.Generator) -> Floats:
    """From the (noises, runs) normals of a substep to those of its parts, for the twins."""
    held = np.sqrt(uneven_shares(FINER))[:, None, None] * normals
    both = np.concatenate([held, with_bridge(normals[:, : normals.shape[1] // 2], rng)], axis=2)
    return both.reshape(-1, both.shape[2])


def with_bridge(normals: Floats, rng: np.random.Generator) -> Floats:
    """(FINER, noises, runs): normals for the parts of a substep, with the same sum of noise."""
    weights = np.sqrt(uneven_shares(FINER))[:, None, None]
    fresh = rng.standard_normal((FINER, *normals.shape))
    return np.asarray(weights * normals + (fresh - weights * (weights * fresh).sum(axis=0)))
