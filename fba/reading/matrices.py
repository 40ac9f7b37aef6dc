"""Vectors, matrices and covariances, however they were written, in the shape that is needed."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError, InputWarning
from fba.reading.matrix_files import MAX_ENTRIES, read_binary
from fba.reading.spreadsheet import read_sheet
from fba.text import number, read_text

MAX_MAGNITUDE = 1e30
ROUNDING = 1e-4  # asymmetry, as a correlation, from printing five digits; it is averaged away

FILE_REFERENCE = re.compile(r"(.+\.(mat|npz|npy|csv|tsv|txt))(?::(.+))?", re.I)


@dataclass(frozen=True)
class MatrixReader:
    folder: Path | None  # of files that a value points to; None forbids them
    encoding: str | None = None
    states: tuple[str, ...] = ()
    inputs: int | None = None  # settles how many columns an ambiguous CSV file has

    def square(self, key: str, value: Any) -> Floats:
        def fit(array: Floats) -> Floats | None:
            array = np.atleast_2d(array)
            return array if array.shape[0] == array.shape[1] else None

        return self._read(key, value, fit, "a square matrix")

    def matrix(self, key: str, value: Any, rows: int | None, columns: int | None) -> Floats:
        """A matrix with the given rows and/or columns. One row or column may be written flat."""

        def fit(array: Floats) -> Floats | None:
            shapes = [array.shape] if array.ndim == 2 else [(array.size, 1), (1, array.size)]
            for shape in shapes:
                if rows in (None, shape[0]) and columns in (None, shape[1]):
                    return array.reshape(shape)
            return None

        wanted = [f"{n} {word}(s)" for n, word in ((rows, "row"), (columns, "column")) if n]
        return self._read(key, value, fit, "a matrix with " + " and ".join(wanted))

    def vector(self, key: str, value: Any, length: int, *, infinite: bool = False) -> Floats:
        def fit(array: Floats) -> Floats | None:
            return array.ravel() if array.size == length == max(array.shape, default=1) else None

        return self._read(key, value, fit, f"a list of {length} number(s)", infinite)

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
        fit: Callable[[Floats], Floats | None],
        wanted: str,
        infinite: bool = False,
    ) -> Floats:
        try:
            readings = [_as_array(reading) for reading in self._readings(key, value)]
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        fitting = [array for array in map(fit, readings) if array is not None]
        if not fitting:
            found = " x ".join(map(str, readings[0].shape)) or "1"
            raise InputError(f"{key}: its size is {found}. Give {wanted}.")
        if self.inputs:
            fitting = [array for array in fitting if array.shape[-1] == self.inputs] or fitting
        # A spreadsheet writes 1, not 1,0: a second column with a zero is a real column.
        if len(fitting) > 1 and readings[0][:, 1].all():
            raise InputError(
                f"{key}: the commas in {value} could separate columns or mark decimals. "
                "Write the numbers with decimal points."
            )
        array = fitting[0]
        if np.isnan(array).any() or (np.isinf(array).any() and not infinite):
            raise InputError(f"{key}: holds NaN or infinity. Give finite numbers.")
        if (np.abs(array[np.isfinite(array)]) > MAX_MAGNITUDE).any():
            raise InputError(f"{key}: holds a number above {MAX_MAGNITUDE:g}. Use larger units.")
        return np.ascontiguousarray(array)

    def _readings(self, key: str, value: Any) -> list[Any]:
        if not isinstance(value, str | Path):
            return [value]
        reference = FILE_REFERENCE.fullmatch(str(value).strip())
        if not reference:
            return [_matlab(str(value))]
        if self.folder is None:
            raise InputError("a saved problem holds numbers, not the names of files.")
        path = self.folder / reference[1].replace("\\", "/")
        if reference[2].lower() in ("mat", "npz", "npy"):
            array = np.asarray(read_binary(path, reference[3], key.rpartition(".")[2]))
            return [array[0] if array.ndim == 2 and len(array) == 1 else array]
        sheet = read_sheet(read_text(path, self.encoding), str(path))
        for labels in sheet.labels:
            names = tuple(label for label in labels if label in self.states)
            if sorted(names) == sorted(self.states) and names != self.states:
                raise InputError(f"{path} lists the states in another order than system.states.")
        return [rows[0] if len(rows) == 1 else rows for rows in sheet.readings]


def _matlab(text: str) -> Any:
    """A matrix as MATLAB writes it: `[1 0.5; 0 1]`, brackets optional, `'` to transpose."""
    body = re.sub(r"\.\.\.[ \t]*\n", " ", text).strip().removesuffix(";").strip()
    transposed = body.endswith("]'")
    body = body.removesuffix("'") if transposed else body
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1]
    if re.search(r"(?<![0-9.])[0-9]+,0[0-9]|[0-9],[0-9]+ +[-+0-9]|[0-9] +[-+]?[0-9]+,[0-9]", body):
        raise InputError(f"{text!r:.60} seems to have decimal commas. Use decimal points.")
    rows = [row.replace(",", " ").split() for row in re.split("[;\n]", body) if row.strip()]
    if len(rows) == 1:
        return [[word] for word in rows[0]] if transposed else rows[0]
    return _as_array(rows).T if transposed else rows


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
    if isinstance(value, str) and (parsed := number(value)) is not None:
        return parsed
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(max(min(value, 10**300), -(10**300)) if isinstance(value, int) else value)
    raise InputError(
        f"{value!r:.40} is not a real number. Give numbers with decimal points, a matrix such as "
        '"1 0.5; 0 1", or the name of a .mat, .npz, .npy or .csv file.'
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
