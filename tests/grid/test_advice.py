"""A grid's advice leads with the largest loss, and its settings do what it says."""

import pickle

import pytest

import fba
from fba.controller.wording import CAUSES
from tests.support import small
from tests.support.defects import follow


@pytest.mark.parametrize(
    ("model", "settings", "remedy"),
    [
        ("package-delivery", {"task.horizon": 5}, "a longer horizon"),
        ("package-delivery", {"grid.cells": 8}, "a finer grid"),
        ("package-delivery", {"input.lower": -0.01, "input.upper": 0.01}, "wider input limits"),
        ("package-delivery", {"task.goal": [{"x": [-9, -7]}]}, "a wider domain"),
        ("package-delivery", {"method.interval": 0.05}, "intervals that are not widened"),
        ("thermostat", {"system.measurement_covariance": 20}, "better sensors"),
        ("uav-2d", {"input.lower": -1, "input.upper": 1, "task.horizon": 48}, "a longer group"),
    ],
)
def test_the_first_advice_keeps_its_promise(model, settings, remedy):
    before, given, promised, after = follow(
        model, "low-noise" * (model == "uav-2d") or None, settings
    )
    assert given == remedy
    assert before + 0.05 < promised <= after


def test_it_agrees_with_the_losses_and_blames_the_start_only_if_it_is_stuck():
    # No law steers all of the start's cell, but one steers the start itself.
    result = fba.synthesize(
        small.line(
            {"horizon": 1, "goal": [{"x": [-0.15, 0.15]}]},
            start=0.4,
            limit=0.5,
            cells=5,
            spread=0.03,
        )
    )
    largest = max(result.losses, key=result.losses.get)
    assert 0.3 < result.bound < 0.9
    assert f"{result.losses[largest]:.3g}, is {CAUSES[largest]}." in result.advice[0]
    assert "No action" not in result.advice[0]


def test_it_is_sought_once_and_only_when_asked_for(monkeypatch):
    calls = []
    monkeypatch.setattr("fba.grid.advice.advise", lambda _: calls.append(1) or ("Wait.",))
    result = pickle.loads(pickle.dumps(fba.synthesize(small.plane({"task.horizon": 1}))))
    assert not calls
    assert result.advice == tuple(result.to_dict()["advice"]) == ("Wait.",)
    assert len(calls) == 1


def test_refinement_that_falls_short_points_to_tuning():
    result = fba.synthesize(small.plane({"task.horizon": 1}), refine=fba.Refinement(seconds=1e-3))
    assert "Finer cells fell short. --tune" in " ".join(result.advice)


def test_a_group_that_is_too_short_is_an_error_and_never_the_advice():
    with pytest.raises(fba.InputError, match="needs 2 to 64"):
        small.uav({"method.group": 1} | small.BACKWARD)
    advice = fba.synthesize(
        small.uav({"method.group": 3, "task.horizon": 4} | small.BACKWARD)
    ).advice
    assert "method.group=1" not in " ".join(advice)
