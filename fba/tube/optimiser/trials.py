"""Certifies where a descent stands."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Bools, Floats, Ints
from fba.gaussian.crossings import beyond
from fba.problem.definition import Problem
from fba.tube.optimiser import settings
from fba.tube.optimiser.descent import Descent, Progress
from fba.tube.optimiser.timing import Timing
from fba.tube.proof import events
from fba.tube.proof.certificate import DIVERGING, certify_loop, margins, missed
from fba.tube.proof.closed_loop import ClosedLoop, closed_loop
from fba.tube.proof.plan import Chances, Plan, Witness
from fba.tube.proof.steady import UnsettledError, loop_of


@dataclass(frozen=True, eq=False)
class Trial:
    timing: Timing
    path: Floats  # (T + 1, n + p)
    plan: Plan
    witness: Witness
    progress: Progress
    score: float  # the risk; or, where that says nothing, 1 + J. It counts leaving the domain too
    at_start: float = 0.0  # the risk of step 0, which nothing can change
    missed: float = 0.0  # the risk of missing a region

    @property
    def held(self) -> list[Bools]:
        return [chances.held for chances in self.witness.chances]


def judge(descent: Descent, timing: Timing) -> Trial:
    """The descent is rebalanced by what the certificate charged. Obstacles that are far off are
    left out here; the bound that is returned in the end counts them all."""
    model, plan, path = descent.model, descent.plan(), descent.now.path
    if model.tuning:  # a bound from samples needs no witness
        score, witness = (
            descent.risk + (descent.risk > 0.999),
            Witness(np.zeros(0), descent.chances),
        )
        return Trial(timing, path, plan, witness, descent.progress, score if score >= 0 else np.inf)
    found, task = descent.separation(settings.NEAR + 2), model.whole.task
    normals = np.zeros((*found.kept.shape, model.m))
    normals[..., found.axes] = found.normals
    normals = np.concatenate([normals, normals[:, -1:]], axis=1) if model.tail else normals
    near = np.flatnonzero(found.least < settings.NEAR + 2)
    problem = replace(model.problem, task=replace(task, avoid=task.avoid.where(near)))
    witness, certificate = Witness(normals[near], descent.chances), DIVERGING
    with suppress(UnsettledError):
        loop = loop_of(problem, plan, transient=False)
        certificate = certify_loop(problem, loop, witness)
    if certificate.diverges:
        witness = Witness(normals, descent.chances)
        return Trial(timing, path, plan, witness, descent.progress, np.inf)
    descent.rebalance(certificate, near)
    chances = tuple(_best_chances(problem, loop, *stage) for stage in enumerate(witness.chances))
    if any(new is not old for new, old in zip(chances, witness.chances, strict=True)):
        terms = np.array([missed(problem, loop, *stage) for stage in enumerate(chances)])
        certificate = replace(certificate, missed=terms)
    score = certificate.risk if certificate.risk < 0.999 else 1 + descent.risk
    (lower, upper), points = model.arena.common, path[:, : model.m]
    score += ((points < lower) | (points > upper))[:, model.authority[-1, : model.m] > 0].any()
    at_start = float(certificate.stay[:1].sum() + certificate.obstacles[:1].sum())
    score, witness = score if score >= 0 else np.inf, Witness(normals, chances)
    misses = float(certificate.missed.sum())
    return Trial(timing, path, plan, witness, descent.progress, score, at_start, misses)


def _by_misses(problem: Problem, loop: ClosedLoop, stage: int, chances: Chances) -> Ints:
    """The coordinates that a region limits, from the one that misses least."""
    n = len(chances.held)
    faces = events.outside_region(problem, stage, chances.box, np.ones(n, bool), chances.steps)
    misses = beyond(margins(loop, faces)[0]).mean(axis=0) @ (faces.normals[0, :, :n] != 0)
    limited = np.flatnonzero(misses)
    return np.asarray(limited[misses[limited].argsort(kind="stable")])


def all_but_worst(problem: Problem, trial: Trial) -> list[Bools]:
    """By stage, the coordinates to hold so that only the hardest needs several chances. J cannot
    see that a slow coordinate makes the chances depend on each other, unless it is held."""
    loop, m = closed_loop(problem, trial.plan), len(problem.task.lift)
    orders = (_by_misses(problem, loop, *stage) for stage in enumerate(trial.witness.chances))
    return [np.isin(np.arange(m), order[:-1]) for order in orders]


def _best_chances(problem: Problem, loop: ClosedLoop, stage: int, chances: Chances) -> Chances:
    """The best of several strides, holding more and more of the coordinates that miss least."""
    if len(chances.steps) == 1:
        return chances
    n, order = len(chances.held), _by_misses(problem, loop, stage, chances)
    best, least = chances, sum(missed(problem, loop, stage, chances))
    for count in range(max(len(order) - 4, 0), len(order)):
        option = replace(chances, held=np.isin(np.arange(n), order[:count]))
        if (value := sum(missed(problem, loop, stage, option))) < least:
            best, least = option, value
    holding, count = best, len(chances.steps)
    for stride in sorted({2, 3, 5, (count - 1) // 2, count - 1} & set(range(2, count))):
        option = replace(holding, steps=chances.steps[::-stride][::-1])
        if (value := sum(missed(problem, loop, stage, option))) < least:
            best, least = option, value
    return best
