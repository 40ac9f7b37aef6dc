"""Interval arithmetic, against the values at many points."""

import numpy as np
import pytest

from fba.plant.graph import Graph
from fba.plant.intervals import intervals
from fba.plant.operations import OPERATIONS
from tests.support import small


@pytest.mark.parametrize("kind", OPERATIONS)
def test_an_interval_holds_every_value(kind):
    rng, graph = np.random.default_rng(0), Graph()
    root = graph.apply(kind, *map(graph.variable, range(OPERATIONS[kind].value.nin)))
    ends = np.sort(rng.normal(size=(2, 2, 500)) * 10 ** rng.uniform(-1, 1, 500), axis=1)
    ends[1, :, :100] = rng.integers(-3, 7, 100)  # constant exponents
    low, high = intervals(graph, [root], dict(enumerate(map(tuple, ends))))[root]
    points = rng.uniform(ends[:, 0], ends[:, 1], (200, 2, 500)).swapaxes(0, 1)
    (values,) = graph.evaluate([root], points)
    assert not ((values < low) | (values > high)).any()
    assert np.isfinite([low, high]).all(axis=0).mean() > 0.2


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("x^2 + v^4", [0, np.inf]),
        ("hypot(x - 1, v)", [0, np.inf]),
        ("1 - cos(x)", [0, 2]),
        ("x^3", [-np.inf, np.inf]),
        ("x * v", [-np.inf, np.inf]),
        ("1 / (1 + x^2)", [0, 1]),
        ("tanh(x) + wave", [-3, 6]),
    ],
)
def test_the_range_of_an_output(output, expected):
    wave = {"wave": {"over_time": [[0, 0], [1, 5], [2, -2], [3, 1], [4, 0]]}}
    problem = small.by_equations(
        {"x": "v", "v": "u1 + wave"}, outputs={"d": output}, parameters=wave
    )
    assert problem.equations.ranges[:, -1].tolist() == expected
