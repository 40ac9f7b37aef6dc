"""Reading PRISM's answers, on output recorded from real runs (see data/README.md)."""

import shutil

import pytest

import fba
from tests.support import small

RECORDED = small.DATA / "prism"


def verified(folder, answers=None):
    answers = answers or folder
    return fba.verify(folder, vector=answers / "values.txt", strategy=answers / "strategy.txt")


@pytest.mark.parametrize("case", sorted(path.name for path in RECORDED.iterdir()))
def test_a_recorded_answer_gives_the_native_value(case):
    result = verified(RECORDED / case)
    assert result.disagreement is None
    assert result.value == pytest.approx(fba.synthesize(result.problem).value, abs=1e-6)
    assert result.bound > 0.1
    assert not fba.simulate(result, runs=2000).contradicted


@pytest.fixture
def answer(here):
    return shutil.copytree(RECORDED / "paper-two-phase-compact-prism", here / "answer")


def edit(path, change):
    path.write_text(change(path.read_text()))


def test_verify_saves_a_run_from_files_made_elsewhere(answer, run):
    files = "--vector", answer / "values.txt", "--strategy", answer / "strategy.txt"
    found = run("verify", answer, *files, "-o", "run", "--json")
    assert fba.load_result("run").bound == found["bound"] > 0.1


def test_other_spellings_of_the_same_answer(answer):
    before = verified(answer).value
    edit(answer / "strategy.txt", lambda text: text.replace("=", ":").replace("\n", "\r\n"))
    printed = enumerate((answer / "values.txt").read_text().split())
    (answer / "values.txt").write_text(
        "".join(f"{i}:(1,2,3,4)={v}\n" for i, v in printed if float(v))
    )
    result = verified(answer)
    assert (result.value, result.disagreement) == (before, None)


def test_an_inflated_vector_does_not_raise_the_bound(answer):
    before = verified(answer).bound
    edit(answer / "values.txt", lambda text: "1.0\n" * len(text.split()))
    result = verified(answer)
    assert result.bound == before
    assert "differs" in result.disagreement


def test_a_strategy_cut_short_only_lowers_the_bound(answer):
    before = verified(answer).bound
    edit(answer / "strategy.txt", lambda text: "\n".join(text.splitlines()[:200]))
    result = verified(answer)
    assert result.bound < before
    assert result.disagreement


def test_a_stale_answer_is_judged_by_the_problem_as_it_is_now(answer):
    edit(answer / "manifest.json", lambda text: text.replace("0.03", "0.09"))
    result = verified(answer)
    assert result.disagreement
    assert result.value <= fba.synthesize(result.problem).value < result.checker_value


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("values.txt", lambda text: text[: len(text) // 2], "cut short|not the value"),
        ("values.txt", lambda text: "7.5\n" + text, "line 1"),
        ("strategy.txt", lambda text: "(1,0,0,0),0=a99999\n", "line 1"),
        ("strategy.txt", lambda text: "(1,77,0,0),0=a1\n", "line 1"),
        ("strategy.txt", lambda text: "(1,0,0,0)=a1\n", "line 1"),
        ("manifest.json", lambda text: text.replace('"horizon": 5', '"horizon": 6'), "do not fit"),
        ("manifest.json", lambda text: text.replace('"format": 1', '"format": 5', 1), "Upgrade"),
        ("manifest.json", lambda text: text.replace('"blocks"', '"bricks"'), "damaged"),
    ],
)
def test_foreign_files_are_refused(answer, name, change, message):
    edit(answer / name, change)
    with pytest.raises(fba.InputError, match=message):
        verified(answer)
