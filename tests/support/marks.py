"""Marks for the tests that need a model checker."""

import pytest


def engines(*names):
    marks = {
        "storm": pytest.mark.storm,
        "prism": pytest.mark.prism,
        "docker": pytest.mark.container,
    }
    return pytest.mark.parametrize(
        "engine", [pytest.param(n, marks=marks.get(n, ())) for n in names]
    )
