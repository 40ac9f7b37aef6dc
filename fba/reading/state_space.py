"""State-space objects of other libraries."""

import re
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.reading.expressions import NAME


def system_from(model: Any, **keys: Any) -> dict[str, Any]:
    """Turn a state-space object into the `system` of `build_problem`.

    Args:
        model: from python-control or scipy.signal. The first's names of states, inputs and outputs
            are kept. Only a model in continuous time may have a D.
        keys: the other keys of that table: both covariances and, for a model in continuous time,
            `sample_period`.

    Returns:
        The table, as a dictionary.
    """
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(f"system: a {type(model).__name__} is not {_how_to_convert(model)}")
    if not np.size(model.A):
        raise InputError("system: the model has no states, so it is a plain gain. Give a plant.")
    from_control = hasattr(model, "state_labels")
    keys = {key: value for key, value in keys.items() if value is not None}
    system = {"A": model.A, "B": model.B, "C": model.C} | _timebase(model, from_control, keys)
    if np.any(model.D):
        if system["time"] != "continuous":
            raise InputError(
                "system: D is not zero, and in discrete time it reads an input that is not chosen "
                "yet. Give the model in continuous time; or subtract D u from the measurements, "
                "then set D=0."
            )
        system["D"] = model.D
    return system | keys | (_names(model, keys) if from_control else {})


def _how_to_convert(model: Any) -> str:
    if hasattr(model, "linearize"):
        return "linear. Linearise it first, with model.linearize(x0, u0)."
    if hasattr(model, "num") and getattr(model, "ninputs", 1) * getattr(model, "noutputs", 1) > 1:
        return (
            "a state-space model, and control.ss converts one with several inputs or outputs only "
            "if Slycot is installed. Without it, convert each entry with control.ss(model[i, j]), "
            "and join them with control.interconnect; or give A, B and C."
        )
    return "a state-space model. Convert it first, with control.ss(model) or model.to_ss()."


def _timebase(model: Any, from_control: bool, keys: dict[str, Any]) -> dict[str, Any]:
    time, period = keys.get("time"), keys.get("sample_period")
    if from_control and model.dt is None:
        if not time:
            raise InputError(
                'system.time: the model has no timebase. Pass "discrete" or "continuous".'
            )
        return {"time": time}
    own = "discrete" if model.dt else "continuous"
    if time not in (None, own):
        raise InputError(
            f"system.time: is {time!r}, but the model is in {own} time (dt = {model.dt}). Leave "
            "it out."
        )
    if not model.dt or model.dt is True:
        return {"time": own}
    if period and period != model.dt:
        raise InputError(
            f"system.sample_period: the model is already sampled at {model.dt}. Leave it out."
        )
    return {"time": own, "sample_period": float(model.dt)}


def _names(model: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Those that were chosen. An output that has a state's name is taken to be that state."""
    names: dict[str, Any] = {}
    if "states" not in keys and not model.state_labels[0].startswith("x["):
        names["states"] = list(model.state_labels)
    states = (keys | names).get("states") or [f"x{i + 1}" for i in range(len(model.A))]
    outputs = dict(keys.get("outputs", {}))
    taken = {*states, *outputs, *keys.get("inputs", ()), "during"}
    chosen = [name for name in model.output_labels if not name.startswith("y[")]
    chosen = [name for name in chosen if name not in taken]
    inputs = list(model.input_labels)
    if (
        "inputs" not in keys
        and not inputs[0].startswith("u[")
        and {*states, *outputs, *chosen}.isdisjoint(inputs)
    ):
        names["inputs"] = inputs
    inputs = (keys | names).get("inputs") or [f"u{j + 1}" for j in range(len(inputs))]
    for name, C, D in zip(model.output_labels, *map(np.asarray, (model.C, model.D)), strict=True):
        if name not in chosen:
            continue
        if D.any():
            outputs |= _with_feedthrough(name, [*states, *inputs], np.append(C, D))
        elif C.any():
            outputs[name] = C
    return names | ({"outputs": outputs} if outputs else {})


def _with_feedthrough(name: str, variables: list[str], row: Floats) -> dict[str, str]:
    """Only an expression can name an input. If it cannot spell these names, there is no output."""
    terms = {
        variable: weight
        for variable, weight in zip(variables, row.tolist(), strict=False)
        if weight
    }
    if name in variables or not all(re.fullmatch(NAME, variable) for variable in terms):
        return {}
    return {name: " + ".join(f"{weight!r} * {variable}" for variable, weight in terms.items())}
