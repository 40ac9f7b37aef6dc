"""Exports of a forward grid, solved by `check`, Storm and PRISM, against the native engine."""

import json
from dataclasses import replace

import pytest

import fba
from fba.explicit.queries import doubles
from fba.grid.forward.export import chosen, effort
from fba.grid.forward.model import Model
from tests.support.forward_kinds import ENDLESS, KINDS, NOISY, REACH, STAY, held_for_ever, on_a_line
from tests.support.marks import engines

pytestmark = pytest.mark.filterwarnings("ignore:The bound of this model is 0")


def checked(written, **options):
    answer = fba.check(written.folder, written.query.replace("Pmax=", "Pmaxmin="), **options).value
    return 1 - answer if written.query.startswith("R") else answer


@pytest.mark.parametrize("kind", KINDS)
def test_the_export_has_the_native_value_and_its_policy_is_certified(kind, here):
    written = fba.export_model(KINDS[kind](), "model", format="umb")
    native = json.loads((here / "model/manifest.json").read_text())["native_value"]
    assert 0.1 < native < 0.9999
    assert checked(written, policy="policy.csv") == pytest.approx(native, abs=1e-7)
    assert fba.verify("model", strategy="policy.csv").value == pytest.approx(native, abs=1e-7)


@pytest.mark.parametrize("kind", ["windows", "the filter's mean and stops", "no deadline"])
def test_the_policy_layout_keeps_more_until_it_loses_under_1e_7(kind, run, monkeypatch):
    monkeypatch.setattr(chosen, "LIKELY", (0.1, *chosen.LIKELY))
    written = fba.export_model(problem := KINDS[kind](), "model", layout="policy")
    found = run("inspect", "model", "--json")
    assert (found["valid"], found["choices"]) == (True, written.states)
    assert -1e-8 < fba.synthesize(problem).value - checked(written) < 1e-7


@engines("storm", "prism", "docker")
@pytest.mark.parametrize("kind", ["stops", "noisy readings", "no deadline"])
def test_each_engine_finds_the_native_value(engine, kind):
    result = fba.synthesize(problem := KINDS[kind](), engine=engine)
    assert (result.engine, result.disagreement) == (engine, None)
    assert result.checker_value == pytest.approx(fba.synthesize(problem).value, abs=1e-6)


@engines("storm", "prism")
def test_the_checkers_read_a_model_with_costs_in_the_language(engine, here):
    fba.export_model(on_a_line("x + u", cells=20, **NOISY), "model", format="prism-language")
    result = fba.verify("model", engine=engine)
    assert result.bound > 0.05 and result.disagreement is None


@engines("native", "storm", "prism")
def test_a_plant_that_nature_can_hold_for_ever_is_worth_nothing(engine, here):
    """The goal is a successor of the start, so with no leak the graph alone would give 1."""
    written = fba.export_model(held_for_ever(), "model")
    assert checked(written, engine=engine, checker=fba.CheckerOptions(timeout=60)) < 1e-12
    if engine == "native":
        assert fba.check("model", 'Pmaxmax=? [ F "goal" ]').value > 0.999
    else:
        result = fba.verify("model", engine=engine)
        assert (result.bound, result.disagreement) == (0, None)
        assert result.checker_value < 1e-12


def test_check_needs_no_factorisation_for_a_task_with_no_deadline(here, monkeypatch):
    """For the pendulum, one takes gigabytes and many minutes. The limits are scaled down."""
    monkeypatch.setattr(doubles, "_by_factors", lambda _: pytest.fail("it was factorised"))
    monkeypatch.setattr(doubles, "SMALL", 0)
    monkeypatch.setattr(doubles, "LARGE", 0)
    written = fba.export_model(on_a_line(task=ENDLESS, cells=200), "model", format="umb")
    native = json.loads((here / "model/manifest.json").read_text())["native_value"]
    assert checked(written) == pytest.approx(native, abs=1e-7)


def test_a_filter_whose_jumps_shrink_gets_the_same_states_in_every_pass(here):
    """Its decisions share their images, but not the window that the noise needs."""
    problem = on_a_line("x + 3 * u", STAY, process_covariance=0.01, **NOISY)
    initial = replace(problem.initial, covariance=problem.initial.covariance + 0.1)
    model = Model(replace(problem, initial=initial))
    forwards = [model.transition(k, 0).size for k in (0, 1, 2)]
    assert forwards == [Model(model.problem).transition(k, 0).size for k in (0, 1, 2)]
    assert len(set(forwards)) > 1


def test_a_longer_deadline_changes_only_the_query(here):
    short, long = (
        fba.export_model(on_a_line(task=REACH | {"horizon": steps}), str(steps))
        for steps in (2, 50)
    )
    assert (here / "2/model.tra").read_bytes() == (here / "50/model.tra").read_bytes()
    assert short.query != long.query


def test_an_arc_across_the_seam_labels_the_cells_at_both_ends(run):
    """Cells are pi / 12 wide, so [2.6, 3.9] holds two on each side."""
    fba.export_model(KINDS["a formula"](), "model", format="umb")
    labels = run("inspect", "model", "--json")["labels"]
    assert labels["region_low"] / labels["region_top"] == 4 / 6


def test_a_run_and_its_export_show_the_same_state_and_the_policys_input(run):
    (result := fba.synthesize(on_a_line())).save("run")
    written, found = run("export", "run", "-o", "model", "--json"), run("inspect", "run", "--json")
    assert found["valid"] and found["transitions"] == written["transitions"]
    state = "--state", "0.25@2", "--json"
    of_run = run("inspect", "run", *state)["state"]
    (taken,) = [action for action in of_run["actions"] if action.pop("chosen")]
    assert taken["input"] == result.controller.law([0.25], 2).offset.tolist()
    assert of_run == run("inspect", "model", *state)["state"]
    assert "applies u=0.5" in run("inspect", "model", *state[:2])


def test_a_parameter_is_no_coordinate_of_a_cell(run, here):
    fba.export_model(KINDS["a range"](), "model", format="umb")
    assert json.loads((here / "model/manifest.json").read_text())["coordinates"]["states"] == ["x"]
    shown = run("inspect", "model", "--state", "0.05@0")
    assert "Cells: 40 of x in [-2, 2]. " in shown
    assert "Cell 20: x in [0, 0.1]\n" in shown


def test_noisy_readings_get_the_policy_layout(run, here):
    fba.synthesize(on_a_line(**NOISY)).save("run")
    assert "policy layout" in run("export", "run", "-o", "model")
    assert json.loads((here / "model/manifest.json").read_text())["layout"] == "policy"
    assert "acting" in run("inspect", "run", "--state", "0.25@1")


def test_cells_that_are_left_open_are_as_many_as_a_checker_can_hold(here, monkeypatch):
    monkeypatch.setitem(effort.MOST_TRANSITIONS, "prism", 60_000)
    assert 15_000 < fba.export_model(on_a_line().with_cells(()), "model").transitions < 80_000


def test_a_model_that_is_too_large_is_refused_before_it_is_written(here):
    with pytest.raises(fba.InputError, match="limited to"):
        fba.export_model(on_a_line(cells=3000), "model", format="prism-language")
    assert not list(here.iterdir())
