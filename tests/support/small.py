"""Small problems that several test files share."""

from pathlib import Path

import fba

DATA = Path(__file__).parents[1] / "data"
ROOT = Path(__file__).parents[2]

PAPER = {"method.bound": "margin", "method.check": "decision-steps"}
BACKWARD = {"method.abstraction": "backward"}
METHODS = {
    "risk": {},
    "risk-two-phase": {"method.transient": 2},
    "paper": PAPER,
    "paper-two-phase": PAPER | {"method.transient": 2},
}


def plane(changes=None):
    """The package delivery, cut down to a corner."""
    corner = {
        "initial.mean": [-0.7, 1.2],
        "initial.covariance": 0.02,
        "system.process_covariance": 0.03,
        "system.measurement_covariance": 0.03,
        "task.horizon": 5,
        "task.goal": [{"x": [-3, -1], "y": [-3, -0.9]}],
        "task.avoid": [{"x": [-2.1, -1.5], "y": [0, 0.5]}],
        "grid": {"lower": [-3, -3], "upper": [0.5, 2], "cells": [6, 8]},
    }
    return fba.load_problem("package-delivery", overrides=corner | (changes or {}))


def uav(changes=None):
    """The 4D UAV, likewise."""
    corner = {
        "initial.mean": [-4, 0, -4, 0],
        "initial.covariance": [0.05, 0.01, 0.05, 0.01],
        "system.process_covariance": [0.03, 0.01, 0.03, 0.01],
        "system.measurement_covariance": 0.03,
        "task.horizon": 8,
        "input": {"lower": -5, "upper": 5},
        "task.goal": [{"x": [-1.2, 1], "y": [-1.1, 1]}],
        "task.avoid": [{"x": [-5, -3.4], "y": [-0.9, 0]}],
        "grid": {"lower": [-5, -1, -5, -2.25], "upper": [1, 1, 1, 2.25], "cells": [3, 1, 3, 3]},
    }
    return fba.load_problem("uav-2d", overrides=corner | (changes or {}))


def line(
    task, *, method=None, start=0.0, noise=0.01, sensor=0.01, spread=0.01, limit=2.0, cells=40
):
    """A single integrator on [-10, 10]."""
    system = {"states": ["x"], "A": 1, "B": 1, "C": 1}
    return fba.build_problem(
        system=system | {"process_covariance": noise, "measurement_covariance": sensor},
        input={"lower": -limit, "upper": limit},
        initial={"mean": start, "covariance": spread},
        task=task,
        grid={"lower": -10, "upper": 10, "cells": cells},
        method=method,
    )


def stops(changes=None):
    """Two overlapping stops and a goal, inside a corridor."""
    task = {
        "task.visit": [{"x": [-1.5, 0.3], "y": [-0.5, 1]}, {"x": [-1.5, 0], "y": [-1.5, 0.3]}],
        "task.stay": {"x": [-3, 0.4]},
        "task.horizon": 6,
    }
    return plane(task | (changes or {}))


def hover(changes=None):
    """A safety task whose horizon ends inside a group."""
    task = {"task.goal": [], "task.stay": {"x": [-5.2, -2.1], "y": [-5.3, -2]}, "task.horizon": 7}
    return uav(task | (changes or {}))


def by_equations(dynamics, *, period=0.1, task=None, parameters=None, limit=5, **system):
    """Each state is measured, and the first is to stay within 1 for 20 steps."""
    first = next(iter(dynamics))
    table = {"dynamics": dynamics, "sensors": {f"y{i}": name for i, name in enumerate(dynamics)}}
    table |= {"process_covariance": 0.01, "measurement_covariance": 0.001}
    table |= {"time": "continuous", "sample_period": period} if period else {}
    return fba.build_problem(
        parameters=parameters,
        system=table | system,
        input={"lower": -limit, "upper": limit},
        initial={"mean": [0.1] * len(dynamics), "covariance": 0.001},
        task=task or {"horizon": 20, "stay": {first: [-1, 1]}},
        method={"runs": 4000},
    )
