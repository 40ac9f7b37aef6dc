"""The chance constraints of one try, in groups with names: half-spaces that the state and the
input should stay out of."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from fba.arrays import Floats, Ints
from fba.tube.optimiser import kernels, settings
from fba.tube.optimiser.model import Model
from fba.tube.optimiser.separators import Separation
from fba.tube.proof import events
from fba.tube.proof.events import Chains
from fba.tube.proof.plan import Chances

INPUTS, STAY, DOMAIN, OBSTACLES = "inputs", "stay", "domain", "obstacles"
CHANCES = "chances"
CURVE = "curve"  # the range about the plan in which the equations are nearly linear
DOMAIN_DEVIATION = 0.004  # of the domain's width; it stands in, as the task does not ask for this


def held_name(stage: int) -> str:
    return f"held {stage}"


def chances_name(stage: int) -> str:
    return f"{CHANCES} {stage}"


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """Row i is {normals[i] . (x, u) >= limits[i]}, at step `steps[i]`."""

    steps: Ints
    normals: Floats  # (rows, n + p)
    limits: Floats
    chain: Ints  # within its group: the face, or the obstacle

    @staticmethod
    def of(chains: Chains) -> "HalfSpaces":
        event, chain = np.nonzero(np.isfinite(chains.limits))
        normals, limits = chains.normals[event, chain], chains.limits[event, chain]
        return HalfSpaces(chains.steps[event], normals, limits, chain)

    def along(self, path: Floats) -> Floats:
        out = np.empty(len(self.steps))
        kernels.along(self.steps, self.normals, path, out)
        return out

    def room(self, path: Floats) -> Floats:
        return self.limits - self.along(path)

    def variances(self, covariance: Floats) -> Floats:
        out = np.empty(len(self.steps))
        kernels.variances(self.steps, self.normals, covariance, out)
        return out


@dataclass(frozen=True, eq=False)
class Constraints:
    model: Model
    groups: dict[str, HalfSpaces]

    @cached_property
    def rows(self) -> HalfSpaces:
        """All the groups, end to end."""
        columns = ([getattr(g, f.name) for g in self.groups.values()] for f in fields(HalfSpaces))
        return HalfSpaces(*map(np.concatenate, columns))

    @cached_property
    def at(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(len(group.steps) for group in self.groups.values())]).tolist()
        return dict(zip(self.groups, map(slice, ends, ends[1:]), strict=True))

    @property
    def layout(self) -> list[int]:
        """The number of half-spaces in each group, but for the obstacles'."""
        return [len(group.steps) for name, group in self.groups.items() if name != OBSTACLES]

    @cached_property
    def scales(self) -> Floats:
        """A large move across each half-space. For a rate limit, that limit is one."""
        model, rows = self.model, self.rows
        scales = np.sqrt(rows.normals**2 @ model.scale**2 + ~rows.normals.any(axis=1))
        is_rate = rows.normals[:, model.m : model.n].any(axis=1)
        return np.where(is_rate, np.minimum(scales, np.abs(rows.limits)), scales)

    @cached_property
    def repeats(self) -> Floats:
        """For how many steps each half-space stands."""
        is_last = self.rows.steps == self.model.problem.task.horizon
        return np.where(is_last, 1.0 + self.model.tail, 1.0)

    @cached_property
    def domain_deviations(self) -> Floats:
        lower, upper = self.model.arena.common
        axes = np.abs(self.groups[DOMAIN].normals[:, : self.model.m]).argmax(axis=1)
        return np.asarray(DOMAIN_DEVIATION * (upper - lower)[axes])

    def with_curve(self, path: Floats, widths: Floats) -> "Constraints":
        """Within these (T + 1, n + p) distances of the path, where they are finite."""
        steps, axes = (np.tile(own, 2) for own in np.nonzero(np.isfinite(widths)))
        signs = np.repeat([1.0, -1.0], len(steps) // 2)
        normals = np.eye(path.shape[1])[axes] * signs[:, None]
        rows = HalfSpaces(steps, normals, signs * path[steps, axes] + widths[steps, axes], axes)
        return Constraints(self.model, self.groups | {CURVE: rows})

    def with_margins(self, least: Floats, for_inputs: float) -> HalfSpaces:
        """Drawn in by their margins, and divided by their units of shortfall. The inputs' margin
        is this share of their scale."""
        rows, at, scales = self.rows, self.at, self.scales
        units = np.sqrt(rows.variances(least))
        units[at[DOMAIN]] = self.domain_deviations
        margins = settings.STATE_MARGIN * units
        units[at[INPUTS]] = settings.INPUT_UNIT * scales[at[INPUTS]]
        margins[at[INPUTS]] = for_inputs * scales[at[INPUTS]]
        for name, group in self.groups.items():  # of several chances, only the last is needed
            if name.startswith(CHANCES):
                earlier = np.flatnonzero(group.steps < group.steps.max(initial=0)) + at[name].start
                units[earlier], margins[earlier] = settings.CHANCE_UNIT * scales[earlier], 0
        units = np.where(units > 0, units, 1.0)
        room = rows.limits - margins
        for name in (STAY, OBSTACLES):  # no plan can change whether the start is safe
            room[at[name]][rows.steps[at[name]] == 0] = 1e100
        return HalfSpaces(rows.steps, rows.normals / units[:, None], room / units, rows.chain)

    def with_obstacles(self, found: Separation, T: int) -> "Constraints":
        """Each half-space that was kept holds at both steps of its pair. They go by obstacle, and
        then by step."""
        avoid, (box, pair) = self.model.problem.task.avoid, np.nonzero(found.kept)
        normals = np.zeros((len(box), len(self.model.scale)))
        normals[:, found.axes] = found.normals[box, pair]
        normals /= np.linalg.norm(normals * self.model.scale, axis=1)[:, None] + 1e-300
        h = normals[:, : self.model.m]
        limits = (h * np.where(h > 0, avoid.lower[box], np.where(h < 0, avoid.upper[box], 0))).sum(
            1
        )
        steps = np.minimum(pair[:, None] + [0, 1], T)
        row, end = np.nonzero((avoid.during[box, :1] <= steps) & (steps <= avoid.during[box, 1:]))
        rows = HalfSpaces(steps[row, end], normals[row], limits[row], box[row])
        return Constraints(self.model, self.groups | {OBSTACLES: rows})


def constraints_of(model: Model, chances: Sequence[Chances], T: int) -> Constraints:
    """With no obstacles yet."""
    problem = model.problem
    inputs = events.outside_inputs(problem, T + bool(model.tail))
    groups = {INPUTS: inputs, STAY: events.outside_stay(problem, T)}
    for stage, own in enumerate(chances):
        for name, along in ((held_name(stage), own.held), (chances_name(stage), ~own.held)):
            groups[name] = events.outside_region(problem, stage, own.box, along, own.steps)
    groups[DOMAIN] = _domain(model, T)
    groups[CURVE] = groups[OBSTACLES] = events.outside_faces(
        problem, np.zeros((0, 2 * model.m)), np.arange(0)
    )
    return Constraints(model, {name: HalfSpaces.of(chains) for name, chains in groups.items()})


def _domain(model: Model, T: int) -> Chains:
    """The faces of the grid's domain, drawn in. The plan keeps within them, though the task does
    not ask it. A state that no input moves is left to go where it must."""
    lower, upper = model.arena.common
    kept = np.isfinite(lower) & (model.authority[-1, : model.m] > 0)
    inset = np.tile(np.where(kept, 3 * DOMAIN_DEVIATION * (upper - lower), 0), 2)
    limits = np.where(np.tile(kept, 2), np.append(upper, -lower) - inset, np.inf)
    return events.outside_faces(model.problem, np.tile(limits, (T, 1)), np.arange(1, T + 1))
