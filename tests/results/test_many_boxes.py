"""Maps of as many boxes as a list may hold."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fba
from fba.boxes import Boxes
from tests.support import small

pytestmark = pytest.mark.usefixtures("brief_search", "blank_figures")

TUBE = {"method.bound": "tube"}


def forest(count):
    """Small obstacles, well away from `small.plane`'s start and goal."""
    corners = np.random.default_rng(0).uniform(10, 100, (count, 2)).tolist()
    return [{"x": [x, x + 0.5], "y": [y, y + 0.5]} for x, y in corners]


def test_each_limit_is_named():
    with pytest.raises(
        fba.InputError, match=r"avoid: has 2,001 boxes, over the limit of 2,000\. M"
    ):
        small.plane(TUBE | {"task.avoid": forest(2001)})
    with pytest.raises(fba.InputError, match=r"avoid: has 101 .* grid's limit of 100\. Use --tube"):
        small.plane(small.BACKWARD | {"task.avoid": forest(101)})
    with pytest.raises(fba.InputError, match="outputs: has 101 outputs, over the limit of 100"):
        small.plane({"system.outputs": {f"z{i}": {"x": 1} for i in range(101)}})
    assert len(small.plane({"task.avoid": forest(100)}).task.avoid) == 100


def test_a_full_list_is_read_shown_simulated_exported_and_reported(run, here):
    document = small.plane(TUBE | {"task.avoid": forest(2000)}).to_dict()
    (here / "map.json").write_text(json.dumps(document, indent=4))
    assert run("show", "map.json").count("avoid ") == 2000
    few = fba.synthesize(small.plane(TUBE | {"task.avoid": forest(1)}))
    controller = replace(few.controller, problem=fba.load_problem("map.json"))
    replace(few, controller=controller).save("run")
    result = fba.load_result("run")
    assert fba.simulate(result).success_rate == fba.simulate(few).success_rate > 0.5
    fba.export_controller(result, "c")
    fba.write_report(result, "report.html")


def test_a_goal_among_timed_obstacles_keeps_clear_of_them():
    avoid = [box | {"during": [i % 4, i % 4 + 1]} for i, box in enumerate(forest(2000))]
    goal = [{"x": [0, 100], "y": [0, 100]}]
    task = small.plane(TUBE | {"task.avoid": avoid, "task.goal": goal}).task
    for step in range(task.horizon + 1):
        parts, obstacles = task.regions[-1].at(step), task.avoid.at(step)
        assert parts
        for lower, upper in parts:
            assert not ((lower < obstacles.upper) & (upper > obstacles.lower)).all(axis=1).any()


@pytest.mark.parametrize("shape", [(), (0,), (50,), (4, 9)])
def test_containment_matches_brute_force(shape):
    rng = np.random.default_rng(0)
    lower = rng.integers(-6, 6, (40, 3)).astype(float)
    upper = np.where(rng.random(lower.shape) < 0.3, np.inf, lower + 2)
    values = [-1, 0, 1, 2, 3, np.nan, np.inf]
    points = rng.choice(values, (*shape, 3))
    each = points[..., None, :]
    expected = ((lower <= each) & (each <= upper)).all(axis=-1).any(axis=-1)
    assert np.array_equal(Boxes(lower, upper).contain(points), expected)
