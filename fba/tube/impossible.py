"""Reasons why no controller at all can do a task, whatever the method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import erf, ndtr

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.problem.definition import Problem
from fba.problem.modes import unreached_modes, unseen_modes
from fba.runtime import check_deadline
from fba.tube.optimiser.constraints import INPUTS, STAY, chances_name, constraints_of
from fba.tube.optimiser.model import Model
from fba.tube.proof.plan import Chances

MOST_UNKNOWNS = 60_000  # in all the linear programmes together


def why_impossible(ceilings: "Ceilings", wanted: float) -> str | None:
    """In words, if it can be shown that the probability `wanted` is out of reach."""
    return ceilings.explain(wanted) or _conflict(ceilings.model, ceilings)


class _Ceiling(NamedTuple):
    probability: float
    name: str
    box: Boxes


class Ceilings:
    """Two upper bounds on the probability that a coordinate is within [lower, upper] at step t.

    By reach: it is its open-loop value, which is Gaussian, plus what inputs in U have added.
    By spread: given the readings before t, it is Gaussian with the filter's predicted variance.
    """

    def __init__(self, model: Model) -> None:
        self.model, problem = model, model.problem
        system, E = problem.system, problem.task.lift
        mean, covariance, push = problem.initial.mean, problem.initial.covariance, system.B
        steps, added = [], np.zeros((2, len(E)))
        with np.errstate(all="ignore"):  # what overflows gives no ceiling
            for _ in range(problem.task.horizon + 1):
                steps.append([*(E @ mean + added), np.sqrt(np.diag(E @ covariance @ E.T))])
                ends = np.where(E @ push, (E @ push) * problem.input.extent[:, None], 0)
                added = added + np.array([ends.min(axis=0), ends.max(axis=0)]).sum(axis=2)
                mean, push = system.A @ mean + system.offset, system.A @ push
                covariance = system.A @ covariance @ system.A.T + system.process_covariance
        self.least, self.most, self.open_loop = np.array(steps).swapaxes(0, 1)
        variances = np.diagonal(model.errors[:, : model.m, : model.m], axis1=1, axis2=2)
        self.spread = np.sqrt(variances + np.diagonal(model.jumps, axis1=1, axis2=2)[:, : model.m])

    def of(self, box: Boxes) -> Floats:
        """(2, steps, m): by reach and by spread, whatever the box's window."""
        ((lower, upper),) = box
        with np.errstate(all="ignore"):
            above, below = (upper - self.least), (lower - self.most)
            reach = ndtr(above / self.open_loop) - ndtr(below / self.open_loop)
            spread = erf((upper - lower) / (2 * np.sqrt(2) * self.spread))
        return np.asarray(np.nan_to_num([reach, spread], nan=1.0))

    def by_step(self, box: Boxes, otherwise: float) -> Floats:
        active = box.active(np.arange(len(self.least)))[:, 0]
        return np.where(active, self.of(box).min(axis=(0, 2)), otherwise)

    def _candidates(self) -> Iterator[_Ceiling]:
        """`stay` must hold until the goal is entered, and each region be entered at some step."""
        task = self.model.problem.task
        stays = [self.by_step(box, 1.0) for box in task.stay.each()]
        safe = np.minimum.accumulate(np.min([np.ones(task.horizon + 1), *stays], axis=0))
        for name, region in _regions(self.model.problem):
            chances = np.array([self.by_step(box, 0.0) for box in region.each()])
            yield _Ceiling(chances.sum(), name, region.where([int(chances.sum(axis=1).argmax())]))
            if stays:
                worst = task.stay.where([int(np.sum(stays, axis=1).argmin())])
                yield _Ceiling(np.minimum(chances.sum(axis=0), safe).sum(), "task.stay", worst)
        for box, stay in zip(task.stay.each() if task.is_safety else [], stays, strict=False):
            yield _Ceiling(stay.min(), "task.stay", box)

    def explain(self, wanted: float) -> str | None:
        found = next((c for c in self._candidates() if c.probability < wanted - 1e-6), None)
        if found is None:
            return None
        system, both = self.model.problem.system, self.of(found.box)
        steps = np.flatnonzero(found.box.active(np.arange(both.shape[1])))
        step = steps[both.min(axis=(0, 2))[steps].argmin() if found.name == "task.stay" else -1]
        by_spread, axis = divmod(int(both[:, step].argmin()), both.shape[2])
        name, limits = system.coordinates[axis], found.box.along(np.array([axis]))
        asked = f"{found.name} asks for [{limits.lower.item():.4g}, {limits.upper.item():.4g}]"
        least, most, noise = (a[step, axis] for a in (self.least, self.most, self.open_loop))
        if by_spread:
            modes = unseen_modes(system)
            cause = f"No sensor sees {modes}. " * bool(modes) + (
                f"At step {step}, noise spreads {name} by a deviation of "
                f"{self.spread[step, axis]:.3g} that no feedback can remove, and {asked}."
            )
        else:
            modes = unreached_modes(system, 0.0 if least == most and step else 1.0001)
            cause = f"No input reaches {modes}. " * bool(modes) + (
                f"At step {step}, inputs within their limits leave {name} between {least:.4g} and "
                f"{most:.4g}, with a deviation of {noise:.3g}, and {asked}."
            )
        ceiling = max(np.ceil(1e4 * found.probability), 1) / 1e4
        return f"No controller succeeds with a probability above {ceiling:.4f}. {cause}"


def _regions(problem: Problem) -> list[tuple[str, Boxes]]:
    task = problem.task
    regions = [*task.visit.each(), *[task.goal] * bool(task.goal)]
    return [(task.region_name(stage), region) for stage, region in enumerate(regions)]


def _conflict(model: Model, ceilings: Ceilings) -> str | None:
    """The limits that no input can keep together, even with no noise and no obstacles. A region is
    tried at every step at which it may be entered, if there are few enough."""
    problem, left = model.problem, MOST_UNKNOWNS
    tries: list[list[tuple[int, int, int]]] = [[(-1, 0, problem.task.horizon)]]
    if problem.task.goal:
        tries = [
            [
                (stage, index, int(step))
                for index, box in enumerate(region.each())
                for step in np.flatnonzero(ceilings.by_step(box, 0.0) > 1e-6)[::-1]
            ]
            for stage, (_, region) in enumerate(_regions(problem))
        ]
    for options in tries:
        named: list[str] = []
        for stage, box, T in options:
            check_deadline()
            left -= (T + 1) * len(model.scale)
            if left < 0 or not (own := _limits_in_conflict(model, stage, box, T)):
                break
            named = named or own
        else:
            if named:
                return f"Even with no noise, these limits conflict: {'; '.join(named)}."
    return None


def _limits_in_conflict(model: Model, stage: int, box: int, T: int) -> list[str]:
    """Minimise the largest excess over the limits. If it is above 0, the duals name them."""
    (n, size), problem = model.AB[0].shape, model.problem
    held = np.zeros(model.m, bool)
    chances = [Chances(box, np.array([T]), held)] * (stage + 1)
    constraints = constraints_of(model, chances, T)
    names = {INPUTS: "", STAY: "task.stay"}
    names |= {chances_name(stage): _regions(problem)[stage][0]} if chances else {}
    kept = np.concatenate([np.arange(len(constraints.scales))[constraints.at[k]] for k in names])
    if not len(kept):
        return []
    rows, scales = constraints.rows, constraints.scales[kept]
    columns = rows.steps[kept, None] * size + np.arange(size)
    entries = rows.normals[kept] * model.scale / scales[:, None]
    limits = sparse.csr_array(
        (entries.ravel(), columns.ravel(), np.arange(len(kept) + 1) * size),
        (len(kept), (T + 1) * size),
    )
    # The unknowns are the path's distance from `rest`, in scales, and the excess.
    room = (rows.limits[kept] - rows.normals[kept] @ model.rest) / scales
    moves = sparse.kron(sparse.eye(T + 1), np.eye(n, size)) - sparse.kron(
        sparse.eye(T + 1, k=-1), model.AB[0] * model.scale / model.scale[:n, None]
    )
    drift = (model.AB[0] @ model.rest + model.offset[0] - model.rest[:n]) / model.scale[:n]
    answer = linprog(
        np.eye(1, (T + 1) * size + 1, (T + 1) * size)[0],
        sparse.hstack([limits, -np.ones((len(kept), 1))]),
        room,
        sparse.hstack([moves, np.zeros(((T + 1) * n, 1))]),
        np.append(np.zeros(n), np.tile(drift, T)),
        [(None, None)] * ((T + 1) * size) + [(0, None)],
        options={"time_limit": 2.0},
    )
    if answer.status != 0 or answer.fun < 1e-5:
        return []
    duals = -answer.ineqlin.marginals
    binding = kept[duals > 1e-6 * duals.max()]
    found = (
        name_of_limit(problem, rows.normals[row], name)
        for key, name in names.items()
        for row in binding
        if constraints.at[key].start <= row < constraints.at[key].stop
    )
    return list(dict.fromkeys(found))


def name_of_limit(problem: Problem, normal: Floats, box: str) -> str:
    """Of the half-space on the closed loop's signals that has this normal."""
    m, p = len(problem.task.lift), len(problem.input.lower)
    used, side = np.flatnonzero(normal[-p:]), "upper" if normal.sum() > 0 else "lower"
    if not len(used):
        return f"the {side} limit of {problem.system.coordinates[np.abs(normal).argmax()]} in {box}"
    system = problem.system
    name = (
        f"input {used[0] + 1}" if system.inputs == system.plain_inputs else system.inputs[used[0]]
    )
    if normal[m:-p].any():
        return f"input.rate, for {name}"
    return f"the {side} limit of {name}" if len(used) == 1 else "a limit of input.H"
