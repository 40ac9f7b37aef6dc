"""Theorems 3 and 4 of docs/guarantees.md: from any plan, gains and witness to a bound.

P(task) >= 1 - P(the unsaturated loop's input leaves U before T)
             - P(the unsaturated loop is unsafe by T)
             - P(the unsaturated loop misses a stop or the goal)
"""

from dataclasses import dataclass, replace

import numpy as np

from fba.arrays import Floats, Ints
from fba.gaussian.crossings import beyond, crossing
from fba.problem.definition import Problem
from fba.tube.proof import events
from fba.tube.proof.closed_loop import ClosedLoop
from fba.tube.proof.events import Chains
from fba.tube.proof.legs import on_schedule
from fba.tube.proof.plan import Chances, Plan, Witness
from fba.tube.proof.steady import UnsettledError, loop_of

AT_ONCE = 50  # obstacles
REMOTE = 9.0  # deviations; an event this far off is charged in full, which is under 2e-19
REMAINDER = 1e-13  # for the tails beyond `closed_loop.TAIL`, and the last subtraction's rounding
REMAINDER_PER_STEP = 1e-19  # for those tails, under a steady law


@dataclass(frozen=True, eq=False)
class Certificate:
    """Upper bounds on the ways to fail. The first three are (events, chains) first crossings.
    Under a steady law, their last row is for all the later steps."""

    saturation: Floats
    stay: Floats
    obstacles: Floats
    missed: Floats  # (stages, 2): a held coordinate strays; the others miss at every chance
    diverges: bool = False
    remainder: float = REMAINDER

    @property
    def risk(self) -> float:
        terms = self.saturation, self.stay, self.obstacles, self.missed
        total = float(sum(term.sum() for term in terms)) * (1 + 1e-12) + self.remainder  # rounds up
        return total if total >= 0 and not self.diverges else np.inf  # NaN is no zero

    @property
    def bound(self) -> float:
        return max(1 - self.risk, 0.0)


_NONE = np.zeros((0, 0))
DIVERGING = Certificate(_NONE, _NONE, _NONE, _NONE, diverges=True)


def certify(problem: Problem, plan: Plan, witness: Witness) -> Certificate:
    try:
        return certify_loop(problem, loop_of(problem, plan), witness)
    except UnsettledError:
        return DIVERGING


def certify_loop(problem: Problem, loop: ClosedLoop, witness: Witness) -> Certificate:
    T, later = len(loop.mean) - 1, sum(steps for _, steps in loop.later)
    if not (loop.is_finite and np.isfinite(witness.normals).all()):
        return DIVERGING
    if problem.task.is_safety:  # a steady law keeps its last half-spaces
        pairs = np.arange(max(T, 1)).clip(max=witness.normals.shape[1] - 1)
        witness = replace(witness, normals=witness.normals[:, pairs])
    _check_schedule(problem, witness, T, later)
    return Certificate(
        _charges(loop, events.outside_inputs(problem, T)),
        _charges(loop, events.outside_stay(problem, T)),
        _collisions(on_schedule(problem, witness.chances), loop, witness.normals),
        np.array([missed(problem, loop, *stage) for stage in enumerate(witness.chances)]),
        remainder=REMAINDER + REMAINDER_PER_STEP * later,
    )


def _charges(loop: ClosedLoop, chains: Chains) -> Floats:
    """The first crossings. Each later block starts the chains anew, from their last events."""
    terms = first_crossings(loop, chains)
    if not loop.later:
        return terms
    last = Chains(np.arange(2), chains.normals[[-1, -1]], chains.limits[[-1, -1]])
    later = (np.array([1, steps - 1]) @ first_crossings(block, last) for block, steps in loop.later)
    return np.vstack([terms, sum(later)])


def _collisions(problem: Problem, loop: ClosedLoop, normals: Floats) -> Floats:
    """A chain for each obstacle, some at a time so that memory does not grow with the map."""
    T, avoid, parts = len(loop.mean) - 1, problem.task.avoid, []
    for some in np.array_split(np.arange(len(avoid)), 1 + len(avoid) // AT_ONCE):
        chains = events.near_obstacles(problem, avoid.where(some), normals[some], T)
        parts.append(_charges(loop, chains))
    return np.hstack(parts)


def _check_schedule(problem: Problem, witness: Witness, T: int, later: int) -> None:
    """Safety is charged up to T, so every chance must come by then, in its region's window and
    in the task's order. Any `later` steps must have the boxes of step T."""
    task, chances = problem.task, witness.chances
    steps = np.concatenate([[0], *(stage.steps for stage in chances), [T, task.horizon]])
    if not (
        not task.formula  # that has to be taken `along` a path first
        and len(chances) == len(task.visit) + bool(task.goal)
        and all(len(stage.steps) for stage in chances)
        and all(
            events.region_of(problem, stage, own.box).active(own.steps).all()
            for stage, own in enumerate(chances)
        )
        and (np.diff(steps) >= 0).all()
        and (task.goal or task.horizon == T + max(later - 1, 0))
        and not (later and task.last_change > T)
        and witness.normals.shape[:2] == (len(task.avoid), max(T, 1))
    ):
        raise ValueError("the witness does not fit the task")


def margins(loop: ClosedLoop, chains: Chains) -> tuple[Floats, Floats]:
    """z and a unit vector a, such that each event lies within {a . zeta >= z}."""
    steps, normals, limits = chains
    rows = normals @ loop.factor[steps]
    room = limits - (normals @ loop.mean[steps, :, None])[..., 0]
    room -= np.linalg.norm(normals @ loop.rounding[steps], axis=2)
    deviation = np.maximum(np.linalg.norm(rows, axis=2), 1e-150)  # far under the rounding above
    with np.errstate(all="ignore"):
        # Without noise, a state on the face is unsafe.
        z = np.where((room > 0) | (deviation > 1e-150), room / deviation, -np.inf)
        z = np.where(np.isnan(z), -np.inf, z)
        return z, rows / deviation[..., None]


def first_crossings(loop: ClosedLoop, chains: Chains) -> Floats:
    """P(E_0 or E_1 or ...) <= P(E_0) + the sum of P(E_i and not E_{i-1}); these are the terms."""
    z, unit = margins(loop, chains)
    later = (np.diff(chains.steps) > 0)[:, None, None]
    carried = np.where(later, unit[1:] @ loop.link[chains.steps[1:]], unit[1:])
    rho = (carried * unit[:-1]).sum(axis=2)
    terms, near = beyond(z), z[1:] < REMOTE
    terms[1:][near] = crossing(z[1:][near], z[:-1][near], rho[near])
    return terms


def missed(problem: Problem, loop: ClosedLoop, stage: int, chances: Chances) -> tuple[float, float]:
    """If a region is missed at every chance, a held coordinate strays at one, or the others miss
    at all: P(all miss) <= (the product of P(miss at t_i)) ^ (1 / lambda), by Hoelder."""
    box, steps, held = chances.box, chances.steps, chances.held
    window = events.outside_region(problem, stage, box, held, np.arange(steps[0], steps[-1] + 1))
    at_chances = beyond(margins(loop, window)[0][steps - steps[0]])
    strays = np.minimum(at_chances.sum(axis=0), first_crossings(loop, window).sum(axis=0))
    faces = events.outside_region(problem, stage, box, ~held, steps)
    each = np.minimum(beyond(margins(loop, faces)[0]).sum(axis=1), 1.0)
    if not each.all():  # there are no other faces
        return float(strays.sum()), 0.0
    axes = np.flatnonzero(faces.normals[0].any(axis=0))
    holder = np.exp(np.log(each).sum() / dependence(loop, steps, axes))
    return float(strays.sum()), float(min(holder, each.min()))


def dependence(loop: ClosedLoop, steps: Ints, axes: Ints) -> float:
    """lambda: the largest eigenvalue of the covariance of (b_1, b_2, ...), where b_i holds
    independent standard normals that determine these coordinates at step t_i."""
    bases = np.linalg.qr(loop.factor[steps][:, axes].swapaxes(1, 2))[0]  # of any rank
    width = bases.shape[2]
    covariance, carried = np.eye(len(steps) * width), bases[0]  # of zeta_t with the b_i so far
    for i in range(1, len(steps)):
        for t in range(steps[i - 1] + 1, steps[i] + 1):
            carried = loop.link[t] @ carried
        covariance[i * width : (i + 1) * width, : i * width] = bases[i].T @ carried
        carried = np.hstack([carried, bases[i]])
    return float(np.linalg.eigvalsh(covariance, "L")[-1]) * (1 + 1e-7)  # rounds up, which is safe
