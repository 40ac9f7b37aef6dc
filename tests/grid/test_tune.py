"""Tuning chooses the group, the domain and the targets, and its bounds hold."""

import shlex

import numpy as np
import pytest

import fba
from fba.grid.tuning.mesh import Mesh
from tests.support import small

TUNE = fba.Refinement(tune=True)


@pytest.mark.parametrize(
    ("model", "least"),
    [
        ("anaesthesia", 0.95),
        ("quadcopter", 0.75),
        ("rendezvous-box", 0.7),
    ],
)
def test_real_plants_get_a_grid_that_works(model, least):
    problem = fba.load_problem(model, "domain", overrides={"task.threshold": least})
    result = fba.synthesize(problem, refine=TUNE)
    assert result.satisfied and result.abstraction == "backward"
    assert (result.problem.grid.lower >= problem.grid.lower).all()
    assert (result.problem.grid.upper <= problem.grid.upper).all()
    assert not fba.simulate(result, runs=4000).contradicted


def test_the_tuned_grid_is_saved_and_can_be_solved_again(run):
    problem = "rendezvous-box", "--variant", "domain", "--set", "task.threshold=0.7"
    again = shlex.split(
        run("solve", *problem, "--tune", "-o", "run").split("again: ")[1].splitlines()[0]
    )
    saved = run("inspect", "run", "--json")
    assert saved["valid"]
    assert run("solve", *problem, *again, "--json")["bound"] == pytest.approx(saved["bound"])


def test_a_given_group_is_kept_and_refinement_keeps_the_domain_too():
    problem = small.plane({"method.group": 2, "task.horizon": 6, "task.threshold": 0.5})
    assert {a["group"] for a in fba.synthesize(problem, refine=TUNE).attempts} == {2}
    refined = fba.synthesize(
        small.plane({"task.threshold": 0.99}), refine=fba.Refinement(seconds=0.2)
    )
    assert np.array_equal(refined.problem.grid.lower, problem.grid.lower)
    assert refined.controller.group == 1


@pytest.mark.parametrize(
    ("problem", "changes", "least"),
    [
        (small.stops, {}, 0.3),
        (small.hover, {}, 0.3),
        (small.uav, small.PAPER, 0.3),
        (small.uav, {"task.horizon": 1, "initial.mean": [0, 0, 0.5, 0]}, 0.9),  # no decision
    ],
)
@pytest.mark.parametrize("is_spent", [True, False])
def test_any_task_and_budget_give_a_result(problem, changes, least, is_spent):
    """With time to spare it must beat the given grid, which the threshold tells it to stop at."""
    given = fba.synthesize(problem(changes)).bound
    wanted = given if "task.horizon" in changes else given + 0.1 * (1 - given)
    budget = fba.Refinement(tune=True, seconds=1e-3 if is_spent else 100)
    result = fba.synthesize(problem(changes | {"task.threshold": wanted}), refine=budget)
    assert result.bound >= (given - 0.02 if is_spent else wanted) > least
    assert result.bound == max(attempt["bound"] or 0 for attempt in result.attempts)
    assert not fba.simulate(result, runs=2000).contradicted


def test_a_mesh_has_a_target_on_its_anchor_and_the_start_inside():
    rng, problem = np.random.default_rng(0), small.plane()
    domain = problem.grid
    for _ in range(300):
        anchor, *corners = rng.uniform(domain.lower + 0.02, domain.upper - 0.02, (3, 2))
        grid = Mesh(
            problem, 1, anchor, *np.sort(corners, axis=0), 10 ** rng.uniform(-2, 1, 2)
        ).problem.grid
        assert grid.centre(grid.locate(anchor)) == pytest.approx(anchor, abs=1e-7)
        assert grid.contains(problem.initial.mean)
        assert domain.contains(np.array([grid.lower, grid.upper])).all()
