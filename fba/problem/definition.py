"""A checked problem. Build one with `load_problem` or `build_problem`."""

from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fba.arrays import Floats
from fba.boxes import Boxes
from fba.errors import InputError
from fba.plant.equations import Equations
from fba.plant.interface import Plant
from fba.plant.linear import LinearPlant
from fba.problem.cost import Cost
from fba.problem.grid import Grid
from fba.problem.inputs import InputSet
from fba.problem.rate import Rate
from fba.task.definition import Task

LONGEST_PLAN = 10_000  # steps; a longer horizon needs a steady law
FORWARD_STATES = 4  # up to which the forward grid is suggested in place of a tube
DOUBT = 1e-6  # by default, the chance that a bound from samples is too high
FORMAT = 4  # the newest; a problem is written in the oldest format that can hold it
CROSSINGS_FORMAT = 4  # from which the stages of a saved grid include the crossings
FORWARD_FORMAT = 4  # from which there are the keys that came with the forward grid
OUTPUTS_FORMAT = 4  # from which an output named t, pi or u1 is what an expression means by that


@dataclass(frozen=True, eq=False)
class System:
    """x' = A x + B u + offset + w and y = C x + v, in discrete time.

    If the plant is not linear, or changes with time, the matrices are NaN, and fba reads
    `Problem.plant` instead. An output that is no constant sum of states then has no terms.
    """

    states: tuple[str, ...]
    A: Floats  # (n, n)
    B: Floats  # (n, p)
    C: Floats  # (q, n)
    offset: Floats  # (n,)
    process_covariance: Floats  # (n, n), of w
    measurement_covariance: Floats  # (q, q), of v
    outputs: dict[str, dict[str, float]] = field(default_factory=dict)  # coefficients, by state
    inputs: tuple[str, ...] = ()  # their names; by default u1, u2, ...
    hidden: int = 0  # of the last states, which fba added: parameters, and inputs in transit
    has_exact_sensors: bool = False  # whether it was said that y is the plant's own states

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", self.inputs or self.plain_inputs)

    @property
    def plain_inputs(self) -> tuple[str, ...]:
        return tuple(f"u{index + 1}" for index in range(len(self.inputs) or self.B.shape[1]))

    def table(self) -> dict[str, Any]:
        """As in a problem file."""
        inputs = None if self.inputs == self.plain_inputs else self.inputs
        table = asdict(self) | {"outputs": self.outputs or None, "inputs": inputs}
        table |= {"hidden": None, "has_exact_sensors": None}
        if not self.inputs:
            table |= {"inputs": [], "B": None}
        if self.has_exact_sensors and not self.hidden:
            table |= {"sensors": "exact", "C": None, "measurement_covariance": None}
        return table

    @property
    def own_states(self) -> tuple[str, ...]:
        return self.states[: len(self.states) - self.hidden]

    @property
    def coordinates(self) -> tuple[str, ...]:
        """What a box may limit: the states, then the outputs."""
        return (*self.states, *self.outputs)

    @property
    def covariances(self) -> tuple[Floats, Floats]:
        return self.process_covariance, self.measurement_covariance


@dataclass(frozen=True, eq=False)
class Initial:
    mean: Floats  # (n,)
    covariance: Floats  # (n, n)


@dataclass(frozen=True)
class MethodSettings:
    bound: Literal["risk", "margin", "tube", "best"]
    check: Literal["every-step", "decision-steps"]
    confidence: float
    interval: float
    transient: int | None
    group: int | None
    certificate: Literal["proof", "samples"] = "proof"
    runs: int | None = None
    doubt: float = DOUBT
    seed: int = 0
    abstraction: Literal["backward", "forward"] | None = None  # None leaves it to the grid
    levels: tuple[int, ...] | None = None  # by input; a listed one takes no notice
    substeps: int | None = None  # of a forward grid's plant in continuous time

    def table(self) -> dict[str, Any]:
        """As in a problem file. What concerns samples is left out where it is the default."""
        usual = {own.name: own.default for own in fields(self)}
        return {key: value for key, value in asdict(self).items() if value != usual[key]}


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A plant, its limits and its task, with the grid and method to solve them by."""

    name: str
    system: System
    input: InputSet
    initial: Initial
    task: Task
    domain: Grid | None  # the [grid] table, which a tube can do without
    method: MethodSettings
    rate: Rate | None = None  # also, with no limit, where a cost on changes needs the last input
    sampled_from: tuple[System, float] | None = None  # the plant in continuous time, and the period
    sample_period: float | None = None
    cost: Cost | None = None
    equations: Equations | None = None  # unless the plant was given by matrices alone
    varying: Plant | None = None  # the plant, unless the system's matrices are
    written: dict[str, Any] = field(default_factory=dict)  # by key, what has expressions in it

    def __post_init__(self) -> None:
        """The task's automaton must have its angles where this problem's method looks for them."""
        task = self.task
        if self.domain:
            seams = {axis: float(self.domain.lower[axis]) for axis in task.angles}
            task = task if seams == task.turn_start else replace(task, turn_start=seams)
        if task.angles and task.unrolled != (self.method.bound == "tube"):
            task = (
                replace(task, unrolled=False)
                if task.unrolled
                else task.unrolled_from(self.initial.mean)
            )
        object.__setattr__(self, "task", task)

    @cached_property
    def plant(self) -> Plant:
        if self.varying:
            return self.varying
        s = self.system
        matrices = s.A, s.B, s.offset, s.process_covariance, s.C, self.task.lift[len(s.A) :]
        A, B, offset, W, C, E = (matrix[None] for matrix in matrices)
        return LinearPlant(A, B, offset, W, C, E, s.measurement_covariance)

    @property
    def input_before(self) -> Floats:
        """The input before step 0."""
        given = self.rate.initial if self.rate else self.written.get("input.initial")
        return np.asarray(self.input.saturate(0 * self.input.centre) if given is None else given)

    @property
    def is_sampled(self) -> bool:
        """Whether its bound is to come from simulated runs. With a parameter that is known by
        samples, the certificate is "samples" too, but the bound is the grid's."""
        return self.method.certificate == "samples" and not self.parameters_of("samples")

    def parameters_of(self, *kinds: str) -> list[str]:
        """The names of those that the plant uses."""
        random = self.equations.random if self.equations else ()
        return [parameter.name for parameter in random if parameter.kind in kinds]

    @property
    def why_no_gaussian_proof(self) -> str | None:
        """Why neither a tube nor a backward grid can prove a bound, if that is so."""
        if why := self.equations and self.equations.why_not_gaussian:
            return why
        return "the task forbids an arc of an angle" if self.task.forbids_an_arc else None

    @property
    def forward_only(self) -> dict[str, str]:
        """What it uses that only the forward grid takes, in words, by key."""
        found = {}
        if self.input.values:
            found["input.values"] = "an input with listed values"
        if not self.system.inputs:
            found["system.inputs"] = "a plant with no input"
        for name in self.parameters_of("within"):
            found[f"parameters.{name}.within"] = "a parameter with no distribution"
        for name in self.parameters_of("samples"):
            found[f"parameters.{name}.samples"] = "a parameter that is known by samples"
        if not self.task.has_deadline:
            found["task.horizon"] = "a task with no deadline"
        return found

    @property
    def has_newest_keys(self) -> bool:
        """Whether it uses any key that came with the forward grid."""
        return bool(
            self.forward_only
            or self.task.angles
            or self.system.has_exact_sensors
            or self.parameters_of("triangular", "choice")
            or self.method.abstraction
            or self.method.levels
            or self.method.substeps
        )

    @property
    def grid(self) -> Grid:
        """The domain, for code that cannot do without one."""
        if self.domain is None:
            raise InputError(
                "grid: missing. The grid method needs grid.lower and grid.upper, between which "
                "the filter's estimate may go.",
                hint="Add them, or use --tube.",
            )
        return self.domain

    @property
    def shown_grid(self) -> Grid:
        """Without the last axes, if they are of states that fba added and have one cell each."""
        grid, n = self.grid, len(self.system.own_states)
        if any(count > 1 for count in grid.cells[n:]):
            return grid
        return Grid(grid.lower[:n], grid.upper[:n], grid.cells[:n])

    @property
    def format(self) -> int:
        if self.task.crossings:
            return CROSSINGS_FORMAT
        if self.has_newest_keys:
            return FORWARD_FORMAT
        named = self.system.inputs != self.system.plain_inputs
        newer = self.method.table().keys() & {"certificate", "runs", "doubt", "seed"}
        is_long = self.task.horizon > LONGEST_PLAN
        if self.cost or named or newer or self.varying or self.task.formula or is_long:
            return 3
        return 1 if self.method.bound in ("risk", "margin") and not self.extras else 2

    @property
    def extras(self) -> list[str]:
        """What the problem uses beyond fixed boxes on states, by name."""
        task = self.task
        used = {
            "system.outputs": self.system.outputs,
            "during": task.boxes.timed.any(),
            "a list in task.stay": len(task.stay) > 1,
            "input.rate": self.rate,
            "a goal that overlaps an obstacle": task.goal_overlaps,
        }
        return [name for name, is_used in used.items() if is_used]

    def with_bound(self, bound: Literal["risk", "tube"]) -> "Problem":
        """A forward grid can prove what a tube only samples, so the certificate may change too."""
        method = replace(self.method, bound=bound)
        if method.abstraction == "forward" and bound == "risk":
            return self.on_forward_grid()
        if method.abstraction == "forward":
            is_unproved = self.method.bound == "risk" and self.why_no_gaussian_proof
            certificate = "samples" if is_unproved else method.certificate
            method = replace(method, abstraction=None, certificate=certificate)
        return replace(self, method=method)

    def on_forward_grid(self) -> "Problem":
        """With a proof, if it had none only because its method had none to give."""
        method = replace(self.method, bound="risk", abstraction="forward")
        is_new = (self.method.bound, self.method.abstraction) != ("risk", "forward")
        if is_new and self.why_no_gaussian_proof and not self.parameters_of("samples"):
            method = replace(method, certificate="proof")
        task = self.task.choose_crossings(False) if self.task.crossings else self.task
        return replace(self, method=method, task=task)

    def with_cells(self, cells: tuple[int, ...]) -> "Problem":
        return self.with_domain(replace(self.grid, cells=cells))

    def with_domain(self, domain: Grid) -> "Problem":
        """A key that changes loses the expression by which it was written."""
        before, after = asdict(self.grid), asdict(domain)
        stale = {f"grid.{key}" for key in after if not np.array_equal(before[key], after[key])}
        written = {key: value for key, value in self.written.items() if key not in stale}
        return replace(self, domain=domain, written=written)

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain JSON values, with the keys of a problem file. A linear plant that
        is constant is given sampled, and any other as it was written. So are equations for the
        forward grid, which tells a parameter from a state, as their matrices do not."""
        is_written = self.varying or (self.equations and self.method.abstraction == "forward")
        return self.as_written() if is_written else self._document()

    def _document(self) -> dict[str, Any]:
        task, limits = self.task, self.input
        polytope = {"H": limits.H, "h": limits.h} if len(limits.h) else {}
        rate = {"rate": self.rate.most, "initial": self.rate.initial} if self.rate else {}
        listed = {self.system.inputs[index]: values for index, values in limits.values.items()}
        inputs = {"lower": limits.lower, "upper": limits.upper, **polytope, **rate}
        if len(listed) == len(limits.lower):  # they need no other limits
            inputs = rate
        stay = self._named(task.stay)
        document = {
            "format": self.format,
            "name": self.name,
            "system": self._table_of(self.system),
            "input": inputs | {"values": listed or None} if self.system.inputs else None,
            "initial": asdict(self.initial),
            "regions": {name: self._named(own) for name, own in task.named.items()} or None,
            "task": {
                "horizon": task.horizon if task.has_deadline else np.inf,
                "goal": self._named(task.goal),
                "avoid": self._named(task.avoid),
                "stay": stay[0] if len(stay) == 1 else stay or None,
                "visit": self._named(task.visit),
                "formula": task.formula and str(task.formula),
                "threshold": task.threshold,
            },
            "grid": self.domain and asdict(self.domain) | {"cells": self.domain.cells or None},
            "method": self.method.table(),
            "cost": self.cost and self.cost.table(self.system.coordinates, self.system.inputs),
        }
        return dict(_plain(document))

    def as_written(self) -> dict[str, Any]:
        """As `to_dict`, but with the sample period, and the plant as it was before sampling."""
        system = self._table_of(self.system)
        if self.sampled_from:
            system = self._table_of(replace(self.sampled_from[0], outputs=self.system.outputs))
        if self.sample_period:
            time = "continuous" if self.sampled_from else "discrete"
            system |= {"time": time, "sample_period": self.sample_period}
        document, n = self._document() | {"system": system}, len(self.system.own_states)
        document["format"] = max(self.format, 3) if self.written else self.format
        document["initial"] = {
            "mean": self.initial.mean[:n],
            "covariance": self.initial.covariance[:n, :n],
        }
        for key, value in self.written.items():
            table, _, name = key.rpartition(".")
            (document[table] if table else document)[name] = value
        return dict(_plain(document))

    def _table_of(self, system: System) -> dict[str, Any]:
        angles = [system.states[axis] for axis in self.task.angles]
        return system.table() | {"angles": angles or None}

    def _named(self, boxes: Boxes) -> list[dict[str, list[float]]]:
        names, named = self.system.coordinates, []
        for index, (lower, upper) in enumerate(boxes):
            box = {names[d]: [lower[d], upper[d]] for d in np.flatnonzero(boxes.bounded[index])}
            if boxes.timed[index]:
                box["during"] = [int(t) if t < np.inf else t for t in boxes.during[index]]
            named.append(box)
        return named

    def __repr__(self) -> str:
        grid = f"grid {self.domain}; " * bool(self.domain and self.domain.cells)
        time = f"{self.task.horizon} steps" if self.task.has_deadline else "no deadline"
        return (
            f"<Problem {self.name!r}: states {', '.join(self.system.own_states)}; "
            f"{time}; {grid}"
            f"{self.method.bound} bound, {self.method.check}>"
        )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else str(value)  # JSON has no infinity
    return value
