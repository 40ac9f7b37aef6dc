"""Models in JANI. Expected values are worked out by hand."""

import json
import math
from pathlib import Path

import pytest

import fba
from fba.errors import InvalidModelError
from fba.explicit.sources.opening import understood

pytestmark = pytest.mark.storm

GIVEN = {"N": "2", "p": "1/4"}


def written(model):
    Path("coin.jani").write_text(json.dumps(model), encoding="utf-8-sig")
    return Path("coin.jani")


def op(left, operator, right):
    return {"op": operator, "left": left, "right": right}


def coin(**changes):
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
    place = {"name": "l", "transient-values": [*transients, {"ref": "height", "value": "x"}]}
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
    return written(model | changes)


def test_a_jani_model(here):
    model = understood(coin(), GIVEN)
    assert model.definitions == {"N": "2", "p": "1/4", "q": "0.75"}
    rewards = [(reward.name, reward.states.tolist()) for reward in model.rewards]
    assert rewards == [("steps", [1, 1, 1]), ("height", model.column("x").tolist())]
    fba.convert("coin.jani", "coin.tra", constants=GIVEN)
    assert fba.check("coin.tra", 'R=? [ F "top" ]').value == pytest.approx(2 / 0.25)


def test_jani_models_that_are_refused(here):
    with pytest.raises(fba.InputError, match=r"give --const N=\.\.\.,p=\.\.\.$"):
        understood(coin())
    with pytest.raises(fba.InputError, match="Markov automaton"):
        understood(coin(type="ma"), GIVEN)
    with pytest.raises(InvalidModelError, match="no distribution"):
        understood(coin(), {"N": "2", "p": "1.5"})
    Path("coin.jani").write_text('{\n"type" "mdp"}')
    with pytest.raises(fba.InputError, match="line 2: it is not JSON"):
        understood(Path("coin.jani"))


def of(operator, operand):
    return {"op": operator, "exp": operand}


def whole(name, least, greatest, start=None):
    bounds = {"kind": "bounded", "base": "int", "lower-bound": least, "upper-bound": greatest}
    return {"name": name, "type": bounds} | ({} if start is None else {"initial-value": start})


def edge(guard, *assignments, **more):
    made = [dict(zip(("ref", "value", "index"), a, strict=False)) for a in assignments]
    ends = [{"location": "l", "assignments": made}]
    return {"location": "l", "guard": {"exp": guard}, "destinations": ends} | more


def network(variables, *automata, syncs=(), **more):
    listed = [
        {"name": f"a{at}", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}
        for at, edges in enumerate(automata)
    ]
    system = {"elements": [{"automaton": a["name"]} for a in listed], "syncs": list(syncs)}
    parts = {"variables": variables, "automata": listed, "system": system}
    return written({"jani-version": 1, "name": "m", "type": "mdp"} | parts | more)


def element(array, index):
    return {"op": "aa", "exp": array, "index": index}


def truth(condition):
    return {"op": "ite", "if": condition, "then": 1, "else": 0}


SQUARES = {"op": "ac", "var": "k", "length": 7, "exp": op("k", "*", "k")}
OPERATORS = [
    (op(-2, "pow", op("x", "+", 3)), lambda x: (-2) ** (x + 3)),
    (op("x", "pow", 3), lambda x: x**3),
    (op(4, "pow", op(op("x", "+", 3), "/", 2)), lambda x: 2 ** (x + 3)),
    (op("x", "%", 3), lambda x: x % 3),
    (op("x", "%", -3), lambda x: x % 3),
    (of("floor", op(0.8, "*", op(5, "*", "x"))), lambda x: 4 * x),
    (of("floor", op("p", "*", op(10, "*", "x"))), lambda x: x),
    (of("ceil", op("x", "/", 2)), lambda x: math.ceil(x / 2)),
    (of("trc", op("x", "/", 2)), lambda x: int(x / 2)),
    (of("sgn", op("x", "/", 4)), lambda x: (x > 0) - (x < 0)),
    (of("abs", "x"), abs),
    (op(op("x", "max", -1), "min", 2), lambda x: min(max(x, -1), 2)),
    (of("floor", op(op(10, "pow", op("x", "+", 3)), "log", 10)), lambda x: x + 3),
    (of("floor", op(op(3, "pow", op("x", "+", 3)), "log", 3)), lambda x: x + 3),
    (of("floor", of("exp", "x")), lambda x: int(math.exp(x))),
    (of("trc", op(99, "*", of("sin", "x"))), lambda x: int(99 * math.sin(x))),
    (of("floor", op("x", "*", {"constant": "π"})), lambda x: math.floor(x * math.pi)),
    (truth(op(op("x", "≥", 0), "⇒", of("¬", op("x", "≠", 2)))), lambda x: x < 0 or x == 2),
    (truth(op(op(0.1, "+", 0.2), "=", 0.3)), lambda x: 1),
    (element(SQUARES, op("x", "+", 3)), lambda x: (x + 3) ** 2),
    ({"op": "call", "function": "twice", "args": [op("x", "-", 1)]}, lambda x: 2 * x - 2),
]


def test_every_operator_in_an_assignment(here):
    edges = [
        edge(op("i", "=", i), ("r", tree), ("i", i + 1)) for i, (tree, _) in enumerate(OPERATORS)
    ]
    variables = [whole("x", -3, 3), whole("i", 0, 99, 0), whole("r", -999, 999, 0)]
    twice = {"name": "twice", "type": "int", "parameters": [{"name": "x", "type": "int"}]}
    more = {"constants": [{"name": "p", "type": "real"}]}
    more["functions"] = [twice | {"body": op("x", "+", "x")}]
    model = understood(network(variables, edges, **more), {"p": "0.1"})
    states = zip(*(model.column(name).tolist() for name in "xir"), strict=True)
    expected = {(x, i, f(x)) for i, (_, f) in enumerate(OPERATORS, 1) for x in range(-3, 4)}
    assert {state for state in states if state[1]} == expected


def test_a_value_is_passed_by_levels_into_an_array_and_edges_earn(here):
    array = {"kind": "array", "base": whole("", 0, 9)["type"]}
    variables = [
        whole("n", 0, 2, 0),
        {"name": "q", "type": array, "initial-value": {"op": "av", "elements": [0, 0]}},
        {"name": "wire", "type": "int", "transient": True, "initial-value": 0},
        {"name": "cost", "type": "real", "transient": True, "initial-value": 0},
    ]
    senders = [
        edge(op("n", "<", 2), ("wire", op("n", "+", sent)), ("cost", cost), action="send")
        for sent, cost in ((3, 1), (5, 2.5))
    ]
    stored = (element("q", "n"), "wire", 1), ("n", op("n", "+", 1), 1)
    sync = {"synchronise": ["send", "take"], "result": "pass"}
    file = network(variables, senders, [edge(True, *stored, action="take")], syncs=[sync])
    asked = 'Pmax=? [F q_at_0=5 & q_at_1=4]; R{"cost"}min=? [F n=2]; R{"cost"}max=? [F n=2]'
    assert [answer.value for answer in fba.check(file, asked).results] == [1, 2, 5]


def test_a_transient_variable_has_its_initial_value_unless_it_is_given_another(here):
    cost = {"name": "cost", "type": "real", "transient": True, "initial-value": 5}
    edges = [edge(op("x", "=", 0), ("x", 1), ("cost", 2)), edge(op("x", "=", 1), ("x", 2))]
    model = understood(network([whole("x", 0, 2, 0), cost], edges))
    assert model.rewards[0].states.tolist() == [5, 5, 5]
    assert model.whole.rewards[0].tolist() == [2, 5, 0]


@pytest.mark.parametrize("key", ["rate", "priority"])
def test_an_edge_that_outweighs_others_is_refused(here, key):
    with pytest.raises(fba.InputError, match=f"edge 1 of a0: a {key} on an edge"):
        understood(network([], [edge(True, **{key: {"exp": 2}})]))


@pytest.mark.parametrize(
    ("assignments", "said"),
    [
        ([("x", op(1, "%", "x"))], r"edge 1 of a0: % divides by 0, in the state \(x=0"),
        ([("x", op(op("x", "+", 1), "/", 2))], "the new x must be a whole number"),
        ([("x", element(SQUARES, op("x", "-", 1)))], "outside its array"),
        ([("x", 1), ("x", 2)], "two values at once"),
        ([("x", of("der", "x"))], "the operator der is not supported"),
    ],
)
def test_an_assignment_with_no_value_is_refused(here, assignments, said):
    with pytest.raises(fba.InputError, match=said):
        understood(network([whole("x", 0, 3, 0)], [edge(True, *assignments)]))


def test_a_comparison_that_rounding_would_decide_is_refused(here):
    def counting(limit):
        step = edge(op(op("x", "*", 0.1), "≤", limit), ("x", op("x", "+", 1)))
        return network([whole("x", 0, 9, 0)], [step])

    assert understood(counting(0.5)).states == 7  # 5 * 0.1 is 0.5 in doubles too
    with pytest.raises(fba.InputError, match=r"rounding would decide .* \(x=3"):
        understood(counting(0.3))
