"""Expressions are read as a mathematician would read them, and are never executed."""

import json
import math

import numpy as np
import pytest

import fba
from fba.plant.graph import Graph
from fba.plant.tape import Tape
from fba.reading.expressions import FUNCTIONS
from fba.reading.parameters import Scope
from tests.support import small

X, Y = 0.3, -1.7
MEANINGS = {
    "-x^2": -(X**2),
    "2^-x": 2**-X,
    "2^3^2": 512,
    "x**2**3": X**8,
    "x - y - 1": X - Y - 1,
    "x / y / 2 * 3": X / Y / 2 * 3,
    "x * -y": X * -Y,
    "1e-3*x + .5 + 2.": 1e-3 * X + 2.5,
    "\u2212x\u00b2 \u00b7 y \u00d7 2 \u00f7 4": -(X**2) * Y / 2,
    "x\u207b\u00b9 + y\u00b3": 1 / X + Y**3,
    "2 * \u03c0 - pi": math.pi,
    "x\n  + y": X + Y,
    "atan2(y, x) + hypot(x, y, 1)": math.atan2(Y, X) + math.hypot(X, Y, 1),
    "min(x, y, 0) + 2 * max(x, y)": Y + 2 * X,
    "abs(y) + 10 * sign(y) + 100 * floor(y) + 1000 * round(y - 0.8)": 1.7 - 10 - 200 - 3000,
    **{f"{name}(x)": getattr(math, name)(X) for name in list(FUNCTIONS)[:12]},
}


@pytest.mark.parametrize("text", MEANINGS, ids=ascii)
def test_what_an_expression_means(text):
    graph = Graph()
    root = Scope(graph, {"x": graph.variable(0), "y": graph.variable(1)}, {}).parse("key", text)
    assert graph.evaluate([root], [X, Y])[0] == pytest.approx(MEANINGS[text], rel=1e-14)
    compiled = Tape(graph, [root])(np.tile([[X], [Y]], 300))
    assert compiled == pytest.approx(MEANINGS[text], rel=1e-14)


@pytest.mark.parametrize(
    "name", ["beta", "lambda", "E", "I", "\u03b8", "\u03c9_0", "t", "u2", "pi"]
)
def test_a_users_name_means_what_the_user_defined(name):
    problem = small.by_equations({"x": f"{name} * x + u1"}, period=None, parameters={name: 0.25})
    assert problem.system.A.tolist() == [[0.25]]


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch made')",
        "open('made', 'w')",
        "x.__class__",
        "(lambda: 1)()",
        "[x for x in (1, 2)]",
        "x if x else 1",
        "x; open('made', 'w')",
        "{{ 7 * 7 }}",
        "exec(x)",
        "x */ system(1) /*",
    ],
)
def test_no_text_is_executed(text, here):
    for tables in ({"dynamics": {"x": text}}, {"terms": {"a": text}}, {"parameters": {"a": text}}):
        with pytest.raises(fba.InputError):
            small.by_equations(**{"dynamics": {"x": "u1"}} | tables)
    assert not list(here.iterdir())


CHAIN = {f"a{i}": f"a{i + 1} + 1" for i in range(200)} | {"a200": "x"}


@pytest.mark.parametrize(
    ("dynamics", "tables", "message"),
    [
        ("9^9^9^9", {}, "overflows"),
        ("(" * 60 + "x" + ")" * 60, {}, "nested over the limit"),
        ("x + " * 2000 + "x", {}, "characters, over the limit"),
        ("a0", {"terms": CHAIN}, "each defined by the next"),
        ("-spede + u1", {"terms": {"speed": "x"}}, r"(?s)dynamics.x: 'spede'.*speed.*\n     \^"),
        ("a", {"terms": {"a": "b", "b": "2 * a"}}, "circle: a -> b -> a"),
        ("u1", {"states": ["x", "v"]}, "'v' has no equation"),
        ("u1 / (x - 0.1)", {}, "dynamics.x: at the start.*divides by zero.*depends on x"),
        ("u1 + sqrt(x - 1)", {}, r"takes sqrt\(-0.9\)"),
        ("2x", {}, "Write a product with"),
        ("ln(x)", {}, "log"),
        ("0,5 * x", {}, "decimal points"),
        ("x", {"parameters": {"x": 1}}, "a state and a parameter"),
        ("a * u1", {"parameters": {"a": {"uniform": [2, 1]}}}, r"Give \[low, high\]"),
        ("a", {"parameters": {"a": {"over_time": [[1, 0], [0, 1]]}}}, "t rising"),
        ("u1", {"delay": -1}, "negative"),
        ("u1", {"delay": 0.5, "period": None}, "whole numbers"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_with_its_place(dynamics, tables, message):
    with pytest.raises(fba.InputError, match=message):
        small.by_equations({"x": dynamics}, **tables)


def test_what_is_not_used_is_pointed_out():
    with pytest.warns(UserWarning, match="is not used") as caught:
        small.by_equations({"x": "u1"}, parameters={"a": 1}, terms={"b": "x"})
    assert sorted(str(own.message).split(":")[0] for own in caught) == [
        "parameters.a",
        "system.terms.b",
    ]


def test_entries_of_a_matrix_may_be_expressions_but_never_ambiguous_ones():
    def read(**changes):
        given = {key.replace("_", ".", 1): value for key, value in changes.items()}
        return small.plane({"parameters.a": 0.5} | given)

    assert read(system_A=[["2 * a", "1 - a"], [0, "-a"]]).system.A.tolist() == [[1, 0.5], [0, -0.5]]
    assert read(system_offset="1 -2", input_lower="-a").system.offset.tolist() == [1, -2]
    for changes in ({"input_lower": "-a -a"}, {"system_offset": ["a -a", 0]}):
        with pytest.raises(fba.InputError, match="one entry or several"):
            read(**changes)


@pytest.mark.parametrize("text", ["1 2 % height", "x y\n1 2", "x\n + 2 * y", "[1, 2]"])
@pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
def test_an_output_is_a_vector_or_an_expression(text):
    assert small.plane({"system.outputs.z": text}).system.outputs == {"z": {"x": 1, "y": 2}}


def test_every_way_in_reads_the_same_plant(run, here):
    from ruamel.yaml import YAML

    document = fba.load_problem("hill").as_written()
    (here / "p.json").write_text(json.dumps(document))
    YAML().dump(document, here / "p.yaml")
    shown = [run("show", source, "--json") for source in ("hill", "p.json", "p.yaml")]
    assert shown[0] == shown[1] == shown[2]
    assert shown[0]["certificate"] == "samples"
    assert shown[0]["methods"]["tube"] is None
    assert "not linear" in shown[0]["methods"]["grid"]
    changed = run("show", "hill", "--set", "system.terms.torque=100 + v")
    assert "torque = 100 + v" in changed
    assert "mass is uniform from 1000 to 2000" in changed


def test_a_parameter_that_is_set_keeps_what_was_not(tmp_path):
    drawn = {"w": {"normal": [0, 1], "each_step": True}, "c": 2}
    problem = small.by_equations({"x": "u1 + w"}, parameters=drawn, outputs={"z": {"x": "c"}})
    (path := tmp_path / "p.json").write_text(json.dumps(problem.as_written()))
    other = fba.load_problem(path, overrides={"parameters.w.uniform": [0, 1], "parameters.c": 3})
    assert other.as_written()["parameters"]["w"] == {"uniform": [0, 1], "each_step": True}
    assert other.system.outputs == {"z": {"x": 3}}
