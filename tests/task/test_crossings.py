"""Regions that only touch under a nested until: the grid's crossings, and runs saved without."""

import ctypes
import json

import numpy as np
import pytest

import fba
from tests.support import formula_traces, small, true_plant
from tests.support.c_agent import c_step, compiled, needs_gcc
from tests.support.marks import engines

NESTED = "U", "a", ("&", "b", ("U", "b", "c"))
SAVED = small.DATA / "format-4"


def corridor(noise=0.01, group=1):
    """Three rooms in a row, on a line."""
    system = {"A": [[1]], "B": [[1]], "C": [[1]]}
    return {
        "system": system | {"process_covariance": noise, "measurement_covariance": noise},
        "input": {"lower": [-1], "upper": [1]},
        "initial": {"mean": [1], "covariance": noise},
        "regions": {"a": [{"x1": [0, 3]}], "b": [{"x1": [3, 5]}], "c": [{"x1": [5, 7]}]},
        "task": {"horizon": 8 * group, "formula": "a U (b & (b U c))"},
        "grid": {"lower": [0], "upper": [7], "cells": 21},
        "method": {"group": group},
    }


def test_the_grid_crosses_from_a_lane_into_a_bay():
    result = fba.synthesize(fba.load_problem(small.DATA / "faults/nested-until.toml"))
    assert result.bound > 0.99
    assert not fba.simulate(result, runs=2000).contradicted


@pytest.mark.parametrize(("noise", "group"), [(0.02, 1), (0.05, 1), (0.01, 2), (0.03, 3)])
def test_a_crossing_pays_for_going_back_and_forth(noise, group):
    tables = corridor(noise, group)
    result = fba.synthesize(fba.build_problem(**tables))
    outcome = true_plant.simulate(tables, result.controller, 10_000, 0, NESTED)
    assert 0.2 < result.bound < 0.9999
    assert not outcome.contradicts(result.bound)
    assert sum(result.losses.values()) == pytest.approx(1 - result.bound)
    assert result.losses["numerical"] < 1e-5


@pytest.mark.parametrize(
    "formula",
    [
        NESTED,
        ("&", ("U", ("!", "d"), "c"), ("U", "a", ("&", "b", ("U", "d", "c")))),
        ("U", "a", ("|", ("&", "b", ("F", "c")), ("&", "d", ("U", "d", NESTED)))),
    ],
)
def test_crossings_accept_no_more_traces(formula):
    found = [formula_traces.compared(seed, 400, formula) for seed in range(6)]
    assert not any(outcome["contradicted"] for outcome in found)
    assert sum(outcome["with crossings"] for outcome in found) >= 2


@engines("storm", "prism")
@pytest.mark.parametrize("layout", ["compact", "flat", "policy"])
def test_a_checker_cannot_wait_on_a_doorstep(engine, layout):
    problem = fba.build_problem(**corridor(0.05))
    result = fba.synthesize(problem, engine=engine, layout=layout)
    assert result.checker_value == pytest.approx(fba.synthesize(problem).value, abs=1e-6)
    assert not result.disagreement


@pytest.mark.parametrize(("name", "stages"), [("format-3-grid", 3), ("grid", 5)])
def test_a_run_keeps_the_stages_that_it_was_solved_by(name, stages, run, here):
    saved = fba.load_result(SAVED / name)
    saved.save("again")
    recorded = json.loads((SAVED / "grid-inputs.json").read_text())
    for result in (saved, fba.load_result("again")):
        assert result.problem.task.automaton.final == stages
        assert result.certifier(result.controller)[1] == pytest.approx(result.bound, abs=1e-9)
        agent = result.controller.start()
        inputs = [agent.step(y) for y in recorded["y"]]
        assert np.array(inputs) == pytest.approx(np.array(recorded[name]))
    run("export", "again", "-o", "out")
    manifest = json.loads((here / "out/manifest.json").read_text())
    assert manifest["native_value"] == pytest.approx(saved.value, abs=1e-6)
    assert run("inspect", "out", "--json")["automaton"] == manifest["stages"]
    assert len(run("show", "again", "--json")["automaton"]) == stages + 1


@needs_gcc
def test_the_c_agent_crosses_as_the_python_one_does(tmp_path):
    result = fba.load_result(SAVED / "grid")
    library, state = compiled(result, tmp_path / "c"), ctypes.create_string_buffer(10_000)
    rng, stages = np.random.default_rng(0), set()
    for _ in range(20):
        library.fba_start(state)
        agent, x = result.controller.start(), np.ones(1)
        for _ in range(7):
            u = agent.step(x)
            assert c_step(library, state, x, 1)[1] == pytest.approx(u, abs=1e-12)
            x = x + u + rng.normal(scale=0.3)
            stages.add(agent.stage)
    assert stages == {1, 2, 3, 4, 5}


def test_a_tube_has_no_crossings(here):
    result = fba.synthesize(fba.build_problem(**corridor()).with_bound("tube"))
    result.save("run")
    assert fba.load_result("run").controller.order == result.controller.order
    assert (result.problem.format, result.problem.task.automaton.final) == (3, 3)
