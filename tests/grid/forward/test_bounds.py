"""Both bounds of a forward grid, against closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr

import fba
from fba.results.methods import certify_again
from tests.support.forward import line

EACH = {"each_step": True}
NARROW = {"horizon": 1, "stay": {"x": [-0.25, 0.25]}}


def within(deviation, mean=0.0, half=0.5):
    return ndtr((half - mean) / deviation) - ndtr((-half - mean) / deviation)


def with_p(dynamics, law, **more):
    return {"dynamics": dynamics, "parameters": {"p": law}, "process_covariance": 0, **more}


TRUTHS = {
    "a Gaussian": ({"dynamics": "sin(x)"}, within(0.2)),
    "an input that cancels a drift": ({"dynamics": "x + 0.5 + u"}, within(0.2)),
    "a uniform noise": (with_p("x + p", {"uniform": [-1, 0.25], **EACH}), 0.6),
    "a triangular one": (with_p("x + 2 * p", {"triangular": [-0.5, 0, 0.5], **EACH}), 0.75),
    "modes": (
        {"dynamics": "x + p", "parameters": {"p": {"choice": [[0, 0.7], [0.4, 0.3]], **EACH}}},
        0.7 * within(0.2) + 0.3 * within(0.2, 0.4),
    ),
    "a noise that does not add": (with_p("x + p^3", {"uniform": [0, 1], **EACH}), 0.5 ** (1 / 3)),
    "a normal that does not add": (
        with_p("x + p * p", {"normal": [0, 0.5], **EACH}),
        within(0.5, 0, 0.5**0.5),
    ),
    "continuous time": (
        {"dynamics": "-x + 1e-9 * x^3", "time": "continuous", "sample_period": 1},
        within((0.02 * (1 - np.exp(-2))) ** 0.5),
    ),
    "a held input": (
        {
            "dynamics": "x + 0.1 + u / 5",
            "process_covariance": 0.0004,
            "task": {"horizon": 4, "stay": {"x": [-0.05, 0.05], "during": [4, 4]}},
            "method": {"group": 4},
        },
        within(0.04, 0, 0.05),
    ),
    "the time": (
        {
            "dynamics": "x + t / 2",
            "task": {"horizon": 2, "goal": {"x": [-0.5, 0.5], "during": [2, 2]}},
        },
        within(0.08**0.5, 0.5),
    ),
}


@pytest.mark.parametrize(("keys", "truth"), TRUTHS.values(), ids=TRUTHS)
def test_the_bounds_close_in_on_the_truth(keys, truth):
    result = fba.synthesize(line(**keys, cells=2000))
    assert result.certificate == "proof" and result.abstraction == "forward"
    assert truth - 0.06 < result.bound <= truth <= result.upper_bound
    assert result.upper_bound < truth + 0.06 or "u" in keys["dynamics"]
    assert certify_again(result)[1] == pytest.approx(result.bound, abs=1e-12)


def test_a_range_gets_its_worst_value_and_the_upper_bound_its_best():
    result = fba.synthesize(line("x + p", parameters={"p": {"within": [-0.1, 0.3]}}, cells=1000))
    assert result.bound == pytest.approx(within(0.2, 0.3) - 0.005, abs=0.005)
    assert result.upper_bound == pytest.approx(within(0.2) + 0.001, abs=0.001)


def test_a_drift_that_is_drawn_once_is_not_drawn_anew():
    task = {"horizon": 12, "stay": {"x": [-1.5, 1.5]}}
    law = {"choice": [[-0.2, 0.5], [0.2, 0.5]]}
    once, anew = (line(**with_p("x + p", p, task=task, cells=400)) for p in (law, law | EACH))
    assert fba.synthesize(once).bound == 0 and fba.synthesize(anew).bound > 0.9


def test_samples_are_charged_their_band():
    samples = np.random.default_rng(0).uniform(-1, 0.25, 20_000)
    result = fba.synthesize(line(**with_p("x + p", {"samples": samples, **EACH}, cells=400)))
    assert (result.certificate, result.doubt, result.runs) == ("samples", 1e-6, None)
    assert 0.5 < result.bound < 0.6 - 0.019 and 0.6 + 0.019 < result.upper_bound < 0.7


def test_a_noisy_reading_costs_what_its_wrong_side_does():
    """From 0.1 the input must be low. A reading under 0 makes it high."""
    keys = {"process_covariance": 1e-4, "measurement_covariance": 0.01, "mean": 0.1, "cells": 400}
    task = {"horizon": 1, "stay": {"x": [-0.3, 0.3]}}
    result = fba.synthesize(line("sign(x) * 0.5 + u", task=task, **keys))
    assert ndtr(0.8) < result.bound <= ndtr(1.1) and result.upper_bound == 1
    assert fba.simulate(result).success_rate == pytest.approx(result.bound, abs=0.04)


@pytest.mark.parametrize("face", [{"avoid": {"x": [0, 0]}}, {"avoid": {"x": [-1, 0]}}])
def test_a_start_on_the_face_of_an_obstacle_fails(face):
    assert fba.synthesize(line("x + 1", task={"horizon": 1, **face})).bound == 0
    result = fba.synthesize(line("x + 1", task={"horizon": 1, **face}, mean=0.15))
    assert result.bound > 0.999 and result.bound_from(0.0) == 0


def test_the_steps_of_a_held_input_cannot_jump_a_wall():
    task = {"horizon": 4, "goal": {"x": [1, 2]}, "avoid": {"x": [0.5, 0.7]}}
    keys = {"process_covariance": 1e-6, "method": {"group": 4}}
    assert fba.synthesize(line("x + 0.36", task=task, **keys)).bound == 0
    assert fba.synthesize(line("x + 0.36", task=task | {"avoid": []}, **keys)).bound > 0.999


def test_with_no_deadline_a_walk_gets_its_share_of_the_way():
    task = {"horizon": np.inf, "goal": {"x": [1, 2]}, "avoid": {"x": [-2, -1]}}
    result = fba.synthesize(line("x", task=task, process_covariance=0.25, cells=800))
    assert 0.47 < result.bound < 0.5 < result.upper_bound < 0.53


def test_with_no_deadline_nature_may_hold_the_plant_for_ever():
    task, law = {"horizon": np.inf, "goal": {"x": [1, 2]}}, {"within": [0, 0.5], **EACH}
    assert fba.synthesize(line(**with_p("x / 2 + 2 * p", law, task=task))).bound == 0


@pytest.mark.parametrize(("gust", "bound"), [(0.2, 1), (0.6, 0)])
def test_safety_for_ever_needs_an_input_that_outdoes_the_noise(gust, bound):
    task, law = {"horizon": np.inf, "stay": {"x": [-1, 1]}}, {"uniform": [-gust, gust], **EACH}
    result = fba.synthesize(line(**with_p("1.1 * x + u + p", law, task=task)))
    assert result.bound == pytest.approx(bound, abs=1e-8)


def test_what_has_no_value_fails():
    task = {"horizon": 2, "stay": {"x": [-2, 2]}}
    result = fba.synthesize(line("0 * x + 1e-3 * sqrt(x + 0.1)", task=task, cells=800))
    assert result.bound == pytest.approx(ndtr(0.5) - 0.01, abs=0.012) and result.bound < ndtr(0.502)
