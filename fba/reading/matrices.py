"""Vectors, matrices and covariances, however they were written, in the shape that is needed."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError, InputWarning
from fba.reading.expressions import names_in
from fba.reading.matrix_files import read_binary
from fba.reading.numbers import is_label, number_in
from fba.reading.printed import read_matrix_text
from fba.reading.table import DECIMALS, Reading
from fba.reading.time_column import check_time_first
from fba.reading.variables import MAX_ENTRIES
from fba.text import read_text, same_spelling

MAX_MAGNITUDE = 1e30
ROUNDING = 1e-4  # asymmetry, as a correlation, from printing five digits; it is averaged away

_BINARY = ("mat", "npz", "npy", "xlsx")
FILE_REFERENCE = re.compile(
    rf"([^\n]+\.({'|'.join(_BINARY)}|csv|tsv|txt|dat|prn|m))(?::([^\n]+))?", re.I
)

Fit = Callable[[Floats], Floats | None]


@dataclass(frozen=True)
class MatrixReader:
    folder: Path | None  # of files that a value points to; None forbids them
    encoding: str | None = None
    states: tuple[str, ...] = ()
    named: list[str] = field(default_factory=list)  # the states, as the first headings had them
    # What a key's text comes to as an expression, given whether it is the key's whole value
    number: Callable[[str, str, bool], float | None] | None = None
    expressed: set[str] = field(default_factory=set)  # the keys that had such text

    def square(self, key: str, value: Any) -> Floats:
        def fit(array: Floats) -> Floats | None:
            array = np.atleast_2d(array)
            return array if array.shape[0] == array.shape[1] else None

        n = len(self.states)
        return self._read(key, value, fit, "a square matrix", likely=(n, n))

    def matrix(
        self, key: str, value: Any, rows: int | None, columns: int | None, other: Any = None
    ) -> Floats:
        """A matrix with the given rows or columns. One row or column may be written flat.

        If `other` is a list, its length says which of several readings is meant.
        """

        def fit(array: Floats) -> Floats | None:
            shapes = [array.shape] if array.ndim == 2 else [(array.size, 1), (1, array.size)]
            for shape in shapes:
                if rows in (None, shape[0]) and columns in (None, shape[1]):
                    return array.reshape(shape)
            return None

        wanted = [f"{n} {word}(s)" for n, word in ((rows, "row"), (columns, "column")) if n]
        count = len(other) if isinstance(other, list) else 0
        likely = rows or count, columns or count
        return self._read(key, value, fit, "a matrix with " + " and ".join(wanted), likely=likely)

    def vector(self, key: str, value: Any, length: int, *, infinite: bool = False) -> Floats:
        def fit(array: Floats) -> Floats | None:
            return array.ravel() if array.size == length == max(array.shape, default=1) else None

        return self._read(key, value, fit, f"a list of {length} number(s)", infinite)

    def series(self, key: str, value: Any) -> Floats:
        """A vector of any length."""

        def fit(array: Floats) -> Floats | None:
            return array.ravel() if array.size == max(array.shape, default=1) else None

        wanted = "a list of numbers, or one row or column of them"
        return self._read(key, value, fit, wanted, is_open=True)

    def covariance(self, key: str, value: Any, n: int) -> Floats:
        def fit(array: Floats) -> Floats | None:
            if array.shape == (n, n):
                return array
            if array.size in (1, n) and array.size == max(array.shape, default=1):
                return np.eye(n) * array.ravel()
            return None

        wanted = f"a {n} x {n} matrix, a list of {n} variance(s), or one number"
        return _as_covariance(key, self._read(key, value, fit, wanted))

    def _read(
        self,
        key: str,
        value: Any,
        fit: Fit,
        wanted: str,
        infinite: bool = False,
        likely: tuple[int, ...] = (),
        is_open: bool = False,
    ) -> Floats:
        value = self._worked_out(key, value, 0)
        try:
            readings = self._readings(key, value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        fitting = [(array, how) for found, how in readings if (array := fit(found)) is not None]
        if not fitting:
            size = " x ".join(map(str, readings[0][0].shape)) or "1"
            raise InputError(f"{key}: its size is {size}. Give {wanted}.")
        fitting = [pair for pair in fitting if pair[0].shape == likely] or fitting
        array, reading = fitting[0]
        if is_open and DECIMALS in reading.how:  # with no length to go by, the headings decide
            for table in (found for found, how in readings if _has_a_heading_each(how)):
                raise InputError(
                    f"{key}: {str(value)!r:.60} has {table.shape[-1]} headings, so its commas "
                    "seem to part columns. Keep one column; or, if they mark decimals, one heading."
                )
        if any(not np.array_equal(array, other, equal_nan=True) for other, _ in fitting):
            raise _ambiguous(key, value, fitting)
        if DECIMALS in reading.how and not FILE_REFERENCE.fullmatch(str(value).strip()):
            raise InputError(
                f"{key}: {value!r:.60} seems to have decimal commas, and to mean {_shown(array)}. "
                "Write it with decimal points."
            )
        is_bad = np.isnan(array) if infinite else ~np.isfinite(array)
        for place in np.argwhere(np.atleast_1d(is_bad)):
            entry = f", first as entry {', '.join(map(str, place + 1))}" * (array.size > 1)
            raise InputError(f"{key}: holds NaN or infinity{entry}. Give finite numbers.")
        if (np.abs(array[np.isfinite(array)]) > MAX_MAGNITUDE).any():
            raise InputError(f"{key}: holds a number above {MAX_MAGNITUDE:g}. Use larger units.")
        if signal := re.fullmatch(r"parameters\.(.+)\.over_time", key):
            check_time_first(key, signal[1], reading)
        else:
            self._check_order(key, array, reading)
        told = [how for how in reading.how if "separate" not in how]
        told += [f"dropped {', '.join(reading.dropped)}"] * bool(reading.dropped)
        if told:
            warnings.warn(
                f"{key}: in {str(value)!r:.60}, {'; '.join(told)}.", InputWarning, stacklevel=2
            )
        return np.ascontiguousarray(array)

    def _worked_out(self, key: str, value: Any, depth: int) -> Any:
        if isinstance(value, list | tuple) and depth < 2:
            return [self._worked_out(key, entry, depth + 1) for entry in value]
        if not (self.number and isinstance(value, str)) or FILE_REFERENCE.fullmatch(value.strip()):
            return value
        if number_in(value) is not None or (found := self.number(key, value, not depth)) is None:
            return value
        self.expressed.add(key)
        return found

    def _readings(self, key: str, value: Any) -> list[tuple[Floats, Reading]]:
        if hasattr(value, "columns") and hasattr(value, "index"):  # a table of pandas
            labels = [list(map(str, names)) for names in (value.columns, value.index)]
            return [(_as_array(value), Reading([], labels=tuple(labels)))]
        if not isinstance(value, str | Path):
            return [(_as_array(value), Reading([]))]
        default, reference = key.rpartition(".")[2], FILE_REFERENCE.fullmatch(str(value).strip())
        if not reference:
            if (
                re.fullmatch(r"[^\n]*[\w)]\.[a-z]\w{1,6}(:.*)?", str(value), re.I)
                and number_in(str(value)) is None
            ):
                raise InputError(
                    f"{value!r:.60} is no file that fba reads. Save it as .csv, .txt, .mat, "
                    ".npz, .npy or .xlsx."
                )
            return _arrays(read_matrix_text(str(value), None, default, typed=True))
        if self.folder is None:
            raise InputError("a saved problem holds numbers, not the names of files.")
        path = self.folder / reference[1].replace("\\", "/")
        try:
            if reference[2].lower() not in _BINARY or _is_text(path):
                return _arrays(
                    read_matrix_text(
                        read_text(path, self.encoding), reference[3], default, typed=False
                    )
                )
            found = read_binary(path, reference[3], default)
            if isinstance(found, str):
                return _arrays(read_matrix_text(found, None, default, typed=False))
            return [
                (
                    _as_array(found[0] if np.ndim(found) == 2 and len(found) == 1 else found),
                    Reading([]),
                )
            ]
        except InputError as error:
            named = str(error).startswith(str(path))
            raise InputError(
                str(error)
                if named
                else f"{path}{', ' if str(error).startswith('line') else ': '}{error}"
            ) from None

    def _check_order(self, key: str, array: Floats, reading: Reading) -> None:
        """Refuse labels that name the states, or some of them, in another order."""

        def plain(name: str) -> str:
            return re.sub(r"\s*[(\[][^0-9].*|[\s_]", "", same_spelling(name)).casefold()

        numbered = [f"x{i + 1}" for i in range(max(array.shape, default=0))]
        for labels in reading.labels:
            labels = [label for label in labels if label][-len(numbered) :]
            if (
                key == "system.A"
                and not (self.states or self.named)
                and len(labels) == len(array)
                and all(map(is_label, labels))
            ):
                self.named.extend(labels)
            for states in (self.states, self.named, numbered):
                known, given = list(map(plain, states)), list(map(plain, labels))
                if len(set(known)) < len(known):  # they differ only in what `plain` takes off
                    known, given = list(states), list(map(same_spelling, labels))
                places = [known.index(name) for name in given if name in known]
                if len(given) == len(known) and places != [
                    i for i, name in enumerate(given) if name in known
                ]:
                    order = np.argsort(
                        [
                            known.index(name) if name in known else at
                            for at, name in enumerate(given)
                        ]
                    )
                    moved = array[
                        np.ix_(
                            *(
                                order if size == len(order) else np.arange(size)
                                for size in array.shape
                            )
                        )
                    ]
                    raise InputError(
                        f"{key}: its labels, {', '.join(labels)}, give the states in "
                        "another order than "
                        f"{', '.join(states)}. As it stands it is {_shown(array)}; by its labels, "
                        f"{_shown(moved)}. Reorder it, or remove the labels."
                    )
                if places and states is not numbered:
                    break


def for_each(value: Any, count: int) -> Any:
    """One number, or one expression, stands for all."""
    is_single = isinstance(value, Real)
    if isinstance(value, str) and not FILE_REFERENCE.fullmatch(value.strip()):
        is_expression = names_in(value) - {"inf", "Inf"} and not re.search(r"[;\[\n]", value)
        is_single = number_in(value) is not None or bool(is_expression)
    return [value] * count if is_single else value


def _is_text(path: Path) -> bool:
    """Octave saves text by default, and MATLAB with -ascii, even in a file called .mat."""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(128)
        return path.suffix.lower() == ".mat" and bool(
            re.fullmatch(rb"#.*|[-+.0-9eE\s]+", head, re.S)
        )
    return False


def _arrays(readings: list[Reading]) -> list[tuple[Floats, Reading]]:
    arrays = (np.array(reading.rows, dtype=float) for reading in readings)
    return [
        (a.ravel() if r.flat or len(a) == 1 else a, r)
        for a, r in zip(arrays, readings, strict=True)
    ]


def _has_a_heading_each(reading: Reading) -> bool:
    """Whether it has several columns, and as many headings."""
    return bool(reading.labels) and len(reading.labels[0]) == len(reading.rows[0]) > 1


def _shown(array: Floats) -> str:
    text = re.sub(r"\.0\b(?![0-9])", "", str(array.tolist()))
    return text if len(text) < 120 else f"{text[:100]}... ({' x '.join(map(str, array.shape))})"


def _ambiguous(key: str, value: Any, fitting: list[tuple[Floats, Reading]]) -> InputError:
    ways = (
        f"if {' and '.join(reading.how) or 'all are entries'}, {_shown(array)}"
        for array, reading in fitting
    )
    said = " ".join(how for _, reading in fitting for how in reading.how)
    cause, remedy = "it can mean two things", "Write the numbers with decimal points."
    if "numbers the" in said:
        remedy = "Remove the numbering; or, if those are entries, write them with decimal points."
    elif "thousands" in said:
        cause = "its commas could mark decimals or thousands"
    elif "decimals" in said:
        cause = "its commas could separate columns or mark decimals"
    return InputError(
        f"{key}: {str(value)!r:.60} is ambiguous, as {cause}: {'; '.join(ways)}. {remedy}"
    )


def _as_array(value: Any) -> Floats:
    if isinstance(value, np.ndarray) and value.size > MAX_ENTRIES:
        raise InputError("far too large for a plant. Is it the right array?")
    array = np.array(_numbers(value, 0), dtype=float)
    if array.size == 0:
        raise InputError("is empty. Give its numbers.")
    return array


def _numbers(value: Any, depth: int) -> Any:
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        if depth == 2:
            raise InputError("is nested too deeply. Give a list of rows.")
        items = [_numbers(item, depth + 1) for item in value]
        if len({np.shape(item) for item in items}) > 1:
            raise InputError("its rows differ in length. Give every row the same length.")
        return items
    if isinstance(value, str) and (parsed := number_in(value)) is not None:
        return parsed
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(max(min(value, 10**300), -(10**300)) if isinstance(value, int) else value)
    raise InputError(
        f"{value!r:.40} is not a real number. Give numbers with decimal points, a matrix such as "
        '"1 0.5; 0 1", or the name of a .mat, .npz, .npy, .xlsx or .csv file.'
    )


def _as_covariance(key: str, matrix: Floats) -> Floats:
    variance = np.diag(matrix)
    if (variance < 0).any():
        raise InputError(f"{key}: has the negative variance {variance.min():g}. Make it 0 or more.")
    scale = np.outer(np.sqrt(variance), np.sqrt(variance))
    excess = np.abs(matrix - matrix.T) - ROUNDING * scale
    if (excess > 0).any():
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        raise InputError(
            f"{key}: is not symmetric: entry ({i + 1}, {j + 1}) is {matrix[i, j]:g} and "
            f"({j + 1}, {i + 1}) is {matrix[j, i]:g}. Make them equal."
        )
    matrix = (matrix + matrix.T) / 2
    correlation = np.divide(matrix, scale, out=np.zeros_like(matrix), where=scale > 0)
    least = np.linalg.eigvalsh(correlation)[0]
    if matrix[scale == 0].any() or not least >= -1e-6:
        raise InputError(
            f"{key}: is not positive semidefinite, so it is no covariance. Reduce the entries "
            "off the diagonal or, if it is singular, give more digits."
        )
    if least < -1e-13:  # no plant has it; the bound is for the covariance that `factor_of` makes
        warnings.warn(
            f"{key}: is not quite positive semidefinite, and was taken to be singular: one "
            "combination of its entries has no variance. If it should have some, give more digits.",
            InputWarning,
            stacklevel=2,
        )
    return matrix
