"""The real Storm and PRISM on our exports, against the native engine."""

import json
import os
import subprocess
import sys
import time

import psutil
import pytest

import fba
from fba.explicit.tools import container
from fba.explicit.tools.prism import find_prism
from fba.grid.abstraction.imdp import Imdp
from fba.grid.engines.prism_output import read_vector
from fba.grid.engines.storm import storm_vectors
from fba.grid.export.manifest import read_manifest
from fba.grid.induction import optimise
from tests.support import small
from tests.support.marks import engines

MODELS = {"2D": small.plane, "4D": small.uav}


def native_values(problem, manifest, k):
    """{state: value} for the states of decision k."""
    imdp = Imdp(problem)
    solution, found = optimise(imdp), {}
    for block in manifest.blocks:
        if block.decision != min(k, manifest.last_layer):
            continue
        if block.kind in ("action", "offer"):
            successors = imdp.successor_values(k, block.stage, solution.values[k + 1])
            offers = successors[imdp.grid.size : -2]
            values = (
                offers
                if block.kind == "offer"
                else imdp.layer(k).transitions[block.stage].expectation(successors)
            )
        else:
            own = solution.values[k, block.stage]
            ends = [1, 0, 0][: block.size]
            values = {
                "cell": own[:-1],
                "start": own[-1:],
                "initial": [solution.value],
                "end": ends,
            }[block.kind]
        found |= dict(enumerate(values, block.first))
    return found


def assert_equal_in_every_state(problem, manifest, answers, decisions):
    """`answers(k)` is the checker's vector for the states of decision k."""
    seen = set()
    for k in decisions:
        expected = native_values(problem, manifest, k)
        values = manifest.value_of(answers(k))[list(expected)]
        if manifest.objective == "cost" and k == 0:
            values[1] = 0  # failure has been paid for by then
        assert values == pytest.approx(list(expected.values()), abs=1e-6, rel=0)
        seen |= set(expected)
    return seen


def assert_storm_agrees(problem, layout, folder):
    fba.export_model(problem, folder / "model", format="drn", layout=layout)
    manifest = read_manifest(folder / "model")
    decisions = range(manifest.decisions + (not manifest.folded))
    queries = [manifest.query("storm", k) for k in decisions]
    vectors, _ = storm_vectors(folder / "model", manifest, queries, folder, fba.CheckerOptions())
    seen = assert_equal_in_every_state(problem, manifest, lambda k: vectors[k], decisions)
    assert len(seen) == manifest.numbering(folder).states
    assert 0.1 < manifest.native_value < 0.9999


@pytest.mark.storm
@pytest.mark.parametrize(
    ("model", "method", "layout"),
    [
        ("2D", "risk", "compact"),
        ("4D", "risk", "flat"),
        ("4D", "risk-two-phase", "compact"),
        ("2D", "paper", "flat"),
        ("2D", "paper-two-phase", "compact"),
        ("4D", "paper-two-phase", "flat"),
    ],
)
def test_storm_equals_native_in_every_state(model, method, layout, tmp_path):
    assert_storm_agrees(MODELS[model](small.METHODS[method]), layout, tmp_path)


OTHERS = {
    "stops": small.stops,
    "safety": small.hover,
    "wide intervals": lambda: small.plane({"method.interval": 0.002}),
    "every-step margins": lambda: small.uav({"method.bound": "margin"}),
}


@pytest.mark.storm
@pytest.mark.parametrize(
    ("case", "layout"), list(zip(OTHERS, ["compact", "flat"] * 2, strict=True))
)
def test_storm_equals_native_on_other_tasks(case, layout, tmp_path):
    assert_storm_agrees(OTHERS[case](), layout, tmp_path)


def assert_sound_and_optimal(result):
    assert result.disagreement is None
    assert result.checker_value == pytest.approx(result.value, abs=1e-6)
    assert result.value == pytest.approx(fba.synthesize(result.problem).value, abs=1e-6)
    assert not fba.simulate(result, runs=3000).contradicted


@engines("storm", "prism", "docker")
@pytest.mark.parametrize(
    "problem",
    [small.stops, small.hover, lambda: small.uav(small.METHODS["paper-two-phase"])],
    ids=["stops", "safety", "paper"],
)
def test_each_engine_returns_a_controller_that_meets_its_bound(engine, problem, here):
    result = fba.synthesize(problem(), engine=engine)
    assert result.engine == engine
    assert_sound_and_optimal(result)
    assert not list((here.parent / "scratch").iterdir())


@pytest.mark.storm
@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("risk", {"task.horizon": 1}),
        ("risk", {"initial.mean": [0, 0, 0, 0]}),
        ("paper", {"initial.mean": [0, 0, 0, 0]}),
        ("paper", {"initial.mean": [-4, 0, -1, 0]}),
    ],
)
def test_tasks_that_are_settled_at_the_start(method, changes):
    assert_sound_and_optimal(
        fba.synthesize(small.uav(small.METHODS[method] | changes), engine="storm")
    )


@pytest.mark.storm
@pytest.mark.parametrize(
    ("method", "form"),
    [("risk", "prism-language"), ("paper-two-phase", "prism"), ("paper-two-phase", "umb")],
)
def test_storm_checks_every_format(method, form, tmp_path):
    fba.export_model(
        small.uav(small.METHODS[method] | {"task.horizon": 4}), tmp_path / "model", format=form
    )
    assert_sound_and_optimal(result := fba.verify(tmp_path / "model", engine="storm"))
    assert result.bound > 0.1


@pytest.mark.storm
def test_storm_agrees_on_the_thermostat():
    problem = fba.load_problem("thermostat", overrides={"grid.cells": 9})
    assert_sound_and_optimal(result := fba.synthesize(problem, engine="storm"))
    assert result.bound > 0.5


@engines("prism", "docker")
@pytest.mark.parametrize(
    "form", ["prism", "prism-language", pytest.param("umb", marks=pytest.mark.storm)]
)
@pytest.mark.parametrize("layout", ["compact", "flat"])
@pytest.mark.parametrize(("model", "method"), [("2D", "paper-two-phase"), ("4D", "risk")])
def test_prism_checks_every_format_it_reads(engine, form, layout, model, method, tmp_path):
    fba.export_model(
        MODELS[model](small.METHODS[method]), tmp_path / "a: b", format=form, layout=layout
    )
    assert_sound_and_optimal(fba.verify(tmp_path / "a: b", engine=engine))


@pytest.mark.prism
def test_prism_checks_a_drn_export(tmp_path):
    fba.export_model(small.plane(), tmp_path / "model", format="drn")
    assert_sound_and_optimal(fba.verify(tmp_path / "model", engine="prism"))


@pytest.mark.prism
@pytest.mark.parametrize("method", ["risk", "paper"])
@pytest.mark.parametrize("model", MODELS)
def test_the_manifests_command_makes_prism_equal_native_in_every_state(model, method, tmp_path):
    problem, folder = MODELS[model](small.METHODS[method]), tmp_path / "model"
    fba.export_model(problem, folder)
    command = json.loads((folder / "manifest.json").read_text())["prism_command"]
    subprocess.run(
        [find_prism(fba.CheckerOptions()), *command[1:]],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    manifest = read_manifest(folder)
    vector = read_vector(folder / "values.txt", manifest, manifest.numbering(folder))
    assert_equal_in_every_state(
        problem, manifest, lambda k: vector.copy(), range(manifest.decisions + 1)
    )
    assert_sound_and_optimal(
        fba.verify(folder, vector=folder / "values.txt", strategy=folder / "strategy.txt")
    )


@engines("storm", "prism")
def test_an_edited_model_cannot_raise_the_bound(engine, run, here):
    honest = fba.synthesize(small.plane()).bound
    fba.export_model(small.plane(), "model")
    lines = (here / "model/model.trew").read_text().splitlines()
    free = [
        line.rpartition(" ")[0] + " 0" if float(line.split()[3]) < 1 else line for line in lines[1:]
    ]
    (here / "model/model.trew").write_text("\n".join([lines[0], *free]))
    found = run("verify", "model", "--engine", engine, "--json", status=1)
    assert found["checker_value"] > honest + 1e-4
    assert found["bound"] <= honest + 1e-9
    assert "differs" in found["disagreement"]


@pytest.mark.prism
def test_prisms_error_is_caught_although_it_exits_with_zero(run, here):
    fba.export_model(small.plane(), "model")
    (here / "model/model.tra").write_text("nonsense\n")
    assert "PRISM failed: Error:" in run("verify", "model", "--engine", "prism", status=3)


ENDLESS = "dtmc module m x : bool; [] true -> (x'=!x); endmodule"
FOR_EVER = ["model.prism", "-sim", "-simpathlen", "2000000000", "-pf", "P=? [F<=2000000000 false]"]


def fba_containers():
    runtime = next(iter(container.running_runtimes(fba.CheckerOptions())))
    listed = subprocess.run(
        [runtime, "ps", "--all", "--format", "{{.Names}}"],
        capture_output=True,
        text=True,
        check=True,
    )
    return listed.stdout


@pytest.mark.container
def test_the_container_takes_any_folder_and_leaves_the_callers_files(tmp_path):
    work = tmp_path / 'a: "b", c'
    fba.export_model(small.plane(), work)
    container.launch(read_manifest(work).prism_arguments(), work, fba.CheckerOptions())
    assert (work / "values.txt").stat().st_uid == os.getuid()
    assert not fba.verify(work, vector=work / "values.txt", strategy=work / "strategy.txt").warnings


@pytest.mark.container
def test_no_container_outlives_a_time_out(tmp_path, monkeypatch):
    names, popen = [], subprocess.Popen

    def spy(command, **options):
        names.extend(command[at + 1] for at, word in enumerate(command) if word == "--name")
        return popen(command, **options)

    monkeypatch.setattr(subprocess, "Popen", spy)
    (tmp_path / "model.prism").write_text(ENDLESS)
    with pytest.raises(fba.CheckerError, match="time limit"):
        container.launch(FOR_EVER, tmp_path, fba.CheckerOptions(timeout=3))
    assert names[0] not in fba_containers()


@pytest.mark.container
def test_a_missing_image_names_the_command_that_builds_it(run):
    options = "--engine", "docker", "--image", "localhost/fba-absent", "--set", "task.horizon=1"
    assert "fba build-image" in run("solve", "thermostat", *options, status=3)


@engines("storm", "prism")
def test_the_checkers_agree_on_slanted_boxes_with_windows(engine):
    problem = fba.load_problem("gate", overrides={"grid.cells": 15})
    result = fba.synthesize(problem, engine=engine)
    assert 0.1 < result.checker_value == pytest.approx(fba.synthesize(problem).value, abs=1e-6)


@pytest.mark.container
def test_no_container_outlives_a_kill(tmp_path):
    (tmp_path / "model.prism").write_text(ENDLESS)
    code = "import fba, pathlib; from fba.explicit.tools.container import launch; "
    code += f"launch({FOR_EVER!r}, pathlib.Path({str(tmp_path)!r}), fba.CheckerOptions())"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not (
            started := [p for p in psutil.Process(process.pid).children() if "start" in p.cmdline()]
        ):
            assert process.poll() is None
            time.sleep(0.3)
        name = started[0].cmdline()[-1]
        assert name in fba_containers()
        process.kill()
    assert any(time.sleep(0.5) or name not in fba_containers() for _ in range(60))


POLICY_CASES = OTHERS | {
    "4D": small.uav,
    "two-phase": lambda: small.plane(small.METHODS["paper-two-phase"]),
    "done at the start": lambda: small.uav({"initial.mean": [0, 0, 0, 0]}),
    "hopeless": lambda: small.uav(small.PAPER | {"task.horizon": 1}),
    "a stop at the start": lambda: small.stops({"initial.mean": [-0.7, 0.5]}),
}


@pytest.mark.parametrize("case", POLICY_CASES)
def test_the_policy_layout_loses_at_most_1e_7(case, run):
    problem = POLICY_CASES[case]()
    written = fba.export_model(problem, "model", layout="policy")
    found, manifest = run("inspect", "model", "--json"), read_manifest(written.folder)
    assert (found["valid"], found["choices"]) == (True, written.states)
    assert found["unreachable"] <= 3  # of the end states
    lost = manifest.native_value - manifest.value_of(fba.check("model", written.query).value)
    assert -1e-10 < lost < 1e-7


@engines("storm", "prism", "docker")
@pytest.mark.parametrize("form", ["prism", "drn", "prism-language", "umb"])
def test_every_engine_verifies_the_policy_layout_in_every_format(engine, form, tmp_path):
    problem = small.line({"horizon": 4, "visit": {"x": [1, 2]}, "goal": {"x": [-1, 0]}}, noise=0.1)
    fba.export_model(problem, tmp_path / "model", format=form, layout="policy")
    assert 0.3 < read_manifest(tmp_path / "model").native_value < 0.999
    assert_sound_and_optimal(fba.verify(tmp_path / "model", engine=engine))


@pytest.mark.storm
def test_a_refined_grid_is_confirmed_through_its_policy():
    problem = small.uav({"task.threshold": 0.995})
    refined = fba.synthesize(problem, refine=True, engine="storm", layout="policy")
    assert len(refined.attempts) > 1
    assert_sound_and_optimal(refined)


@pytest.mark.storm
@pytest.mark.parametrize("form", ["drn", "prism-language", "umb"])
def test_storm_parses_its_query_file_as_it_stands(form, tmp_path):
    fba.export_model(small.hover(), tmp_path / "model", format=form, layout="policy")
    manifest, name = read_manifest(tmp_path / "model"), "model" if form == "drn" else "storm"
    query = (tmp_path / f"model/{name}.props").read_text()
    vectors, _ = storm_vectors(
        tmp_path / "model", manifest, [query], tmp_path, fba.CheckerOptions()
    )
    assert 1 - vectors[0, manifest.initial_state] == pytest.approx(manifest.native_value, abs=1e-6)


@engines("storm", "prism")
def test_a_paper_instance_is_confirmed_through_its_policy(engine):
    assert_sound_and_optimal(
        fba.synthesize(fba.load_problem("uav-2d"), engine=engine, layout="policy")
    )
