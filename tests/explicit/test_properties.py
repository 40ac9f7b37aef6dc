"""Property files, on a walk whose values are known in closed form."""

import itertools

import pytest

import fba
from fba.explicit.queries.syntax import statements
from tests.support.marks import engines


@pytest.fixture
def walk(here):
    """A fair walk on s = 0..4 from 2, whose ends absorb. Each step from s costs s, but at 4."""
    rows = [f"{s} {to} 0.5" for s in (1, 2, 3) for to in (s - 1, s + 1)]
    (here / "m.tra").write_text("\n".join(["5 8", "0 0 1", *rows, "4 4 1\n"]))
    (here / "m.lab").write_text('0="init" 1="won" 2="end"\n0: 2\n2: 0\n4: 1 2\n')
    (here / "m.sta").write_text(
        "(s,odd)\n" + "".join(f"{s}:({s},{str(s % 2 > 0).lower()})\n" for s in range(5))
    )
    (here / "m.srew").write_text("5 3\n1 1\n2 2\n3 3\n")
    return here / "m.tra"


@pytest.mark.parametrize(
    ("query", "value"),
    [
        ('P=? [ F "won" ]', 0.5),
        ('1 - 2 * P=? [ F<=2 "won" ]', 0.5),
        ('P=? [ F<=2 "won" ] / P=? [ F "won" ]', 0.5),
        ("P=?[F s/8>0.4]", 0.5),
        ("P=? [ X odd & mod(s, 3) = 0 ]", 0.5),
        ("P=? [ X (odd ? func(max, s, 2) : 0) = pow(2, 1) ]", 0.5),
        ("P=? [ X !s=1 => false ]", 0.5),
        ("P=? [ X floor(s / 2) + ceil(1e-3) = round(1.5) ]", 0.5),
        ("2^3^2", 512),
        ('P>0.1 [ F "won" ] != P>0.2 [ F "won" ]', False),
        ('(1 - 1e-200 * P=? [ F "won" ]) < 1', None),
        ('1e-200 * P=? [ F "won" ] * 1e-200 > 0', None),
        ("P=? [ F=2 s=2 ]", 0.5),
        ("P=? [ F>=1 s=2 ]", 0.5),
        ("P=? [ F>2 s=2 ]", 0.25),
        ("P=? [ G s>0 ]", 0.5),
        ("P=? [ s>1 W s=4 ]", 1 / 3),
        ("P=? [ s=3 R s>1 ]", 0.5),
        ("P=? [ !(F s=1) ]", 1 / 3),
        ('T=? [ F "end" ]', 4),
        ('R=? [ F "end" ]', 8),
        ("R=? [ C ]", 8),
        ("R=? [ C<=2 ]", 4),
        ("R{1}=? [ I=2 ]", 1),
        ('R=? [ F "won" ]', float("inf")),
        ('P>=1 [ F "end" ]', True),
        ('P>=1 [ F<=3000 "end" ]', False),
        ('P<1 [ F "won" ]', True),
        ('P>0 [ F<2 "won" ]', False),
        ('P>0 [ G<=3000 !"end" ]', True),
        ('P>0.49 [ F "won" ] & R<8.1 [ F "end" ]', True),
        ('P>=0.5 [ F "won" ]', None),
        ('P>=0.5 [ F "won" ] | s=2', True),
        ('P=? [ X P>0.6 [ F "won" ] ]', 0.5),
        ('P=? [ X P>=0.75 [ F "won" ] ]', None),
        ('filter(max, P=? [ F "won" ], odd)', 0.75),
        ('filter(avg, T=? [ F "end" ])', 2),
        ('filter(sum, P=? [ F "won" ])', 2.5),
        ('filter(count, P>0 [ F "won" ])', 4),
        ('filter(forall, odd => P>0 [ X "end" ])', True),
        ("filter(exists, s>4)", False),
        ('filter(state, P=? [ F "won" ], s=1)', 0.25),
        ('filter(first, P=? [ F "won" ], odd)', 0.25),
        ('P=? [ F "won" {odd}{min} ]', 0.25),
        ('P=? [ F "won" {s=3} ]', 0.75),
        ("const int k = 1 + 1; formula top = s = 2*k; P=? [ F<=k top ]", 0.25),
        ('const T = 2; const double p = 1/5\nlabel "top" = s>3\nP>p [ F<=T "top" ]', True),
        ('2 * "half"; "half": P=? [ F "won" ]', 1),
    ],
)
def test_a_query(query, value, walk):
    found = fba.check(walk, query).value
    assert (
        found is value if isinstance(value, bool | None) else found == pytest.approx(value, 1e-12)
    )


@pytest.mark.parametrize(("first", "last"), [(0, 3), (1, 1), (2, 5), (3, 4)])
def test_a_window_against_all_paths(first, last, walk):
    require_the_window(first, last, "native", walk)


@engines("storm", "prism")
@pytest.mark.parametrize(("first", "last"), [(1, 1), (2, 5)])
def test_a_checker_is_given_the_window(first, last, engine, walk):
    require_the_window(first, last, engine, walk)


def require_the_window(first, last, engine, walk):
    paths = [
        list(itertools.accumulate(moves, lambda s, move: s + move if 0 < s < 4 else s, initial=2))
        for moves in itertools.product((-1, 1), repeat=last)
    ]
    window = range(first, last + 1)
    until = sum(any(p[i] == 3 and 1 not in p[:i] for i in window) for p in paths)
    always = sum(all(p[i] != 2 for i in window) for p in paths)
    asked = f"P=? [ s!=1 U[{first},{last}] s=3 ]; P=? [ G[{first},{last}] s!=2 ]"
    found = fba.check(walk, asked, engine=engine)
    assert [a.value for a in found.results] == [until / len(paths), always / len(paths)]
    assert not found.disagreement


def test_statements_need_no_semicolons():
    text = """// a; comment
    const int
      k // goes on
    "a // b": P=? [ F
      "x" ] /* ; */ P>=1 [ F s=1 ]
      & s=2
    filter(max,
      s) ;;
    """
    assert list(statements(text)) == [
        "const int k",
        '"a // b": P=? [ F "x" ]',
        "P>=1 [ F s=1 ] & s=2",
        "filter(max, s)",
    ]


def test_a_file_is_answered_around_what_is_not_supported(walk, run, here):
    (here / "m.props").write_text(
        'const int k;\n"steady": S=? [ "won" ]\n"soon": P=? [ F<=k "won" ]\n'
        "P=? [ F ]\nP>0 [ F odd ]"
    )
    found = run("check", walk, "--query", "m.props", "--const", "k=2", "--json", status=2)
    assert found["value"] is None and "steady" in found["error"]
    assert [(a["name"], a["value"], bool(a["error"])) for a in found["results"]] == [
        ("steady", None, True),
        ("soon", 0.25, False),
        (None, None, True),
        (None, True, False),
    ]
    assert "--const k=" in run("check", walk, "--query", "m.props", status=2)
    assert "cannot be read" in run("check", walk, "--query", "gone.props", status=2)


def test_a_false_threshold_is_an_answer_and_an_undecided_one_is_not(walk, run):
    assert run("check", walk, "--query", 'P>0.6 [ F "won" ]').startswith("false")
    assert "undecided" in run("check", walk, "--query", 'P>0.5 [ F "won" ]', status=2)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("P=? [ F x=1 ]", "no variable x"),
        ("P=? [ F s ]", "needs true or false"),
        ("P=? [ F odd+1>0 ]", "needs a number"),
        ("P=? [ F<=s odd ]", "must be a constant"),
        ("P=? [ F<=1.5 odd ]", "no whole number"),
        ("P=? [ F[3,2] odd ]", "leaves none"),
        ("P>2 [ F odd ]", "no probability"),
        ("const int k = 0.5; P=? [ F s>k ]", "of type int"),
        ("const int s = 1; P=? [ F s=1 ]", "defined twice"),
        ('label "won" = s=1; P=? [ F "won" ]', "defined twice"),
        ("formula a = b; formula b = a; P=? [ F a ]", "in terms of itself"),
        ("filter(state, s, odd)", "exactly one state"),
        ("filter(min, s, s>9)", "no state"),
        ("filter(print, s)", "print is not supported"),
        ('R{"fuel"}=? [ C ]', "There are none"),
        ("R=? [ S ]", "steady-state"),
        ("multi(Pmax=? [ F odd ], P>0 [ F s=1 ])", "multi-objective"),
        ("E [ F odd ]", "CTL"),
        ("0/0", "not a number"),
        ("// nothing", "there is none"),
    ],
)
def test_a_bad_query_is_named(query, said, walk):
    with pytest.raises(fba.InputError, match=said):
        fba.check(walk, query)


def test_constants_from_python(walk):
    assert fba.check(walk, 'P=? [ F<=k "won" ]', constants={"k": 2}).value == 0.25
    with pytest.warns(fba.errors.InputWarning, match="Nothing uses the constant K"):
        fba.check(walk, 'P=? [ F "won" ]', constants={"K": 2})
    with pytest.raises(fba.InputError, match="has a value in the file"):
        fba.check(walk, 'const k = 1; P=? [ F<=k "won" ]', constants={"k": 2})


def test_a_label_may_list_thousands_of_states(walk):
    assert fba.check(walk, f"P=? [ F {' | '.join(f's={n}' for n in range(4, 3000))} ]").value == 0.5
