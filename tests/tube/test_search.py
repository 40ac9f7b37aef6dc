"""If a tube exists, the search finds it."""

from pathlib import Path

import pytest

import fba
from tests.support import true_plant
from tests.support.planted_problems import FAMILIES, forest_problem, maze_problem, pair, planted

CASES = Path(__file__).parents[1] / "data" / "search"
EASY = "bays bugtrap door layby maze7 narrowgap overtake rod8 serpentine8 smallgoal speed-limit"


def bound_of(spec):
    return fba.synthesize(fba.build_problem(**spec)).bound


@pytest.mark.parametrize("name", [*EASY.split(), "twogaps"])
def test_mazes_traps_and_timed_obstacles(name):
    result = fba.synthesize(fba.load_problem(CASES / f"{name}.toml"))
    assert result.bound >= 0.999
    assert true_plant.simulate(result.problem.to_dict(), result.controller, 300).rate == 1


@pytest.mark.parametrize("wall", [2.7, 3.0, 3.2, 3.55, 4.0])
def test_a_wall_further_off_is_no_harder(wall):
    settings = {"task.stay": {"x": [-1, wall]}}
    assert fba.synthesize(fba.load_problem(CASES / "brake.toml", overrides=settings)).bound > 0.99


def test_weak_feedback_is_found_where_strong_feedback_saturates():
    """At full input, y is N(1.5, 1) at step 6, and a half-space must be clear from there."""
    assert fba.synthesize(fba.load_problem(CASES / "straddle.toml")).bound > 0.69


@pytest.mark.parametrize("seed", [500])
@pytest.mark.parametrize("family", FAMILIES)
def test_planted_problems(family, seed):
    assert bound_of(planted(family, seed).spec) >= 0.99


@pytest.mark.parametrize("family", list(FAMILIES)[::3])
def test_a_looser_problem_gets_no_lower_bound(family):
    _, before, after = pair(family, 504)
    assert bound_of(after) >= bound_of(before) - 0.01 > 0.9


def test_large_maps():
    assert bound_of(maze_problem(10, 0)) >= 0.999
    assert bound_of(forest_problem(2000, 0)) >= 0.999


@pytest.mark.parametrize("name", ["zigzag-to-goal", "zigzag-by-stop"])
def test_one_input_takes_two_states_round_a_wall_in_a_few_long_steps(name):
    result = fba.synthesize(fba.load_problem(CASES.with_name("faults") / f"{name}.json"))
    assert result.bound >= 0.999
    assert not fba.simulate(result, runs=500).contradicted
