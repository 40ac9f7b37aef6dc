"""The bound from samples, nonlinear tubes, and controllers on other plants."""

import ctypes
import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import fba
from fba.controller.agent import STATUSES
from fba.method.runs import Rig
from fba.method.sampled import sampled_bound
from tests.support import campaigns, small
from tests.support.c_agent import c_step, compiled, needs_gcc

FEWER = {"method.runs": 20_000}


@cache
def solved(name):
    return fba.synthesize(fba.load_problem(name, overrides=FEWER))


@cache
def late_arm():
    """With all that the C code has to print: a signal, a delay, feedthrough and a root."""
    return fba.synthesize(
        small.by_equations(
            {"x": "v", "v": "-sin(x) * sqrt(2 - x) - min(v, 1) + gain * u1 + wind"},
            parameters={"gain": {"uniform": [0.8, 1.2]}, "wind": {"over_time": [[0, 0], [1, 2]]}},
            sensors={"y": "log(3 + x) + 0.01 * u1", "rate": "v"},
            outputs={"gap": "hypot(x - 0.2 * t, 1)"},
            task={"horizon": 20, "goal": {"gap": [0, 1.05], "during": [15, 20]}},
            delay=0.13,
        )
    )


@pytest.mark.parametrize("name", ["swing-up", "race-car", "hill"])
def test_bundled_nonlinear_plants(name):
    result = solved(name)
    assert (result.certificate, result.estimated, result.runs) == ("samples", True, 20_000)
    assert result.bound > 0.995
    assert sum(result.losses.values()) == pytest.approx(1 - result.bound, abs=1e-9)


@pytest.mark.parametrize("seed", [3])
@pytest.mark.usefixtures("brief_search")
def test_random_nonlinear_plants(seed):
    outcome = campaigns.nonlinear(seed, 4000)[1]
    assert outcome["bound in [0.2, 0.99]"] and not outcome["proved"]
    assert not outcome["contradicted"] and not outcome["inputs outside their limits"]


def test_the_bound_is_clopper_and_pearsons():
    method = {"certificate": "samples", "runs": 3000, "doubt": 0.01}
    task = {"horizon": 1, "goal": [{"x": [1, 1.5]}]}
    result = fba.synthesize(small.line(task, method=method, noise=0.2))
    successes = round((result.bound + result.losses["confidence"]) * 3000)
    interval = stats.binomtest(successes, 3000, alternative="greater").proportion_ci(0.99)
    assert result.controller.grid and result.doubt == 0.01
    assert 0.3 < result.bound == pytest.approx(interval.low)
    assert successes != round(fba.simulate(result, runs=3000).success_rate * 3000)


def test_the_best_of_both_methods_gives_each_half_of_the_doubt():
    method = {"bound": "best", "certificate": "samples", "runs": 1000, "doubt": 0.01}
    result = fba.synthesize(small.line({"horizon": 6, "goal": [{"x": [1, 9]}]}, method=method))
    assert result.doubt == 0.01
    assert result.bound == pytest.approx(0.005 ** (1 / 1000))  # no run fails


def test_the_bound_is_too_high_as_seldom_as_its_doubt_says():
    """One controller, with new noise 400 times. At half or twice the doubt this fails."""
    result, rate = campaigns.of_known_rate(seed=0, runs=500)
    problem, too_high = result.problem, 0
    for seed in range(400):
        again = replace(problem, method=replace(problem.method, seed=seed, doubt=0.2))
        too_high += sampled_bound(replace(result.controller, problem=again), 500)[0] > rate
    assert 0.14 < too_high / 400 < 0.24


def test_the_bound_does_not_depend_on_the_threads(monkeypatch):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("FBA_THREADS", threads)
        found.append(fba.simulate(solved("hill"), runs=13_000, overrides={"parameters.mass": 2600}))
    assert found[0] == found[1] and 0 < found[0].success_rate < 1


def test_a_run_that_leaves_a_functions_domain_has_failed():
    task = {"horizon": 2, "stay": {"x": [-9, 9]}}
    problem = small.by_equations({"x": "1e-9 * (sqrt(x) + u1)"}, period=None, task=task)
    result = fba.synthesize(problem)
    assert 0.4 < result.bound < 0.5 and 0.45 < result.losses["numerical"] < 0.55


def test_the_worst_corner_is_reported():
    task = {"horizon": 1, "stay": {"x": [-9, 0.9]}}
    drawn = {"a": {"uniform": [0, 1]}}
    problem = small.by_equations({"x": "a + 1e-9 * u1"}, period=None, task=task, parameters=drawn)
    worst = fba.synthesize(problem).worst_parameters
    assert worst == {"values": {"a": 1}, "rate": pytest.approx(stats.norm.cdf(-1), abs=0.05)}


@pytest.mark.usefixtures("blank_figures")
def test_a_sampled_bound_is_never_called_proved(run, here):
    late_arm().save("run")
    assert fba.load_result("run").to_dict() == late_arm().to_dict()
    assert run("inspect", "run", "--json")["valid"]
    run("export", "run", "--format", "c", "-o", "c")
    run("report", "run", "--runs", 200)
    page = re.sub(r'"data:[^"]*"', "", next(here.rglob("*.html")).read_text())
    assert "One more step of delay" in page
    texts = [str(late_arm()), run("inspect", "run"), run("simulate", "run", "--runs", 100), page]
    for text in (*texts, (here / "c/fba_controller.h").read_text()):
        assert "sample" in text
        assert not re.search(r"(?<!not )\bprove[dn]|guaranteed", text)
    with pytest.raises(fba.InputError, match="there is no proof, as the equation of v"):
        fba.load_problem("hill", overrides={"method.certificate": "proof"})


@cache
def varying():
    dynamics = {"x": "sin(t) * x + u1"}
    return fba.synthesize(small.by_equations(dynamics, sensors={"y": "x + t"}, delay=0.1))


@needs_gcc
@pytest.mark.parametrize("case", [late_arm, varying, lambda: solved("swing-up")])
def test_the_c_controller_gives_the_python_agents_inputs(case, tmp_path):
    result, rng = case(), np.random.default_rng(0)
    library, memory = compiled(result, tmp_path / "c"), ctypes.create_string_buffer(4096)
    plant, (low, high) = result.problem.plant, result.problem.input.extent
    for upset in (0, 0.1, 30, 1e9):  # the larger take the filter out of the equations' domain
        agent, x = result.controller.start(), result.problem.initial.mean[None]
        library.fba_start(memory)
        for t in range(result.problem.task.horizon + 5):
            y = np.nan_to_num(plant.read(x, t, rng)[0]) + upset * rng.normal()
            code, c_input = c_step(library, memory, y, 1)
            u = agent.step(y)
            assert low <= c_input <= high and low <= u <= high
            if upset < 1:
                assert c_input == pytest.approx(u, abs=1e-9, rel=0)
                assert STATUSES[code] == agent.status
            x = plant.advance(x, u[None], t, rng)


def test_a_sweep_over_a_parameter(run, here):
    task = {"horizon": 1, "stay": {"x": [-9, 1]}}
    given = {"period": None, "task": task, "parameters": {"a": 0}}
    (here / "p.json").write_text(
        json.dumps(small.by_equations({"x": "a + 1e-9 * u1^3"}, **given).as_written())
    )
    rows = run(
        "sweep", "p.json", "--vary", "parameters.a=[0, 1]", "--workers", 1, "-o", "out", "--json"
    )["rows"]
    assert [row["certificate"] for row in rows] == ["samples"] * 2
    assert [row["bound"] for row in rows] == pytest.approx([1, 0.46], abs=0.03)


def one_step(**method):
    """From 0.25, the input moves x to the middle of [0.75, 1.75]."""
    task = {"horizon": 1, "goal": [{"x": [0.75, 1.75]}]}
    return fba.synthesize(small.line(task, method=method, start=0.25, noise=0.09, spread=0))


@pytest.mark.parametrize("bound", ["risk", "tube"])
def test_a_controller_on_another_plant(bound, run, here):
    result = one_step(bound=bound)
    result.save("run")
    moved = 0.25 + 0.5 * result.controller.start().step([0.25]).item()
    exact = np.diff(stats.norm.cdf([0.75, 1.75], moved, 0.3)).item()
    system = {"dynamics": {"x": "x + u1 / 2 + 1e-9 * x^2"}, "sensors": {"y": "x"}}
    system |= {"process_covariance": 0.09, "measurement_covariance": 0.01}
    (here / "other.json").write_text(json.dumps({"system": system}))
    for found in (
        run("simulate", "run", "--set", "system.B=0.5", "--json"),
        run("simulate", "run", "--plant", "other.json", "--json"),
        fba.simulate(result, plant=lambda x, u, t: x + u / 2).to_dict(),
    ):
        assert found["success_rate"] == pytest.approx(exact, abs=0.02)
        assert exact - 0.05 < found["sampled_bound"] < exact
        assert not found["contradicted"]


def test_another_plants_sensors_pair_by_name():
    def cart(sensors, variances):
        given = {"sensors": sensors, "measurement_covariance": variances}
        task = {"horizon": 20, "goal": [{"x": [0.8, 1.2], "during": [20, 20]}]}
        return small.by_equations({"x": "v", "v": "u1"}, task=task, **given)

    result = fba.synthesize(cart({"place": "x", "speed": "v"}, [1e-3, 1]))
    same = fba.simulate(result, runs=500, plant=result.problem)
    assert same.success_rate > 0.95
    assert (
        fba.simulate(result, runs=500, plant=cart({"speed": "v", "place": "x"}, [1, 1e-3])) == same
    )
    with pytest.warns(UserWarning, match="takes gps for place"):
        renamed = fba.simulate(result, runs=500, plant=cart({"speed": "v", "gps": "x"}, [1, 1e-3]))
    assert renamed == same


def test_a_function_gets_the_time_and_the_input_that_acts():
    result, calls = varying(), []
    fba.simulate(result, runs=1, plant=lambda x, u, t: calls.append((t, u.item())) or x)
    assert calls[0] == (0, 0) and calls[3][0] == pytest.approx(0.3)


def test_a_setting_applies_to_the_plant_as_written(run):
    result = solved("hill")
    assert fba.simulate(result, runs=500, overrides={"parameters.mass": 4000}).success_rate < 0.8
    for key in ("parameters.mas", "parameters.mas.uniform", "system.terms.torqe", "input.upper"):
        with pytest.raises(fba.InputError, match=key.split(".uniform")[0]):
            fba.simulate(result, overrides={key: [1, 2] if "uniform" in key else 1})
    older = run("simulate", small.DATA / "format-1/run", "--set", "system.process_covariance=1")
    assert "holds only the sampled plant" in older


def test_the_usual_doubts_change_the_plant():
    result = one_step(bound="tube")
    rates = [
        Rig(result.controller, result.problem, **change).tally(4000, 0).counts["every-step"] / 4000
        for change in ({"gain": 0.5}, {"delay": 1})
    ]
    assert rates == pytest.approx([0.5, stats.norm.sf(0.5 / 0.3)], abs=0.03)
