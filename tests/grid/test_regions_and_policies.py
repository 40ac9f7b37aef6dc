"""An export's labels and coordinates, and `verify` on the policy that `check` writes."""

import json

import numpy as np
import pytest

import fba
from fba.explicit.sources.opening import understood
from tests.support import small
from tests.support.marks import engines

pytestmark = pytest.mark.filterwarnings("ignore:.*(is not used in|bound of this model is 0)")
NAMES = ["goal", "a b", "a_b", "温度", "湿度", "module"]


def named_regions():
    """On cells of width 0.5, region i holds i + 1 whole cells."""
    regions = {name: {"x": [-0.2, 0.5 * (at + 1)]} for at, name in enumerate(NAMES)}
    task = {"task.goal": [], "task.avoid": [], "task.formula": "F goal", "task.horizon": 2}
    grid = {"grid": {"lower": [-3, -3], "upper": [3, 3], "cells": [12, 1]}, "input.upper": 9}
    return small.plane(task | grid | {"regions": regions, "input.lower": -9})


@pytest.mark.parametrize(("form", "layout"), [("prism", "compact"), ("umb", "policy")])
def test_labels_are_on_the_cells_that_the_manifest_puts_in_their_regions(form, layout, here):
    task = (problem := small.stops()).task
    fba.export_model(problem, "model", format=form, layout=layout)
    manifest = json.loads((here / "model/manifest.json").read_text())
    assert manifest["regions"]["visit_1"] == "task.visit[1]"
    fba.export_model(problem, "named", layout=layout)
    model, named = (
        understood(next(here.glob("model/model.[tu][rm][ab]"))),
        understood(here / "named/model.tra"),
    )
    place = {key: np.array(value) for key, value in manifest["coordinates"].items()}
    lower = named.column("index")[:, None] // place["strides"] % place["cells"] * place["width"]
    lower += place["lower"]
    is_cell = named.column("kind") == list(manifest["state_kinds"]).index("cell")
    boxes = [*task.goal, *task.avoid, *task.visit, *task.stay]
    for label, (low, high) in zip(manifest["regions"], boxes, strict=True):
        inside = ((lower >= low - 1e-12) & (lower + place["width"] <= high + 1e-12)).all(axis=1)
        assert model.labels[label].tolist() == np.flatnonzero(is_cell & inside).tolist()
    assert len(model.labels["visit_0"])


def test_any_name_gets_a_label_of_its_own(run):
    fba.export_model(named_regions(), "model", format="drn")
    found = run("inspect", "model", "--json")
    label_of = {key: label for label, key in found["regions"].items()}
    counts = [found["labels"][label_of[f"regions.{name}"]] for name in NAMES]
    assert counts == [counts[0] * (at + 1) for at in range(len(NAMES))]
    assert (found["valid"], found["labels"]["goal"]) == (True, 1)
    assert label_of["regions.a_b"] == "region_a_b"
    assert "12 of x in [-3, 3]" in run("inspect", "model")


@engines("storm", "prism")
def test_the_checkers_read_those_labels_in_the_language(engine, here):
    fba.export_model(named_regions(), "model", format="prism-language")
    assert not fba.verify("model", engine=engine).disagreement


@pytest.mark.parametrize(
    ("method", "layout", "form", "name"),
    [
        ("risk", "compact", "prism", "policy.csv"),
        ("risk", "policy", "umb", "policy.json"),
        ("paper", "flat", "drn", "policy.json"),
        ("paper-two-phase", "compact", "umb", "policy.csv"),
        pytest.param("risk", "flat", "prism-language", "policy.csv", marks=pytest.mark.storm),
    ],
)
def test_verify_takes_the_policy_of_check(method, layout, form, name, run):
    task = {"horizon": 3, "goal": {"x": [2, 8]}}
    problem = small.line(task, noise=0.5, limit=4, cells=7 if form == "prism-language" else 15)
    problem = problem if method == "risk" else small.uav(small.METHODS[method])
    written = fba.export_model(problem, "model", format=form, layout=layout)
    query = written.query.replace("Pmax=", "Pmaxmin=")
    run("check", "model", "--query", query, "--policy", name)
    found = run("verify", "model", "--policy", name, "--json")
    assert 0.1 < found["value"] == pytest.approx(fba.synthesize(problem).value, abs=1e-6)


def test_a_poor_policy_gets_its_own_bound_and_a_foreign_one_is_refused(run, here):
    fba.export_model(small.plane(), "model")
    run("check", "model", "--query", 'Rmaxmax=? [ F "done" ]', "--policy", "worst.csv")
    assert run("verify", "model", "--strategy", "worst.csv", "--json")["bound"] < 0.01
    for text, said in {
        "state,choice,action\n99999,0,a1\n": "row 1",
        "state,choice,action\n-1,0,a1\n": "row 1",
        "state,choice,action\n5,0,a999\n": "row 1",
        "state,choice,action\n5,0,north\n": "row 1",
        "state,choice,action\n": "no rows",
        '{"kind": "fba policy", "policy": [{"sta': "cut short",
        '{"policy": [3]}': "row 1",
    }.items():
        (here / "bad.csv").write_text(text)
        assert said in run("verify", "model", "--policy", "bad.csv", status=2)
