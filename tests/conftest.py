import gc
import importlib.util
import json
import os
import tempfile
from functools import cache, partial
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

import fba
from fba.cli import cli
from fba.explicit.tools import container, prism

# There is a worker for each core already. The tests of threads ask for more.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("FBA_THREADS", "1")

# Many tests start Python anew, and it should not compile fba's source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Numba's compiler and Matplotlib make many objects that live long. Collecting them is in vain.
gc.set_threshold(200_000, 50, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _has_image():
    options = fba.CheckerOptions()
    image = container.image_name(options)
    return any(
        container.has_image(runtime, image) for runtime in container.running_runtimes(options)
    )


NEEDS = {
    "storm": (cache(lambda: importlib.util.find_spec("stormpy")), "stormpy is not installed"),
    "prism": (
        cache(lambda: prism.find_prism(fba.CheckerOptions())),
        "PRISM was not found: set FBA_PRISM",
    ),
    "container": (cache(_has_image), "there is no PRISM image: run `fba build-image`"),
}


def pytest_runtest_setup(item):
    for marker, (present, reason) in NEEDS.items():
        if item.get_closest_marker(marker) and not present():
            pytest.skip(reason)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder, with fba's scratch folders beside it."""
    for name in ("here", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "here"


@pytest.fixture
def run(here):
    """Run an fba command and check its exit status. With --json, return the parsed output."""

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return invoke


@pytest.fixture
def brief_search(monkeypatch):
    """For what must hold of any tube, such as its soundness: the search soon gives up on risk."""
    for name, value in {"LEAST_BUDGET": 0, "TRIES": 1, "PERSISTENCE": 1, "RETIMINGS": 0}.items():
        monkeypatch.setattr(f"fba.tube.optimiser.settings.{name}", value)
    monkeypatch.setattr("fba.tube.optimiser.settings.GENTLE_ROUNDS", 2)
    monkeypatch.setattr("fba.tube.pilots.PATIENCE", 0)


@pytest.fixture
def blank_figures(monkeypatch):
    """A report's plots are drawn from few runs, and not rendered. tests/report does that."""
    from fba.report import maps

    def save_nothing(_, file, **__):
        if isinstance(file, os.PathLike):
            Path(file).touch()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_nothing)
    monkeypatch.setattr(maps, "tightness_map", partial(maps.tightness_map, runs=2))
