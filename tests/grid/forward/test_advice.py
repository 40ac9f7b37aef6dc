"""A forward grid's advice names the cause, and its settings give what it says."""

import re
import shlex

import pytest

import fba
from fba.reading.build import from_document
from fba.reading.load import apply_overrides, parse_setting
from tests.support import small
from tests.support.forward import line

CASES = {
    "too little time": (
        {"task": {"horizon": 2, "goal": {"x": [1.5, 2]}}, "process_covariance": 1e-4},
        "No controller reaches 0.9.*a longer horizon",
    ),
    "a goal off the grid": (
        {"task": {"horizon": 12, "goal": {"x": [2.5, 3.5]}}},
        "lies outside the grid.*a wider grid",
    ),
    "a start on a wall": (
        {"task": {"horizon": 3, "stay": {"x": [-1, 2]}}, "mean": -1, "process_covariance": 1e-3},
        "exactly on a face.*initial.mean=.-0.96",
    ),
    "coarse cells": (
        {"task": {"horizon": 5, "stay": {"x": [-0.9, 0.9]}}, "cells": 7},
        "other cells",
    ),
    "a wide range": (
        {
            "dynamics": "x + u + p",
            "parameters": {"p": {"within": [-0.9, 0.9]}},
            "task": {"horizon": 9, "stay": {"x": [-1.5, 1.5]}},
        },
        "wider input limits|a narrower range of p",
    ),
}


@pytest.mark.parametrize(("keys", "words"), CASES.values(), ids=CASES)
def test_the_first_advice_names_the_cause_and_keeps_its_promise(keys, words, monkeypatch):
    monkeypatch.setattr("fba.grid.forward.advice.TRIAL_WORK", 1e6)
    advice = fba.synthesize(problem := line(**keys)).advice[0]
    assert re.search(words, advice)
    promised, settings = re.search(r"at least ([0-9.]+): (.*)", advice).groups()
    document = problem.as_written()
    apply_overrides(document, dict(map(parse_setting, shlex.split(settings)[1::2])))
    assert fba.synthesize(from_document(document)).bound >= float(promised) > 0.9


def test_a_wide_remainder_is_named(monkeypatch):
    monkeypatch.setattr("fba.grid.forward.advice.MOST_TRIALS", 0)
    keys = {"time": "continuous", "sample_period": 0.5, "process_covariance": 0.02, "cells": 200}
    result = fba.synthesize(line("sin(5 * x) / 3 - x", **keys))
    assert "the proof lets the state stray" in result.advice[0]


def test_a_plant_that_the_backward_grid_refuses_is_still_told_why(monkeypatch):
    monkeypatch.setattr("fba.grid.forward.advice.MOST_TRIALS", 0)
    monkeypatch.setattr("fba.grid.forward.certify.upper_bound", lambda *_: None)
    advice = fba.synthesize(small.plane({"system.B": [[1, 0], [0, 0]]})).advice
    assert "No input reaches the mode at 0.8 (in y)" in advice[0] and "--tube" in advice[-1]
