"""State-space objects of other libraries."""

from typing import Any

import numpy as np

from fba.errors import InputError


def system_from(model: Any, **keys: Any) -> dict[str, Any]:
    """The `system` of `build_problem`, from a python-control or scipy.signal state space.

    `keys` are the other keys of the `system` table: both covariances and, for a model in
    continuous time, `sample_period`.
    """
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            f"system: a {type(model).__name__} is not a state-space model. Convert it first, "
            "with control.ss(model) or model.to_ss()."
        )
    if np.any(model.D):
        raise InputError("system: D is not zero. Subtract D u from the measurements, then set D=0.")
    from_control = hasattr(model, "state_labels")
    if from_control and model.dt is None and "time" not in keys:
        raise InputError('system.time: the model has no timebase. Pass "discrete" or "continuous".')
    time = "discrete" if model.dt else "continuous"
    period = keys.get("sample_period")
    if period and model.dt and model.dt is not True and period != model.dt:
        raise InputError(
            f"system.sample_period: the model is already sampled at {model.dt}. Leave it out."
        )
    system = {"A": model.A, "B": model.B, "C": model.C, "time": time}
    if from_control and not model.state_labels[0].startswith("x["):
        system["states"] = list(model.state_labels)
    return system | keys
