"""Plots, and the report in a real browser."""

import base64
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import fba
from fba.report.maps import Slice
from tests.support import small

ODD = '</title><script>document.title="x"</script> $\\frac$ 温度 &amp;'
BROKEN_WORDS = """[...document.querySelectorAll("td, th")].flatMap(({firstChild: text}) =>
    [...text.data.matchAll(/[\\w.]+/g)].filter(word => {
        const range = new Range();
        range.setStart(text, word.index);
        range.setEnd(text, word.index + word[0].length);
        return range.getClientRects().length > 1;
    }).map(word => word[0]))"""


def odd_problem():
    names = {
        "name": ODD,
        "system.states": ["_<b>", ODD],
        "task.avoid": [],
        "method.bound": "margin",
    }
    return small.plane(names | {"task.goal": [{ODD: [-3, -1]}]})


def test_the_page_in_a_browser(tmp_path, monkeypatch):
    from playwright.sync_api import sync_playwright

    browser_path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not browser_path:
        pytest.skip("Chromium was not found")
    result = fba.synthesize(odd_problem())
    fba.write_report(result, tmp_path / "report.html", runs=200)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        page, requests, errors = browser.new_page(viewport={"width": 420, "height": 800}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.title() == page.inner_text("h1") == ODD
        assert page.inner_text("#guarantee") == result.guarantee
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 8
        assert min(widths) > 100
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        assert page.locator("script").count() == 0
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert not errors
        tube = {"method.bound": "tube", "system.inputs": ["push", "a_very_long_name" * 9]}
        monkeypatch.setattr("fba.report.page._panels", lambda *_, **__: [])
        fba.write_report(fba.synthesize(small.plane(tube)), tmp_path / "tables.html", runs=100)
        page.goto((tmp_path / "tables.html").as_uri())
        for width in (380, 1100, 1400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(BROKEN_WORDS) == ["a_very_long_name" * 9] * 3


def test_names_stay_text_in_the_plots(tmp_path):
    fba.write_report(fba.synthesize(odd_problem()), tmp_path / "report.html", runs=100)
    image = re.search(r"base64,([^\"]*)", (tmp_path / "report.html").read_text(encoding="utf-8"))[1]
    texts = list(ElementTree.fromstring(base64.b64decode(image)).itertext())
    assert {ODD, "_<b>", "shrunken"} <= set(texts)


def test_the_command_picks_axes_and_saves_figures(run, here):
    fba.synthesize(small.hover()).save("run")
    found = run(
        "report",
        "run",
        "--axes",
        "x,vy,y",
        "--figures",
        "plots",
        "--figure-format",
        "pdf",
        "--json",
    )
    assert "In three dimensions" in (here / found["file"]).read_text(encoding="utf-8")
    assert (here / "plots/trajectories-3d.pdf").read_bytes().startswith(b"%PDF")
    assert "Did you mean 'vy'?" in run("report", "run", "--axes", "x,vyy", status=2)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: small.line({"horizon": 6, "visit": [{"x": [-3, -1]}], "goal": [{"x": [1, 3]}]}),
        lambda: small.uav({"task.horizon": 1}),
        lambda: small.plane(small.BACKWARD | {"input": {"lower": -0.01, "upper": 0.01}}),
    ],
    ids=["one state", "no decision", "no action"],
)
def test_degenerate_results_get_a_page(problem, tmp_path):
    result = fba.synthesize(problem())
    fba.write_report(result, tmp_path / "report.html", runs=100)
    assert result.guarantee in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_map_shows_the_bound_of_each_start_and_it_holds():
    result = fba.synthesize(small.plane(small.PAPER))
    plane = Slice.of(result, ["y", "x"], 48)
    bounds = plane.bounds()
    for index in ((6, 3), (1, 1), (5, 2)):
        moved = small.plane(small.PAPER | {"initial.mean": plane.points[index]})
        assert bounds[index] == pytest.approx(fba.synthesize(moved).bound, abs=1e-6)
    assert (plane.rates(500, 0) >= bounds - 0.05).all()
    ax = Figure().add_subplot()
    fba.plots.bound_map(result, ax, axes=["y", "x"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y", "x")
    assert np.array_equal(ax.collections[0].get_array(), bounds.T)  # an image's rows go up


def test_a_result_prints_well_in_a_notebook():
    result = fba.synthesize(odd_problem())
    assert "<script>" not in result._repr_html_()
    assert result.guarantee in result._repr_html_()
    assert all("\n" not in repr(thing) for thing in (result, result.problem, result.controller))
