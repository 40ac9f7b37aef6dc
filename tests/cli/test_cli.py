"""The commands as a user meets them."""

import json
import re
import signal
import subprocess
import sys
import zipfile

import pytest

import fba
from tests.support import small

FBA = sys.executable, "-m", "fba"


def test_solve_then_simulate(run):
    solved = run("solve", "package-delivery", "--variant", "20x20", "-o", "run", "--json")
    assert {"bound", "value", "satisfied", "cells", "engine", "seconds"} <= set(solved)
    assert (solved["cells"], solved["method"], solved["check"]) == (400, "risk", "every-step")
    simulated = run("simulate", "run", "--runs", 500, "--seed", 3, "--json")
    assert simulated["bound"] == solved["bound"] <= simulated["confidence_interval"][1]
    assert simulated == run("simulate", "run", "--runs", 500, "--seed", 3, "--json")
    assert "runs: is 0" in run("simulate", "run", "--runs", 0, status=2)


def test_the_papers_method_deducts_for_every_step_checked(run):
    for options, steps in (((), 13), (("--set", "method.check=every-step"), 25)):
        solved = run("solve", "uav-2d", "--variant", "low-noise", "--paper", *options, "--json")
        assert solved["value"] - solved["bound"] == pytest.approx(0.001 * steps)


def test_a_threshold_that_is_not_met_still_saves_the_run(run):
    assert "NOT met" in run(
        "solve", "uav-2d", "--set", "task.threshold=0.99", "-o", "run", status=1
    )
    assert fba.load_result("run").satisfied is False


def test_the_bound_is_never_rounded_up_for_show():
    result = fba.synthesize(small.line({"horizon": 5, "goal": [{"x": [1, 5]}]}))
    assert 0.99999 < result.bound < 1
    shown = float(re.search(r"at least ([\d.]+),", str(result))[1])
    assert result.bound - 0.1 * (1 - result.bound) < shown <= result.bound
    assert "at every plant step" in result.guarantee


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (["input={lower=-0.01,upper=0.01}"], "No action is enabled near the start"),
        (["method.bound=margin", "task.goal=[{x=[-4,-3]}]"], "is empty"),
        (["method.bound=margin", "initial.mean=[1.5,-3]"], "inside an obstacle grown"),
        (["initial.mean=[1.2,-3]"], "initial belief overlaps"),
        (["task.horizon=4"], "horizon is too short"),
        (["task.horizon=2", "method.group=3"], "one decision takes 3 steps"),
        (["task.goal=[{x=[-9,-7]}]"], "outside the grid"),
    ],
)
def test_a_poor_bound_comes_with_advice(settings, said, run):
    assert said in run("solve", "package-delivery", *(f"--set={setting}" for setting in settings))


@pytest.mark.parametrize("name", ["mine.toml", "mine.json", "mine.yaml"])
def test_init_writes_a_file_that_solves_and_never_overwrites(name, run):
    run("init", name)
    assert run("solve", name, "--json")["satisfied"]
    assert "exists already" in run("init", name, status=2)


def test_every_listed_model_and_variant_loads(run):
    models = run("models", "--json")["models"]
    assert len(models) == 37
    for model in models:
        run("init", model["name"] + ".toml", "--from", model["name"])
        for variant in (None, *model["variants"]):
            copy, bundled = (
                fba.load_problem(model["name"] + end, variant) for end in (".toml", "")
            )
            assert copy.to_dict() == bundled.to_dict()


def test_a_model_that_does_not_name_its_states_is_listed(run, here, monkeypatch):
    document = small.plane().to_dict()
    del document["system"]["states"]
    document["task"] = {"horizon": 3, "stay": {"x1": [-1, 1]}}
    (here / "plain.json").write_text(json.dumps(document))
    monkeypatch.setattr("fba.resources.bundled_models", lambda: {"plain": here / "plain.json"})
    assert run("models", "--json")["models"][0]["states"] == ["x1", "x2"]


def test_help_imports_nothing_heavy():
    script = (
        "import sys, fba.cli; print(*{'numpy', 'numba', 'scipy', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_public_api_is_all_there():
    assert all(callable(getattr(fba, name)) for name in fba.__all__)
    assert not hasattr(fba, "absent")


def test_a_first_run_says_that_it_compiles_and_ctrl_c_leaves_nothing(here, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here.parent / "scratch"))
    command = *FBA, "solve", "uav-3d", "-o", "run"
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "compiling" in process.stderr.readline()
        process.send_signal(signal.SIGTERM)  # handled as Ctrl-C, which a background job ignores
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert not list(here.iterdir())


def test_a_wheel_finds_its_models_templates_and_dockerfile(here):
    build = sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", here
    subprocess.run(build, cwd=small.ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(here.glob("*.whl"))).extractall(here)
    script = "import fba.resources as r\nfor name in 'models', 'prism_templates', 'docker':\n"
    script += "    print(r.data_folder(name))"
    folders = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    for folder, name in zip(folders, ("uav-2d.toml", "model.tra.j2", "Dockerfile"), strict=True):
        assert (here / folder / name).is_file()
        assert folder.startswith(str(here.resolve()))
    assert (here / "fba/templates/report.html.j2").is_file()
