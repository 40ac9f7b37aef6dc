"""Octave's text format, which its `save` writes by default whatever the file is called."""

import re
from decimal import Decimal

import numpy as np

from fba.errors import InputError
from fba.reading.numbers import EXACT, value_of
from fba.reading.table import Reading
from fba.reading.variables import MAX_ENTRIES, choose

_VARIABLE = re.compile(r"^# name: *(\S+)[ \t,;]*\n(?=# type:)", re.M)


def is_saved_by_octave(text: str) -> bool:
    return bool(_VARIABLE.search(text))


def read_octave(text: str, variable: str | None, default: str) -> Reading:
    _, *parts = _VARIABLE.split(text)
    name = choose(parts[::2], variable, default)
    if parts[::2].count(name) > 1:
        raise InputError(f"it holds {name} twice, perhaps inside a struct. Save it alone.")
    body = parts[1::2][parts[::2].index(name)]
    fields = dict(re.findall(r"(?m)^# (\w+): *(.*?)\s*$", body))
    kind = re.sub(r"^(global |float |u?int[0-9]+ )+", "", fields["type"])
    words = re.sub("(?m)^#.*", "", body).split()
    for word in (word for word in words if value_of(word) is None):
        raise InputError(f"{word!r:.40}, in the {kind} {name}, is not a real number.")
    try:
        return Reading(
            _arranged(kind, fields, [value_of(word) or Decimal(0) for word in words]).tolist()
        )
    except (ValueError, LookupError, ArithmeticError):
        raise InputError(
            f"{name} is a {kind} that is cut short or cannot be read. Save full({name}) again."
        ) from None


def _arranged(kind: str, fields: dict[str, str], values: list[Decimal]) -> np.ndarray:
    numbers = np.array(values, object)
    if kind == "scalar":
        return numbers.reshape(1, 1)
    if kind == "matrix" and fields.get("ndims") == "2":
        return numbers[2:].reshape(int(values[0]), int(values[1]), order="F")
    if kind in ("range", "double_range"):
        first, last, step = values
        count = int((last - first) / step + Decimal("1e-9")) + 1
        return np.array([[EXACT.fma(step, at, first) for at in range(min(count, MAX_ENTRIES))]])
    shape = int(fields["rows"]), int(fields["columns"])
    if kind == "matrix":
        return numbers.reshape(shape)
    if shape[0] * shape[1] > MAX_ENTRIES:
        raise ValueError(shape)
    matrix = np.full(shape, Decimal(0), object)
    if kind == "diagonal matrix":
        matrix[np.diag_indices(min(shape))] = numbers.reshape(min(shape))
    elif kind == "sparse matrix":
        rows, columns, entries = numbers.reshape(int(fields["nnz"]), 3).T
        matrix[rows.astype(int) - 1, columns.astype(int) - 1] = entries
    else:
        raise ValueError(kind)
    return matrix
