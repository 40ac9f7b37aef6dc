"""Each way of giving the same plant yields the same problem and the same bound."""

import json
import tomllib
import unicodedata

import control
import jsonschema
import numpy as np
import pytest
from scipy import io, linalg, signal

import fba
from fba.errors import InputWarning
from fba.resources import bundled_models

A, B, C = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]]), np.array([[1.0, 0]])
TEXT = """name = "Café"
[system]
states = ["größe", "y"]
A = [[1, 0.5], [0, 1]]
B = [[0.125], [0.5]]
C = [[1, 0]]
process_covariance = [0.02, 0.001]
measurement_covariance = 0.05
[input]
lower = [-3]
upper = [3]
[initial]
mean = [0, 0]
covariance = [[0.05, 0.01], [0.01, 0.02]]
[task]
horizon = 8
goal = [{ "größe" = [4, 5] }]
[grid]
lower = [-2, -3]
upper = [7, 3]
cells = [19, 9]
"""
YAML = """name: Café
system:
  states: [größe, y]
  A: 1 0.5; 0 1
  B: [0.125, 0.5]
  C: [1, 0]
  process_covariance: [2e-2, 1e-3]
  measurement_covariance: 5E-2
input: {lower: -3, upper: 3}
initial: {mean: [0, 0], covariance: [[0.05, 0.01], [0.01, 0.02]]}
task: {horizon: 8, goal: {größe: [4, 5]}}
grid: {lower: [-2, -3], upper: [7, 3], cells: [19, 9]}
"""
TABLES = tomllib.loads(TEXT)
NOISE = {
    key: TABLES["system"][key] for key in ("states", "process_covariance", "measurement_covariance")
}
CLEAN = fba.build_problem(**TABLES)


def assert_same(problem):
    assert problem.to_dict() == CLEAN.to_dict()
    assert 0.3 < fba.synthesize(problem).bound == fba.synthesize(CLEAN).bound < 0.999


def with_settings(here, **system):
    (here / "p.toml").write_text(TEXT, encoding="utf-8")
    return fba.load_problem("p.toml", overrides={f"system.{key}": v for key, v in system.items()})


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize(
    ("name", "text"),
    [("p.toml", TEXT), ("p.json", json.dumps(TABLES, ensure_ascii=False)), ("p.yml", YAML)],
    ids=["toml", "json", "yaml"],
)
def test_languages_encodings_and_line_ends(name, text, encoding, here):
    (here / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert_same(fba.load_problem(name))


def test_code_pages(here):
    (here / "p.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert_same(fba.load_problem("p.toml"))
    (here / "p.toml").write_bytes(
        TEXT.replace("größe", "путь").replace("Café", "Тележка").encode("cp1251")
    )
    assert fba.load_problem("p.toml", encoding="cp1251").system.states[0] == "путь"


def test_a_two_byte_character_that_ends_in_a_backslash(here):
    (here / "p.toml").write_bytes(TEXT.replace("größe", "表").replace("Café", "能").encode("cp932"))
    with pytest.warns(InputWarning, match="cp932"):
        assert fba.load_problem("p.toml").system.states[0] == "表"


def test_accents_may_be_composed_or_not(here):
    (here / "p.toml").write_text(
        TEXT.replace("größe", unicodedata.normalize("NFD", "größe"), 1), encoding="utf-8"
    )
    assert_same(fba.load_problem("p.toml"))


@pytest.mark.parametrize("text", ["1 0.5; 0 1", "[1, .5; 0, 1];", "[1 0; 5e-1 1]'", "1 0.5\n0 1"])
def test_matlab_text(text, here):
    assert_same(with_settings(here, A=text, B="[0.125 0.5]'", C="1 0"))


def test_binary_files(here):
    io.savemat("plant.mat", {"A": A, "Bd": B, "C": C})
    np.savez("plant.npz", A=A, B=B, sensors=C)
    np.save("b.npy", B.ravel())
    assert_same(with_settings(here, A="plant.mat", B="plant.mat:Bd", C="plant.npz:sensors"))
    assert_same(with_settings(here, A="plant.npz", B="b.npy"))
    with pytest.raises(fba.InputError, match="no variable 'B'"):
        with_settings(here, B="plant.mat")
    np.save("b.npy", np.array([{}]))
    (here / "plant.mat").write_bytes(b"MATLAB")
    for name in ("b.npy", "plant.mat"):
        with pytest.raises(fba.InputError, match="cannot be read"):
            with_settings(here, B=name)


def test_a_file_is_found_beside_the_problem(here):
    (here / "sub").mkdir()
    (here / "sub/a.csv").write_text("1,0.5\n0,1\n")
    (here / "sub/p.toml").write_text(
        TEXT.replace("[[1, 0.5], [0, 1]]", '"a.csv"'), encoding="utf-8"
    )
    assert_same(fba.load_problem("sub/p.toml"))


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("A", "1;0,5\r\n0;1\r\n"),
        ("A", "\ufeffgröße,y\n1,0.5\n0,1\n,\n"),
        ("A", "sep=;\nThe matrix A;;\n;größe;y\ngröße;1;0,5\ny;0;1\n"),
        ("A", '"1","0,5"\n"0","1"'),
        ("A", "1\t0,5\n0\t1\n"),
        ("A", "  1.0E+00   5.0E-01\n  0   1\n"),
        ("B", "0,125\n0,5\n"),
        ("B", "force\n0.125\n0.5\n"),
        ("B", "0.125,0.5\n"),
        ("process_covariance", "0,02\n0,001\n"),
    ],
)
def test_spreadsheets(key, text, here):
    (here / "m.csv").write_bytes(text.encode())
    assert_same(with_settings(here, **{key: "m.csv"}))


@pytest.mark.parametrize(
    ("key", "text", "said"),
    [
        ("A", "1;0.5\n0;1,0\n", "decimals or thousands"),
        ("A", '"1,000",0\n0,1\n', "decimals or thousands"),
        ("A", "1,0.5\n0,n/a\n", "line 2: 'n/a' is not a number"),
        ("process_covariance", "#DIV/0!\n0.5\n", "line 1"),
        ("process_covariance", "n/a\n0.5\n", "line 1"),
        ("A", "1,,0.5\n0,0,1\n", "line 1"),
        ("A", "1,0.5,2\n0,1\n", "line 2"),
        ("A", "y,größe\n1,0.5\n0,1\n", "another order"),
        ("process_covariance", "2,1\n1,5\n", "could separate columns or mark decimals"),
    ],
)
def test_what_is_ambiguous_is_refused(key, text, said, here):
    (here / "m.csv").write_bytes(text.encode())
    with pytest.raises(fba.InputError, match=said):
        with_settings(here, **{key: "m.csv"})


def test_a_covariance_may_be_asymmetric_by_rounding():
    initial = {"mean": [0, 0], "covariance": [[0.05, 0.0100001], [0.0099999, 0.02]]}
    assert fba.build_problem(**TABLES | {"initial": initial}).initial.covariance == pytest.approx(
        CLEAN.initial.covariance
    )


@pytest.mark.parametrize(
    "model",
    [control.ss(A, B, C, 0, 0.5), signal.StateSpace(A, B, C, 0, dt=0.5), signal.dlti(A, B, C, 0)],
)
def test_state_space_objects(model):
    assert_same(fba.build_problem(**TABLES | {"system": fba.system_from(model, **NOISE)}))


@pytest.mark.parametrize("library", [control.ss, signal.StateSpace])
def test_continuous_time_objects(library):
    model = library([[0, 1], [0, 0]], [[0], [1]], C, 0)
    system = fba.system_from(
        model, **NOISE | {"process_covariance": [0, 0.1], "sample_period": 0.5}
    )
    by_hand = TABLES["system"] | {
        "process_covariance": 0.1 * np.array([[1 / 24, 1 / 8], [1 / 8, 1 / 2]])
    }
    bounds = [
        fba.synthesize(fba.build_problem(**TABLES | {"system": s})).bound for s in (system, by_hand)
    ]
    assert 0.3 < bounds[0] == pytest.approx(bounds[1], abs=1e-9)


@pytest.mark.parametrize("library", [control.ss, signal.StateSpace])
def test_a_continuous_model_may_have_feedthrough(library):
    model = library([[-1.0]], [[1.0]], [[2.0]], [[0.5]])
    if library is control.ss:
        model = control.ss(model, states="x", inputs="push", outputs="felt")
    noise = {"process_covariance": 0.01, "measurement_covariance": 0.01}
    system = fba.build_problem(
        system=fba.system_from(model, sample_period=0.1, **noise),
        input={"lower": -1, "upper": 1},
        initial={"mean": 0, "covariance": 0.01},
        task={"horizon": 5, "stay": {"felt" if library is control.ss else "x1": [-1, 1]}},
    ).system
    assert system.C.tolist() == [[2, 0.5]]
    assert system.B[:, 0] == pytest.approx([1 - np.exp(-0.1), 1])
    assert list(system.outputs.values()) in ([], [{"x": 2, "push[t-1]": 0.5}])


@pytest.mark.parametrize("fast", [-2.0, -5000.0])
def test_sampling_matches_scipy_and_lyapunov_even_on_a_stiff_plant(fast):
    a, b, w = (
        np.array([[-0.3, 1], [0.2, fast]]),
        np.array([[1.0, 0], [0.5, -fast]]),
        np.array([[0.2, 0.1], [0.1, 0.3]]),
    )
    keys = {"A": a, "B": b, "C": C, "offset": b[:, 0], "time": "continuous", "sample_period": 0.7}
    tables = TABLES | {
        "system": NOISE | keys | {"process_covariance": w},
        "input": {"lower": -1, "upper": 1},
    }
    system = fba.build_problem(**tables).system
    Ad, Bd, *_ = signal.cont2discrete((a, b, C, 0), 0.7)
    steady = linalg.solve_continuous_lyapunov(a, -w)
    noise = steady - Ad @ steady @ Ad.T
    for found, expected in (
        (system.A, Ad),
        (system.B, Bd),
        (system.offset, Bd[:, 0]),
        (system.process_covariance, noise),
    ):
        assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (control.tf(1, [1, 1]), "not a state-space"),
        (control.ss(A, B, C, 1, 0.5), "D is not zero"),
        (control.ss(A, B, C, 0, 0.1), "already sampled"),
        (control.ss([], [], [], 2), "no states"),
        (control.tf([[[1], [2]]], [[[1, 1], [1, 2]]]), "Without it, convert each entry"),
        (control.nlsys(lambda t, x, u, _: -(x**3), states=1), "Linearise it first"),
    ],
)
def test_models_that_do_not_fit(model, said):
    with pytest.raises(fba.InputError, match=said):
        fba.system_from(model, sample_period=0.5)


@pytest.mark.parametrize(("dt", "time"), [(0.5, "continuous"), (0, "discrete")])
def test_a_model_is_not_taken_for_one_of_the_other_timebase(dt, time):
    with pytest.raises(fba.InputError, match=r"system\.time"):
        fba.system_from(control.ss(A, B, C, 0, dt), time=time, sample_period=0.5)


def test_python_controls_names_are_kept():
    model = control.ss(
        A, B, [1, 1], 0, 0.5, states=NOISE["states"], inputs="force", outputs="ahead"
    )
    problem = fba.build_problem(**TABLES | {"system": fba.system_from(model, **NOISE)})
    assert (problem.system.inputs, problem.sample_period) == (("force",), 0.5)
    assert problem.system.outputs == {"ahead": dict.fromkeys(NOISE["states"], 1)}


@pytest.mark.parametrize("seed", range(10))
def test_a_sampled_state_that_no_noise_reaches_has_none(seed):
    a = np.random.default_rng(seed).normal(size=(2, 2)) * [[1, 0], [30, 1]]
    keys = {"A": a, "B": [1, 0], "C": C, "time": "continuous", "sample_period": 0.5}
    system = NOISE | keys | {"process_covariance": [0, 50]}
    noise = fba.build_problem(**TABLES | {"system": system}).system.process_covariance
    assert noise.ravel().tolist()[:3] == [0, 0, 0]
    assert noise[1, 1] == pytest.approx(25 * np.expm1(a[1, 1]) / a[1, 1])


def test_the_bound_does_not_depend_on_units():
    unit = np.array([1e4, 1e-3])
    tables = {
        "system": NOISE
        | {
            "A": A * unit[:, None] / unit,
            "B": B * unit[:, None],
            "C": C / unit,
            "process_covariance": NOISE["process_covariance"] * unit**2,
        },
        "initial": {"mean": [0, 0], "covariance": CLEAN.initial.covariance * np.outer(unit, unit)},
        "task": {"horizon": 8, "goal": [{"größe": [4e4, 5e4]}]},
        "grid": {
            "lower": CLEAN.grid.lower * unit,
            "upper": CLEAN.grid.upper * unit,
            "cells": [19, 9],
        },
    }
    assert fba.synthesize(fba.build_problem(**TABLES | tables)).bound == pytest.approx(
        fba.synthesize(CLEAN).bound, abs=1e-6
    )


def test_a_variant_applies_before_settings_and_replaces_only_its_keys():
    problem = fba.load_problem("package-delivery", "16x16", overrides={"grid.cells": [5, 6]})
    assert (problem.grid.cells, problem.grid.lower.tolist(), problem.task.horizon) == (
        (5, 6),
        [-6.4, -6.9],
        24,
    )


def test_the_json_schema_accepts_our_problems_and_rejects_a_misspelling(run):
    schema = run("schema", "--json")
    jsonschema.Draft202012Validator.check_schema(schema)
    validate = jsonschema.Draft202012Validator(schema).validate
    for path in bundled_models().values():
        validate(tomllib.loads(path.read_text()))
        validate(fba.load_problem(path).to_dict())
    validate(TABLES | {"task": tomllib.loads("horizon = inf")})
    for task in ({"horizon": 3, "gaol": []}, {"horizon": 0}, {"horizon": 2.5}, {"horizon": 1e99}):
        with pytest.raises(jsonschema.ValidationError):
            validate(TABLES | {"task": task})
