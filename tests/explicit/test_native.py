"""The native engine on models that are hard for it, against closed forms and exact arithmetic."""

import csv
import time
from fractions import Fraction

import numpy as np
import pytest

import fba
from tests.support import small
from tests.support.exact_values import exact_value
from tests.support.hard_imdps import verdict
from tests.support.marks import engines
from tests.support.random_imdps import QUERIES, brute_force, random_imdp, write_drn

CASES = small.DATA / "queries"
pytestmark = pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")


def plain(*rows, cost=1):
    return [(cost, sorted((to, p, p) for to, p in row.items())) for row in rows]


def with_ends(imdp):
    return [*imdp, plain({len(imdp): 1}, cost=0), plain({len(imdp) + 1: 1}, cost=0)]


def answer(imdp, query, folder, **options):
    write_drn(imdp, folder / "m.drn")
    return fba.check(folder / "m.drn", query, **options).results[0]


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_values_are_those_of_brute_force(seed):
    for query in (q for q in QUERIES[seed % 2 :: 2] if "<=" not in q):
        imdp = random_imdp(seed, zeros=query[0] == "P")
        assert float(exact_value(imdp, query)) == pytest.approx(brute_force(imdp, query), abs=1e-10)


@pytest.mark.parametrize("seed", range(45))
def test_hard_models_get_their_exact_value(seed, tmp_path):
    assert verdict(seed, tmp_path) == "right"


@pytest.mark.parametrize(
    ("file", "query", "value", "digits"),
    [
        ("haddad100.tra", 'P=? [F "goal"]', 0.7, 12),
        ("corridor20.tra", 'Rmin=? [F "goal"]', 24.84375, 12),
        ("corridor20-intervals.tra", 'Rminmax=? [F "goal"]', 28.2653, 6),
        ("two-initial.tra", 'R=? [F "goal"]', 2, 12),
    ],
)
def test_known_values(file, query, value, digits, run):
    found = run("check", CASES / file, "--query", query, "--json")
    assert found["value"] == pytest.approx(value, rel=10**-digits)


@pytest.mark.storm
def test_a_slippery_grid_in_the_prism_language(run):
    asked = "--query", 'Rmin=? [F "se"]', "--const", "N=15", "--json"
    assert run("check", CASES / "grid.prism", *asked)["value"] == pytest.approx(18.238, abs=5e-4)


@pytest.mark.parametrize("n", [30, 3000])
def test_a_walk_against_the_drift_keeps_its_digits(n, tmp_path):
    """From 1, it gets to n before 0 with the chance (r - 1) / (r^n - 1), for r = down / up."""
    up, down = 0.46875, 0.53125
    walk = [
        plain({s - 1 if s else n - 1: down, s + 1 if s < n - 2 else n: up}) for s in range(n - 1)
    ]
    r = Fraction(down) / Fraction(up)
    for query in ('P=? [ F "goal" ]', 'P=? [ G !"bad" ]'):
        found = answer(with_ends(walk), query, tmp_path)
        assert found.lower <= (r - 1) / (r**n - 1) <= found.upper <= found.lower * (1 + 1e-10)


def test_a_chain_that_takes_two_to_the_thousand_steps(tmp_path):
    run = [plain({0: 0.5, s + 1 if s < 999 else 1001: 0.5}) for s in range(1000)]
    found = answer(with_ends(run), 'R=? [ F "goal" ]', tmp_path)
    assert found.lower <= 2**1001 - 2 <= found.upper <= found.lower * (1 + 1e-12)


def test_a_graph_that_mixes_fast_and_leaks_slowly(tmp_path):
    n, rng, leak = 6000, np.random.default_rng(0), 2.0**-24
    rows = [dict.fromkeys(rng.choice(n, 4, replace=False).tolist(), 0.25 - leak) for _ in range(n)]
    imdp = with_ends([plain(row | {n: leak, n + 1: 3 * leak}) for row in rows])
    assert answer(imdp, 'R=? [ F "goal" | "bad" ]', tmp_path).value == pytest.approx(2**22, 1e-11)


def test_what_cannot_be_verified_is_refused(monkeypatch, run):
    monkeypatch.setattr("fba.explicit.queries.precise.EFFORT", 10)
    said = run("check", CASES / "haddad100.tra", "--query", 'P=? [F "goal"]', status=2)
    assert "too long to settle" in said


@pytest.mark.storm
def test_a_checker_that_stops_early_is_overruled_or_unconfirmed(monkeypatch, run):
    asked = "check", CASES / "haddad100.tra", "--query", 'P=? [F "goal"]', "--engine", "storm"
    found = run(*asked, "--json", status=1)
    assert found["value"] == 0.7 and found["disagreement"]
    assert found["results"][0]["checker_value"] < 0.1
    monkeypatch.setattr("fba.explicit.queries.precise.EFFORT", 10)
    found = run(*asked, "--json")["results"][0]
    assert found["value"] == found["checker_value"] and found["lower"] is None
    assert "unconfirmed" in found["unconfirmed"] and "(unconfirmed)" in run(*asked)


@pytest.mark.storm
def test_a_slow_cross_check_does_not_hold_up_a_checker(monkeypatch):
    monkeypatch.setattr("fba.explicit.queries.engines.CROSS_CHECK", 0)
    monkeypatch.setattr("fba.explicit.queries.native.solve", lambda *_: time.sleep(1000))
    (found,) = fba.check(CASES / "corridor20.tra", 'Rmin=? [F "goal"]', engine="storm").results
    assert found.value == pytest.approx(24.84375) and found.unconfirmed


def test_the_time_limit_covers_the_native_engine(run):
    asked = 'P=? [F<=1000000000 "goal"]', "--timeout", "0.3"
    said = run("check", CASES / "haddad100.tra", "--query", *asked, status=3)
    assert "time limit of 0.3 s" in said and "install" not in said


def test_a_cost_that_would_overflow_is_refused(tmp_path):
    with pytest.raises(fba.InputError, match="Scale it down"):
        answer(with_ends([plain({0: 0.5, 2: 0.5}, cost=1e308)]), "R=? [ C<=4 ]", tmp_path)


def test_bounds_that_miss_one_by_a_rounding_are_taken_as_read(tmp_path):
    imdp = with_ends([[(0, [(0, 0, 0.7), (1, 0, 0.3), (3, 0, 0.5)])], plain({0: 1})])
    with pytest.warns(fba.errors.InputWarning, match="miss 1 by a rounding"):
        assert answer(imdp, 'Pmaxmin=? [ F "goal" ]', tmp_path).value == 1
    imdp[0] = [(0, [(0, 0, 0.75), (1, 0, 0.25), (3, 0, 0.5)])]
    assert answer(imdp, 'Pmaxmin=? [ F "goal" ]', tmp_path).value == 0


@engines("native", "storm", "prism")
def test_total_costs(engine, tmp_path):
    """State 0 may rest for free, or pay 2 to go on. State 1 may pay 3 a step until it falls out."""
    rest, fall = plain({0: 1}, cost=0), plain({1: 0.5, 3: 0.5}, cost=3)
    imdp = with_ends([rest + plain({1: 1}, cost=2), fall])
    values = [answer(imdp, f"R{aim}=? [ C ]", tmp_path, engine=engine) for aim in ("min", "max")]
    assert [(found.value, found.disagreement) for found in values] == [(0, None), (8, None)]
    imdp[1] += plain({1: 1})
    assert answer(imdp, "Rmax=? [ C ]", tmp_path, policy=tmp_path / "p.csv").value == np.inf
    policy = csv.DictReader((tmp_path / "p.csv").read_text().splitlines())
    assert [row["choice"] for row in policy][:2] == ["1", "1"]


@pytest.mark.prism
def test_prism_has_no_bounded_cost_on_intervals(run):
    asked = "--query", "Rminmax=? [C<=3]", "--engine", "prism"
    said = run("check", CASES / "corridor20-intervals.tra", *asked, status=2)
    assert "PRISM has no C<=k on intervals" in said
