"""What if the model is wrong? A saved controller, on a plant that it was not made for."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fba.arrays import Floats
from fba.controller.interface import Controller
from fba.errors import InputError, InputWarning
from fba.method.runs import Rig
from fba.plant.interface import Plant
from fba.problem.definition import Problem
from fba.reading.build import from_document
from fba.reading.load import apply_overrides, find_problem, read_document
from fba.reading.matrices import MatrixReader
from fba.storage import PathLike
from fba.text import same_spelling

StepFunction = Callable[[Floats, Floats, float], ArrayLike]
OtherPlant = Problem | PathLike | StepFunction
_TABLES = ("system", "parameters", "initial", "regions", "task")  # that may be changed


def rig_for(
    controller: Controller, plant: OtherPlant | None, overrides: Mapping[str, Any] | None
) -> Rig:
    """The other plant brings its parameters and, if it has one, its start. The task is the run's
    own, unless it names what that plant lacks."""
    own, folder = controller.problem, Path()
    for key in (key for key in overrides or () if key.partition(".")[0] not in _TABLES):
        raise InputError(
            f"{key}: is no part of the plant or the task, and the controller is fixed. Set a key "
            f"of {', '.join(_TABLES)}; or solve again."
        )
    if callable(plant) and not overrides:
        problem = own
    else:
        document = {key: table for key, table in own.as_written().items() if key != "grid"}
        document["method"], other = {}, None
        if isinstance(plant, Problem):
            other = plant.as_written()
        elif plant is not None and not callable(plant):
            other, folder = read_document(path := find_problem(plant)), path.parent
        problem = _changed(document, other, overrides or {}, MatrixReader(folder))
        _check_fit(own, problem)
        problem = _with_sensors_in_order(problem, _sensor_names(own))
    if callable(plant):
        problem = replace(problem, varying=cast(Plant, _ByFunction(problem, plant)))
    return Rig(controller, problem)


def _changed(
    document: dict[str, Any], other: Any, overrides: Mapping[str, Any], reader: MatrixReader
) -> Problem:
    def read(tables: dict[str, Any]) -> Problem:
        apply_overrides(tables, overrides)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*: is not used", InputWarning)
            for key in overrides:
                name = re.sub(r"^(parameters\.[^.]*).*", r"\1", key)
                warnings.filterwarnings(
                    "error", rf"{re.escape(name)}(\..*)?: is not used", InputWarning
                )
            try:
                return from_document(tables, reader)
            except InputWarning as warning:
                raise InputError(
                    f"{warning} Check its spelling; `fba show` has the names."
                ) from None

    if other is None:
        return read(document)
    if not isinstance(other.get("system"), dict):
        raise InputError("plant: has no table [system]. Give a problem file.")
    outputs = document["system"].get("outputs", {})
    needed = {name: outputs[name] for name in outputs if _is_limited(name, document)}
    system = other["system"] | {"outputs": needed | (other["system"].get("outputs") or {})}
    if angles := document["system"].get("angles"):  # the task's boxes on them are arcs
        system = {"angles": angles} | system
    document = document | {"initial": other.get("initial", document["initial"])}
    document["parameters"] = document.get("parameters", {}) | (other.get("parameters") or {})
    if "initial" in (limits := other.get("input") or {}):
        document["input"] = document.get("input", {}) | {"initial": limits["initial"]}
    try:
        return read(document | {"system": system})
    except InputError as error:
        if "task" not in other or not str(error).startswith(
            ("task", "regions", "cost", "system.outputs", "system.angles")
        ):
            raise
    document["regions"] = other.get("regions", {})
    problem = read(document | {key: other.get(key) for key in ("system", "task", "cost")})
    message = "The run's task names what that plant lacks, so the plant's own task is judged."
    warnings.warn(message, InputWarning, stacklevel=4)
    return problem


def _is_limited(name: str, document: dict[str, Any]) -> bool:
    lists = [document["task"].get(key, []) for key in ("goal", "avoid", "stay", "visit")]
    lists += document.get("regions", {}).values()
    return any(name in box for own in lists for box in (own if isinstance(own, list) else [own]))


def _check_fit(own: Problem, other: Problem) -> None:
    has, needs = ((one.plant.p, one.plant.q) for one in (other, own))
    if has != needs:
        raise InputError(
            "plant: has {} input(s) and {} sensor(s), but the controller has {} and {}.".format(
                *has, *needs
            )
        )
    made_for, given = own.system.inputs, other.system.inputs
    if any(name in made_for and name != at for name, at in zip(given, made_for, strict=True)):
        raise InputError(f"plant: lists its inputs in another order than {', '.join(made_for)}.")
    if own.sample_period and other.sample_period not in (None, own.sample_period):
        message = f"The controller was made for a sample period of {own.sample_period:g}."
        warnings.warn(message, InputWarning, stacklevel=4)


def _sensor_names(problem: Problem) -> list[str]:
    """None for a matrix C."""
    if problem.system.has_exact_sensors:
        return list(problem.system.own_states)
    return list(map(same_spelling, problem.written.get("system", {}).get("sensors") or ()))


def _with_sensors_in_order(other: Problem, wanted: list[str]) -> Problem:
    """Sensors pair by name. Those that are left pair in their order, with a warning."""
    names = _sensor_names(other)
    if not (names and wanted) or names == wanted:
        return other
    left = (at for at, name in enumerate(names) if name not in wanted)
    order = [names.index(name) if name in names else next(left) for name in wanted]
    guessed = [
        f"{names[at]} for {name}"
        for at, name in zip(order, wanted, strict=True)
        if name not in names
    ]
    if guessed:
        message = (
            f"plant: its sensors have other names. By their order, fba takes {', '.join(guessed)}."
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    document = other.as_written()
    system = document["system"]
    if other.system.has_exact_sensors:
        system["sensors"], system["C"] = None, np.eye(len(names))[order]
    else:
        sensors = list(system["sensors"].items())
        system["sensors"] = dict(sensors[at] for at in order)
    system["measurement_covariance"] = other.system.measurement_covariance[np.ix_(order, order)]
    if "D" in system:
        rows = np.array(system["D"], object).reshape(len(order), -1)
        system["D"] = rows[order].tolist()
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they have been given
        return from_document(document)


@dataclass(frozen=True, eq=False)
class _ByFunction:
    """The user's function gives the next state. The noise, sensors and delay are the problem's."""

    problem: Problem
    function: StepFunction

    def advance(self, x: Floats, u: Floats, t: int, rng: np.random.Generator) -> Floats:
        base, n = self.problem.plant, len(self.problem.system.own_states)
        eq, source, acting = self.problem.equations, self.problem.sampled_from, u
        time = t * (eq.tick if eq else source[1] if source else 1)
        if eq:
            if (eq.delay % 1).any():
                raise InputError("plant: a function cannot take a delay of part of a step.")
            acting = np.hstack([x[:, : len(eq.names)], u])[:, eq.pieces()[0].sources]
        found = np.full((len(x), n), np.nan)
        for run in np.flatnonzero((np.abs(x) < 1e100).all(axis=1)):
            own = np.ravel(self.function(x[run, :n].copy(), acting[run].copy(), time))
            if len(own) != n:
                raise InputError(f"plant: returned {len(own)} number(s). Return the {n} state(s).")
            found[run] = own
        moved = base.advance(x, u, t, rng)
        moved[:, :n] += found - base.predict(x, u, t)[:, :n]
        return moved

    guard = None  # the function is taken as it is

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem.plant, name)


def usual_doubts(controller: Controller) -> dict[str, Rig]:
    """The changes that every report tries."""
    own = controller.problem
    return {
        "Inputs 20% weaker": Rig(controller, own, gain=0.8),
        "Inputs 20% stronger": Rig(controller, own, gain=1.2),
        "One more step of delay": Rig(controller, own, delay=1),
        "Doubled noise, in deviations": Rig(controller, replace(own, varying=own.plant.noisier(2))),
    }
