"""A grid whose cells are too wide for its inputs says so, and so does its export."""

import warnings

import pytest

import fba
import fba.grid.export.writer
from fba.errors import InputWarning
from tests.support import small

BACKWARD = {"abstraction": "backward"}
STAY = {"horizon": 10, "stay": {"x": [-3, 3]}}
REACH = {"horizon": 10, "goal": {"x": [4, 6]}, "avoid": {"x": [-9, -4]}}


def swept_away():
    """A current that is stronger than the input carries it off the grid, within `stay`."""
    tables = small.line({"horizon": 30, "stay": {"x": [-50, 50]}}, limit=1, cells=21).to_dict()
    tables["method"] |= BACKWARD
    del tables["format"]
    return fba.build_problem(**tables | {"system": tables["system"] | {"offset": 2}})


@pytest.mark.parametrize(
    ("problem", "where"),
    [
        (lambda: small.line(STAY, limit=0.2, cells=20, method=BACKWARD), "near the start"),
        (lambda: small.line(STAY, limit=0.2, cells=21, method=BACKWARD), "in any cell"),
        (lambda: small.line(REACH, limit=0.3, cells=21, method=BACKWARD), "in any cell"),
        (lambda: small.line(REACH, limit=0.6, cells=21, method=BACKWARD), "that leaves its cell"),
        (swept_away, "after 5 decision(s)"),
    ],
)
def test_the_loss_and_the_advice_name_the_missing_actions(problem, where, monkeypatch):
    monkeypatch.setattr("fba.grid.advice.BUDGET", 0)  # the remedies have their own tests
    result = fba.synthesize(problem())
    assert result.bound == 0
    assert result.losses["no_action"] == pytest.approx(1)
    assert f"No action is enabled {where}" in result.advice[0]


def test_a_wall_is_not_blamed_on_the_actions():
    result = fba.synthesize(small.line(REACH | {"avoid": {"x": [1, 3.9]}}, limit=1))
    assert (result.bound, result.losses["no_action"]) == (0, 0)


@pytest.mark.parametrize("layout", ["compact", "policy"])
def test_an_export_warns_before_it_writes(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(fba.grid.export.writer, "write_model", None)
    problem = small.line(STAY, limit=0.2, cells=21, method=BACKWARD)
    with warnings.catch_warnings(action="error"), pytest.raises(InputWarning, match="in any cell"):
        fba.export_model(problem, tmp_path / "out", layout=layout)


def test_the_command_warns_of_a_bound_of_0_and_of_no_other(run):
    unsafe = small.DATA / "faults/unsafe-start.toml", "--set", "grid.cells=2"
    assert "Warning: The bound of this model is 0. The start" in run("export", *unsafe, "-o", "a")
    assert "is 0" in run("export", *unsafe, "-o", "b", "--json")["warnings"][0]
    assert "this controller is 0" in run("export", *unsafe, "--format", "c", "-o", "c")
    assert "Warning" not in run("export", small.DATA / "format-1/problem.toml", "-o", "d")
