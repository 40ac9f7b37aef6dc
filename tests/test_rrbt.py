"""The baseline must be a fair one."""

import numpy as np
import pytest

import fba
from tests.support import rrbt


def test_a_plan_keeps_its_promises_when_inputs_are_unlimited():
    problem = fba.load_problem("uav-2d", "high-noise")
    path = rrbt.plan(problem, 400, seed=0)
    states = rrbt.track(problem, path, 20_000, limited=False)
    assert np.abs(path.inputs).max() <= 4
    assert states[1:].mean(axis=1) == pytest.approx(path.states, abs=0.05)
    assert states.std(axis=1) == pytest.approx(
        rrbt.Tracker.of(problem).deviations[: len(states)], rel=0.03
    )
    assert problem.task.avoid.contain(states).mean(axis=1).max() < rrbt.RISK + 0.003
    assert problem.task.goal.contain(states[-1]).mean() > 1 - rrbt.RISK - 0.003
