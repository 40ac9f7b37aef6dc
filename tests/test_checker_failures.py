"""Missing and failing checkers. The fakes here test error handling only."""

import re
from pathlib import Path

import psutil
import pytest
import small

import fba
from fba.checkers.container import user_arguments

TINY = "thermostat", "--set", "task.horizon=2", "--set", "grid.cells=5"


def fake(here, body):
    (here / "fake prism").write_text(f"#!/bin/sh\n{body}\n")
    (here / "fake prism").chmod(0o755)
    return "./fake prism"


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("echo 'Error: no such label.'", "Error: no such label."),
        ("echo 'Exception in thread \"main\" java.lang.OutOfMemoryError'", "--heap"),
        ("echo 'no java'; exit 127", "exit status 127. no java"),
        ("true", "no usable answer"),
        (None, "was not found"),
    ],
)
def test_a_failure_names_its_cause_its_log_and_the_kept_files(body, said, run, here):
    prism = fake(here, body) if body else "absent"
    output = run("solve", *TINY, "--engine", "prism", "--prism", prism, "-o", "run", status=3)
    assert said in output
    assert "To install PRISM" in output
    assert Path(re.search("Its log is (.*)", output)[1]).is_file()
    assert run("inspect", re.search("are kept in (.*)", output)[1], "--json")["valid"]
    assert not (here / "run").exists()


def test_a_time_out_stops_the_checkers_children_too(run, here, monkeypatch):
    monkeypatch.setenv("FBA_PRISM", fake(here, f"sleep 600 & echo $! > '{here}/pid'; wait"))
    assert "time limit" in run("solve", *TINY, "--engine", "prism", "--timeout", 1, status=3)
    pid = int((here / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_missing_stormpy_says_how_to_install_it(run, here, monkeypatch):
    (here / "stormpy.py").write_text("raise ModuleNotFoundError('No module named stormpy')")
    monkeypatch.setenv("PYTHONPATH", str(here))
    assert "pip install" in run("solve", *TINY, "--engine", "storm", status=3)


def test_a_missing_container_runtime(run):
    assert "fba build-image" in run(
        "solve", *TINY, "--engine", "docker", "--container", "absent", status=3
    )


def test_a_rootless_runtime_is_given_no_user():
    assert user_arguments("host:\n  security:\n    rootless: true\n") == []
    assert user_arguments(" Security Options:\n  rootless\n  cgroupns\n") == []
    assert user_arguments("host:\n  security:\n    rootless: false\n")[0] == "--user"


@pytest.mark.parametrize("options", [{"heap": "lots"}, {"timeout": -1}])
def test_bad_options(options):
    with pytest.raises(fba.InputError, match=next(iter(options))):
        fba.synthesize(small.plane(), engine="prism", checker=fba.CheckerOptions(**options))
