"""Bad problems get one message that names the key, exit status 2, and no files."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

import fba
from fba.reading.build import from_document
from fba.reading.load import read_document
from fba.reading.schema import known_keys
from fba.resources import bundled_models
from tests.support.damage import damaged, damages

CASES = [
    ("system.A=[[1,0,0],[0,1,0]]", "system.A: its size is 2 x 3"),
    ("system.A=[[1,0],[0]]", "system.A: its rows differ"),
    ("system.A=[[nan,0],[0,1]]", "system.A: holds NaN"),
    ("system.A=[[true,0],[0,1]]", "system.A: True is not a real number"),
    ("system.A=0,9 0; 0 0,8", "decimal commas"),
    ("system.A=absent.csv", "cannot be read"),
    ("system.B=[[1],[1],[1]]", "system.B: its size is 3 x 1"),
    ("system.C=[[1,0,0]]", "system.C"),
    ("system.states=['x','x']", "system.states"),
    ("system.sample_period=0.1", "system.time"),
    ("system.time=continuous", "system.sample_period"),
    ("system.process_covariance=[[1,2],[2,1]]", "system.process_covariance: is not positive"),
    ("system.process_covariance=[[1,0.5],[0.1,1]]", "system.process_covariance: is not symmetric"),
    ("initial.covariance=-1", "initial.covariance: has the negative variance"),
    ("initial.mean=[40,0]", "initial.mean: x = 40 is outside the grid"),
    ("input.lower=[2,-1]", "input.lower"),
    ("input={lower=[-inf,0],upper=[inf,1]}", "unbounded along input 1"),
    ("input={H=[[1,0]],h=[-5]}", "empty"),
    ("input={H=[[1,1],[-1,-1]],h=[0,0]}", "flat"),
    ("input={H=[[1,1]],h=[1],lower=-inf,upper=inf}", "unbounded"),
    ("input.H=[[1,1]]", "input.H, input.h"),
    ("task.avoid=[{x=[-9,1]}]", "overlaps task.avoid entirely"),
    ("task.goal=[{xx=[0,1]}]", "Did you mean 'x'?"),
    ("task.goal=[{x=[3,2]}]", "task.goal[0].x"),
    ("task.goal=[{}]", "limits no state"),
    ("task={goal=[],avoid=[]}", "asks for nothing"),
    ("task={goal=[],visit=[{x=[2,3]}]}", "task.goal: missing"),
    ("task.stay={x=[0,6]}", "outside task.stay"),
    ("task.horizon=2.5", "task.horizon"),
    ("task.horizon=true", "task.horizon"),
    ("task.horizon=1000000", "over the limit of 10,000"),
    ("task.threshold=95", "task.threshold"),
    ("task.horizn=3", "Did you mean 'task.horizon'?"),
    ("horizon=3", "Did you mean 'task.horizon'?"),
    ("grid.cells=[0,3]", "grid.cells"),
    ("grid.cells=[1000000,1000000]", "of memory"),
    ("grid.upper=[-6,5]", "grid.lower"),
    ("method.bound=worst", "method.bound: should be 'risk', 'margin', 'tube' or 'best'"),
    ("method.group=65", "method.group"),
    ("format=5", "Upgrade fba"),
    ("nonsense", "KEY=VALUE"),
]
BACKWARD_CASES = [("system.B=[[1,0],[0,0]]", "not controllable")]  # the forward grid takes them


@pytest.mark.parametrize(("setting", "said"), CASES + BACKWARD_CASES)
def test_a_bad_setting(setting, said, run, here):
    backward = ["--set=method.abstraction=backward"] * ((setting, said) in BACKWARD_CASES)
    output = run("solve", "package-delivery", "--set", setting, *backward, "-o", "run", status=2)
    assert said in output
    assert output.count("\n") == 1
    assert not list(here.iterdir())


@pytest.mark.parametrize("model", ["thermostat", "uav-stops"])
def test_the_margin_bound_refuses_the_other_tasks(model, run):
    assert 'method.bound = "risk"' in run("solve", model, "--paper", status=2)


def test_unknown_names_get_suggestions(run):
    assert "Did you mean 'uav-2d'?" in run("solve", "uav2d", status=2)
    assert (
        "Did you mean 'low-noise'?"
        in run("solve", "uav-2d", "--variant", "lownoise", "--json", status=2)["error"]
    )


def test_an_unstable_unmeasured_state_is_named(run):
    settings = ["--set=system.A=[[0.9,0],[0,30]]", "--set=system.C=[1,0]", "--set=task.horizon=500"]
    assert "system.C" in run("solve", "package-delivery", *settings, status=2)


BOMB = "a: &a [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n"
    for old, new in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("p.toml", "", "no table"),
        ("p.toml", "[system]\nA = ", "not valid TOML"),
        ("p.toml", "[sistem]\nA = 1", "Did you mean 'system'?"),
        ("p.toml", "#" * 2_000_000, "over the limit"),
        ("p.toml", "a = " + "[" * 5000 + "]" * 5000, "nested"),
        ("p.json", '{"name": "a", "name": "b"}', "twice"),
        ("p.json", "[" * 100_000, "nested"),
        ("p.yaml", "name: a\nname: b", "duplicate"),
        ("p.yaml", "name: !!python/object/apply:print [1]", "not valid YAML"),
        ("p.yaml", BOMB, "over the limit"),
    ],
    ids=range(10),
)
def test_a_bad_file(name, text, said, run, here):
    (here / name).write_text(text)
    assert said in run("solve", name, status=2)


@pytest.mark.parametrize(
    ("n", "bound", "said"), [(13, "risk", "limit of 12. Use --tube"), (51, "tube", "limit of 50")]
)
def test_too_many_states_are_refused(n, bound, said):
    noises = {"process_covariance": 1, "measurement_covariance": 1}
    with pytest.raises(fba.InputError, match=said):
        fba.build_problem(
            system={"A": np.eye(n), "B": np.ones(n), "C": np.ones(n)} | noises,
            input={"lower": -1, "upper": 1},
            initial={"mean": np.zeros(n), "covariance": 1},
            task={"horizon": 3, "stay": {"x1": [-1, 1]}},
            grid={"lower": -np.ones(n), "upper": np.ones(n)},
            method={"bound": bound},
        )


@pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")
@settings(max_examples=80)
@given(st.sampled_from(["toml", "json", "yaml"]), damages)
def test_a_damaged_file_is_refused_or_read_consistently(tmp_path_factory, language, damage):
    source = bundled_models()["uav-stops"]
    path = tmp_path_factory.mktemp("damaged") / f"problem.{language}"
    if language == "yaml":
        YAML().dump(read_document(source), path)
    else:
        path.write_text(
            source.read_text() if language == "toml" else json.dumps(read_document(source))
        )
    path.write_bytes(damaged(path.read_bytes(), damage))
    try:
        problem = fba.load_problem(path)
    except fba.InputError:
        return
    assert from_document(problem.to_dict()).to_dict() == problem.to_dict()


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["x", "1 2", "off", "[", "", "1;2"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "y", "A"]), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=250)
@given(st.sampled_from(known_keys()), anything)
def test_any_value_under_any_key_is_refused_or_read_consistently(key, value):
    try:
        problem = fba.load_problem("package-delivery", overrides={key: value})
    except fba.InputError:
        return
    assert from_document(problem.to_dict()).to_dict() == problem.to_dict()
