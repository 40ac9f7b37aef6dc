"""From the keys of a problem to a checked `Problem`. Every way in ends here."""

from dataclasses import replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.problem.continuous import check_rounding, discretise
from fba.problem.definition import Initial, MethodSettings, Problem, System
from fba.problem.grid import Grid
from fba.problem.inputs import InputSet, input_set, unbounded
from fba.problem.rate import Rate, rate_limit
from fba.reading import schema
from fba.reading.cost import read_cost
from fba.reading.matrices import MatrixReader
from fba.reading.numbers import number_in
from fba.reading.task import read_outputs, read_task
from fba.text import same_spelling

MAX_STATES = 50
MAX_CHANNELS = 32  # inputs, and sensors
MAX_FACETS = 256


def from_document(document: Any, reader: MatrixReader | None = None) -> Problem:
    """Check a whole problem. Without a reader, values cannot point to files."""
    if not isinstance(document, dict):
        raise InputError("The problem is not a table of keys. `fba init` writes an example.")
    file = schema.parse(document)
    reader = reader or MatrixReader(None)
    reader = replace(reader, states=tuple(map(same_spelling, file.system.states or ())))
    system, sampling_error = _system(file.system, reader, file.input.lower), None
    source = None
    if file.system.time == "continuous":
        if file.system.sample_period is None:
            raise InputError("system.sample_period: a plant in continuous time needs one. Add it.")
        source = system, file.system.sample_period
        system, sampling_error = discretise(*source)
    n = len(system.A)
    reader = replace(reader, states=system.states)
    system = replace(system, outputs=read_outputs(file.system.outputs, reader))
    limits = _inputs(file.input, reader, system.B.shape[1])
    initial = Initial(
        reader.vector("initial.mean", file.initial.mean, n),
        reader.covariance("initial.covariance", file.initial.covariance, n),
    )
    task, cost = read_task(file.task, system, reader), None
    if file.cost:
        cost = read_cost(file.cost, system, reader)
        if task.threshold is None:
            raise InputError(
                "task.threshold: missing. A cost is minimised subject to the bound meeting it. "
                "Add it, as in threshold = 0.9999."
            )
    bound = file.method.bound or ("risk" if file.grid and not cost else "tube")
    if sampling_error is not None:
        check_rounding(system, sampling_error, task, initial.mean)
    method = replace(MethodSettings(**file.method.model_dump()), bound=bound)
    if method.bound == "margin" and (task.stay or task.visit or task.is_safety):
        raise InputError(
            'method.bound: "margin" covers reaching a goal past obstacles only. For task.stay, '
            'task.visit or a task with no goal, set method.bound = "risk" (and drop --paper).'
        )
    grid = _grid(file.grid, reader, initial.mean) if file.grid else None
    rate = _rate(file.input, reader, limits, needed=bool(cost and cost.changes.any()))
    period = file.system.sample_period
    problem = Problem(
        file.name, system, limits, initial, task, grid, method, rate, source, period, cost
    )
    idle = ["system.outputs"] * bool((task.boxes.axes < n).all())  # no box limits an output
    extras = [extra for extra in problem.extras if extra not in idle]
    if method.bound == "margin" and extras:
        raise InputError(
            f'method.bound: "margin" does not cover {extras[0]}. Drop --paper, and '
            + ("use --tube." if rate else 'set method.bound = "risk" or use --tube.')
        )
    return problem


def _at_most(key: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{key}: has {count} {what}, over the limit of {limit}. Reduce the model.")


def _system(table: schema.SystemTable, reader: MatrixReader, input_limits: Any) -> System:
    A = reader.square("system.A", table.A)
    n = len(A)
    _at_most("system.A", n, MAX_STATES, "states")
    states = tuple(f"x{i + 1}" for i in range(n)) if table.states is None else reader.states
    if not len(states) == len(set(states) - {""}) == n:
        raise InputError(f"system.states: system.A has {n} states. Give {n} different names.")
    B = reader.matrix("system.B", table.B, n, None, input_limits)
    C = reader.matrix("system.C", table.C, None, n, table.measurement_covariance)
    _at_most("system.B", B.shape[1], MAX_CHANNELS, "inputs")
    _at_most("system.C", len(C), MAX_CHANNELS, "sensors")
    offset = np.zeros(n) if table.offset is None else table.offset
    system = System(
        states,
        A,
        B,
        C,
        reader.vector("system.offset", offset, n),
        reader.covariance("system.process_covariance", table.process_covariance, n),
        reader.covariance("system.measurement_covariance", table.measurement_covariance, len(C)),
        inputs=_input_names(table, states, B.shape[1]),
    )
    if table.sample_period is not None and table.time is None:
        raise InputError(
            "system.time: a sample period alone does not say whether A and B are already "
            'sampled. Set it to "continuous" or "discrete".'
        )
    return system


def _input_names(table: schema.SystemTable, states: tuple[str, ...], p: int) -> tuple[str, ...]:
    if table.inputs is None:
        return ()
    names = tuple(map(same_spelling, table.inputs))
    if not len(names) == len(set(names) - {""}) == p:
        raise InputError(f"system.inputs: system.B has {p} inputs. Give {p} different names.")
    for name in sorted(set(names) & {*states, *map(same_spelling, table.outputs or ())}):
        raise InputError(f"system.inputs: {name!r} is a state or an output too. Choose another.")
    return names


def _inputs(table: schema.InputTable, reader: MatrixReader, p: int) -> InputSet:
    def limit(key: str, value: Any, default: float) -> Floats:
        return reader.vector(
            key, _for_each(default if value is None else value, p), p, infinite=True
        )

    if (table.H is None) != (table.h is None):
        raise InputError("input.H, input.h: only one is given. Give both, or neither.")
    H: Floats = np.zeros((0, p))
    h: Floats = np.zeros(0)
    if table.H is not None:
        H = reader.matrix("input.H", table.H, None, p, table.h)
        _at_most("input.H", len(H), MAX_FACETS, "rows")
        h = reader.vector("input.h", table.h, len(H))
    lower = limit("input.lower", table.lower, -np.inf)
    limits = input_set(lower, limit("input.upper", table.upper, np.inf), H, h)
    for given, side in zip((table.lower, table.upper), limits.extent, strict=True):
        if given is None and np.isinf(side).any():  # more likely forgotten than meant
            raise unbounded(int(np.isinf(side).argmax()))
    return limits


def _rate(
    table: schema.InputTable, reader: MatrixReader, limits: InputSet, needed: bool
) -> Rate | None:
    p = len(limits.lower)
    initial = table.initial
    if initial is not None:
        initial = reader.vector("input.initial", _for_each(initial, p), p)
    given = np.inf if table.rate is None else table.rate
    most = reader.vector("input.rate", _for_each(given, p), p, infinite=True)
    return rate_limit(most, initial, limits) if needed or (most < np.inf).any() else None


def _for_each(value: Any, count: int) -> Any:
    """One number stands for all."""
    single = isinstance(value, int | float) or (
        isinstance(value, str) and number_in(value) is not None
    )
    return [value] * count if single else value


def _grid(table: schema.GridTable, reader: MatrixReader, mean: Floats) -> Grid:
    lower = reader.vector("grid.lower", table.lower, len(mean))
    upper = reader.vector("grid.upper", table.upper, len(mean))
    for name, low, start, high in zip(reader.states, lower, mean, upper, strict=True):
        if not high - low > max(1e-9 * abs(high), 1e-30):  # it only refuses
            raise InputError(f"grid.lower: for {name} it is not below grid.upper. Widen the range.")
        if not low <= start <= high:
            raise InputError(
                f"initial.mean: {name} = {start:g} is outside the grid, [{low:g}, {high:g}]. "
                "Widen grid.lower and grid.upper."
            )
    return Grid(lower, upper, () if table.cells is None else _cells(table.cells, reader))


def _cells(value: Any, reader: MatrixReader) -> tuple[int, ...]:
    n = len(reader.states)
    cells = reader.vector("grid.cells", [value] * n if isinstance(value, int) else value, n)
    if (cells < 1).any() or (cells % 1).any():
        raise InputError("grid.cells: give a whole number of cells, 1 or more, for each state.")
    return tuple(int(count) for count in cells)
