"""State-space objects of other libraries."""

from typing import Any

import numpy as np

from fba.errors import InputError


def system_from(model: Any, **keys: Any) -> dict[str, Any]:
    """Turn a state-space object into the `system` of `build_problem`.

    Args:
        model: from python-control or scipy.signal. The first's names of states, inputs and outputs
            are kept.
        keys: the other keys of that table: both covariances and, for a model in continuous time,
            `sample_period`.

    Returns:
        The table, as a dictionary.
    """
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(f"system: a {type(model).__name__} is not {_how_to_convert(model)}")
    if not np.size(model.A):
        raise InputError("system: the model has no states, so it is a plain gain. Give a plant.")
    if np.any(model.D):
        raise InputError("system: D is not zero. Subtract D u from the measurements, then set D=0.")
    from_control = hasattr(model, "state_labels")
    keys = {key: value for key, value in keys.items() if value is not None}
    system = {"A": model.A, "B": model.B, "C": model.C} | _timebase(model, from_control, keys)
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
    for name, row in zip(model.output_labels, np.asarray(model.C), strict=True):
        if not name.startswith("y[") and name not in taken and row.any():
            outputs[name] = row
    inputs = list(model.input_labels)
    if (
        "inputs" not in keys
        and not inputs[0].startswith("u[")
        and {*states, *outputs}.isdisjoint(inputs)
    ):
        names["inputs"] = inputs
    return names | ({"outputs": outputs} if outputs else {})
