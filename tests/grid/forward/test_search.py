"""The choice of the domain, the cells and the group."""

import pytest

import fba
from fba.grid.forward import solve
from fba.grid.forward.search import Search


def drifting(half_width, dynamics=None, **system):
    return fba.build_problem(
        parameters={"half": half_width},
        system={
            "dynamics": dynamics or {"x": "x + u", "y": "y + sin(x) / 10 + v"},
            "inputs": ["u", "v"],
            "sensors": "exact",
            "process_covariance": 1e-3,
            **system,
        },
        input={"lower": -0.3, "upper": 0.3},
        initial={"mean": [0, 0], "covariance": 0},
        task={"horizon": 11, "goal": {"x": [1, 2], "y": [1, 2]}},
        grid={"lower": ["-half"] * 2, "upper": ["half"] * 2},
    )


def test_a_domain_that_is_far_too_wide_is_narrowed_with_a_warning(monkeypatch, here):
    monkeypatch.setattr(solve, "PATIENCE", 1e8)
    with pytest.warns(UserWarning, match="narrowed to lower"):
        result = fba.synthesize(drifting(30))
    assert result.bound > 0.99 and result.problem.grid.upper.max() < 15
    assert not fba.simulate(result, runs=500).contradicted
    result.save("run")
    assert fba.load_result("run").to_dict() == result.to_dict()
    assert fba.load_result("run").bound_from([10, 10]) == 0


@pytest.mark.parametrize("tune", [False, True])
def test_a_run_saves_the_grid_that_was_found_and_not_the_files_expressions(tune, here):
    problem = fba.build_problem(
        parameters={"half": 9, "count": 10},
        system={"A": 1, "B": 1, "C": 1, "process_covariance": 0.01, "measurement_covariance": 0.01},
        input={"lower": -2, "upper": 2},
        initial={"mean": 0, "covariance": 0},
        task={"horizon": 4, "goal": {"x1": [1, 2.4]}, "threshold": 0.99},
        grid={"lower": "-half", "upper": "half", "cells": ["count"]},
    )
    found = fba.synthesize(problem, refine=fba.Refinement(seconds=2, tune=tune))
    found.save("run")
    grids = found.problem.grid, fba.load_result("run").problem.grid
    assert grids[0].cells != (10,) and len({(*g.lower, *g.upper, *g.cells) for g in grids}) == 1


def test_a_domain_that_proves_enough_is_kept():
    result = fba.synthesize(drifting(3))
    assert result.bound > 0.999 and result.problem.grid.upper.tolist() == [3, 3]


def test_with_no_deadline_a_slow_policy_is_evaluated_for_as_long_as_the_start_gains():
    coarse = {"grid.cells": 100, "method.group": 1}
    assert fba.synthesize(fba.load_problem("pendulum", overrides=coarse)).bound > 0.9998


def test_a_group_that_would_take_far_longer_is_not_built():
    dynamics = {"x": "x + u * cos(y)", "y": "y + sin(x * y) + v"}
    search = Search(drifting(3, dynamics, process_covariance=0.1), patience=1)
    trial = search.solve((40, 40), 1, None)
    with pytest.raises(fba.InputError, match="would take too long"):
        search.solve((40, 40), 8, None, like=trial)
