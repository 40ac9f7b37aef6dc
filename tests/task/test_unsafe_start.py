"""A start that has failed the task is answered at once, by either method."""

import pytest

import fba
import fba.grid.advice
import fba.tube.advice
import fba.tube.solve
from fba.problem.unsafe_start import why_start_fails
from tests.support import small

CASE = small.DATA / "faults/unsafe-start.toml"
STAY = {"horizon": 10, "stay": {"x": [1, 3]}}
REACH = {"horizon": 10, "goal": {"x": [4, 6]}, "avoid": [{"x": [-9, -8]}, {"x": [-1, 1]}]}


@pytest.fixture
def no_search(monkeypatch):
    for module, name in (
        (fba.tube.solve, "search"),
        (fba.tube.solve, "piloted"),
        (fba.tube.advice, "try_out"),
        (fba.grid.advice, "remedies"),
    ):
        monkeypatch.delattr(module, name)


def assert_answered(problem, fault):
    result = fba.synthesize(problem)
    assert result.bound == 0
    assert result.losses["start"] == pytest.approx(1)
    (advice,) = result.advice
    assert advice.startswith(f"The start is unsafe: initial.mean {fault}")


@pytest.mark.parametrize("bound", ["risk", "tube"])
def test_the_cause_is_named_without_a_search(bound, no_search):
    assert_answered(fba.load_problem(CASE, overrides={"method.bound": bound}), "breaks G (!a)")
    assert_answered(small.line(STAY, method={"bound": bound}), "has x = 0, outside task.stay")
    assert_answered(small.line(REACH, method={"bound": bound}), "is inside task.avoid[1]")


def test_so_it_is_for_an_until_a_steady_law_and_a_nonlinear_output(no_search):
    until = {"method.bound": "tube", "task.formula": "(b U a) | (!c U (b & F d))"}
    assert_answered(
        fba.load_problem(CASE, overrides=until | {"initial.mean": [1, 9]}), "breaks (b U a) |"
    )
    long = STAY | {"horizon": 10**6}
    assert_answered(small.line(long, method={"bound": "tube"}), "has x = 0")
    task, outputs = {"horizon": 5, "stay": {"r": [1, 2]}}, {"r": "x^2"}
    assert_answered(small.by_equations({"x": "sin(x) + u1"}, task=task, outputs=outputs), "has r")


@pytest.mark.parametrize(
    ("stay", "spread"),
    [({"x": [0, 3]}, 0), ({"x": [0.1, 3]}, 0.01), ({"x": [1, 3], "during": [2, 10]}, 0.01)],
    ids=["on the face", "one deviation out", "a later window"],
)
def test_a_start_that_may_be_safe_is_searched(stay, spread):
    assert why_start_fails(small.line(STAY | {"stay": stay}, spread=spread)) is None


def test_its_tube_can_be_saved_and_run(run):
    run("solve", CASE, "--tube", "-o", "run")
    assert run("inspect", "run", "--json")["valid"]
    assert run("simulate", "run", "--runs", 100, "--json")["success_rate"] == 0
