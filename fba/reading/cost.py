"""The table [cost], read and checked."""

from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.cost import Cost
from fba.problem.definition import System
from fba.reading import schema
from fba.reading.matrices import MatrixReader
from fba.reading.task import by_name


def read_cost(table: schema.CostTable, system: System, reader: MatrixReader) -> Cost:
    def weights(key: str, given: dict[str, Any], names: list[str], among: str) -> Floats:
        found = np.zeros(len(names))
        for name, value in by_name(f"cost.{key}", given, names, among).items():
            where = f"cost.{key}.{name}"
            if names.count(name) > 1:
                raise InputError(f"{where}: an input has that name too. Set system.inputs.")
            found[names.index(name)] = weight = reader.vector(where, value, 1).item()
            if weight < 0:
                raise InputError(f"{where}: is {weight:g}. Give a weight of 0 or more.")
        return found

    names, m = [*system.coordinates, *system.inputs], len(system.coordinates)
    squares = weights("squares", table.squares, names, "the inputs, the states or the outputs")
    changes = weights("changes", table.changes, list(system.inputs), "system.inputs")
    if not (squares.any() or changes.any() or table.time):
        raise InputError("cost: every weight is 0. Give cost.squares, cost.changes or cost.time.")
    return Cost(squares[:m], squares[m:], changes, table.time)
