"""Queries that the native engine lacks, and that go to a checker as they were written."""

import pytest

import fba
from tests.support import small
from tests.support.marks import engines

GRID = small.DATA / "queries" / "grid.prism"
NESTED = 'Pmax=? [!"goal" U ("se" & (!"sw" U "goal"))]'
DEFINED = 'const double q = 0.5; formula far = x+y >= N-1; label "mid" = x=1 & y=1;'


@pytest.mark.storm
@engines("storm", "prism", "docker")
def test_a_checker_answers_what_the_native_engine_lacks(engine):
    queries = [
        NESTED,
        '1 - Pmax=? [ X X (far => "mid" | x>N) & y>0 ]',
        'multi(P>=q [ F "se" ], P>=q [ F x=2 & y=2 ])',
        'Pmax=? [ F "goal" ]',
        'Pmax=? [ F "goal" & ]',
    ]
    found = fba.check(GRID, DEFINED + ";".join(queries), engine=engine, constants={"N": 3})
    nested, twice, several, plain, misspelt = found.results
    assert (nested.value, nested.lower) == (pytest.approx(0.999648, abs=1e-6), None)
    assert str(nested).endswith("(unconfirmed)") and "LTL" in nested.unconfirmed
    # North and then east; after a slip, north.
    assert twice.value == pytest.approx(1 - (0.85 * 0.9 + 0.15 * 0.85))
    assert several.value is True and twice.unconfirmed and several.unconfirmed
    assert (plain.value, plain.unconfirmed) == (1, None)
    assert "cannot be read" in misspelt.error and "cannot answer it either" in misspelt.error


def test_storm_is_given_no_filter_that_it_would_drop():
    with pytest.raises(fba.InputError, match="Use --engine prism"):
        fba.check(GRID.with_name("grid4.umb"), "filter(argmax, x)", engine="storm")


def test_the_native_engine_points_to_the_checkers():
    with pytest.raises(fba.InputError, match=r"LTL\. --engine prism or storm"):
        fba.check(GRID.with_name("grid4.umb"), NESTED)
