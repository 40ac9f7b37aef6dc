"""Long chains of stiff states are read quickly, and sampled as exactly as ever."""

import json

import numpy as np
import pytest
from scipy import linalg

import fba
from tests.support import small

RATE = 1e4


def chain(n, rate="k", push="u1"):
    names = [push, *(f"x{i}" for i in range(n)), "0"]
    triples = zip(names, names[1:], names[2:], strict=False)
    return {x: f"{rate} * ({left} - 2*{x} + {right})" for left, x, right in triples}


def uncertain(n):
    sensors, parameters = {"y": "x0"}, {"k": {"uniform": [RATE, 2 * RATE]}}
    return small.by_equations(chain(n), parameters=parameters, sensors=sensors)


def matrix(n):
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)


def test_show_builds_no_exact_step(run, here, monkeypatch):
    problem = uncertain(50)
    assert problem.plant.equations.is_continuous  # its exact step would take gigabytes
    (here / "chain.json").write_text(json.dumps(problem.as_written()))
    monkeypatch.delattr("fba.problem.sampling.exactly_stepped")
    assert "dx49/dt" in run("show", "chain.json")


def test_an_uncertain_gain_leaves_the_exponential_in_numbers():
    n, parameters = 12, {"gain": {"uniform": [1, 2]}}
    plant = small.by_equations(chain(n, 100, "gain * u1"), parameters=parameters).plant
    assert len(plant.equations.graph.nodes) < 100 * n**2
    A = 100 * matrix(n)
    exact = linalg.expm(0.1 * np.block([[A, 150 * np.eye(n, 1)], [np.zeros((1, n + 1))]]))
    found = plant.predict(np.append(np.ones(n), 1.5)[None], np.ones((1, 1)), 0)
    assert found[0, :n] == pytest.approx(exact[:n].sum(axis=1), rel=1e-8)


@pytest.mark.parametrize("rate", [RATE, 1e25])
def test_a_chain_has_its_closed_form(rate):
    system = small.by_equations(chain(8, rate)).system
    poles, modes = np.linalg.eigh(rate * matrix(8))
    noise = modes * (0.01 * np.expm1(0.2 * poles) / (2 * poles)) @ modes.T
    assert system.process_covariance == pytest.approx(noise, rel=1e-12, abs=0)
    step = modes * np.exp(0.1 * poles) @ modes.T
    assert system.A.ravel() == pytest.approx(step.ravel(), rel=1e-10, abs=0)


def test_one_that_is_too_large_is_refused_as_stiff():
    with pytest.raises(fba.InputError, match="too stiff"):
        fba.synthesize(uncertain(50))
