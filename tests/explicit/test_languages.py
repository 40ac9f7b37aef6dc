"""Models in the PRISM language and JANI. Expected values are worked out by hand, or are PRISM's."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import fba
from fba.errors import InvalidModelError
from fba.explicit.sources.opening import model_file, understood
from fba.explicit.tools.prism import find_prism

pytestmark = pytest.mark.storm

GRID = Path(__file__).parents[1] / "data" / "queries" / "grid.prism"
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


@pytest.mark.parametrize("share", ["0.8", "8e-1", "given", "D/10", "half+.3"])
def test_a_decimal_is_not_rounded_down_in_a_guard_or_an_update(here, share):
    before = "const double given; const double D=8; const double half=0.5;"
    commands = (
        f"y:[0..5] init 5; [] x=0 & y*({share})>=4 -> 0.3:(x'=floor(({share})*y)-1) + 0.7:true;"
    )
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
        ("[] pow(-x,2)>0 -> true;", "sign of a power"),
        ("[] pow(1-3,x)>0 -> (x'=pow(1-3,2*x));", "sign of a power"),
        ("[] x=0 => x=1 => x=2 -> true;", "line 4: .* Add brackets"),
        ("[] true -> (x'=1)\n[] true -> true;", "model.prism, line [45]: Storm cannot build it"),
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


def op(left, operator, right):
    return {"op": operator, "left": left, "right": right}


def coin(height="x", **changes):
    def to(value, chance):
        assignments = [{"ref": "x", "value": value}]
        return {"location": "l", "probability": {"exp": chance}, "assignments": assignments}

    bounded = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": "N"}
    edge = {
        "location": "l",
        "guard": {"exp": {"op": "<", "left": "x", "right": "N"}},
        "destinations": [to({"op": "+", "left": "x", "right": 1}, "p"), to("x", "q")],
    }
    at_top = {"op": "=", "left": "x", "right": "N"}
    transients = [{"ref": "top", "value": at_top}, {"ref": "steps", "value": 1}]
    place = {"name": "l", "transient-values": [*transients, {"ref": "height", "value": height}]}
    model = {
        "jani-version": 1,
        "name": "coin",
        "type": "dtmc",
        "constants": [
            {"name": "N", "type": "int"},
            {"name": "p", "type": "real"},
            {"name": "q", "type": "real", "value": {"op": "-", "left": 1, "right": "p"}},
            {"name": "of_a_property", "type": "int"},
        ],
        "variables": [
            {"name": "x", "type": bounded, "initial-value": 0},
            {"name": "top", "type": "bool", "transient": True, "initial-value": False},
            {"name": "steps", "type": "real", "transient": True, "initial-value": 0},
            {"name": "height", "type": "real", "transient": True, "initial-value": 0},
        ],
        "automata": [
            {"name": "a", "locations": [place], "initial-locations": ["l"], "edges": [edge]}
        ],
        "system": {"elements": [{"automaton": "a"}]},
    }
    return written(json.dumps(model | changes).encode("utf-8-sig"), "coin.jani")


def test_a_jani_model(here):
    model = understood(coin(), GIVEN)
    assert model.definitions == {"N": "2", "p": "1/4", "q": "(1) - (p)"}
    rewards = [(reward.name, reward.states.tolist()) for reward in model.rewards]
    assert rewards == [("steps", [1, 1, 1]), ("height", model.column("x").tolist())]
    fba.convert("coin.jani", "coin.tra", constants=GIVEN)
    assert fba.check("coin.tra", 'R=? [ F "top" ]').value == pytest.approx(2 / 0.25)


@pytest.mark.parametrize(
    ("height", "expected"),
    [
        (op(-2, "pow", "x"), [1, -2, 4]),
        (op(op("x", "-", 3), "pow", 3), [-27, -8, -1]),
        (op(4, "pow", op("x", "/", 2)), [1, 2, 4]),
        (op(op("x", "-", 3), "%", 3), [0, 1, 2]),
        ({"op": "floor", "exp": op(0.8, "*", op(5, "*", "x"))}, [0, 4, 8]),
        ({"op": "floor", "exp": op("p", "*", op(10, "*", "x"))}, [0, 1, 2]),
    ],
)
def test_jani_expressions_that_storm_alone_gets_wrong(here, height, expected):
    model = understood(coin(height), {"N": "2", "p": "0.1"})
    assert model.rewards[1].states.tolist() == expected


def test_jani_models_that_are_refused(here):
    with pytest.raises(fba.InputError, match=r"give --const N=\.\.\.,p=\.\.\.$"):
        understood(coin())
    with pytest.raises(fba.InputError, match="Markov automaton"):
        understood(coin(type="ma"), GIVEN)
    with pytest.raises(InvalidModelError, match="no distribution"):
        understood(coin(), {"N": "2", "p": "1.5"})
    with pytest.raises(fba.InputError, match="line 2: it is not JSON"):
        understood(written('{\n"type" "mdp"}', "coin.jani"))
