"""Small problems for the forward grid."""

import fba


def line(dynamics="x + u", *, task=None, cells=40, parameters=None, method=None, mean=0, **system):
    """One state on [-2, 2], read exactly, with an input in [-0.5, 0.5] if the equation has one."""
    has_input = "u" in dynamics
    if "measurement_covariance" in system:
        system["sensors"] = {"y": "x"}
    return fba.build_problem(
        parameters=parameters,
        system={
            "dynamics": {"x": dynamics},
            "inputs": ["u"] if has_input else [],
            "sensors": "exact",
            "process_covariance": 0.04,
            **system,
        },
        input={"lower": -0.5, "upper": 0.5} if has_input else None,
        initial={"mean": mean, "covariance": 0},
        task=task or {"horizon": 1, "stay": {"x": [-0.5, 0.5]}},
        grid={"lower": -2, "upper": 2, "cells": cells},
        method={"abstraction": "forward", "group": 1, **(method or {})},
    )
