"""A signal's table has the time first, and is never read with its columns swapped in silence."""

import warnings

import openpyxl
import pandas as pd
import pytest

import fba
from tests.support import small

ROWS = [[0, 0], [1, 20], [2, 21]]  # both columns rise
pytestmark = pytest.mark.filterwarnings("ignore:.*dropped")


def read(source, name="wind"):
    problem = small.by_equations(
        {"x": f"u1 + {name}"}, period=None, parameters={name: {"over_time": source}}
    )
    return problem.equations.graph.signals[0].T.tolist()


def csv(folder, heading, delimiter=","):
    lines = [heading, *(delimiter.join(map(str, row)) for row in ROWS)]
    (folder / "wind.csv").write_text("\n".join(lines), encoding="utf-8")
    return str(folder / "wind.csv")


@pytest.mark.parametrize(
    ("value", "time"),
    [
        ("wind", "seconds"),
        ("wind", "Time (s)"),
        ("Wind speed [m/s]", "when"),
        ("gust (m/s)", "t/s"),
        ("speed_m_s", "elapsed_ms"),
        ("v", "Hour"),
        ("Geschwindigkeit", "Zeit"),
        ("gust", "simTime"),
        ("delay (s)", "time"),
        ("T", "t"),
        ("m/s", "s"),
    ],
)
def test_headings_say_which_column_is_the_time(value, time, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*taken to be the time")
        assert read(csv(tmp_path, f"{time},{value}")) == ROWS
    for heading in (f"{value},{time}", f"# {value},{time}"):
        with pytest.raises(fba.InputError, match="second column is the time"):
            read(csv(tmp_path, heading))


def test_the_parameters_name_is_no_unit_and_spaces_may_part_the_headings(tmp_path):
    assert read(csv(tmp_path, "k,h"), "h") == read(csv(tmp_path, "")) == ROWS
    assert read(csv(tmp_path, "time (s) wind (m/s)", " ")) == ROWS
    with pytest.raises(fba.InputError, match="second column is the time"):
        read(csv(tmp_path, "gust (m/s) time (s)", " "))


def test_headings_that_do_not_say_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="first column, 'a', was taken to be the time"):
        assert read(csv(tmp_path, "a,b")) == ROWS


def test_workbooks_and_frames(tmp_path):
    book = openpyxl.Workbook()
    for row in [["wind", "seconds"], *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "wind.xlsx")
    for source in (str(tmp_path / "wind.xlsx"), pd.DataFrame(ROWS, columns=["wind", "seconds"])):
        with pytest.raises(fba.InputError, match="second column is the time"):
            read(source)
    assert read(pd.DataFrame(ROWS, columns=["seconds", "wind"])) == ROWS
    with pytest.raises(fba.InputError, match="a row is the time"):
        read(pd.DataFrame([[0, 1], [5, 6]], index=["time", "wind"]))
