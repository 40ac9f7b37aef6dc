import importlib.util
import json
import os
import tempfile
from functools import cache

import pytest
from click.testing import CliRunner
from hypothesis import settings

import fba
from fba.cli import cli
from fba.explicit.tools import container, prism

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # there is a worker for each core already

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
