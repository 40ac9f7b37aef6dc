"""A damaged cache, a limit on memory or a long wait is met with a remedy or a message."""

import json
import os
import subprocess
import sys

import pytest

import fba
from fba import memory

linux = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")

KERNEL = """
from fba.compiling import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(tmp_path):
    (tmp_path / "own.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()  # a file, so that not even root can make the folder

    def hits(cache):
        places = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], str(tmp_path / cache))
        command = [sys.executable, tmp_path / "own.py"]
        answer, count = subprocess.check_output(command, env=os.environ | places).split()
        assert answer == b"42"
        return int(count)

    assert hits("__pycache__/nowhere") == hits("cache") == 0
    for suffix in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:60])
        assert hits("cache") == 0
    assert hits("cache") == 1


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage"),
    [
        ("0::/jobs/mine", "jobs", "memory.max", "anon"),
        ("4:memory:/jobs/mine", "memory/jobs", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_an_enclosing_cgroup_counts(line, folder, limit, usage, tmp_path):
    group = tmp_path / "sys/fs/cgroup" / folder
    for path, text in {
        tmp_path / "proc/self/cgroup": f"1:cpu:/other\n{line}\n",
        group / "mine" / limit: "max\n",
        group / limit: f"{90 * 10**9}\n",
        group / "memory.stat": f"{usage} {80 * 10**9}\nfile {10**9}\n",
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert list(memory._cgroup_rooms(tmp_path)) == [10 * 10**9]


@linux
def test_ulimit_counts():
    command = f"ulimit -v 2000000; {sys.executable} -m fba solve uav-2d --set grid.cells=60 --json"
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(["bash", "-c", command], capture_output=True, env=single, timeout=100)
    assert done.returncode == 2
    assert float(json.loads(done.stdout)["error"].split("; ")[1].split()[0]) <= 2


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("can't start new thread"),
        ImportError("libscipy.so: failed to map segment from shared object"),
    ],
)
def test_running_out_of_memory_is_a_message(error, run, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(fba, "synthesize", fail)
    assert "out of memory" in run("solve", "thermostat", status=2)


def test_a_long_export_says_its_size_before_it_starts(run, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fba.grid.backward.abstraction.optimise", stop)
    output = run("export", "uav-3d", "-o", "model", status=130)
    assert "transitions" in output
    assert "--layout policy" in output
    assert "transitions" not in run("export", "thermostat", "-o", "model", status=130)


def test_so_does_a_long_solve(run, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fba.grid.abstraction.imdp.Imdp.layer", stop)
    output = run("solve", "uav-2d", "--set", "grid.cells=[60,17,60,17]", status=130)
    assert "1,040,400 cells over 12 decisions. That takes about" in output
    assert "cells" not in run("solve", "uav-2d", status=130)
