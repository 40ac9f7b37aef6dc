"""How far the plant moves, by simulation at points of the grid. It only guides the search."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Floats
from fba.grid.forward.cells import Cells, cells_of
from fba.grid.forward.sensing import Knowledge, sensing_of
from fba.method.integration import integrated_plant
from fba.plant.substeps import for_a_first_plan
from fba.problem.definition import Problem

POINTS, TICKS = 200, 9  # of the grid; and of one input, along which the next state is followed
FEWEST_LEVELS, MOST_LEVELS = 3, 33  # of one input
MOST_INPUTS, MOST_FOR_READINGS = 250, 9  # of all together; each costs noisy readings two spreads
FAR = 0.9  # the quantile of the moves that stands for them, as a policy makes the most of a step
LOPSIDED = 3.0  # the most by which an axis's first count is above or below their mean
MOST_IF_INTEGRATED = 11  # each costs an enclosure of every substep, so cells are the better buy
NOISE_RESOLVED, CELLS_RESOLVED = 0.7, 2.0  # neighbouring levels move the state this far apart


@dataclass(frozen=True, eq=False)
class Survey:
    """Typical sizes, for one step, in the states' units."""

    noise: Floats  # (n,), the deviation of the process and the sensors together
    effects: Floats  # (p, n), the length of the path of the next state as one input is swept
    motion: Floats  # (n,)

    def levels(self, problem: Problem) -> tuple[int, ...]:
        """Odd counts, so that the middle of each range is tried."""
        cells, length = cells_of(problem), problem.method.group or 1
        noise = NOISE_RESOLVED * self.noise * length**0.5
        resolved = np.maximum(noise, CELLS_RESOLVED * cells.grid.width)
        wanted = (length * self.effects / resolved).max(axis=1, initial=0) + 1
        most_of_one = MOST_IF_INTEGRATED if integrated_plant(problem) else MOST_LEVELS
        levels = np.clip(wanted, FEWEST_LEVELS, most_of_one).astype(int) | 1
        listed = problem.input.values
        levels[list(listed)] = 1
        is_read = sensing_of(problem).knowledge is Knowledge.READINGS
        most = MOST_FOR_READINGS if is_read else MOST_INPUTS
        most //= math.prod(map(len, listed.values()))
        while math.prod(levels.tolist()) > most and levels.max() > FEWEST_LEVELS:
            levels[levels.argmax()] -= 2
        while math.prod(levels.tolist()) > MOST_INPUTS and levels.max() > 1:  # many inputs
            levels[levels.argmax()] -= 1
        return tuple(levels.tolist())

    @property
    def stride(self) -> Floats:
        """(n,): how far a step takes the state, or an input can."""
        return np.asarray(np.max([self.motion, self.effects.max(axis=0, initial=0) / 2], axis=0))

    def cells_per_step(self, cells: Cells) -> float:
        """On the slowest axis that moves at all."""
        moved = self.stride / cells.grid.width
        return float(moved[moved > 0].min(initial=np.inf))

    def proportions(self, cells: Cells) -> Floats:
        """(n,): of the counts at which a step is about as many cells long on each axis."""
        shares = np.maximum(self.stride, self.noise) / (cells.grid.upper - cells.grid.lower)
        counts = 1 / np.where(shares > 0, shares, shares.max() or 1)
        return np.asarray(np.clip(counts / np.exp(np.log(counts).mean()), 1 / LOPSIDED, LOPSIDED))


@np.errstate(all="ignore")
def survey_of(problem: Problem) -> Survey:
    plant, rng, n = problem.plant, np.random.default_rng(0), cells_of(problem).n
    x, u = _points(problem, rng)
    low, high = problem.input.window
    moved, effects = plant.predict(x, u, 0), np.zeros((u.shape[1], n))
    for j, ticks in enumerate(np.linspace(low, high, TICKS).T):
        swept = (np.where(np.arange(u.shape[1]) == j, tick, u) for tick in ticks)
        path = np.array([plant.predict(x, inputs, 0)[:, :n] for inputs in swept])
        effects[j] = _typical(np.abs(np.diff(path, axis=0)).sum(axis=0), FAR)
    twice = (plant.advance(plant.with_parameters(x.copy(), rng), u, 0, rng) for _ in range(2))
    noise = _typical(np.abs(np.subtract(*twice))[:, :n])
    if len(read := np.diag(sensing_of(problem).covariance)):
        noise = np.hypot(noise, read**0.5)
    return Survey(noise, effects, _typical(np.abs(moved - x)[:, :n], FAR))


def with_first_substeps(problem: Problem) -> Problem:
    """Enough to be stable on most of the grid. Its cells may then ask for more."""
    if not (plant := integrated_plant(problem)) or problem.method.substeps:
        return problem
    count = for_a_first_plan(plant, *_points(problem, np.random.default_rng(0))).true_substeps
    return replace(problem, method=replace(problem.method, substeps=count))


def _points(problem: Problem, rng: np.random.Generator) -> tuple[Floats, Floats]:
    grid, x = cells_of(problem).grid, np.tile(problem.initial.mean, (POINTS, 1))
    x[:, : len(grid.lower)] = rng.uniform(grid.lower, grid.upper, (POINTS, len(grid.lower)))
    low, high = problem.input.window
    return x, problem.input.saturate(rng.uniform(low, high, (POINTS, len(low))))


def _typical(sizes: Floats, share: float = 0.5) -> Floats:
    return np.asarray(np.quantile(np.where(np.isfinite(sizes), sizes, 0), share, axis=0))
