"""One try at a tube: descend from a guess, and certify what comes of it."""

from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Bools, Floats
from fba.gaussian.crossings import beyond
from fba.problem.definition import Problem
from fba.tube.optimiser.descent import Descent
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.separators import separate
from fba.tube.optimiser.timing import Windows
from fba.tube.proof import events
from fba.tube.proof.certificate import Certificate, certify_loop, margins, missed
from fba.tube.proof.closed_loop import ClosedLoop, closed_loop
from fba.tube.proof.plan import Chances, Plan, Witness

MOST_CHANCES = 24


@dataclass(frozen=True, eq=False)
class Trial:
    windows: Windows
    path: Floats  # (T + 1, n + p)
    plan: Plan
    witness: Witness
    certificate: Certificate
    score: float  # the risk; or, where that says nothing, 1 + J. It counts leaving the domain too

    @property
    def box(self) -> int:
        return self.witness.chances[-1].box if self.witness.chances else 0

    @property
    def held(self) -> list[Bools]:
        return [chances.held for chances in self.witness.chances]


def begin(model: Model, path: Floats, windows: Windows, box: int, held: list[Bools]) -> Descent:
    """A descent that passes each obstacle on the side on which this (T + 1, n + p) path does."""
    task, m = model.problem.task, model.m
    chances = []
    for stage, mask in enumerate(held):
        first, last = windows[2 * stage : 2 * stage + 2]
        steps = np.arange(last, first - 1, -1 - (last - first) // MOST_CHANCES)[::-1]
        chances.append(Chances(box * (stage == len(task.visit)), steps, mask & (first < last)))
    spread = np.tile(np.diag(model.scale[:m] ** 2), (len(path), 1, 1))
    none = np.zeros((len(task.avoid), max(len(path) - 1, 1), m))
    normals = separate(task.avoid, path[:, :m], spread, none)
    return Descent(model, Witness(normals, tuple(chances)), path)


def judge(descent: Descent, windows: Windows) -> Trial:
    """Certify where the descent stands, and rebalance it by what the certificate charged."""
    problem, plan, witness = descent.model.problem, descent.plan(), descent.witness
    loop = closed_loop(problem, plan)
    certificate = certify_loop(problem, loop, witness)
    if certificate.diverges:
        return Trial(windows, descent.path, plan, witness, certificate, np.inf)
    descent.rebalance(certificate)
    chances = tuple(_best_chances(problem, loop, *stage) for stage in enumerate(witness.chances))
    if any(new is not old for new, old in zip(chances, witness.chances, strict=True)):
        witness = replace(witness, chances=chances)
        certificate = certify_loop(problem, loop, witness)
    score = certificate.risk if certificate.risk < 0.999 else 1 + descent.cost
    model = descent.model
    (lower, upper), points = model.arena.common, descent.path[:, : model.m]
    score += ((points < lower) | (points > upper))[:, model.authority[-1, : model.m] > 0].any()
    return Trial(windows, descent.path, plan, witness, certificate, score)


def _best_chances(problem: Problem, loop: ClosedLoop, stage: int, chances: Chances) -> Chances:
    """The best of several strides, holding more and more of the coordinates that miss least."""
    if len(chances.steps) == 1:
        return chances
    n = len(chances.held)
    faces = events.outside_region(problem, stage, chances.box, np.ones(n, bool), chances.steps)
    by_face = beyond(margins(loop, faces)[0]).mean(axis=0)
    misses = by_face @ (faces.normals[0, :, :n] != 0)
    limited = np.flatnonzero(misses)
    order = limited[misses[limited].argsort(kind="stable")]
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
