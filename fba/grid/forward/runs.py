"""A few simulated runs of a controller. They guide the search and the advice, and no bound."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from fba.arrays import Bools, Floats
from fba.controller.interface import Controller
from fba.grid.forward.cells import cells_of
from fba.method.referee import Referee
from fba.method.runs import PILOT, Rig

RUNS, LONGEST_RUN = 500, 1000  # steps
MANY = 0.02  # of the runs: so many that leave the grid by one side are a cause


class Runs(NamedTuple):
    succeeded: float  # a share of the runs, as is the next
    late: float
    left_by: Bools  # (2, n): the sides of the grid by which many leave it while they are safe
    visited: Floats  # (2, n): the box of the states of the runs that succeed, until they do
    roamed: Floats  # likewise, of those that succeed or are late


def runs_of(controller: Controller) -> Runs:
    task, cells = controller.problem.task, cells_of(controller.problem)
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(PILOT,)))
    referee, left = Referee(task, RUNS), np.zeros((2, RUNS, cells.n), bool)
    lowest, highest = np.full((RUNS, cells.n), np.inf), np.full((RUNS, cells.n), -np.inf)
    steps = Rig.of(controller).steps(RUNS, rng)
    for t, (z, _, _) in enumerate(steps if task.has_deadline else islice(steps, LONGEST_RUN)):
        x, was_open = z[:, : cells.n], referee.open[:, None]
        np.fmin(lowest, x, out=lowest, where=was_open)
        np.fmax(highest, x, out=highest, where=was_open)
        referee.see(t, z)
        is_first = referee.open & ~left.any(axis=(0, 2))
        is_beyond = np.array([x < cells.grid.lower, x > cells.grid.upper])
        left |= is_beyond & is_first[:, None] & ~cells.is_angle
        if not referee.open.any():
            break
    verdict = referee.verdict()
    done = verdict.succeeded
    late = (verdict.failed_at < 0) & ~done
    boxes = (_box(lowest[some], highest[some]) for some in (done, done | late))
    return Runs(float(done.mean()), float(late.mean()), left.mean(axis=1) > MANY, *boxes)


def _box(lowest: Floats, highest: Floats) -> Floats:
    return np.array([lowest.min(axis=0, initial=np.inf), highest.max(axis=0, initial=-np.inf)])
