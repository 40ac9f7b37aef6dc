"""A small forward problem of each kind, whose value is neither 0 nor 1."""

import math

import fba
from tests.support.forward import line

EACH = {"each_step": True}
GOAL = {"x": [0.8, 1.4]}
REACH = {"horizon": 4, "goal": GOAL, "avoid": {"x": [-2, -0.4]}}
ENDLESS = REACH | {"horizon": math.inf}
STOPS = REACH | {"horizon": 6, "visit": [{"x": [0.2, 0.8]}, {"x": [-0.2, 0.5]}]}
STAY = {"horizon": 3, "stay": {"x": [-0.5, 0.5]}}
SHORT_STAY = {"horizon": 2, "stay": {"x": [-0.3, 0.3]}}
SLOWLY = {"time": "continuous", "sample_period": 0.5, "process_covariance": 0.005}
BENT = "x + u + 0.1 * sin(x)"
NOISY = {"measurement_covariance": 0.01}


def on_a_line(dynamics=BENT, task=REACH, method=None, **keys):
    return line(dynamics, task=task, method={"levels": 3, **(method or {})}, **keys)


def on_a_circle(task, covariance=(0.01, 0.01), regions=None, **system):
    """An angle and its rate. The start is uncertain, and next to the seam."""
    return fba.build_problem(
        system={
            "dynamics": {"th": "th + 0.5 * om + u", "om": "0.5 * om + 0.1 * sin(th)"},
            "inputs": ["u"],
            "angles": ["th"],
            "sensors": "exact",
            "process_covariance": covariance,
            **system,
        },
        input={"lower": -1, "upper": 1},
        initial={"mean": [3.1, 0], "covariance": [0.02, 0.002]},
        task=task,
        regions=regions,
        grid={"lower": [-math.pi, -0.6], "upper": [math.pi, 0.6], "cells": [24, 8]},
        method={"abstraction": "forward", "group": 1, "levels": 3},
    )


UPRIGHT = {"horizon": 4, "goal": {"th": [-0.8, 0.8]}}
MODES = {"p": {"choice": [[0, 0.7], [1, 0.3]], **EACH}, "w": {"uniform": [-0.2, 0.2], **EACH}}
BOUNDED = {"parameters": {"w": {"uniform": [-0.3, 0.3], **EACH}}, "process_covariance": 0}
ARCS = {"left": {"th": [1, 2.4]}, "low": {"th": [2.6, 3.9]}, "top": {"th": [-0.8, 0.8]}}

KINDS = {
    "an exact state": on_a_line,
    "angles": lambda: on_a_circle(UPRIGHT),
    "correlated noise": lambda: on_a_circle(UPRIGHT, [[0.02, 0.01], [0.01, 0.01]]),
    "modes": lambda: on_a_line("x + u + p * (w - 0.1)", parameters=MODES),
    "pieces": lambda: on_a_line("x + u * p", parameters={"p": {"uniform": [0.5, 1.2], **EACH}}),
    "a range": lambda: on_a_line("x + u * p", parameters={"p": {"within": [0.8, 1.1]}}),
    "a normal drawn once": lambda: on_a_line("x + u + w", parameters={"w": {"normal": [0, 0.01]}}),
    "stops": lambda: on_a_line(task=STOPS),
    "windows": lambda: on_a_line(
        task=REACH | {"horizon": 6, "avoid": {"x": [0.3, 1], "during": [1, 2]}}
    ),
    "a formula": lambda: on_a_circle(
        {"horizon": 6, "formula": "F (left & F top) | F (low & F left)"}, regions=ARCS
    ),
    "safety": lambda: on_a_line(task=STAY),
    "no input": lambda: line("0.8 * x + 0.3", task=REACH),
    "a held input": lambda: on_a_line(
        "x + u / 2",
        REACH | {"horizon": 7, "avoid": {"x": [-2, -1.1]}},
        {"group": 2},
        process_covariance=0.01,
    ),
    "the time": lambda: on_a_line("x + u - t / 10"),
    "continuous time": lambda: on_a_line(
        "4 * u - 0.1 * sin(x)", time="continuous", sample_period=0.25, process_covariance=0.1
    ),
    "zones": lambda: line("x^2 / 2", task=SHORT_STAY, cells=150, **SLOWLY),
    "noisy readings": lambda: on_a_line(**NOISY),
    "noisy readings and stops": lambda: on_a_line(task=STOPS, **NOISY),
    "noisy readings and no deadline": lambda: on_a_line(task=ENDLESS, **NOISY),
    "the filter's mean": lambda: on_a_line("x + u", **NOISY),
    "the filter's mean and stops": lambda: on_a_line("x + u", STOPS, **NOISY),
    "the filter's mean and safety": lambda: on_a_line("x + u", STAY, **NOISY),
    "no deadline": lambda: on_a_line(task=ENDLESS),
    "no deadline, stops and windows": lambda: on_a_line(
        task=STOPS
        | {"horizon": math.inf, "avoid": [{"x": [-2, -0.4]}, {"x": [0.6, 2], "during": [1, 2]}]}
    ),
    "safety for ever": lambda: line(
        "x^3 + w", task={"horizon": math.inf, "stay": {"x": [-1.2, 1.2]}}, mean=0.85, **BOUNDED
    ),
}


def held_for_ever():
    """Nature may move the state on by up to two cells, or leave it where it is."""
    drift = {"p": {"within": [0.03, 0.15], **EACH}}
    task = {"horizon": math.inf, "goal": {"x": [0.3, 2]}}
    return line("x + p", task=task, parameters=drift, process_covariance=0, mean=0.25)
