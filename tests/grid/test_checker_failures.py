"""Missing and failing checkers. The fakes here test error handling only."""

import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import fba
from fba.explicit.tools.container import fitted_heap, memory_of
from tests.support import small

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
    output = run("solve", *TINY, "--engine", "prism", "--timeout", 1, status=3)
    assert "time limit" in output
    assert "--timeout" in output
    assert "install" not in output
    pid = int((here / "pid").read_text())
    with suppress(psutil.NoSuchProcess):
        for _ in range(500):  # a signal takes a moment to act
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.01)
        pytest.fail("the child still runs")


def test_a_missing_stormpy_says_how_to_install_it(run, here, monkeypatch):
    (here / "stormpy.py").write_text("raise ModuleNotFoundError('No module named stormpy')")
    monkeypatch.setenv("PYTHONPATH", str(here))
    assert "pip install" in run("solve", *TINY, "--engine", "storm", status=3)


def test_a_missing_container_runtime(run):
    assert "fba build-image" in run(
        "solve", *TINY, "--engine", "docker", "--container", "absent", status=3
    )


@pytest.mark.parametrize("info", [" Total Memory: 1.914GiB\n", "  memTotal: 2055142000\n"])
def test_the_heap_fits_the_runtimes_memory(info):
    assert fitted_heap("4g", memory_of("docker", info)) == "1371m"
    assert fitted_heap("800M", memory_of("docker", info)) == "800m"


@pytest.mark.parametrize(
    ("verb", "body", "said"),
    [
        (
            "create",
            "echo 'docker: no space left.'; echo \"See 'docker create --help'.\"; exit 125",
            "no space left",
        ),
        ("start", "exit 137", "want of memory"),
        (
            "build",
            "echo '#7 0.31 Error: wrong SHA-256'; echo 'ERROR: failed to solve'; echo 'View "
            "it'; exit 1",
            "wrong SHA-256",
        ),
        ("image", "exit 1", "even with --load"),
    ],
)
def test_a_container_runtimes_failure_shows_its_cause(verb, body, said, run, here):
    runtime = fake(here, f"echo $@ >> '{here}/calls'; if [ $1 = {verb} ]; then {body}; fi")
    command = ["build-image"] if verb in ("build", "image") else ["solve", *TINY, "--engine=docker"]
    assert said in run(*command, "--container", runtime, status=3)
    assert command == ["build-image"] or "rm --force fba-" in (here / "calls").read_text()


@pytest.mark.parametrize("options", [{"heap": "lots"}, {"timeout": -1}])
def test_bad_options(options):
    with pytest.raises(fba.InputError, match=next(iter(options))):
        fba.synthesize(small.plane(), engine="prism", checker=fba.CheckerOptions(**options))


@pytest.mark.parametrize(
    ("present", "installed"),
    [
        ([], ["default-jre-headless", "ca-certificates", "curl"]),
        (["java"], ["ca-certificates", "curl"]),
        (["java", "curl", "ca-certificates.crt"], []),
        (["java", "prism.tar.gz"], []),
        (["prism.tar.gz"], ["default-jre-headless"]),
    ],
)
def test_the_image_installs_what_its_base_lacks(present, installed, here):
    """Its first step, with every program and every folder that it names faked."""
    step = (small.ROOT / "docker" / "Dockerfile").read_text().split("\nRUN ")[1].split("\n\n")[0]
    step = re.sub(r" /[\w/]+/", " ./", step)
    for name in (*present, "apt-get", "rm"):
        (here / name).write_text('#!/bin/sh\nif [ "$1" = install ]; then shift 3; echo "$@"; fi\n')
        (here / name).chmod(0o755)
    said = subprocess.check_output(["/bin/sh", "-c", step], env={"PATH": str(here)}, text=True)
    assert said.split() == installed
