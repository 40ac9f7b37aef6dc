"""Models in the PRISM language and JANI. Expected values are worked out by hand, or are PRISM's."""

import math
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fba
from fba.errors import InvalidModelError
from fba.explicit.sources.opening import model_file, understood
from fba.explicit.sources.storm_text import storm_text
from fba.explicit.tools.prism import find_prism
from tests.support import small

pytestmark = pytest.mark.storm

GRID, CASES = small.DATA / "queries" / "grid.prism", small.DATA / "languages"
WALK = """\
// A walk that ends in a deadlock. Größe: N
probabilistic
const N; const double p; const bool fair = false;
formula left = N - x;  // ; formula unseen = 1;
module walk
  x : [-1..N] init 0;  up : bool;
  [go] x>=0 & left>0 -> p:(x'=x+1)&(up'=true) + 1-p:(x'=-1)&(up'=false);
endmodule
rewards "time" true : 1; endrewards
rewards [go] true : 10; endrewards
rewards x=N : 100; endrewards
rewards "Energy" [go] up : 1000; endrewards
label "top" = x=N;
label "out_of_bounds" = x<0;
"""
GIVEN = {"N": "2", "p": "1/4"}


def written(text, name="model.prism"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return Path(name)


def module(commands, before="mdp", after=""):
    return written(f"{before}\nmodule m\n x:[0..3];\n{commands}\nendmodule\n{after}")


def test_a_model_keeps_its_names_and_their_order(here):
    model = understood(written(WALK), GIVEN | {"of_the_query": "7"})
    assert (model.kind, model.states, model.built) == ("DTMC", 4, True)
    assert model.definitions == {"N": "2", "p": "1/4", "fair": "false", "left": "N - x"}
    assert [reward.name for reward in model.rewards] == ["time", "", "", "Energy"]
    assert model.variables == {"x": int, "up": bool}
    x = model.column("x")
    assert set(zip(x.tolist(), model.column("up").tolist(), strict=True)) == {
        (0, False), (1, True), (2, True), (-1, False),
    }  # fmt: skip
    labelled = {name: sorted(x[at]) for name, at in model.labels.items()}
    assert labelled == {"init": [0], "deadlock": [-1, 2], "top": [2], "out_of_bounds": [-1]}
    assert sorted(x[list(model.deadlocks)]) == [-1, 2]


# Over 4 steps. A deadlock keeps the reward of its state, and its loop has none.
WALK_REWARDS = [4, 10 + 10 / 4, 2 * 100 / 16, 1000 / 4]


def test_rewards_are_numbered_as_in_the_file_and_a_deadlock_keeps_its_own(here):
    fba.convert(written(WALK), "walk.umb", constants={"N": 2, "p": 0.25})
    found = [fba.check("walk.umb", f"R{{{n}}}=? [ C<=4 ]").value for n in (1, 2, 3, 4)]
    assert found == pytest.approx(WALK_REWARDS)


@pytest.mark.prism
def test_prism_gives_the_walk_the_same_rewards(here):
    queries = ";".join(f"R{{{n}}}=? [ C<=4 ]" for n in (1, 2, 3, 4))
    command = [find_prism(fba.CheckerOptions()), written(WALK), "-const", "N=2,p=0.25"]
    log = subprocess.run([*command, "-ex", "-pf", queries], capture_output=True, text=True).stdout
    assert list(map(float, re.findall(r"Result: (\S+)", log))) == pytest.approx(WALK_REWARDS)


@pytest.mark.parametrize(
    "data",
    [
        WALK.replace("\n", "\r\n").encode("utf-8-sig"),
        WALK.replace("\n", "\r").encode("latin-1"),
        WALK.replace("probabilistic", "").encode("utf-16") + "dtmc".encode("utf-16-le"),
    ],
    ids=["Windows", "Latin-1", "UTF-16 with the type last"],
)
def test_a_model_is_read_however_it_was_saved(here, data):
    model = understood(written(data, "WALK.PM"), GIVEN)
    assert (model.kind, sorted(model.column("x"))) == ("DTMC", [-1, 0, 1, 2])


def test_expressions_have_the_values_that_they_have_in_prism(here):
    expected = {
        "mod(x-3, 3)": 0,
        "func(mod, mod(x-4, K+1), max(2,\n 3))": 2,
        "mod(x-1, 4)": 3,
        "(x+K)/4": 0.5,
        "pow(D, -1)": 0.5,
        "pow(x+2, 3)": 8,
        "1/D": 0.5,
        "H": 1,
        "func(floor, 7/K)": 3,
        "round(x+2.5)": 3,
        "old": 0.25,
    }
    before = "const int H=ceil(1/K); const K=2; const double D=2; prob old = 0.25;"
    rewards = "".join(f"rewards true : {text}; endrewards\n" for text in expected)
    model = understood(module("[] true -> pow(D,-1):(x'=0) + 1/K:(x'=H);", before, rewards))
    assert [reward.states[0] for reward in model.rewards] == list(expected.values())
    assert (model.kind, model.whole.lower.tolist()) == ("MDP", [0.5] * 4)


def test_a_decimal_is_not_rounded_down_in_a_guard_or_an_update(here):
    shares = ["0.8", "8e-1", "given", "D/10", "half+.3"]
    before = "const double given; const double D=8; const double half=0.5;"
    guard = " & ".join(f"y*({share})>=4" for share in shares)
    least = ", ".join(f"floor(({share})*y)" for share in shares)
    commands = f"y:[0..5] init 5; [] x=0 & {guard} -> 0.3:(x'=min({least})-1) + 0.7:true;"
    model = understood(module(commands, before, "rewards true:0.1; endrewards"), {"given": "0.8"})
    assert model.column("x").tolist() == [0, 3]
    assert model.whole.lower.tolist() == pytest.approx([0.7, 0.3, 1], rel=1e-15)
    assert model.rewards[0].states.tolist() == pytest.approx([0.1, 0.1], rel=1e-15)


def test_probabilities_that_cancel_leave_no_transition(here):
    model = understood(module("[] x=0 -> 0.7:(x'=1) + 0.3:(x'=2) + 1-0.7-0.3:(x'=3);"))
    assert sorted(model.column("x")) == [0, 1, 2]


@pytest.mark.parametrize(
    ("commands", "complaint"),
    [
        ("[] true -> (x'=x+1);", r"out-of-bounds value \(4\) for the variable 'x'"),
        ("[] true -> (x'=x-1);", r"out-of-bounds value \(-1\)"),
        ("[] true -> 0.5:(x'=1) + 0.4:(x'=0);", "add up to 0.9"),
        ("[] true -> [0.1,0.2]:(x'=1) + [0.3,0.4]:(x'=0);", "add up to 0.6"),
        ("[] true -> [0.3,0.2]:(x'=1) + [0.3,1]:(x'=0);", "lower bound is above"),
        ("[] true -> (x'=(x+3)/2);", "floor"),
        ("[] true -> (x'=pow(2,x-1));", r"line 4: .* negative exponent .* state \(x=0\)"),
        ("[] true -> (x'=floor(1/x));", "a whole number is needed"),
        ("[] true -> x/x:(x'=1) + 0:true;", "the probability nan"),
        ("[] y=0 -> true;", "line 4: y is not declared"),
        ("[] x -> true;", "a guard must be true or false"),
        ("[] true -> (x'=1) & (x'=2);", "same variable twice"),
        ("endmodule module n [] true -> (x'=1);", "belongs to another module"),
        ("y:[0..3] init 4;", "out of its range"),
        ("endmodule rewards [og] true:1; endrewards module n", "no command has the action og"),
        ("endmodule system m endsystem module n", "endsystem is not supported"),
        ("[] true -> (x'=1)\n[] true -> true;", "model.prism, line 5: it cannot be read at"),
    ],
)
def test_what_storm_would_build_wrongly_is_refused(here, commands, complaint):
    with pytest.raises((fba.InputError, InvalidModelError), match=complaint):
        understood(module(commands))
    assert not list((here.parent / "scratch").iterdir())


@pytest.mark.parametrize("kind", ["ctmc", "stochastic", "pta", "pomdp", "smg"])
def test_other_kinds_are_refused_by_name(here, kind):
    with pytest.raises(fba.InputError, match=kind.replace("stochastic", "ctmc").upper()):
        understood(module("[] true -> true;", kind))


def test_intervals_and_several_initial_states(here):
    commands = "[a] x<2 -> [0,0.3]:(x'=2) + [0.1,0.7]:(x'=3) + [0.2,0.7]:(x'=3);"
    model = understood(module(commands, after="init x<2 endinit rewards true:1/2; endrewards"))
    x, first = model.column("x"), model.whole.options(0, model.action_name)
    assert (model.kind, sorted(x[model.labels["init"]])) == ("IMDP", [0, 1])
    assert first[0][0] == "a"
    rows = sorted((x[to], low, high) for to, low, high in first[0][2])
    assert np.allclose(rows, [(2, 0, 0.3), (3, 0.3, 1)])
    assert model.rewards[0].states.tolist() == [0.5] * 4


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ([], "give --const N=...,p=..."),
        (["--const", "N=2.5,p=1"], "--const N: is '2.5'. Give a whole number"),
        (["--const", "N=2,p=1,fair=true"], "already defines it, as false"),
        (["--const", "N=2,p=1,q=3"], "no such constant"),
        (["--const", "N=2,p=0,5"], "not NAME=VALUE"),
        (["--const", "N=2,p=1", "--const", "N=3"], "two values"),
    ],
)
def test_mistakes_in_constants_are_named(run, given, complaint):
    assert complaint in run("inspect", written(WALK), *given, status=2)


def test_inspect_and_convert_take_constants(run):
    found = run("inspect", GRID, "--const", "N=4", "--json")
    assert (found["states"], found["choices"], found["variables"]) == (16, 64, ["x", "y"])
    assert (found["valid"], found["built"], found["valid_for"]) == (True, True, [])
    assert run("inspect", GRID, "--const", "N=4").endswith("\nValid.\n")
    run("convert", GRID, "grid.tra", "--const", "N=4")
    assert fba.check("grid.tra", "Pmax=? [ F<=3 x=3 ]").value == pytest.approx(0.85**3)


def test_a_folder_stands_for_its_explicit_model_first(here):
    assert model_file(written(WALK).parent).name == "model.prism"
    assert model_file(written("", "model.tra").parent).name == "model.tra"


def test_storm_is_stopped_at_the_time_limit(here):
    with pytest.raises(fba.CheckerError, match="time limit"):
        understood(GRID, {"N": "3000"}, timeout=0.5)


@pytest.mark.parametrize(
    ("file", "query", "value"),
    [
        ("sgn-walk.jani", "P=? [F x=0]", 1),
        ("trc.jani", "filter(max, r, d)", -3),
        ("mod-neg.jani", "filter(max, r, d)", 2),
        ("local.jani", "x", -7),
        ("log-two.prism", 'min(P=? [F s=floor(log(x,10))], P=? [F "digits"])', 1),
        ("init-bool.prism", 'filter(count, "init")', 3),
        ("dead-division.prism", "P=? [F s=N]", 1),
        ("lift.prism", "P=? [F floor=2]", 1),
        ("init-mod.prism", 'filter(count, "init")', 3),
        ("log-int.prism", "R=? [F d]", math.log2(7) ** 2),
        ("powers.prism", "P=? [F s=1]", 1),
        ("action-reward-unused.prism", 'R{"r"}max=? [F s=1]', 15),
    ],
)
def test_what_storm_alone_gets_wrong(file, query, value):
    found = fba.check(CASES / file, query, constants={"N": 1} if "N" in query else None)
    assert found.value == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("file", "status", "said"),
    [
        (
            "sum-cancel",
            1,
            "at line 4 has no distribution in the state (s=0): its probabilities add up to 0.8",
        ),
        ("neg-prob-var", 1, "negative probability -0.5"),
        ("mod-zero", 2, "line 4: mod needs a divisor above 0, in the state (x=0, s=1, d=false)"),
        ("inf-reward", 2, "reward 1: it is inf, not a finite number, in the state (n=0)"),
    ],
)
def test_what_prism_refuses_is_refused_with_its_cause(file, status, said, run):
    assert said in run("check", CASES / f"{file}.prism", "--query", "true", status=status)


# Each with its value in Python, whose doubles are those of PRISM.
OPERATORS = {
    "-x^2 + pow(-2, x+3) + 2^(x+3)^0": lambda x: x**2 + (-2) ** (x + 3) + 2,
    "mod(x, 3) + 10*mod(-7, x+4)": lambda x: x % 3 + 10 * (-7 % (x + 4)),
    "floor(x/2) + 10*ceil(x/2)": lambda x: x // 2 + 10 * math.ceil(x / 2),
    "round(x/2) + round(0.49999999999999994)": lambda x: math.floor(x / 2 + 0.5),
    "floor(x*49/49) + floor(x/49*49)": lambda x: x + math.floor(x / 49 * 49),
    "ceil(x*0.1*3*10)": lambda x: math.ceil(x * 0.1 * 3 * 10),
    "x*0.1 <= 0.3 ? 1 : 0": lambda x: x < 3,
    "floor(log(pow(10, x+3), 10))": lambda x: int(math.log(10 ** (x + 3)) / math.log(10)),
    "floor(8*pow(2.0, x))": lambda x: 2 ** (x + 3),
    "floor(x*1e-300*1.2345678901234567e301)": lambda x: math.floor(
        x * 1e-300 * 1.2345678901234567e301
    ),
    "x>0 => x>1 => x>2 ? 1 : 0": lambda x: x != 2,
    "(x>0 <=> x>1) != (!x=2) ? 1 : 0": lambda x: ((x > 0) == (x > 1)) != (x != 2),
    "x!=0 & mod(6, x*x)=0 | 1/x>9 ? 1 : 0": lambda x: abs(x) <= 1,
    "x<0 ? min(x, -2, 5) : x=0 ? 7 : max(x, 2)": lambda x: (
        min(x, -2) if x < 0 else max(x, 2) if x else 7
    ),
}


def with_every_operator():
    lines = (f"[] i={i} -> (r'={text}) & (i'={i + 1});" for i, text in enumerate(OPERATORS, 1))
    starts = " + ".join(f"1/7:(x'={x})&(i'=1)" for x in range(-3, 4))
    variables = "x:[-3..3]; i:[0..99]; r:[-999..999];"
    return written(f"dtmc module m {variables} [] i=0 -> {starts}; {' '.join(lines)} endmodule")


OPERATED = {(x, i, f(x)) for i, f in enumerate(OPERATORS.values(), 2) for x in range(-3, 4)}


def test_every_operator_in_an_update(here):
    model = understood(with_every_operator())
    states = zip(*(model.column(name).tolist() for name in "xir"), strict=True)
    assert {state for state in states if state[1] > 1} == OPERATED


@pytest.mark.prism
def test_prism_gives_every_operator_the_same_value(here):
    command = [find_prism(fba.CheckerOptions()), with_every_operator(), "-ex"]
    subprocess.run([*command, "-exportmodel", "m.sta"], capture_output=True, check=True)
    rows = re.findall(r":\((.*),(.*),(.*)\)", Path("m.sta").read_text())
    assert {tuple(map(int, row)) for row in rows if int(row[1]) > 1} == OPERATED


def test_copies_synchronise_and_a_chain_shares_out_its_choices(here):
    table = " ".join(f"a+b={n} ? {n} :" for n in range(1200))
    text = f"""dtmc const A=1; const B=2; formula low = a<A;
    module one a:[0..2]; [both] low -> 0.5:(a'=a+1) + 0.5:true; [solo] a=0 -> (a'=2); endmodule
    module two = one [a=b, A=B, solo=other] endmodule
    rewards [both] true : 3; [other] true : 30; endrewards
    rewards true : {table} 0; endrewards
    """
    found = fba.check(
        written(text), "P=? [X a=1&b=1]; R=? [C<=1]; R{2}=? [I=1]; filter(max, b, a=1)"
    )
    assert [a.value for a in found.results] == pytest.approx([1 / 12, 11, 5 / 3, 2])


def test_transitions_that_are_not_the_models_are_refused(here, monkeypatch):
    def misspelt(program):
        return storm_text(program).replace("(v0 + 1)", "(v0 + 2)")

    monkeypatch.setattr("fba.explicit.sources.building.storm_text", misspelt)
    with pytest.raises(fba.InputError, match=r"\(x=0\), Storm builds other transitions"):
        understood(module("[] x=0 -> 1e-6:(x'=x+1) + 1-1e-6:true;"))
