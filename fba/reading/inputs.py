"""The table [input], read and checked."""

from dataclasses import replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.inputs import InputSet, input_set, no_inputs, unbounded
from fba.problem.rate import Rate, rate_limit
from fba.reading import schema
from fba.reading.matrices import MatrixReader, for_each
from fba.reading.system import at_most
from fba.reading.task import by_name

MAX_FACETS = 256
MAX_VALUES = 10_000  # of one listed input


def read_inputs(file: schema.ProblemFile, reader: MatrixReader, names: tuple[str, ...]) -> InputSet:
    table, p = file.input, len(names)

    def limit(key: str, value: Any, default: float) -> Floats:
        return reader.vector(
            key, for_each(default if value is None else value, p), p, infinite=True
        )

    if not p:
        for key in (key for key, value in table if value is not None):
            raise InputError(f"input.{key}: system.inputs is empty. Leave [input] out.")
        return no_inputs()
    if "input" not in file.model_fields_set:
        raise schema.missing_key("input")
    if (table.H is None) != (table.h is None):
        raise InputError("input.H, input.h: only one is given. Give both, or neither.")
    H: Floats = np.zeros((0, p))
    h: Floats = np.zeros(0)
    if table.H is not None:
        H = reader.matrix("input.H", table.H, None, p, table.h)
        at_most("input.H", len(H), MAX_FACETS, "rows")
        h = reader.vector("input.h", table.h, len(H))
    lower = limit("input.lower", table.lower, -np.inf)
    upper = limit("input.upper", table.upper, np.inf)
    listed = _listed(table, reader, names)
    for index, values in listed.items():
        where = f"input.values.{names[index]}"
        for value in values[(values < lower[index]) | (values > upper[index])]:
            raise InputError(
                f"{where}: {value:g} is outside input.lower and input.upper, "
                f"[{lower[index]:g}, {upper[index]:g}]. Drop it, or widen them."
            )
        if H[:, index].any():
            raise InputError(f"{where}: input.H limits that input too. Use only one of them.")
        lower[index], upper[index] = values[0], values[-1]
    limits = input_set(lower, upper, H, h)
    for given, side in zip((table.lower, table.upper), limits.extent, strict=True):
        if given is None and np.isinf(side).any():  # more likely forgotten than meant
            raise unbounded(int(np.isinf(side).argmax()))
    return replace(limits, values=listed)


def _listed(
    table: schema.InputTable, reader: MatrixReader, names: tuple[str, ...]
) -> dict[int, Floats]:
    listed = {}
    for name, given in by_name(
        "input.values", table.values or {}, list(names), "system.inputs"
    ).items():
        where = f"input.values.{name}"
        listed[names.index(name)] = values = np.unique(reader.series(where, given))
        if not 2 <= len(values) <= MAX_VALUES:
            raise InputError(
                f"{where}: has {len(values):,} different value(s). Give from 2 to {MAX_VALUES:,}; "
                "a fixed input is a constant in [parameters]."
            )
    return dict(sorted(listed.items()))


def read_initial_input(table: schema.InputTable, reader: MatrixReader, p: int) -> Floats | None:
    given = table.initial
    return None if given is None else reader.vector("input.initial", for_each(given, p), p)


def read_rate(
    table: schema.InputTable, reader: MatrixReader, limits: InputSet, needed: bool
) -> Rate | None:
    if not (p := len(limits.lower)):
        return None
    given = np.inf if table.rate is None else table.rate
    initial = read_initial_input(table, reader, p)
    most = reader.vector("input.rate", for_each(given, p), p, infinite=True)
    return rate_limit(most, initial, limits) if needed or (most < np.inf).any() else None
