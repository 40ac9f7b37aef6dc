"""A matrix is read exactly, or refused: never read as another."""

import json
import re
import warnings
from decimal import Decimal
from fractions import Fraction

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import fba
from fba.errors import InputWarning
from fba.reading.matrices import MatrixReader
from tests.support import small

CASES = small.DATA / "matrices"
PRINTED = json.loads((CASES / "printed.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::fba.errors.InputWarning")


def tiny(key, value, **more):
    return fba.load_problem(CASES / "tiny.toml", overrides={key: value, **more})


def read(folder, text, rows=None, columns=None, states=(), name="M.txt"):
    (folder / name).write_text(text, encoding="utf-8")
    return MatrixReader(folder, states=states).matrix("M", name, rows, columns)


def test_a_scale_line_scales():
    with pytest.warns(InputWarning, match="multiplied by 1.0e-03"):
        problem = tiny("system.process_covariance", CASES / "scale_tabs.txt")
    assert problem.system.process_covariance.tolist() == [[0.002, 0.0005], [0.0005, 0.001]]
    assert fba.synthesize(problem).bound == pytest.approx(0.995, abs=1e-3)


def test_dashes_are_signs_and_superscripts_are_powers():
    problem = tiny("system.B", CASES / "B_endash.csv", input={"lower": -8, "upper": 8})
    assert problem.system.B.tolist() == [[-0.125, 1], [-0.5, 2]]
    assert tiny("system.process_covariance", "0.1\u00b2").system.process_covariance[0, 0] == 0.01


def test_the_sensors_covariance_settles_a_header_of_numbers():
    with pytest.raises(fba.InputError, match=r"ambiguous.*\[\[0, 1\], \[1, 0\]\].*\[\[1, 0\]\]"):
        tiny("system.C", CASES / "C_pandas.csv")
    with pytest.warns(InputWarning, match="first row numbers the columns"):
        problem = tiny("system.C", CASES / "C_pandas.csv", **{"system.measurement_covariance": [1]})
    assert problem.system.C.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("initial.covariance", "0,1"),
        ("system.B", "0,125; 0,5"),
        ("system.process_covariance", CASES / "cov_comma.csv"),
    ],
)
def test_a_comma_that_can_mean_two_things_is_refused_with_both(key, value):
    with pytest.raises(fba.InputError, match=r"ambiguous.*separate columns, \[.*mark decimals, \["):
        tiny(key, value, input={"lower": -8, "upper": 8})


def test_one_variable_is_read_beside_an_object(tmp_path):
    scipy.io.savemat(tmp_path / "all.mat", {"sys": [[1.0]], "A": [[1, 2], [3, 4.0]]})
    data = bytearray((tmp_path / "all.mat").read_bytes())
    data[128 + 16] = 17  # the class of an opaque object, such as MATLAB's `ss`
    (tmp_path / "all.mat").write_bytes(data)
    with pytest.raises((TypeError, ValueError)):
        scipy.io.whosmat(tmp_path / "all.mat")
    assert tiny("system.A", f"{tmp_path}/all.mat:A").system.A.tolist() == [[1, 2], [3, 4]]


def test_version_seven_point_three_is_stored_by_columns(tmp_path):
    A = np.array([[1, 2], [3, 4.0]])
    with h5py.File(tmp_path / "big.mat", "w", userblock_size=512) as file:
        for name, kind in (("A", "double"), ("plant/A", "double"), ("title", "char")):
            file.create_dataset(name, data=A.T).attrs["MATLAB_class"] = np.bytes_(kind)
    for name in ("", ":A", ":plant.A"):
        assert np.array_equal(tiny("system.A", f"{tmp_path}/big.mat{name}").system.A, A)
    with pytest.raises(fba.InputError, match="title is not a numeric"):
        tiny("system.A", f"{tmp_path}/big.mat:title")


def test_a_workbook_gives_its_values_and_no_stale_formula(tmp_path):
    pd.DataFrame([[1, 0.5], [0, 1]], ["position", "speed"], ["position", "speed"]).to_excel(
        tmp_path / "A.xlsx"
    )
    assert tiny("system.A", tmp_path / "A.xlsx").system.A.tolist() == [[1, 0.5], [0, 1]]
    book = openpyxl.load_workbook(tmp_path / "A.xlsx")
    book.active["C2"] = "=1/2"
    book.save(tmp_path / "A.xlsx")
    with pytest.raises(fba.InputError, match="'=1/2' is not a number"):
        tiny("system.A", tmp_path / "A.xlsx")


@pytest.mark.parametrize("form", ["text", "hdf5", "v7"])
def test_what_octave_saves(form):
    found = MatrixReader(CASES).matrix("system.A", f"octave-{form}.mat", None, None)
    assert found.tolist() == [[1, 2, 3], [4, 5, 6.5]]
    if form != "hdf5":
        for name, last in [("S", 6.5), ("I", 7)][: 1 + (form == "text")]:
            found = MatrixReader(CASES).matrix("system.A", f"octave-{form}.mat:{name}", 2, 3)
            assert found.tolist() == [[1, 2, 3], [4, 5, last]]


@pytest.mark.parametrize("name", PRINTED)
def test_what_numpy_pandas_octave_and_r_print(name, tmp_path):
    matrix = np.array(PRINTED[name]["matrix"])
    for way, text in PRINTED[name]["texts"].items():
        wanted = matrix[:1] if re.search("vector|series", way) else matrix
        found = read(tmp_path, text, *wanted.shape)
        # Each entry is a number that stands in the text, within its last digit of the matrix's.
        scale = Decimal(found_scale[1] if (found_scale := re.search(r"(\S+) +\*", text)) else 1)
        text = text.replace(",", "." if way == "r-csv2" else " ")
        words = map(Decimal, re.findall(r"-?[0-9]+\.?[0-9]*(?:e[-+][0-9]+)?", text))
        unit = {float(w * scale): float(scale) * 10.0 ** w.as_tuple().exponent for w in words}
        for entry, true in zip(found.flat, wanted.flat, strict=True):
            assert abs(entry - true) <= ({0: 0} | unit)[entry] + 1e-15 * abs(true), way


RAISED = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)


def _power(x):
    digits, power = f"{float(x):.9e}".split("e")
    return f"{digits}\u00d710{str(int(power)).translate(RAISED)}"


NUMBERS = {
    "plain": lambda x: f"{float(x):.12g}",
    "padded": lambda x: f"{float(x):.6f}",
    "exponent": lambda x: f"{float(x):.9E}",
    "fortran": lambda x: f"{float(x):.9e}".replace("e", "D"),
    "fraction": str,
    "rational": lambda x: f"{x.numerator}//{x.denominator}",
    "minus": lambda x: f"{float(x):.9e}".replace("-", "\u2212"),
    "dash": lambda x: f"{float(x):.12g}".replace("-", "\u2013"),
    "power": _power,
    "comma": lambda x: f"{float(x):.12g}".replace(".", ","),
}


def _joined(rows, gap, end="\n"):
    return end.join(gap.join(map(str, row)) for row in rows)


def _labelled(rows, corner, column, name, gap):
    top = [*corner, *(column.format(j, j + 1) for j in range(len(rows[0])))]
    return _joined([top, *([name.format(i, i + 1), *row] for i, row in enumerate(rows))], gap)


def _blocks(rows):
    def heading(first, last):
        return f"Column {last}" if first == last else f"Columns {first} through {last}"

    return "\n".join(
        f"  {heading(j + 1, min(j + 3, len(rows[0])))}\n\n"
        + _joined((row[j : j + 3] for row in rows), "  ")
        for j in range(0, len(rows[0]), 3)
    )


LAYOUTS = {
    "commas": lambda rows: _joined(rows, ","),
    "semicolons": lambda rows: _joined(rows, ";"),
    "tabs": lambda rows: _joined(rows, "\t"),
    "spaces": lambda rows: "B =\n\n" + _joined(rows, "   "),
    "title": lambda rows: "Input matrix\n\n" + _joined(rows, "\t"),
    "blocks": lambda rows: "B =\n\n" + _blocks(rows),
    "brackets": lambda rows: f"B = [{_joined(rows, ' ', '; ')}];",
    "lists": lambda rows: f"array([[{_joined(rows, ', ', '], [')}]])",
    "julia": lambda rows: (
        f"{len(rows)}\u00d7{len(rows[0])} Matrix{{Float64}}:\n{_joined(rows, '  ')}"
    ),
    "octave": lambda rows: (
        f"# name: B\n# type: matrix\n# rows: {len(rows)}\n# columns: {len(rows[0])}\n"
        + _joined(rows, " ")
    ),
    "pandas": lambda rows: _labelled(rows, [""], "{0}", "{0}", ","),
    "pandas-header": lambda rows: _joined([range(len(rows[0])), *rows], ","),
    "pandas-index": lambda rows: _joined(([i, *row] for i, row in enumerate(rows)), ","),
    "write.csv": lambda rows: _labelled(rows, ['""'], '"V{1}"', '"{1}"', ","),
    "write.table": lambda rows: _labelled(rows, [], '"V{1}"', '"{1}"', " "),
    "r": lambda rows: _labelled(rows, [""], "[,{1}]", "[{1},]", " "),
    "states": lambda rows: _labelled(rows, [""], "x{1}", "x{1}", "\t"),
    "names": lambda rows: _labelled(rows, ["state"], "u{1}", "x{1}", ";"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_spelling_is_read_exactly_or_refused(layout, tmp_path):
    rng, refusals = np.random.default_rng(0), []
    for trial in range(2 * 3 * len(NUMBERS)):
        spelling, shape = list(NUMBERS)[trial % len(NUMBERS)], rng.integers(1, [5, 8])
        reach, bottom = [(3, 1), (9, 8), (10**6, 1000)][trial % 3]
        tops = rng.integers(-reach * (trial % 7 > 2), reach, shape).tolist()
        matrix = [[Fraction(top, bottom) for top in row] for row in tops]
        text = LAYOUTS[layout]([list(map(NUMBERS[spelling], row)) for row in matrix])
        if spelling == "comma" and re.search("commas|lists|brackets|pandas|csv", layout):
            continue  # no program parts decimal commas by commas
        if layout in ("spaces", "blocks") and rng.random() < 0.5:
            text, matrix = text.replace("=\n", "=\n\n 1.0e-03 *\n"), np.array(matrix) / 1000
        for known in (tuple(shape), (shape[0], None), (None, shape[1])):
            if layout == "pandas-index" and shape[0] == 1 and None in known:
                continue  # one row that begins with 0 is far more often an ordinary row
            try:
                found = read(tmp_path, text, *known)
            except fba.InputError as error:
                # With its shape known, only a comma or a bare numbering leaves a doubt.
                doubt = None in known or spelling == "comma" or "pandas-" in layout
                refusals += [] if doubt else [(text, str(error))]
            else:
                assert found.tolist() == np.array(matrix, float).tolist(), (text, known)
    assert not refusals


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("times 1e-3\n1,2.0\n3,4", "may scale"),
        ("1,2.0\n3,4\nall x 1000", "may scale"),
        ("sqrt(2),1\nsqrt(3),2", r"'sqrt\(2\)' is not a number"),
        ("NA,1\nNaN,2", "'NA' is not a number"),
        ("1+2i 1\n2 3", r"'1\+2i' is not a number"),
        ("#REF!,1\n2,3", "'#REF!' is not a number"),
        ("A = [1 2; 3 4];\nk = 2;\nA(1, 2) = 5;", "line 3: it changes A"),
        ("A = [1 2; 3 4];\nk = 2; A *= k", "it changes A"),
        ("[1 1/2*10^-3; 0 1]", "not a number"),
        ("[[1, 0] [0.5, 1]]", "list of rows"),
        ("1.5,2\n3,4\n###,1", "'###' is not a number"),
        ("1;2\n3;4\n#NV;1", "'#NV' is not a number"),
        ("1.5,2\n3,4\nErr:502,Err:502", "'Err:502' is not a number"),
        ("1.5,2\n3,4\nsame,again", "'same' is not a number"),
        ("x10\n1.5,2\n3,4", "may scale"),
        ("i,0\n0,0\n1,1", "number|size"),
        ("1 ... 2\n3 ... 4", "left out"),
        ("1,2,3\n4,5", "same length"),
        ("3\u00d72 Matrix{Int64}:\n1 2\n3 4", "announces 3 x 2"),
        ("Speed,POSITION\n1,2.0\n3,4", r"another order.*\[\[4, 3\], \[2, 1\]\]"),
        ("speed (m/s),1,2\nposition (m),3,4", "another order"),
    ],
)
def test_what_is_not_clearly_a_label_is_named(text, cause, tmp_path):
    (tmp_path / "A.txt").write_text(text, encoding="utf-8")
    with pytest.raises(fba.InputError, match=cause):
        MatrixReader(tmp_path, states=("position", "speed")).matrix("system.A", "A.txt", 2, None)


@pytest.mark.parametrize(
    "text",
    [
        "x1,x2\n1,0.5\n0,1",
        '"","X1","X2"\n"1",1,0.5\n"2",0,1',
        "A = \n     x1   x2\n  x1  1  0.5\n  x2  0    1\n\nB = \n   u1\n  x1 0\n  x2 1",
        "A = [1 0.5%\n0 1];",
        "A = [1 0.5;% first\n0 1]; B = [0; 1];",
        "%{\nA = [9 9; 9 9];\n%}\nA = [1 0.5; 0 1];\nK = A(1, 2);",
        "A = np.array([[1, 0.5],  # first\n  [0, 1]])",
        ">> A = [1 .5; 0 1]\n\nA =\n\n  1.0000  0.5000\n  0  1.0000\n\n>> ",
        ">>> A\narray([[1. , 0.5],\n       [0. , 1. ]])",
        "In [3]: A\nOut[3]: \narray([[1. , 0.5],\n       [0. , 1. ]])",
        "julia> A = [1 0.5; 0 1]\n2\u00d72 Matrix{Float64}:\n 1.0  0.5\n 0.0  1.0",
        "> print(A)\n     [,1] [,2]\n[1,]    1  0.5\n[2,]    0  1.0",
    ],
)
def test_scripts_and_consoles(text, tmp_path):
    (tmp_path / "A.txt").write_text(text, encoding="utf-8")
    assert MatrixReader(tmp_path).square("system.A", "A.txt").tolist() == [[1, 0.5], [0, 1]]


def test_what_is_dropped_is_said_and_a_plain_file_is_silent(tmp_path):
    with pytest.warns(InputWarning, match="line 'Cart'.*headings 'force'.*row names 'x, v'"):
        assert read(tmp_path, "Cart\n,force\nx,1\nv,2", 2).tolist() == [[1], [2]]
    with pytest.warns(InputWarning, match="column 'note'"):
        assert read(tmp_path, ";u;note\n**x**;1;ok\n**v**;2;ok", 2).tolist() == [[1], [2]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(tmp_path, "1,0.5\n0,1\n", 2).tolist() == [[1, 0.5], [0, 1]]


def test_show_prints_the_problem_as_it_was_understood(run):
    sampled = ("--set", "system.time=continuous", "--set", "system.sample_period=0.5")
    arguments = ("show", CASES / "tiny.toml", "--set", "system.A=[[-2, 0], [0, 0]]", *sampled)
    text = run(*arguments)
    assert re.search(r"position +speed\n +position +0.36787944 +0\n", text)
    assert "Reach the goal within 8 steps: 2.5 <= position <= 4." in text
    assert np.array(run(*arguments, "--json")["poles"]) == pytest.approx(
        np.array([[1, 0], [np.exp(-1), 0]])
    )
    for model in run("models", "--json")["models"]:
        assert "Task:" in run("show", model["name"])
