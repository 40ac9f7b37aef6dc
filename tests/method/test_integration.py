"""A bound from samples is true of the equations, and not only of their integration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fba
from fba.method.sampled import runs_for, sampled_bound
from fba.plant.guard import Guard
from fba.results.methods import certify_again
from tests.support import campaigns, small

pytestmark = pytest.mark.usefixtures("brief_search")


def case(name, overrides=None, variant=None):
    return fba.load_problem(small.DATA / f"faults/{name}.toml", variant, overrides=overrides)


def with_plant(result, **changes):
    problem = replace(result.problem, varying=replace(result.problem.plant, **changes))
    return replace(result, controller=replace(result.controller, problem=problem))


@pytest.fixture(scope="module")
def pendulum():
    """As the case, but twice as fast, so that one substep damps it as much in 60 steps."""
    changes = {"system.dynamics.w": "-144 * sin(a)", "initial.covariance": [1e-4, 0.01, 1.44]}
    changes |= {"task.horizon": 60, "task.stay": {"a": [-0.16, 0.16], "during": [40, 60]}}
    return fba.synthesize(case("undamped", changes | {"method.runs": 10_000}))


def test_a_pendulum_with_no_friction_keeps_its_amplitude(pendulum):
    """That has Rayleigh's distribution."""
    assert 0.69 < pendulum.bound < 1 - np.exp(-(1.6**2) / 2) + 0.01
    assert sum(pendulum.losses.values()) == pytest.approx(1 - pendulum.bound)


def test_the_guard_is_saved_with_the_run(pendulum, tmp_path):
    pendulum.save(tmp_path / "run")
    loaded = fba.load_result(tmp_path / "run")
    assert pendulum.losses["integration"] > 0
    assert certify_again(loaded)[1] == pendulum.bound
    assert "numerical integration" in str(loaded)


def test_a_run_that_was_saved_with_too_few_substeps_says_so(pendulum):
    assert not with_plant(pendulum, guard=None).warnings
    older = replace(with_plant(pendulum, guard=None, true_substeps=1), bound=0.99)
    assert "MAY BE TOO HIGH" in older.warnings[0]
    assert fba.simulate(older, runs=2000).contradicted


def test_the_guard_moves_the_runs_both_ways(pendulum):
    guard = Guard(np.array([0, 0.06, 0]), np.full(3, -np.inf), np.full(3, np.inf))
    bound, losses, _ = sampled_bound(with_plant(pendulum, guard=guard).controller, 10_000)
    assert bound + losses["confidence"] == pytest.approx(1 - np.exp(-0.5), abs=0.02)


def test_a_fast_mode_keeps_its_noise():
    """Its deviation is 0.1, at steps that are independent."""
    changes = {"task.horizon": 4, "task.stay": {"s": [-0.15, 0.15]}, "method.runs": 4000}
    result = fba.synthesize(case("fast-mode", changes))
    assert 0.5 < result.bound < (1 - 2 * stats.norm.sf(1.5)) ** 4
    assert result.problem.plant.true_substeps > 500


def test_noise_that_is_lost_is_charged_where_finer_substeps_are_too_much_work(monkeypatch):
    monkeypatch.setattr("fba.method.integration.MOST_SUBSTEPS", 10)
    task, noise = {"horizon": 5, "stay": {"s": [-0.25, 0.25]}}, {"process_covariance": [0, 1]}
    result = fba.synthesize(
        small.by_equations({"x": "u1", "s": "-50 * s - s^3"}, task=task, **noise)
    )
    assert result.losses["integration"] > 0.005
    assert 0.9 < result.bound < (1 - 2 * stats.norm.sf(2.5)) ** 5


def test_chaos_that_decides_the_outcome_is_refused(monkeypatch):
    monkeypatch.setattr("fba.method.integration.MOST_SUBSTEPS", 4)
    lorenz = {"z": "x * y - 8 / 3 * z", "x": "10 * (y - x)", "y": "x * (28 - z) - y", "c": "u1"}
    task = {"horizon": 200, "stay": {"z": [0, 30], "during": [200, 200]}}
    with pytest.raises(fba.InputError, match=r"does not settle.*moves z"):
        fba.synthesize(small.by_equations(lorenz, task=task))


def test_a_state_that_decays_to_its_limit_is_not_moved_over_it():
    task, noise = {"horizon": 60, "stay": {"c": [0, 1]}}, {"process_covariance": [0, 0.01]}
    problem = small.by_equations({"c": "-6 * c - c^2", "x": "u1"}, task=task, **noise)
    exact_start = replace(problem.initial, covariance=0 * problem.initial.covariance)
    assert fba.synthesize(replace(problem, initial=exact_start)).bound > 0.996


def test_the_kick_is_refused():
    with pytest.raises(fba.InputError, match=r"dynamics\.v: is too abrupt"):
        fba.synthesize(case("kick", {"task.horizon": 30}))


@pytest.mark.parametrize(
    ("pulse", "where"),
    [
        ("1e4 * (sign(t - p) - sign(t - p - 1e-4))", {"normal": [1, 0.3]}),
        ("1e4 * (tanh(1e6 * (t - p)) - tanh(1e6 * (t - p - 1e-4)))", {"uniform": [1, 2]}),
        ("1e8 * max(0, 1e-4 - abs(t - p))", {"uniform": [1, 1e5]}),  # one run in 100,000 meets it
        ("1e4 / (1 + 1e10 * (t^2 - 2 * p * t + p^2))", {"uniform": [-1e4, 1e4]}),
        ("1e4 * exp(1e8 * (sin(t + p) - 1))", {"uniform": [0, 6]}),
        ("1e4 * exp(-((x - p) / 1e-4)^2)", {"uniform": [1, 1000]}),
        ("1e4 * exp(-((t - p) / 1e-4)^2)", {"uniform": [0, 50], "each_step": True}),
        ("1e10 * exp(-((t - p) / 1e-10)^2)", {"uniform": [1, 2.037]}),
        (
            "1e4 * exp(-(sin(100 * pi * (t - p)) / 1e-7)^2)",
            {"uniform": [0.003, 0.9412]},
        ),  # each is slight
    ],
)
def test_a_narrow_pulse_is_found_however_seldom_it_is_met(pulse, where):
    task, noise = {"horizon": 20, "stay": {"v": [-0.3, 0.3]}}, {"process_covariance": 1e-4}
    dynamics = {"x": "1", "v": f"u1 + {pulse}"}
    with pytest.raises(fba.InputError, match="too abrupt"):
        fba.synthesize(small.by_equations(dynamics, task=task, parameters={"p": where}, **noise))


def test_a_pulse_is_not_slight_beside_a_spread_that_cancels():
    dynamics = {"a": "1e-3 * u1 + 1e6 * exp(-((t - p) / 1e-6)^2)", "c": "0"}
    given = {"task": {"horizon": 10, "stay": {"d": [-1, 1]}}, "outputs": {"d": "a - c"}}
    problem = small.by_equations(dynamics, parameters={"p": {"uniform": [0.2, 0.8]}}, **given)
    common = problem.initial.covariance + 1e6 * np.outer([1, 1, 0], [1, 1, 0])
    with pytest.raises(fba.InputError, match="too abrupt"):
        fba.synthesize(replace(problem, initial=replace(problem.initial, covariance=common)))


def test_a_forcing_that_even_substeps_would_alias_is_felt():
    """With 14 periods in a step, one substep and seven both see only its zeros."""
    problem = small.by_equations({"x": "1e-3 * u1 - 0.1 * x^3 + 2 * sin(280 * pi * t)^2"})
    assert fba.synthesize(problem).bound < 0.001


@pytest.mark.parametrize(
    ("speed", "share"),
    [("20 * max(0, sign(p - 0.7))", 0.3), ("20 * max(0, sign(0.002 - abs(p - 0.4)))", 0.004)],
)
def test_a_fast_swing_in_only_some_runs_is_not_damped(speed, share):
    """Those runs fail, as its amplitude stays at 1."""
    swing = {
        "a": f"({speed}) * b - 3 * (1 - ({speed}) / 20) * a",
        "b": f"({speed}) * (1e-3 * u1 - sin(a))",
    }
    task = {"horizon": 20, "stay": [{"x": [-1, 1]}, {"a": [-0.05, 0.05], "during": [15, 20]}]}
    given = {"parameters": {"p": {"uniform": [0, 1]}}, "process_covariance": [0.01, 0, 0]}
    problem = small.by_equations({"x": "u1"} | swing, task=task, **given)
    start = replace(problem.initial, mean=np.array([0, 1, 0, 0.5]))
    result = fba.synthesize(replace(problem, initial=start))
    assert 1 - share - 0.05 < result.bound + result.losses["confidence"] < 1 - share / 2


def test_a_pulse_that_substeps_can_resolve_is_felt():
    """A tenth of the runs get a kick of 1."""
    dynamics = {"v": "1e-3 * u1 + exp(-((t - p) / 0.003)^2) / (0.003 * sqrt(pi))"}
    task, where = {"horizon": 5, "stay": {"v": [-0.9, 0.9]}}, {"p": {"uniform": [0.1, 4.1]}}
    problem = small.by_equations(dynamics, task=task, parameters=where, process_covariance=1e-4)
    assert 0.86 < fba.synthesize(problem).bound < 0.9


def test_a_fast_cubic_mode_is_not_taken_for_a_stiffer_one():
    task = {"horizon": 2, "stay": {"x": [-1, 1]}}
    assert (
        fba.synthesize(small.by_equations({"x": "u1 - 460 * x - 3 * x^3"}, task=task)).bound > 0.99
    )


def test_a_refusal_of_a_stiff_plant_gives_its_time_constant():
    with pytest.raises(fba.InputError, match=r"time constant of 0\.001 steps"):
        fba.synthesize(small.by_equations({"x": "u1 - 1e4 * x - x^3"}))


def test_friction_that_jumps_is_accepted():
    problem = small.by_equations({"x": "v", "v": "u1 - 0.3 * sign(v)"})
    assert fba.synthesize(problem).bound > 0.996


def test_the_pancreas_gets_a_bound():
    """An hour of it, with an early meal. The whole day is in the benchmark."""
    changes = {"parameters.p1.over_time": [[4, 0], [5, 1], [14, 1], [15, 0]], "task.horizon": 20}
    assert fba.synthesize(case("glucose", changes | {"method.runs": 1000})).bound > 0.98


def test_a_heavy_plant_gets_fewer_runs_unless_its_threshold_needs_them():
    heavy = case("glucose")
    heavy = replace(heavy, varying=replace(heavy.plant, substeps=2, true_substeps=2))
    assert 20_000 <= runs_for(heavy) < runs_for(fba.load_problem("hill")) == 100_000
    assert runs_for(replace(heavy, task=replace(heavy.task, threshold=0.9999))) > 200_000


@pytest.mark.parametrize("seed", [0, 1, 8])
def test_delicate_plants(seed):
    outcome = campaigns.integration(seed, 4000)[1]
    assert outcome["of those, within 0.06"] and not outcome["contradicted"]
