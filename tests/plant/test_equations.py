"""Linear equations are matrices: with parameters, delays, feedthrough, and changing in time."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import fba
from tests.support import campaigns, small
from tests.support.marks import engines

ROOMS = {
    "system.dynamics": {
        "living": "(outside - living) / 5 + (bedroom - living) / 2.5 + 7 * u1",
        "bedroom": "(outside - bedroom) / 4 + (living - bedroom) / 2.5 + 6 * u2",
    },
    "system.sensors": {"first": "living", "second": "bedroom"},
    "parameters.outside": 5,
    **dict.fromkeys(["system.A", "system.B", "system.C", "system.offset"]),
}


@engines("native", "storm")
def test_linear_equations_are_their_matrices(engine):
    short = {"task.horizon": 4, "grid.cells": 7}
    given, written = (fba.load_problem("thermostat", overrides=short | own) for own in ({}, ROOMS))
    for key in ("A", "B", "C", "offset", "process_covariance"):
        assert getattr(written.system, key) == pytest.approx(getattr(given.system, key), abs=1e-12)
    result = fba.synthesize(written, engine=engine)
    assert (result.certificate, result.disagreement) == ("proof", None)
    assert 0.5 < result.bound == pytest.approx(fba.synthesize(given).bound, abs=1e-6)


@pytest.mark.parametrize("delay", [0.03, 0.1, 0.25])
def test_a_late_input_acts_from_when_it_arrives(delay):
    problem = small.by_equations({"x": "-2 * x + u1"}, delay=delay)
    s = problem.initial.mean[None] * 0
    for step in range(1, 6):
        s = problem.plant.predict(s, np.ones((1, 1)), step - 1)
        assert s[0, 0] == pytest.approx((1 - np.exp(-2 * max(step / 10 - delay, 0))) / 2, abs=1e-13)


def test_a_sensor_sees_the_input_that_acted_until_then():
    plant = small.by_equations({"x": "u1"}, sensors={"y": "x + 10 * u1 + 3"}, period=None)
    s = plant.plant.predict(plant.initial.mean[None], np.array([[2.0]]), 0)
    assert plant.plant.measure(s, 1).item() == pytest.approx(25)


@pytest.mark.parametrize(
    ("name", "changes"), [("elevator", {}), ("lane-keeping", {"system.delay": 0.1})]
)
def test_a_delay_is_proved(name, changes):
    result = fba.synthesize(fba.load_problem(name, overrides=changes))
    assert (result.certificate, result.estimated) == ("proof", False)
    assert result.bound > 0.9999


def test_the_grid_takes_a_delay_and_refuses_the_rest_by_name():
    def on_grid(dynamics, **changes):
        tables = small.by_equations({"x": dynamics}, period=None, **changes).as_written()
        del tables["format"], tables["method"]
        return fba.build_problem(**tables, grid={"lower": -1.2, "upper": 1.2})

    result = fba.synthesize(on_grid("0.5 * x + 0.1 * u1", delay=1))
    assert result.controller.grid
    assert result.bound > 0.9 and not fba.simulate(result, runs=2000).contradicted
    for dynamics, cause in (("sin(x) + u1", "not linear"), ("sin(t) * x + u1", "with time")):
        with pytest.raises(fba.InputError, match=cause):
            fba.export_model(on_grid(dynamics), "unused")


def test_a_plant_that_changes_in_time_is_sampled_as_an_ode_solver_does():
    problem = small.by_equations({"x": "v", "v": "-(4 + 3 * sin(9 * t)) * x + t * u1"}, delay=0.04)

    def rates(t, flat):
        A = np.array([[0, 1], [-4 - 3 * np.sin(9 * t), 0]])
        mean, W = flat[:2], flat[2:].reshape(2, 2)
        return [
            *A @ mean + [0, t * (2 if t < 0.74 else 5)],
            *(A @ W + W @ A.T + 0.01 * np.eye(2)).flat,
        ]

    end = [1, -1, 0, 0, 0, 0]
    for span in ((0.7, 0.74 - 1e-14), (0.74, 0.8)):
        end = integrate.solve_ivp(rates, span, end, rtol=1e-12, atol=1e-14).y[:, -1]
    found = problem.plant.predict(np.array([[1.0, -1, 2]]), np.array([[5.0]]), 7)
    assert found[0, :2] == pytest.approx(end[:2], abs=1e-9)
    assert problem.plant.W[7, :2, :2].ravel() == pytest.approx(end[2:], abs=1e-11)


# Each has an area of 1, and lies well within the step from t = 0.3 to 0.4.
BLIP = {"blip": {"over_time": [[0.3311, 0], [0.3312, 1e4], [0.3313, 0]]}}
PULSES = {
    "blip": BLIP,
    "5e3 * (sign(t - 0.3311) - sign(t - 0.3312))": None,
    "exp(-((t - 0.3311) / 1e-5)^2) / (1e-5 * sqrt(pi))": None,
    "1e4 * (floor(t + 0.6689) - floor(t + 0.6688))": None,
    "1e8 * max(0, 1e-4 - abs(t - 0.3311))": None,
    "1e4 * exp(1e8 * (cos(t - 0.3311) - 1)) / sqrt(2 * pi)": None,
}


@pytest.mark.parametrize("pulse", PULSES)
def test_no_short_pulse_is_stepped_over(pulse):
    task = {"horizon": 6, "stay": {"x": [-0.4, 0.4]}}
    problem = small.by_equations({"x": f"u1 + {pulse}"}, parameters=PULSES[pulse], task=task)
    assert problem.plant.offset[:6, 0] == pytest.approx([0, 0, 0, 1, 0, 0], abs=1e-5)
    curved = small.by_equations({"x": f"u1 - x^3 + {pulse}"}, parameters=PULSES[pulse], task=task)
    with pytest.raises(fba.InputError, match="too abrupt"):
        fba.synthesize(curved)


@pytest.mark.usefixtures("brief_search")
def test_a_bump_that_is_crossed_within_a_step_is_felt():
    """v gains 0.4 on the bump, which is a twentieth of a step wide."""
    bump = "0.4 * exp(-((x - 0.93) / 0.005)^2) / (0.005 * sqrt(pi))"
    task = {"horizon": 15, "stay": {"v": [-0.15, 0.15]}}
    noise = {"process_covariance": [0, 1e-4]}
    problem = small.by_equations({"x": "1", "v": f"0.01 * u1 + {bump}"}, task=task, **noise)
    assert fba.synthesize(problem).bound < 0.01


def test_a_stiff_plant_with_an_uncertain_parameter_is_sampled_exactly():
    parameters = {"k": {"uniform": [2000, 9000]}}
    plant = small.by_equations({"x": "v", "v": "k * (u1 - v)"}, parameters=parameters).plant
    for k in (2000, 9000):
        exact = linalg.expm(0.1 * np.array([[0, 1, 0], [0, -k, k], [0, 0, 0]])) @ [1, 2, 3]
        found = plant.predict(np.array([[1.0, 2, k]]), np.array([[3.0]]), 0)
        assert found[0, :2] == pytest.approx(exact[:2], rel=1e-8)


def test_a_normal_parameter_that_adds_is_proved():
    task = {"horizon": 1, "stay": {"x": [-1, 1]}}
    drawn = {"d": {"normal": [0.2, 0.5]}}
    result = fba.synthesize(
        small.by_equations({"x": "u1 + d"}, period=None, task=task, parameters=drawn)
    )
    exact = 2 * stats.norm.cdf(1 / 0.26**0.5) - 1
    assert result.certificate == "proof"
    assert exact - 2e-5 < result.bound <= exact


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.usefixtures("brief_search")
def test_random_plants_that_change_in_time(seed):
    outcome = campaigns.varying(seed, 4000)[1]
    assert outcome["proved"] and outcome["bound in [0.2, 0.99]"]
    assert not outcome["contradicted"] and not outcome["inputs outside their limits"]
