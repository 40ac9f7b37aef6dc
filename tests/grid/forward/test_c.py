"""The C of a forward grid gives the Python agent's inputs and statuses."""

import ctypes

import numpy as np
import pytest

import fba
from fba.controller.agent import STATUSES
from tests.support.c_agent import c_step, compiled, needs_gcc
from tests.support.forward import line

STOPS = {"horizon": 9, "visit": {"x": [-1.4, -0.4]}, "goal": {"x": [0.3, 1.5]}}
CURVED = "u + x + sin(x) / 9"


def turning():
    return fba.build_problem(
        system={"dynamics": {"th": "th + 0.7 + u1 / 3"}, "angles": ["th"], "sensors": "exact"}
        | {"process_covariance": 0.01},
        input={"values": {"u1": [-1, 0.5, 1]}},
        initial={"mean": 20, "covariance": 1},
        task={"horizon": np.inf, "goal": {"th": [2.8, 3.6]}},
        grid={"lower": -np.pi, "upper": np.pi, "cells": 50},
    )


PROBLEMS = {
    "readings": lambda: line(
        CURVED, task=STOPS, measurement_covariance=0.004, process_covariance=0.3
    ),
    "a filter, held": lambda: line(task=STOPS, measurement_covariance=0.004, method={"group": 2}),
    "an angle, no deadline": turning,
}


@needs_gcc
@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
def test_the_c_gives_the_python_agents_inputs(make, tmp_path):
    result = fba.synthesize(make())
    problem, library, rng = result.problem, compiled(result, tmp_path), np.random.default_rng(0)
    statuses = set()
    for _ in range(15):
        agent, state = result.controller.start(), ctypes.create_string_buffer(1000)
        library.fba_start(state)
        x = problem.initial.mean[None] + rng.normal(0, 0.3)
        for t in range(14):
            (y,) = problem.plant.read(x, t, rng)
            status, u = c_step(library, state, y, 1)
            assert (u, STATUSES[status]) == (agent.step(y).tolist(), agent.status)
            x = problem.plant.advance(x, np.array([u]), t, rng)
            statuses.add(agent.status)
    assert {"running", "goal-claimed"} <= statuses
