"""Files that the forward grid saved in format 4. Every later release must open them."""

import json
import shutil

import numpy as np
import pytest

import fba
from fba.sweeps import journal
from tests.support import small
from tests.support.marks import engines

SAVED = small.DATA / "format-4" / "forward"


def saved_bound(name):
    return json.loads((SAVED / name / "run.json").read_text())["result"]["bound"]


@pytest.mark.parametrize("name", ["exact", "readings", "filter"])
def test_a_run_gives_the_same_bound_and_inputs(name, run):
    result = fba.load_result(SAVED / name)
    assert (result.bound, result.warnings) == (saved_bound(name), [])
    agent, recorded = result.controller.start(), json.loads((SAVED / "inputs.json").read_text())
    inputs = np.array([agent.step(y) for y in recorded[name]["y"]])
    assert inputs == pytest.approx(np.array(recorded[name]["u"]))
    assert run("inspect", SAVED / name, "--json")["valid"]
    assert fba.load_problem(SAVED / f"{name}.toml").name == result.problem.name


def test_an_export_still_shows_its_cells_and_takes_a_policy(run):
    assert "applies u=-0.6" in run("inspect", SAVED / "export", "--state", "3@0")
    fba.check(SAVED / "export", 'Pmaxmin=? [ F "goal" ]', policy="policy.csv")
    result = fba.verify(SAVED / "export", strategy="policy.csv")
    assert result.bound == pytest.approx(saved_bound("exact"), abs=1e-6)


def test_prisms_answer_to_an_export_still_verifies():
    answer = SAVED / "answer"
    result = fba.verify(
        SAVED / "export", vector=answer / "values.txt", strategy=answer / "strategy.txt"
    )
    assert result.disagreement is None
    assert result.bound == pytest.approx(saved_bound("exact"), abs=1e-6)


@engines("storm", "prism")
def test_an_export_still_verifies(engine):
    assert fba.verify(SAVED / "export", engine=engine).disagreement is None


def test_a_sweep_can_still_be_resumed(here):
    """A later release solves its points anew, but must take the folder as fba's."""
    points = journal.resume(shutil.copytree(SAVED / "sweep", here / "sweep"), force=False)
    assert [point["bound"] for point in points.values()][1:] == [saved_bound("exact")]
