"""No output replaces a user's work, and a kill while writing leaves one whole version."""

import itertools
import json
import os
import shutil
import sys

import pytest

import fba
from fba.storage.drafts import draft_in
from tests.support import small

RELEASED = small.DATA / "format-1"
TINY = small.DATA / "matrices" / "tiny.toml"
QUERY = ("--query", 'Pmaxmin=? [ F "goal" ]')
WRITERS = {
    "html": ("report", "run", "--runs", 50, "-o"),
    "dot": ("inspect", "export", "--state", 3, "--dot"),
    "csv": ("check", "export", *QUERY, "--policy"),
}


@pytest.fixture(autouse=True)
def released(here):
    for name in ("run", "export"):
        shutil.copytree(RELEASED / name, here / name)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_named_file_is_replaced_only_if_it_is_such_an_output(suffix, run, here):
    shutil.copy(TINY, "mine.toml")
    (here / "mine.json").write_text(json.dumps(fba.load_problem(TINY).to_dict()))
    (here / f"link.{suffix}").symlink_to("mine.toml")
    before = contents(here)
    for name in ("mine.toml", "mine.json", f"link.{suffix}", "run/run.json", "export/model.tra"):
        assert "--force" in run(*WRITERS[suffix], name, status=2)
    assert contents(here) == before
    (here / f"old.{suffix}").write_text("anything")
    run(*WRITERS[suffix], f"old.{suffix}")
    run(*WRITERS[suffix], "mine.toml", "--force")
    run(*WRITERS[suffix], "mine.toml")  # it is such an output now
    assert (here / "mine.toml").read_bytes()[:999] == (here / f"old.{suffix}").read_bytes()[:999]


def test_python_keeps_the_same_rule(here):
    result = fba.load_result("run")
    for write in (
        lambda **force: fba.write_report(result, "run/problem.json", runs=50, **force),
        lambda **force: fba.convert(RELEASED / "export", "export/model.tra", **force),
        lambda **force: result.save("run", **force),
        lambda **force: fba.export_controller(result, "export", **force),
    ):
        (here / "export/model.lab").write_text("mine")
        with pytest.raises(fba.InputError, match="force=True"):
            write()
        write(force=True)
    assert fba.load_result("run").bound == result.bound


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("solve", TINY, "-o", "run"), "run/problem.json"),
        (("solve", TINY, "-o", "run"), "run/run.json"),
        (("export", TINY, "-o", "export"), "export/model.tra"),
        (("export", TINY, "-o", "export"), "export/manifest.json"),
        (("export", "run", "--format", "c", "-o", "c"), "c/fba_controller.c"),
        (("sweep", TINY, "--vary", "task.horizon=[8]", "--workers", 1, "-o", "s"), "s/sweep.csv"),
    ],
)
def test_a_changed_file_in_a_folder_needs_force(command, name, run, here):
    for _ in range(2):  # over what was released, and then over its own
        run(*command)
    mine = (here / name).read_text().replace("{", '{"note": "mine",', 1) + "\n"
    (here / name).write_text(mine)
    assert "was changed after fba wrote it" in run(*command, status=2)
    assert (here / name).read_text() == mine
    (here / name).with_name("notes.txt").write_text("kept")
    run(*command, "--force")
    assert (here / name).read_text() != mine
    assert (here / name).with_name("notes.txt").read_text() == "kept"


def test_released_folders_show_their_changes(run, here):
    for command, name in (("solve", "run/problem.json"), ("export", "export/model.lab")):
        (here / name).write_text("mine")
        assert "was changed" in run(command, TINY, "-o", name.split("/")[0], status=2)
    sweep = ("sweep", TINY, "--vary", "task.horizon=[8, 0]", "--workers", 1, "-o", "s")
    run(*sweep)
    index, table = here / "s/sweep.json", (here / "s/sweep.csv").read_bytes()
    index.write_text(index.read_text().replace("checksums", "as released, it has none"))
    (here / "s/sweep.csv").write_bytes(table.replace(b"\r\n", b",note\r\n"))
    assert "was changed" in run(*sweep, status=2)
    (here / "s/sweep.csv").write_bytes(table)
    run(*sweep)


def test_init_replaces_a_file_only_by_force(run, here):
    (here / "mine.toml").write_text("mine")
    assert "--force" in run("init", "mine.toml", status=2)
    run("init", "mine.toml", "--force")
    assert fba.load_problem("mine.toml").task.goal


def killed(step, folder, write):
    """Whether a copy of this process died, with no clean-up, before that change to the disk."""
    if not (child := os.fork()):
        count = itertools.count()

        def watch(event, arguments):
            writes = (
                event == "open" and isinstance(arguments[2], int) and arguments[2] & os.O_WRONLY
            )
            changes = event in ("os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir")
            path = str(arguments[0]) if arguments else ""
            inside = not path.startswith("/") or str(folder) in path
            if (writes or changes) and inside and next(count) == step:
                os._exit(9)

        sys.addaudithook(watch)
        try:
            write()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return status == 9


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:The bound of this model")
@pytest.mark.parametrize(
    ("kind", "earlier"), [("run", True), ("run", False), ("export", True), ("sweep", True)]
)
def test_a_kill_at_any_step_leaves_one_whole_version(kind, earlier, here, run, monkeypatch):
    brief = {"task.horizon": 4, "method.abstraction": "backward"}
    problems = [fba.load_problem(TINY, overrides=brief | {"grid.cells": n}) for n in (2, 3)]
    results, out = list(map(fba.synthesize, problems)), here / "within" / "out"
    monkeypatch.setattr("fba.sweeps.table.write_plot", lambda rows, _, to: to.write_text(str(rows)))
    monkeypatch.setattr(
        "fba.sweeps.executors.locally",
        lambda todo, _: ((key, {"bound": 0.5, "error": None}) for key in todo),
    )

    def write(version):
        if kind == "run":
            results[version].save(out)
        elif kind == "export":
            fba.export_model(problems[version], out)
        else:
            fba.sweep(TINY, {"task.horizon": [4, 6][: version + 1]}, out)

    def opened():
        if kind == "sweep":
            return (out / "sweep.csv").read_text()
        found = run("inspect", out, "--json")
        assert found["valid"]
        return found["states"]

    versions, seen = [(write(version), opened())[1] for version in (0, 1)], set()
    names = sorted(path.name for path in out.iterdir())
    for step in itertools.count():
        shutil.rmtree(out)
        if earlier:
            write(0)
        if not killed(step, out.parent, lambda: write(1)):
            break
        if earlier or (out.exists() and kind != "sweep"):
            seen.add(versions.index(opened()))
        write(1)
        assert opened() == versions[1]
        assert sorted(path.name for path in out.parent.rglob("*")) == sorted([*names, "out"])
    assert step > 3
    assert seen == {0, 1} or not earlier


def test_a_draft_in_use_is_not_cleared(here):
    with draft_in(here / "run") as draft:
        fba.load_result("run").save("run")
        assert draft.exists()
