"""An output's name is the user's own, so it wins over t, pi and u1."""

import pytest

import fba
from tests.support import small

SAVED = small.DATA / "format-4"


def reading(name, output, **system):
    table = {"states": ["x"], "A": 1, "B": 1, "outputs": {name: output}, "sensors": {"y": name}}
    return fba.build_problem(
        system=table | {"process_covariance": 0.01, "measurement_covariance": 0.01} | system,
        input={"lower": -1, "upper": 1},
        initial={"mean": 0, "covariance": 0.01},
        task={"horizon": 5, "stay": {name: [-2, 2]}},
    )


def test_a_sensor_reads_the_output_named_t(tmp_path):
    result = fba.synthesize(fba.load_problem(small.DATA / "faults/output-named-t.toml"))
    assert result.bound > 0.9999
    result.save(tmp_path / "run")
    assert fba.load_result(tmp_path / "run").problem.as_written() == result.problem.as_written()


@pytest.mark.parametrize("output", ["3 * x", [3], {"x": 3}])
@pytest.mark.parametrize("name", ["t", "pi", "u1", "u2", "level"])
def test_in_every_form(name, output):
    system = reading(name, output).system
    assert (system.states, system.C.tolist(), system.B.shape) == (("x",), [[3]], (1, 1))


@pytest.mark.parametrize(
    ("name", "output", "system", "said"),
    [
        ("t", "x + t", {}, "in a circle: t -> t"),
        ("t", [1], {"A": [["1 + t"]]}, "'t' is an output, which no matrix may use"),
        ("u1", [1], {"A": None, "B": None, "dynamics": {"x": "x + u1"}}, "hides the input"),
    ],
)
def test_what_cannot_be_meant_is_refused(name, output, system, said):
    with pytest.raises(fba.InputError, match=said):
        reading(name, output, **system)


@pytest.mark.parametrize("name", ["t", "u1"])
def test_an_older_run_keeps_its_meaning(name, tmp_path):
    """Its dynamics are x + u1, and in the one its sensor is x + t."""
    fba.load_result(SAVED / f"format-3-{name}").save(tmp_path / "again")
    for folder in (SAVED / f"format-3-{name}", tmp_path / "again"):
        result = fba.load_result(folder)
        assert list(result.problem.system.outputs) == [f"{name}_"]
        assert result.certifier(result.controller)[1] == pytest.approx(result.bound, abs=1e-12)
        changed = fba.simulate(result, runs=100, overrides={"initial.covariance": 0.001})
        assert changed.success_rate == 1
