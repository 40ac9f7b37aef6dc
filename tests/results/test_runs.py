"""Saved runs: whole or not at all, never misread, and readable by every later release."""

import json
import os
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fba
from tests.support import small
from tests.support.damage import damaged, damages

RELEASED = small.DATA / "format-1"


@pytest.mark.parametrize("problem", [small.stops, small.hover, lambda: small.uav(small.PAPER)])
def test_a_run_comes_back_as_it_was_saved(problem, tmp_path):
    result = fba.synthesize(problem())
    result.save(tmp_path / "run")
    loaded = fba.load_result(tmp_path / "run")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.problem.to_dict() == result.problem.to_dict()
    assert fba.simulate(loaded, runs=500) == fba.simulate(result, runs=500)


def test_files_of_format_one_still_open(run):
    result = fba.load_result(RELEASED / "run")
    recorded = json.loads((RELEASED / "inputs.json").read_text())
    assert not result.warnings
    agent = result.controller.start()
    assert np.array([agent.step(y) for y in recorded["y"]]) == pytest.approx(
        np.array(recorded["u"])
    )
    assert fba.load_problem(RELEASED / "problem.toml").to_dict() == result.problem.to_dict()
    assert run("inspect", RELEASED / "run", "--json")["valid"]
    assert run("inspect", RELEASED / "export", "--json")["valid"]


@pytest.mark.parametrize(
    ("version", "name"),
    [
        (2, "tube"),
        (2, "grid"),
        (3, "goal"),
        (3, "steady"),
        (3, "equations"),
        (3, "formula-grid"),
        (3, "formula-tube"),
        (4, "blinking"),
    ],
)
def test_files_of_later_formats_still_open(version, name, run):
    folder = small.DATA / f"format-{version}"
    agent = fba.load_result(folder / name).controller.start()
    recorded = json.loads((folder / "inputs.json").read_text())
    assert np.array([agent.step(y) for y in recorded["y"]]) == pytest.approx(
        np.array(recorded[name])
    )
    assert run("inspect", folder / name, "--json")["valid"]
    own = folder / f"{name.partition('-')[0]}.toml"
    assert fba.load_problem(*[own] if own.exists() else (folder / "problem.toml", name)).extras


def test_a_run_keeps_the_plant_as_it_was_written():
    folder = small.DATA / "format-3"
    problem = fba.load_result(folder / "goal").problem
    assert problem.as_written() == fba.load_problem(folder / "problem.toml", "goal").as_written()
    assert (problem.as_written()["system"]["A"], problem.sample_period) == ([[-0.5]], 0.25)


@pytest.mark.storm
def test_an_export_of_format_one_still_verifies():
    assert fba.verify(RELEASED / "export").bound == pytest.approx(
        fba.load_result(RELEASED / "run").bound, abs=1e-6
    )


def test_only_an_earlier_run_is_replaced(run, here):
    result = fba.synthesize(small.plane())
    result.save("run")
    fba.synthesize(small.uav()).save("run")
    assert len(fba.load_result("run").problem.system.A) == 4
    (here / "run/notes.txt").write_text("mine")
    assert "notes.txt" in run("solve", "thermostat", "-o", "run", status=2)
    assert "is a file" in run("solve", "thermostat", "-o", "run/notes.txt", status=2)
    assert "not part of an fba export" in run("export", "thermostat", "-o", "run", status=2)
    assert (here / "run/notes.txt").read_text() == "mine"


def test_an_interrupted_save_leaves_the_earlier_run(here, monkeypatch):
    earlier = fba.synthesize(small.plane())
    earlier.save("run")

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fba.synthesize(small.uav()).save("run")
    assert [path.name for path in here.iterdir()] == ["run"]
    assert fba.load_result("run").bound == earlier.bound


def test_the_current_folder_can_be_the_run_on_a_disk_without_links(here, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    fba.synthesize(small.plane()).save(".")
    (later := fba.synthesize(small.uav())).save(".")
    assert len(list(here.iterdir())) == 4
    assert fba.load_result(".").bound == later.bound


def test_a_newer_format_is_refused(run, here):
    index = shutil.copytree(RELEASED / "run", here / "run") / "run.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"format": 5}))
    assert "Upgrade fba" in run("simulate", "run", status=2)
    assert "no run.json" in run("simulate", ".", status=2)


@settings(max_examples=200)
@given(st.sampled_from(["run.json", "problem.json", "controller.npz"]), damages)
def test_a_damaged_run_is_refused_or_unchanged(tmp_path_factory, name, damage):
    folder = shutil.copytree(RELEASED / "run", tmp_path_factory.mktemp("damaged") / "run")
    (folder / name).write_bytes(damaged((folder / name).read_bytes(), damage))
    try:
        loaded = fba.load_result(folder)
    except fba.InputError:
        return
    original = fba.load_result(RELEASED / "run")
    assert loaded.to_dict() == original.to_dict()
    assert loaded.problem.to_dict() == original.problem.to_dict()
    assert np.array_equal(loaded.controller.actions, original.controller.actions)
