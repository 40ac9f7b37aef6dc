"""`fba check` and `fba convert`, against brute force and the real checkers."""

import csv
import json

import numpy as np
import pytest

import fba
from tests.support import small
from tests.support.marks import engines
from tests.support.random_imdps import QUERIES, brute_force, random_imdp, write_drn

MODELS = small.DATA / "models"
ROBUST = 'Pmaxmin=? [ F "goal" ]'
pytestmark = pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")


@pytest.mark.parametrize("seed", range(60))
def test_the_native_value_and_policy_are_those_of_brute_force(seed, tmp_path, monkeypatch):
    if seed % 3:  # strategy iteration alone
        monkeypatch.setattr("fba.explicit.queries.kernels.settle", lambda *given: (0, given[-1]))
    if seed % 3 == 2:  # and with many digits
        monkeypatch.setattr("fba.explicit.queries.doubles.Solver.bound", lambda *_: False)
    zeros = seed >= 40
    imdp, queries = random_imdp(seed, zeros), [q for q in QUERIES if not (zeros and q[0] == "R")]
    write_drn(imdp, tmp_path / "m.drn")
    for query in queries[seed % 3 :: 3]:
        found = fba.check(tmp_path / "m.drn", query, policy=tmp_path / "policy.csv")
        assert found.value == pytest.approx(brute_force(imdp, query), abs=1e-10), query
        if "<=" not in query:
            rows = csv.DictReader((tmp_path / "policy.csv").read_text().splitlines())
            achieved = brute_force(imdp, query, [int(row["choice"]) for row in rows])
            assert achieved == pytest.approx(found.value, abs=1e-10), query


@engines("storm", "prism")
@pytest.mark.parametrize("seed", range(5))
def test_the_checkers_agree(engine, seed, tmp_path):
    write_drn(imdp := random_imdp(seed), tmp_path / "m.drn")
    query = QUERIES[(7 * seed + 1) % len(QUERIES)]
    found = fba.check(tmp_path / "m.drn", query, engine=engine)
    assert not found.disagreement
    assert found.value == pytest.approx(brute_force(imdp, query), abs=1e-8)


@engines("native", "storm", "prism", "docker")
def test_a_loop_that_costs_nothing_is_no_way_to_the_goal(engine, tmp_path):
    certain = [[(to, 1.0, 1.0)] for to in range(4)]
    gamble = [(0, 0.25, 0.5), (3, 0.5, 0.75)]
    imdp = [[(0, certain[1]), (1, certain[0])], [(0, certain[0]), (3, gamble), (0, certain[2])]]
    write_drn([*imdp, [(0, certain[2])], [(0, certain[3])]], tmp_path / "m.drn")
    found = fba.check(tmp_path / "m.drn", 'Rminmax=? [ F "goal" ]', engine=engine)
    assert (found.value, found.disagreement) == (pytest.approx(6), None)


def test_a_slow_leak_is_followed_to_its_end(tmp_path):
    row = [(1, 1 - 4e-10, 1), (2, 1e-10, 3e-10), (3, 1e-10, 2e-10)]
    write_drn([[(1, row)], *([(0, [(to, 1, 1)])] for to in (0, 2, 3))], tmp_path / "m.drn")
    assert fba.check(tmp_path / "m.drn", ROBUST).value == pytest.approx(0.25, abs=1e-6)
    steps = fba.check(tmp_path / "m.drn", 'Rmaxmax=? [ F "goal" | "bad" ]').value
    assert steps == pytest.approx(5e9, rel=1e-5)


@pytest.mark.parametrize(
    ("file", "query", "value"),
    [
        ("outside.drn", ROBUST, 0.25),
        ("outside.drn", 'Pmaxmax=? [ X "goal" ]', 0.5),
        ("outside.drn", 'Pminmin=? [ G<=3 !"goal" ]', 0.5),
        ("outside.drn", 'Pmaxmin=? [ F<1 "goal" ]', 0),
        ("outside-zipped.drn.gz", ROBUST, 0.25),
        ("chain-no-action-lines.drn", 'Pmin=? [ F "goal" ]', 0.25),
        ("zero-lower.drn", ROBUST, 0.25),
        ("storm-explicit.tra", 'P=? [ F "goal" ]', 0.25),
        ("seven-digits.tra", ROBUST, 0.5),
        ("one-file.pexp", ROBUST, 0.25),
        ("one-file.pexp", 'R{"fuel"}minmax=? [ F s!=1 ]', 7),
        ("one-file.pexp", "R{2}maxmax=? [ C<=5 ]", 1),
        ("written-by-prism.umb", 'R{"fuel"}minmax=? [ F !"init" ]', 7),
        ("state-reward.tra", "Rminmax=? [F x>0]", 5),
        ("state-reward.tra", 'Rminmax=? [F "goal"]', "inf"),
        ("numbered-reward.tra", "Rminmax=? [F x>0]", 4),
        ("second-reward.drn", 'R{"fuel"}minmax=? [F x=1 | (x>1 & true)]', 5),
        ("dash-label.tra", 'Pmaxmin=? [ F "no-fly" ]', 0.5),
    ],
)
def test_known_values(file, query, value, run):
    assert run("check", MODELS / file, "--query", query, "--json")["value"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ('Pmax=? [ F "goal" ]', "Pmaxmin for robust"),
        ('P=? [ F "goal" ]', "say what is sought"),
        ('Pmaxmin=? [ F "gaol" ]', "Did you mean 'goal'"),
        ("Pmaxmin=? [ F goal ]", 'write "goal"'),
        ('Pmaxmin=? [ F "goal" & ]', "at its end"),
        ('Pmaxmin=? [ F X "goal" ]', "not as LTL"),
        ('Pmaxmin=? [ F "goal" "goal" ]', "cannot be read at '\"goal"),
        ('Rminmax=? [ F "goal" ]', "no rewards"),
        ('S=? [ "goal" ]', "not supported"),
    ],
)
def test_a_bad_query(query, said, run):
    assert said in run("check", MODELS / "outside.drn", "--query", query, status=2)


def test_an_export_answers_its_own_query(run, here):
    fba.export_model(small.stops(), "model")
    found = run("check", "model", "--query", "model/model.props", "--policy", "p.json", "--json")
    assert 1 - found["value"] == pytest.approx(fba.synthesize(small.stops()).value, abs=3e-7)
    assert len(json.loads((here / "p.json").read_text())["policy"]) == found["states"]


def test_a_chance_of_the_goal_in_an_export_is_not_taken_for_the_bound(here):
    fba.export_model(fba.load_problem(small.DATA / "queries" / "car-park.toml"), "model")
    with pytest.warns(fba.errors.InputWarning, match=r"success is claimed.* bound, 0\.031"):
        assert fba.check("model", ROBUST).value == pytest.approx(0.921, abs=1e-3)


def test_a_policy_has_rows_for_the_steps_after_it_settles_or_is_refused(here):
    fba.check(MODELS / "outside.drn", 'Pmaxmin=? [ F<=50 "goal" ]', policy="p.json")
    rows = json.loads((here / "p.json").read_text())["policy"]
    assert [(row["step"], row["choice"]) for row in rows] == [(n // 3, 0) for n in range(150)]
    with pytest.raises(fba.InputError, match="3,000,000,000 rows"):
        fba.check(MODELS / "outside.drn", 'Pmaxmin=? [ F<=1000000000 "goal" ]', policy="p.json")


@pytest.mark.parametrize("ending", [".tra", ".tra.gz", ".pexp", ".umb", ".drn.xz"])
@pytest.mark.parametrize("seed", range(3))
def test_converting_there_and_back_keeps_the_values(seed, ending, run, here):
    write_drn(random_imdp(seed), here / "m.drn")
    run("convert", "m.drn", f"there{ending}")
    run("convert", f"there{ending}", "-o", "back", "--format", "drn")
    assert run("inspect", f"there{ending}", "--json")["valid_for"]
    for query in QUERIES[:5]:
        assert fba.check("back", query).value == fba.check("m.drn", query).value


SPELLINGS = ["numeric-actions", "bare-number", "space-in-interval", "tabs", "dash-label"]


@pytest.mark.parametrize("name", [*SPELLINGS, "real-valued-sta"])
def test_convert_repairs_spelling(name, run):
    run("convert", MODELS / f"{name}.tra", "fixed.tra")
    assert run("inspect", "fixed.tra", "--json")["valid_for"] == ["PRISM"]
    assert fba.check("fixed.tra", ROBUST).value == fba.check(MODELS / f"{name}.tra", ROBUST).value


@pytest.mark.parametrize("ending", [".tra", ".drn"])
def test_rewards_on_single_transitions_keep_their_expected_cost(ending, here):
    (here / "m.tra").write_text("3 4\n0 1 [0.2,0.5]\n0 2 [0.5,0.8]\n1 1 [1,1]\n2 2 [1,1]\n")
    (here / "m.lab").write_text('0="init" 1="end"\n0: 0\n1: 1\n2: 1\n')
    (here / "m.trew").write_text("3 2\n0 1 10\n0 2 1\n")
    with pytest.warns(fba.errors.InputWarning, match="Rewards differ"):
        fba.convert("m.tra", f"other{ending}")
    for file in ("m.tra", f"other{ending}"):
        values = [fba.check(file, f'R{aim}=? [ F "end" ]').value for aim in ("min", "max")]
        assert values == pytest.approx(np.array([2.8, 5.5]))


def test_what_cannot_be_converted(run, here):
    assert "no initial state" in run("convert", MODELS / "no-initial.tra", "m.drn", status=2)
    assert "line 2" in run("convert", MODELS / "broken-srew.tra", "m.drn", status=1)
    assert "end it in" in run("convert", MODELS / "outside.drn", "m.txt", status=2)
    (here / "m.trew").write_text("mine")
    assert "m.trew would be read" in run("convert", MODELS / "outside.drn", "m.tra", status=2)
    assert [path.name for path in here.iterdir()] == ["m.trew"]
