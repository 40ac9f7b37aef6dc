"""From the keys of a problem to a checked `Problem`. Every way in ends here."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError, InputWarning
from fba.plant.equations import Equations
from fba.problem.continuous import check_rounding, discretise
from fba.problem.definition import FORWARD_FORMAT, OUTPUTS_FORMAT, Initial, Problem
from fba.problem.grid import Grid
from fba.problem.inputs import InputSet
from fba.problem.rate import rate_limit
from fba.problem.sampling import Sampled, sampled, with_hidden
from fba.reading import schema
from fba.reading.angles import NEARLY_A_TURN, check_periodic, check_periodic_matrices, read_angles
from fba.reading.cost import read_cost
from fba.reading.equations import needs_equations, read_equations
from fba.reading.hidden_names import hiding_outputs
from fba.reading.inputs import read_initial_input, read_inputs, read_rate
from fba.reading.matrices import MatrixReader
from fba.reading.method import read_method, with_defaults
from fba.reading.parameters import NEWEST_KINDS, read_parameters
from fba.reading.system import check_keys, read_system
from fba.reading.task import read_outputs, read_task
from fba.task.angles import TURN
from fba.text import same_spelling

HIDDEN_CELLS = 9  # along an input in transit


def from_document(
    document: Any, reader: MatrixReader | None = None, *, only_to_show: bool = False
) -> Problem:
    """Check a whole problem. Without a reader, values cannot point to files."""
    if not isinstance(document, dict):
        raise InputError("The problem is not a table of keys. `fba init` writes an example.")
    file, reader = schema.parse(document), reader or MatrixReader(None)
    check_keys(file.system)
    parameters = read_parameters(file.parameters, reader)
    states = tuple(map(same_spelling, file.system.states or ()))
    reader = replace(reader, states=states, number=parameters.number, expressed=set())
    written: dict[str, Any] = {"parameters": parameters.written} if file.parameters else {}
    if any(parameter.kind in NEWEST_KINDS for parameter in parameters.random):
        written["format"] = FORWARD_FORMAT  # even if the plant does not use it
    equations = None
    if needs_equations(file.system, parameters):
        equations, written["system"] = read_equations(file, parameters, reader)
        n, p = len(states := equations.states), len(equations.inputs)
        inputs, angles = equations.inputs, read_angles(file.system.angles, states)
        check_periodic(equations, angles)
        if hiding_outputs(written["system"], parameters.written, p):
            written["format"] = OUTPUTS_FORMAT
    else:
        plant = _by_matrices(file, reader)
        n, p, states = len(plant.system.states), len(plant.system.inputs), plant.system.states
        inputs, angles = plant.system.inputs, read_angles(file.system.angles, states)
        matrices = replace(plant.source or plant.system, outputs=plant.system.outputs)
        check_periodic_matrices(matrices, plant.source is not None, angles)
    reader = replace(reader, states=states)
    limits = read_inputs(file, reader, inputs)
    initial = Initial(
        reader.vector("initial.mean", file.initial.mean, n),
        reader.covariance("initial.covariance", file.initial.covariance, n),
    )
    given = read_initial_input(file.input, reader, p)
    if equations:
        before = rate_limit(np.full(p, np.inf), given, limits).initial
        _check_start(equations, initial.mean, limits.centre, before)
        plant = sampled(equations, file.task.steps, only_to_show)
        initial = with_hidden(equations, plant.system, initial, before)
        given = before if equations.transit else given
    system = replace(plant.system, has_exact_sensors=file.system.has_exact_sensors)
    task, cost = read_task(file, system, angles, reader), None
    if file.cost:
        cost = read_cost(file.cost, system, reader)
        if task.threshold is None:
            raise InputError(
                "task.threshold: missing. A cost is minimised subject to the bound meeting it. "
                "Add it, as in threshold = 0.9999."
            )
    if plant.error is not None:
        check_rounding(system, plant.error, task, initial.mean)
    method, is_margin = read_method(file.method, reader, p), file.method.bound == "margin"
    if is_margin and task.formula:
        raise InputError(
            'method.bound: "margin" does not cover task.formula. Drop --paper, and set '
            'method.bound = "risk" or use --tube.'
        )
    if is_margin and (task.stay or task.visit or task.is_safety):
        raise InputError(
            'method.bound: "margin" covers reaching a goal past obstacles only. For task.stay, '
            'task.visit or a task with no goal, set method.bound = "risk" (and drop --paper).'
        )
    grid = _grid(file.grid, reader, initial, equations, limits, angles) if file.grid else None
    rate = read_rate(file.input, reader, limits, needed=bool(cost and cost.changes.any()))
    written |= {"input.initial": given} if given is not None and not rate else {}
    for table, key, *_ in (key.replace("[", ".").split(".") for key in sorted(reader.expressed)):
        if table == "regions":  # its names may hold dots
            written |= {table: document[table]} if file.parameters and task.formula else {}
        elif table == "method":  # a solve may change these, and must save what it used
            continue
        elif file.parameters and not {table, f"{table}.{key}"} & written.keys():
            written[f"{table}.{key}"] = document[table][key]
    for name in parameters.written.keys() - parameters.constants.used:
        warnings.warn(f"parameters.{name}: is not used.", InputWarning, stacklevel=2)
    period = file.system.sample_period
    source = None
    if plant.source and period:
        source = replace(plant.source, has_exact_sensors=system.has_exact_sensors), period
    parts = system, limits, initial, task, grid, method, rate, source, period, cost
    problem = Problem(file.name, *parts, equations, plant.varying, written)
    problem = with_defaults(problem, file.method)
    idle = ["system.outputs"] * bool((task.boxes.axes < n).all())  # no box limits an output
    extras = [extra for extra in problem.extras if extra not in idle]
    if is_margin and extras:
        raise InputError(
            f'method.bound: "margin" does not cover {extras[0]}. Drop --paper, and '
            + ("use --tube." if rate else 'set method.bound = "risk" or use --tube.')
        )
    return problem


def _by_matrices(file: schema.ProblemFile, reader: MatrixReader) -> Sampled:
    source, period = read_system(file.system, reader, file.input.lower), file.system.sample_period
    outputs = read_outputs(file.system.outputs, replace(reader, states=source.states))
    if file.system.time != "continuous" or not period:
        return Sampled(replace(source, outputs=outputs))
    system, error = discretise(source, period)
    return Sampled(replace(system, outputs=outputs), None, source, error)


def _check_start(eq: Equations, mean: Floats, centre: Floats, before: Floats) -> None:
    """Refuse equations that have no value where the plant starts, and name the part at fault."""
    known = [*mean, *(own.mean for own in eq.random)]
    for label, root in eq.labelled.items():
        parts, inputs = eq.graph.needed([root]), centre if root in eq.dynamics else before
        values = dict(zip(parts, eq.graph.evaluate(parts, [*known, *inputs, 0.0]), strict=True))
        if np.isfinite(values[root]):
            continue
        kind, operands, _ = eq.graph.nodes[next(at for at in parts if not np.isfinite(values[at]))]
        fault = f"takes {kind}({', '.join(f'{values[at]:g}' for at in operands)})"
        if kind == "/" and values[operands[1]] == 0:
            names = [*eq.names[: eq.known], *eq.inputs, "t"]
            read = ", ".join(names[at] for at in sorted(eq.graph.variables(operands[1:])))
            fault = f"divides by zero, in a divisor that depends on {read}"
        key = "dynamics" if root in eq.dynamics else "sensors" if root in eq.sensors else "outputs"
        key += f".{label.split()[-1]}" * (key != "sensors")
        raise InputError(
            f"system.{key}: at the start, {label} {fault}. Change it, or move initial.mean."
        )


def _grid(
    table: schema.GridTable,
    reader: MatrixReader,
    initial: Initial,
    eq: Equations | None,
    limits: InputSet,
    angles: tuple[int, ...],
) -> Grid:
    """Axes for the hidden states are added, unless they are given, as a tuned grid gives them."""
    mean, shown = initial.mean, len(reader.states)
    reach = 10 * np.sqrt(np.diag(initial.covariance)) + np.abs(mean) + 1e-9
    ends = np.array([mean - reach, mean + reach])
    for at, (j, _) in enumerate(eq.transit if eq else (), eq.known if eq else 0):
        ends[:, at] = limits.window[:, j] + np.array([-0.02, 0.02]) * np.ptp(limits.window[:, j])
    for side, key, value in zip(ends, ("lower", "upper"), (table.lower, table.upper), strict=True):
        count = len(mean) if isinstance(value, list) and len(value) == len(mean) else shown
        side[:count] = reader.vector(f"grid.{key}", value, count)
    lower, upper = ends
    for axis in angles:
        if abs(upper[axis] - lower[axis] - TURN) > NEARLY_A_TURN:
            raise InputError(
                f"grid.upper: {reader.states[axis]} is an angle, so its range must span 2 pi, but "
                f"it is [{lower[axis]:g}, {upper[axis]:g}]. Make it [-3.1416, 3.1416], say."
            )
        upper[axis] = lower[axis] + TURN
    for name, low, start, high in zip(reader.states, lower, mean, upper, strict=False):
        if not high - low > max(1e-9 * abs(high), 1e-30):  # it only refuses
            raise InputError(f"grid.lower: for {name} it is not below grid.upper. Widen the range.")
        if not (low <= start <= high or reader.states.index(name) in angles):
            raise InputError(
                f"initial.mean: {name} = {start:g} is outside the grid, [{low:g}, {high:g}]. "
                "Widen grid.lower and grid.upper."
            )
    return Grid(lower, upper, () if table.cells is None else _cells(table.cells, reader, len(mean)))


def _cells(value: Any, reader: MatrixReader, size: int) -> tuple[int, ...]:
    n = size if isinstance(value, list) and len(value) == size else len(reader.states)
    cells = reader.vector("grid.cells", [value] * n if isinstance(value, int) else value, n)
    if (cells < 1).any() or (cells % 1).any():
        raise InputError("grid.cells: give a whole number of cells, 1 or more, for each state.")
    return (*(int(count) for count in cells), *[HIDDEN_CELLS] * (size - n))
