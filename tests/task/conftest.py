from functools import partial

import pytest
from matplotlib.figure import Figure

from fba.report import maps
from fba.tube.optimiser import settings


@pytest.fixture
def brief_search(monkeypatch):
    """For what must hold of any tube, such as its soundness: the search soon gives up on risk."""
    for name, value in {"LEAST_BUDGET": 0, "TRIES": 1, "PERSISTENCE": 1, "RETIMINGS": 0}.items():
        monkeypatch.setattr(settings, name, value)


@pytest.fixture
def blank_figures(monkeypatch):
    """A report's plots are drawn from few runs, and not rendered. tests/report does that."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.setattr(maps, "tightness_map", partial(maps.tightness_map, runs=2))
