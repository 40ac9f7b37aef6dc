"""A plant's linear model along a path, against closed forms and its own steps."""

from dataclasses import replace

import numpy as np
import pytest

import fba
from fba.plant import jacobian
from fba.problem import sampling
from tests.support import small


def test_the_slopes_are_exact():
    problem = small.by_equations(
        {"x": "sin(1e4 * x) * u1 + t"}, period=None, sensors={"y": "x^5"}, outputs={"d": "t / x"}
    )
    plant, path, scale = problem.plant, np.array([[0.3, 2], [0.7, -1]]), np.ones(2)
    (x, u), t = path.T, np.array([4, 5])
    AB, offset = plant.dynamics_along(path, scale, first=4)
    slopes = np.column_stack([1e4 * np.cos(1e4 * x) * u, np.sin(1e4 * x)])
    assert (plant.n, plant.p, plant.q) == (1, 1, 1)
    assert AB[:, 0] == pytest.approx(slopes, rel=1e-13)
    assert offset[:, 0] == pytest.approx(t - slopes[:, 0] * x, rel=1e-13)
    assert plant.sensors_along(path[:, :1], scale, 4).ravel() == pytest.approx(5 * x**4, rel=1e-14)
    assert plant.outputs_along(path[:, :1], scale, 4).ravel() == pytest.approx(-t / x**2, rel=1e-14)


@pytest.mark.parametrize(
    ("substeps", "delay", "most_work"), [(1, 0.1, 1e9), (16, 0.14, 1e9), (2, 0, 0)]
)
def test_the_slopes_through_substeps_delays_and_parameters(substeps, delay, most_work, monkeypatch):
    monkeypatch.setattr(jacobian, "MOST_WORK", most_work)
    parameters = {"k": {"uniform": [1, 2]}, "gust": {"normal": [0, 1], "each_step": True}}
    dynamics = {"x": "v * cos(9 * t)", "v": "u1^3 - k * sin(x) + gust * v"}
    plant = small.by_equations(dynamics, parameters=parameters, delay=delay).plant
    plant, size = replace(plant, substeps=substeps), plant.n + 1
    path = np.random.default_rng(0).normal(size=(3, size))

    def moved(points):
        return plant.predict(points[:, :-1], points[:, -1:], np.arange(2, 5))

    AB, offset = plant.dynamics_along(path, np.ones(size), first=2)
    expected = [(moved(path + move) - moved(path - move)) / 2e-6 for move in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(AB, np.stack(expected, axis=2), atol=1e-8)
    np.testing.assert_allclose(np.einsum("tij,tj->ti", AB, path) + offset, moved(path), atol=1e-13)


@pytest.mark.parametrize(
    ("text", "x", "least", "most"),
    [
        ("abs(x) + max(3 * x, x)", 0, 2, 2),
        ("sign(x) * min(abs(x), 1)", 0, 1, 1),
        ("hypot(x, u1)", 0, 0, 0),
        ("x + sqrt(max(x, 0))", -1, 1, 1),
        ("sqrt(x)", 0, 100, 1e4),
        ("sqrt(x)", -1, 0, 0),
        ("sqrt(x) + x^0.3", 1e-30, 100, 1e6),
        ("sign(x)", 1e-17, 100, 1e8),
        ("floor(x)", 2 - 1e-15, 100, 1e8),
        ("sign(x) + floor(x)", 0.5, 0, 0),
    ],
)
def test_kinks_jumps_and_edges(text, x, least, most):
    plant = small.by_equations({"x": f"{text} + u1"}, period=None).plant
    A = plant.linearised(np.array([float(x)]), np.zeros(1), 0)[0]
    assert least - 1e-9 <= A.item() <= most + 1e-9


@pytest.mark.parametrize("rate", ["u1 / 10 - sin(x)", "u1 / 10 - x * cos(t)"])
@pytest.mark.usefixtures("brief_search")
def test_nothing_reads_the_matrices_that_are_nan(rate, monkeypatch, tmp_path):
    outline, absent = sampling._outline, dict.fromkeys([*"ABC", "offset", "process_covariance"])
    monkeypatch.setattr(sampling, "_outline", lambda *given: replace(outline(*given), **absent))
    task = {"horizon": 3, "stay": {"x": [-0.5, 0.5]}}
    fba.synthesize(small.by_equations({"x": rate}, task=task)).save(tmp_path / "run")
    result = fba.load_result(tmp_path / "run")
    assert result.bound > 0.9 and not fba.simulate(result, runs=100).contradicted
