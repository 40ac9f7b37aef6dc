"""Sweeps, in local processes and on a real Dask cluster on loopback."""

import csv
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import fba

VARY = "--vary", "task.horizon=[4,0,8]", "--vary", "system.measurement_covariance=[0.01,0.2]"


def journal(folder):
    path = folder / "points.jsonl"
    return [json.loads(line) for line in path.read_text().split("\n")[1:]] if path.exists() else []


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


def test_a_sweep_records_failures_resumes_and_notices_changes(run, here):
    run("init", "p.toml")
    rows = run("sweep", "p.toml", *VARY, "-o", "out", "--json")["rows"]
    assert [bool(row["error"]) for row in rows] == [False, False, True, True, False, False]
    last = {key: rows[-1][key] for key in ("task.horizon", "system.measurement_covariance")}
    assert rows[-1]["bound"] == fba.synthesize(fba.load_problem("p.toml", overrides=last)).bound > 0
    assert (here / "out/sweep.png").read_bytes().startswith(b"\x89PNG")
    table = (here / "out/sweep.csv").read_bytes()

    path = here / "out/points.jsonl"
    path.write_bytes(path.read_bytes()[:-20])  # as if it was killed while writing the last point
    run("sweep", "p.toml", *VARY, "-o", "out")
    assert path.read_text().count('{"key"') == 5
    assert (here / "out/sweep.csv").read_bytes() == table

    (here / "p.toml").write_text((here / "p.toml").read_text().replace("[6, 7.5]", "[6, 7]"))
    changed = run("sweep", "p.toml", *VARY, "-o", "out", "--json")["rows"]
    assert path.read_text().count('{"key"') == 9
    assert changed[-1]["bound"] < rows[-1]["bound"]


def test_text_stays_text_in_the_table(here):
    names = ['=1+1,"x"\n$^$', "温度"]
    fba.sweep("thermostat", {"name": names, "grid.cells": [5, 10**6]}, "out", workers=1)
    with (here / "out/sweep.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows[::2]] == ["'" + names[0], names[1]]
    assert "of memory" in rows[1]["error"]


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ("task.horizn=[1]", "Did you mean"),
        ("task.horizon=3", "a list"),
        ('variant=["absent"]', "none called"),
    ],
)
def test_a_bad_sweep_writes_nothing(vary, said, run, here):
    assert said in run("sweep", "thermostat", "--vary", vary, "-o", "out", status=2)
    assert not list(here.iterdir())


def test_a_sweep_keeps_out_of_other_peoples_folders(run, here):
    (here / "sweep.csv").write_text("mine")
    assert "sweep.csv" in run(
        "sweep", "thermostat", "--vary", "task.horizon=[1]", "-o", here, status=2
    )


HORIZONS = {"task.horizon": range(10, 26)}


def test_a_local_worker_that_is_killed_loses_one_point(here):
    with ThreadPoolExecutor() as pool:
        sweeping = pool.submit(fba.sweep, "package-delivery", HORIZONS, "out", workers=1)
        wait_until(lambda: journal(here / "out"))
        (worker,) = [p for p in psutil.Process().children() if "fba.sweeps.worker" in p.cmdline()]
        worker.kill()
        assert sum(bool(row["error"]) for row in sweeping.result()) == 1
    assert not any(row["error"] for row in fba.sweep("package-delivery", HORIZONS, "out"))


def test_dask_gives_the_same_table_with_a_worker_stopped_midway(here):
    distributed = pytest.importorskip("distributed")
    fba.sweep("package-delivery", HORIZONS, "local")
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", **quiet) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += [
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
            "--dashboard-address=127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, cwd=here.parent / "scratch") for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            with ThreadPoolExecutor() as pool:
                sweeping = pool.submit(
                    fba.sweep, "package-delivery", HORIZONS, "dask", scheduler=address
                )
                wait_until(lambda: journal(here / "dask"))
                workers[0].kill()
                assert len(journal(here / "dask")) < 16
                sweeping.result(timeout=120)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (here / "dask/sweep.csv").read_bytes() == (here / "local/sweep.csv").read_bytes()


def test_a_scheduler_with_no_workers_is_pointed_out_and_waited_for(here):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", **quiet) as cluster,
        ThreadPoolExecutor() as pool,
        pytest.warns(fba.errors.InputWarning, match="no workers") as warned,
    ):
        vary, address = {"task.horizon": [2]}, cluster.scheduler_address
        sweeping = pool.submit(fba.sweep, "thermostat", vary, "out", scheduler=address)
        try:
            wait_until(lambda: sweeping.done() or any("no workers" in str(w) for w in warned))
        finally:
            cluster.scale(1)
        assert [bool(row["error"]) for row in sweeping.result(timeout=120)] == [False]
