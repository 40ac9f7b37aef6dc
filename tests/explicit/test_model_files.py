"""Variables, UMB's defaults, and which PRISM reads what. Archives are packed here, bit by bit."""

import gzip
import io
import json
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import fba
from fba.errors import InputWarning, InvalidModelError
from fba.explicit.formats.convert import without_branch_rewards
from fba.explicit.formats.findings import PRISM_RELEASE
from fba.explicit.sources.opening import understood
from fba.explicit.tools.prism import find_prism
from fba.runtime import OutOfTimeError, deadline
from fba.text import suggestion
from tests.support import small

QUERIES, MODELS = small.DATA / "queries", small.DATA / "models"
DOUBLE = {"type": "double", "size": 64}


def prism(model, *queries):
    """PRISM's version, and its answers."""
    name = re.sub(r"\.tra$", ".all", str(model))
    command = [find_prism(fba.CheckerOptions()), "-importmodel", name, "-ex", "-epsilon", "1e-12"]
    done = subprocess.run([*command, "-pf", ";".join(queries)], capture_output=True, text=True)
    answers = re.findall(r"Result: ([0-9.]+)", done.stdout)
    return re.search(r"Version: (\S+)", done.stdout)[1], list(map(float, answers))


def archive(files=(), system=(), **index):
    """A chain whose state 0 goes to 1 or 2, with chances 1/4 and 3/4; but for these changes."""
    arrays = {
        "choice-to-branches.bin": np.array([0, 2, 3, 4]),
        "branch-to-target.bin": np.array([1, 2, 1, 2]),
        "branch-to-probability.bin": np.array([0.25, 0.75, 1, 1]),
        "state-is-initial.bin": np.array([1]),
    } | dict(files)
    counts = {"#players": 0, "#states": 3, "#initial-states": 1, "#choices": 3, "#branches": 4}
    about = counts | {"time": "discrete", "branch-probability-type": DOUBLE} | dict(system)
    index = {"format-version": 1, "format-revision": 0, "transition-system": about} | index
    with tarfile.open("m.umb", "w") as packed:
        for name, data in ({"index.json": json.dumps(index).encode()} | arrays).items():
            member = tarfile.TarInfo(name)
            member.size = len(bytes(data))
            packed.addfile(member, io.BytesIO(bytes(data)))
    return Path("m.umb")


def variable(name, kind, size, **more):
    return {"name": name, "type": {"type": kind, "size": size}} | more


def columns(model):
    return {name: model.column(name).tolist() for name in model.variables}


def test_x_is_the_variable_of_a_umb_file():
    found = fba.check(QUERIES / "grid4.umb", "Pmax=? [F<=3 x=3]")
    assert found.value == pytest.approx(0.614125)


@pytest.mark.parametrize(
    ("name", "said"), [("umb-omitted-zeros", "stands for zeros"), ("umb-deadlock", "deadlock")]
)
def test_a_umb_file_that_follows_the_specification_and_that_the_checkers_refuse(name, said, run):
    file = QUERIES / f"{name}.umb"
    assert fba.check(file, 'Pmax=? [F "goal"]').value == pytest.approx(0.25)
    assert "INVALID for PRISM and Storm" in run("inspect", file, status=1)
    (fault,) = run("inspect", file, "--json", status=1)["faults"]
    assert said in fault["message"]
    run("convert", file, "fixed.umb")
    assert run("inspect", "fixed.umb", "--json")["valid_for"] == ["PRISM", "Storm"]


def test_variables_are_unpacked_across_bytes_with_signs_and_offsets(here):
    listed = [
        variable("b", "bool", 2),
        variable("n", "int", 11),
        variable("maybe", "uint", 3, **{"is-optional": True}),
        variable("wide", "int", 64),
        variable("real", "double", 64),
        {"padding": 1},
        variable("u", "uint", 6, offset=-5),
    ]
    rows = [(2, -1024, -(2**63), 0), (0, 1023, 2**63 - 1, 63), (1, -1, 7, 5)]
    records = [
        b | n % 2**11 << 2 | 15 << 13 | wide % 2**64 << 17 | 2**65 - 1 << 81 | u << 146
        for b, n, wide, u in rows
    ]
    data = b"".join(record.to_bytes(19, "little") for record in records)
    valuations = {"states": {"classes": [{"variables": listed}]}}
    model = understood(archive({"valuations/states/valuations.bin": data}, valuations=valuations))
    assert columns(model) == {
        "b": [True, False, True],
        "n": [-1024, 1023, -1],
        "wide": [-(2**63), 2**63 - 1, 7],
        "u": [-5, 58, 0],
    }
    assert model.has_unread_variables


def test_a_variable_is_read_if_every_class_of_states_has_it(here):
    short, other = [variable("x", "uint", 8)], variable("y", "uint", 8)
    files = {
        "valuations/states/valuations.bin": bytes([9, 4, 5, 9, 6]),
        "valuations/states/valuation-to-class.bin": np.array([1, 0, 1], "<u4"),
    }
    classes = [{"variables": short}, {"variables": [other, *short]}]
    model = understood(archive(files, valuations={"states": {"classes": classes}}))
    assert (columns(model), model.has_unread_variables) == ({"x": [4, 5, 6]}, True)


def test_successors_out_of_order_or_twice_and_a_chains_deadlock(here):
    files = {
        "choice-to-branches.bin": np.array([0, 3, 3, 4]),
        "branch-to-target.bin": np.array([2, 1, 2, 2]),
        "branch-to-probability.bin": np.array([0.5, 0.25, 0.25, 1]),
        "annotations/rewards/r/branches/values.bin": np.array([2.0, 4, 8, 0]),
    }
    rewards = {"r": {"applies-to": ["branches"], "type": DOUBLE}}
    model = understood(archive(files, annotations={"rewards": rewards}))
    assert (model.whole.target.tolist(), model.deadlocks) == ([1, 2, 1, 2], (1,))
    assert model.whole.lower.tolist() == [0.25, 0.75, 1, 1]
    assert fba.check("m.umb", "R=? [C<=3]").value == pytest.approx(1 + 1 + 2)


def test_umb_files_that_are_refused(here):
    with pytest.raises(fba.InputError, match="version 2 of UMB"):
        understood(archive(**{"format-version": 2}))
    assert understood(archive(**{"format-revision": 9})).states == 3
    with pytest.raises(InvalidModelError, match="one choice only"):
        understood(archive({"state-to-choices.bin": np.array([0, 2, 2, 3])}))


def test_an_archive_that_breaks_off_between_files_is_not_read_as_zeros(here):
    aps = {"goal": {"applies-to": ["states"], "type": {"type": "bool"}}}
    file = archive(
        {"annotations/aps/goal/states/values.bin": np.array([2])}, annotations={"aps": aps}
    )
    whole = file.read_bytes()
    assert understood(file).labels["goal"].tolist() == [1]
    at = whole.index(b"annotations/aps/goal")
    for damaged in (whole[:at], whole[: at + 100], whole[:at] + b"?" + whole[at + 1 :]):
        for data in (damaged, gzip.compress(damaged)):
            file.write_bytes(data)
            with pytest.raises(fba.InputError, match="not a whole UMB"):
                understood(file)


def drn(*comments):
    states = (
        f"state {state}{' init' if state == 0 else ''}{comment}\n\taction a\n\t\t{state} : 1\n"
        for state, comment in enumerate(comments)
    )
    header = f"@type: MDP\n@nr_states\n{len(comments)}\n@model\n"
    Path("m.drn").write_text(header + "".join(states), encoding="utf-8")
    return understood(Path("m.drn"))


@pytest.mark.parametrize(
    ("comments", "expected", "unread"),
    [
        (["\n//[\t& x=-2]", "\n//[!b\t& x=7]"], {"b": [True, False], "x": [-2, 7]}, False),
        (["\n//[]", "\n//[!b]"], {"b": [True, False]}, False),
        ([" // [x=1 & b]", " // [x=0 & !b]"], {"x": [1, 0], "b": [True, False]}, False),
        (["\n//[b=true, x=1]", "\n//[b=false, x=0]"], {"b": [True, False], "x": [1, 0]}, False),
        (["\n//[\t& x=5]", "\n//[\t& x=7]"], {"x": [5, 7]}, True),
        (["\n//[x=1/2\t& y=1]", "\n//[x=1\t& y=2]"], {"y": [1, 2]}, True),
        (["\n//[x=1 & y=2]", "\n//[y=1 & x=2]"], {}, True),
        (["\n//[x=1]", ""], {}, True),
        (["\n// a remark", ""], {}, False),
    ],
)
def test_the_variables_of_a_drn_file(comments, expected, unread, here):
    model = drn(*comments)
    assert (columns(model), model.has_unread_variables) == (expected, unread)


@pytest.mark.storm
def test_the_variables_that_storm_writes_in_drn(here):
    script = (
        "import stormpy, sys; model = stormpy.build_model_from_umb(sys.argv[1]);"
        "stormpy.io.export_to_drn(model, 'again.drn')"
    )
    written({"tra": "2 2\n0 1 1\n1 1 1\n", "sta": INTERVAL_CHAIN["sta"]})
    fba.convert("m.tra", "m.umb")
    subprocess.run([sys.executable, "-c", script, "m.umb"], check=True)
    assert columns(understood(Path("again.drn"))) == VALUES


def test_labels_in_a_legacy_code_page_are_not_merged(here):
    drn(" жд", " шл")
    assert list(understood(Path("m.drn")).labels) == ["init", "жд", "шл"]
    Path("m.drn").write_bytes(Path("m.drn").read_text(encoding="utf-8").encode("cp1251"))
    with pytest.raises(InvalidModelError, match="UTF-8"):
        understood(Path("m.drn"))


def test_real_values_of_variables_are_marked_as_unread(here):
    assert understood(MODELS / "real-valued-sta.tra").has_unread_variables
    with pytest.warns(InputWarning, match="variables are left out"):
        fba.convert(MODELS / "real-valued-sta.tra", "m.umb")


INTERVAL_CHAIN = {
    "tra": "2 3\n0 0 [0.5,0.8]\n0 1 [0.2,0.5]\n1 1 [1,1]\n",
    "lab": '0="init" 1="deadlock"\n0: 0\n',
    "sta": "(x,b,far)\n0:(-129,false,0)\n1:(128,true,70000)\n",
    "trew": "2 2\n0 0 3\n0 1 3\n",
}
VALUES = {"x": [-129, 128], "b": [False, True], "far": [0, 70000]}


def written(files):
    for ending, text in files.items():
        Path(f"m.{ending}").write_text(text)


@pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
@pytest.mark.parametrize("ending", [".umb", ".drn", ".pexp", ".tra"])
def test_converting_keeps_the_variables_and_the_costs(ending, here):
    written(INTERVAL_CHAIN)
    fba.convert("m.tra", f"other{ending}")
    assert columns(understood(Path(f"other{ending}"))) == VALUES
    assert fba.check(f"other{ending}", "Rmax=? [F x=128]").value == pytest.approx(3 / 0.2)


@pytest.mark.prism
@pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
@pytest.mark.parametrize("ending", [".umb", ".tra"])
def test_prism_finds_the_costs_and_the_variables_of_a_converted_chain(ending, here):
    fba.convert(QUERIES / "chain-cost.drn", f"plain{ending}")
    assert prism(f"plain{ending}", 'R=? [F "goal"]')[1] == pytest.approx([6])
    written(INTERVAL_CHAIN)
    fba.convert("m.tra", f"other{ending}")
    found = prism(f"other{ending}", "Rmax=? [F x=128 & b & far=70000]", "Pmax=? [X x=-129]")[1]
    assert found == pytest.approx([3 / 0.2, 0.8])


@pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
def test_a_chains_rewards_are_written_on_its_branches(here):
    fba.convert(QUERIES / "chain-cost.drn", "m.umb")
    with tarfile.open("m.umb") as packed:
        data = packed.extractfile("annotations/rewards/cost/branches/values.bin").read()
    assert np.frombuffer(data).tolist() == [3, 3, 0]
    assert fba.check("m.umb", 'R=? [F "goal"]').value == pytest.approx(6)


@pytest.fixture(params=["plain", "pexp", "packed", "tra", "lab", "sta", "trew"])
def spelt(request, here):
    """A model's file, and whether PRISM's release reads it."""
    kind, files = request.param, dict(INTERVAL_CHAIN)
    headings = {"tra": "Transitions (IDTMC)", "lab": "Labels", "sta": "States", "trew": "our own"}
    if kind in headings:
        files[kind] = f"# {headings[kind]}\n{files[kind]}"
    written(files)
    if name := {"pexp": "other.pexp", "packed": "other.tra.gz"}.get(kind):
        Path("m.trew").unlink()
        with pytest.warns(InputWarning, match="PRISM 4.10.1 cannot read"):
            fba.convert("m.tra", name)
    return name or "m.tra", kind in ("plain", "trew")


def test_inspect_says_which_prism_reads_a_file(spelt, run):
    file, released = spelt
    found = run("inspect", file, "--json")
    assert found["valid_for"] == ["PRISM"]
    assert found["needs_prism_after"] == (None if released else "4.10.1")
    assert ("Valid for PRISM." in run("inspect", file)) == released


@pytest.mark.prism
def test_prism_reads_what_inspect_says_it_does(spelt):
    file, released = spelt
    version, answers = prism(file, "Pmax=? [X true]")
    assert answers == ([1] if released or version != PRISM_RELEASE else [])


def test_the_release_is_that_of_the_image():
    dockerfile = (small.DATA.parents[1] / "docker" / "Dockerfile").read_text()
    assert f"ARG PRISM_VERSION={PRISM_RELEASE}\n" in dockerfile


def test_the_mean_of_rewards_is_over_the_scaled_row(here):
    written({"tra": "2 3\n0 0 0.499999\n0 1 0.499999\n1 1 1\n", "trew": "2 2\n0 0 2\n0 1 4\n"})
    means = without_branch_rewards(understood(Path("m.tra"))).whole.rewards[0]
    assert means.tolist() == pytest.approx([3, 0], rel=1e-14)


def test_reading_stops_at_a_deadline(here):
    written({"tra": "9999 9999\n" + "".join(f"{state} 0 1\n" for state in range(9999))})
    for file in (Path("m.tra"), QUERIES / "grid4.umb"):
        with deadline(-1), pytest.raises(OutOfTimeError):
            understood(file)


def test_no_choice_is_offered_among_things_without_names():
    assert suggestion("fuel", [""]) == "There are none."
