"""The report and the plots of a forward grid."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import fba
from fba.controller.wording import rounded_up
from fba.report.maps import Slice
from fba.report.seams import cut_path
from tests.support.forward_kinds import KINDS

PANELS = {"trajectories", "losses", "bound-map", "tightness-map", "timings"}


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("angles", {"policy", "inputs"}),
        ("no input", set()),
        ("noisy readings and no deadline", {"policy", "inputs"}),
        ("the filter's mean", {"policy", "inputs", "filter"}),
    ],
)
def test_each_kind_gets_its_plots_and_its_upper_bound(kind, more, here, blank_figures):
    result = replace(fba.synthesize(KINDS[kind]()), known_advice=())
    fba.write_report(result, "report.html", runs=100, figures="plots")
    assert {file.stem for file in (here / "plots").iterdir()} == PANELS | more
    page = (here / "report.html").read_text(encoding="utf-8")
    assert f'id="upper-bound">{rounded_up(result.upper_bound)}<' in page


def test_the_maps_show_the_input_of_each_cell_and_a_bound_that_holds():
    result = fba.synthesize(KINDS["angles"]())
    plane, ax = Slice.of(result, ["th", "om"], 48), Figure().add_subplot()
    assert (plane.rates(100, 0) >= plane.bounds() - 0.15).all()
    fba.plots.policy(result, ax, axes=["th", "om"], decision=1, input="u")
    inputs = [result.controller.law(cell, 1).offset[0] for cell in range(24 * 8)]
    assert np.array_equal(ax.collections[0].get_array().T.ravel(), inputs)
    with pytest.raises(fba.InputError, match="Did you mean 'u'"):
        fba.plots.policy(result, ax, input="uu")
    with pytest.raises(fba.InputError, match="no filter"):
        fba.plots.filter_convergence(result, ax)


def test_a_path_is_cut_where_it_crosses_the_seam():
    path = cut_path(np.array([[np.pi - 1, 0], [np.pi + 3, 4]]), {0: -np.pi})
    wanted = [[np.pi - 1, 0], [np.pi, 1], [np.nan] * 2, [-np.pi, 1], [3 - np.pi, 4]]
    assert path == pytest.approx(np.array(wanted), nan_ok=True)
