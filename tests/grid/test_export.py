"""Exports, and `fba inspect` on them and on files that the checkers wrote."""

import json
import shutil
import subprocess
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fba
from fba.grid.abstraction.imdp import Imdp
from fba.grid.backward.explicit import ExplicitModel
from fba.inspection.targets import inspected
from tests.support import small
from tests.support.damage import damaged, damages

SIZES = ("states", "choices", "transitions")
WRITTEN = small.DATA / "written"


def two_phase():
    return small.uav(small.METHODS["paper-two-phase"])


@pytest.mark.parametrize(
    ("problem", "layout", "form"),
    [
        (small.stops, "compact", "drn"),
        (small.stops, "flat", "umb"),
        (small.hover, "compact", "umb"),
        (small.hover, "flat", "prism"),
        (two_phase, "compact", "prism"),
        (two_phase, "flat", "drn"),
    ],
)
def test_an_export_is_valid_and_as_large_as_it_says(problem, layout, form, run):
    written = fba.export_model(problem(), "model", format=form, layout=layout).to_dict()
    found = run("inspect", "model", "--json")
    assert [found[key] for key in SIZES] == [written[key] for key in SIZES]
    assert (found["valid"], found["deadlocks"], found["labels"]["goal"]) == (True, 0, 1)


def test_the_largest_package_delivery_is_compact():
    problem = fba.load_problem(
        "package-delivery", "48x48", overrides=small.PAPER | {"method.transient": 4}
    )
    model = ExplicitModel(Imdp(problem), "compact")
    assert model.size().transitions <= 6_000_000
    assert model.size(sample=True).transitions == pytest.approx(model.size().transitions, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("uav-3d", "--layout", "flat", "--set", "grid.cells=[15,5,13,3,11,3]"), "compact layout"),
        (("package-delivery", "--format", "prism-language"), "limited to"),
    ],
)
def test_what_will_not_fit_is_refused(arguments, said, run, here):
    assert said in run("export", *arguments, "-o", "model", status=2)
    assert not list(here.iterdir())


def test_a_run_is_exported_and_inspected_as_it_was_solved(run):
    fba.synthesize(small.plane()).save("run")
    written, found = run("export", "run", "-o", "model", "--json"), run("inspect", "run", "--json")
    assert [found[key] for key in SIZES] == [written[key] for key in SIZES]
    assert found["valid"]
    state = "--state", "-0.7,1.2@1", "--json"
    of_run = run("inspect", "run", *state)["state"]
    assert sum(action.pop("chosen") for action in of_run["actions"]) == 1
    assert of_run == run("inspect", "model", *state)["state"]
    assert "as it was solved" in run("export", "run", "-o", "other", "--paper", status=2)


def test_a_state_looks_the_same_in_both_layouts(run):
    shown = []
    for layout in ("compact", "flat"):
        fba.export_model(small.plane(small.PAPER), layout, format="drn", layout=layout)
        state = run("inspect", layout, "--state", "-0.7,1.2", "--decision", 2, "--json")["state"]
        assert state["cell"]["lower"] <= [-0.7, 1.2] <= state["cell"]["upper"]
        assert run("inspect", layout, "--state", state["index"], "--json")["state"] == state
        shown.append(
            [(a["target"], [s["lower"] for s in a["successors"]]) for a in state["actions"]]
        )
    assert shown[0] == shown[1] != []
    assert "decision 3" in run("inspect", "flat", "--state", "-0.7,1.2@2")
    for bad in ("99999", "9,9@0", "0,0@77", "0@1"):
        assert "--state" in run("inspect", "flat", "--state", bad, status=2)


def test_names_stay_text_in_model_files_and_dot(run, here):
    odd = 'x"];\nstate 0 \\'
    names = {"name": "a\n@model\nendmodule", "system.states": [odd, "温度"], "task.avoid": []}
    problem = small.plane(names | {"task.goal": [{odd: [-3, -1]}]})
    fba.export_model(problem, "language", format="prism-language")
    assert (here / "language/model.prism").read_text().splitlines().count("endmodule") == 1
    fba.export_model(problem, "model", format="drn")
    dot = run("inspect", "model", "--state", "-1,1@0", "--dot")
    assert dot.startswith("digraph")
    assert r"x\"];\\nstate 0 \\=" in dot
    if shutil.which("dot"):
        assert (
            "温度"
            in subprocess.run(
                ["dot", "-Tsvg"], input=dot, text=True, capture_output=True, check=True
            ).stdout
        )


@pytest.mark.parametrize("name", ["by-prism.tra", "by-prism.drn", "by-storm.drn"])
def test_files_that_the_checkers_wrote(name, run):
    ours, theirs = (
        run("inspect", path, "--json") for path in (small.DATA / "format-1/export", WRITTEN / name)
    )
    assert [theirs[key] for key in (*SIZES, "unreachable", "valid")] == [
        ours[key] for key in (*SIZES, "unreachable", "valid")
    ]
    assert theirs["interval_widths"]["max"] == pytest.approx(
        ours["interval_widths"]["max"], rel=0.01
    )


TRA = """5 3 5
0 0 1 [0.4,0.6] go
0 0 2 [0.4, 0.6] go
1 0 1 1 stay
3 0 0 1/2
3 0 4 0.5
"""


def test_deadlocks_unreachable_states_and_widths(run, here):
    (here / "m.tra").write_text(TRA, encoding="utf-16")
    found = run("inspect", "m.tra", "--json", status=1)  # for its spelling
    assert (found["deadlock_examples"], found["unreachable_examples"]) == ([2, 4], [3, 4])
    assert found["interval_widths"]["max"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ("[0.4,0.6]", "[0.7,0.6]", 2, "not an interval"),
        ("[0.4,0.6]", "[0,0.6]", 2, "lower bound is 0"),
        ("[0.4,0.6]", "[0.2,0.3]", 2, "below 1"),
        ("[0.4,0.6]", "[0.7,0.8]", 2, "above 1"),
        ("[0.4,0.6]", "[nan,0.6]", 2, "is not: source"),
        ("0 0 2", "0 0 1", 2, "twice"),
        ("1 0 1 1", "1 0 9 1", 4, "does not exist"),
        ("1 0 1 1", "1 2 1 1", 4, "without gaps"),
        ("stay", "1_1_400", 4, "identifier"),
        ("3 0 4", "0 0 4", 6, "ascend"),
        ("5 3 5", "5 3 6", 1, "announces 6"),
        ("5 3 5", "99999999999999 3 5", 1, "cannot be"),
    ],
)
def test_an_invalid_row_is_named_by_file_and_line(old, new, line, said, run, here):
    (here / "m.tra").write_text(TRA.replace(old, new))
    reports = run("inspect", "m.tra", status=1).splitlines()
    assert any(report.startswith(f"m.tra:{line}: ") and said in report for report in reports)


def test_memory_does_not_grow_with_the_transitions(tmp_path, monkeypatch):
    """Blocks grow with the file, up to a limit, which is lowered here."""
    monkeypatch.setattr("fba.explicit.formats.blocks.MOST_CHARACTERS", 1 << 17)

    def peak(choices):
        rows = (f"{s} {c} {(s + c) % 200} [1,1] a\n" for s in range(200) for c in range(choices))
        (tmp_path / "m.tra").write_text(f"200 {200 * choices} {200 * choices}\n" + "".join(rows))
        tracemalloc.start()
        assert inspected(tmp_path / "m.tra")[0]["valid"]
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(100)  # loads the kernels
    assert peak(400) < peak(200) + 50_000


@settings(max_examples=80)
@given(
    st.sampled_from(
        ["by-prism.tra", "by-prism.lab", "by-prism.sta", "by-prism.trew", "by-storm.drn"]
    ),
    damages,
)
def test_a_damaged_model_file_is_described_and_a_truncated_one_is_invalid(
    tmp_path_factory, name, damage
):
    folder = shutil.copytree(WRITTEN, tmp_path_factory.mktemp("damaged") / "files")
    before = (folder / name).read_bytes()
    after = damaged(before, damage)
    (folder / name).write_bytes(after)
    try:
        summary, view = inspected(folder / name)
    except fba.InputError as error:
        assert "not supported" in str(error)  # the damage made it look like another kind
        return
    json.dumps(summary, allow_nan=False)
    if view.states:
        json.dumps([view.describe(0), view.dot(0, 2)], allow_nan=False)
    lost_lines = before.startswith(after) and before.count(b"\n") > after.count(b"\n") + 1
    assert not (summary["valid"] and lost_lines and not name.endswith(".lab"))


@settings(max_examples=60)
@given(st.sampled_from(["model.tra", "model.lab", "model.trew", "manifest.json"]), damages)
def test_damage_to_an_export_is_never_missed(tmp_path_factory, name, damage):
    folder = shutil.copytree(
        small.DATA / "format-1/export", tmp_path_factory.mktemp("damaged") / "model"
    )
    before = (folder / name).read_bytes()
    after = damaged(before, damage)
    (folder / name).write_bytes(after)
    try:
        unchanged, (summary, _) = after.replace(b"\r", b"") == before, inspected(folder)
        assert name == "manifest.json" or unchanged or not summary["valid"]
    except fba.InputError as error:
        assert name == "manifest.json" or "not supported" in str(error)
