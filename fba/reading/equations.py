"""The table [system], where it has expressions, a delay or feedthrough."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError, InputWarning
from fba.plant.equations import Equations
from fba.plant.graph import Graph
from fba.reading import schema
from fba.reading.expressions import (
    ExpressionError,
    check_one_entry,
    is_well_formed,
    names_in,
    parse,
)
from fba.reading.matrices import FILE_REFERENCE, MatrixReader, for_each
from fba.reading.numbers import number_in
from fba.reading.parameters import Parameters, Scope, check_name
from fba.reading.system import MAX_CHANNELS, MAX_STATES, at_most, input_names, state_names
from fba.reading.task import WINDOW, read_outputs
from fba.text import same_spelling

MAX_TRANSIT = 100  # steps of delay, over all the inputs
_MATRICES = ("A", "B", "offset", "C", "D")


def needs_equations(table: schema.SystemTable, parameters: Parameters) -> bool:
    sensors = None if table.has_exact_sensors else table.sensors
    keys = (table.dynamics, sensors, table.terms, table.D, table.delay)
    return (
        any(given is not None for given in keys)
        or any(_expressions(getattr(table, key), parameters) for key in _MATRICES)
        or any(map(_is_expression, (table.outputs or {}).values()))
    )


def _is_expression(given: Any) -> bool:
    """An output may also be a vector: as text, perhaps under a heading, or in a file."""
    if not isinstance(given, str) or FILE_REFERENCE.fullmatch(given.strip()):
        return False
    heading, _, rest = (text := given.strip()).partition("\n")
    if rest and not names_in(rest) and not re.search(r"[-+*/^(]", heading):
        return False
    return bool(names_in(text)) and (not re.search(r"[;\[=%#\n]", text) or is_well_formed(text))


def _expressions(value: Any, parameters: Parameters, whole: bool = True) -> list[str]:
    """Among the entries of a matrix: those that name a parameter or the time."""
    if isinstance(value, list | tuple):
        return [text for entry in value for text in _expressions(entry, parameters, False)]
    if not isinstance(value, str) or FILE_REFERENCE.fullmatch(value.strip()):
        return []
    named = names_in(value) & {*parameters.written, *["t"] * (not whole)}
    return [value] * (bool(named) and number_in(value) is None)


def _with_entries(value: Any, entry: Callable[[Any], Any]) -> Any:
    is_list = isinstance(value, list | tuple)
    return [_with_entries(own, entry) for own in value] if is_list else entry(value)


class _Reading:
    """Of one table. `written` is that table, with its files read in."""

    def __init__(self, file: schema.ProblemFile, parameters: Parameters, reader: MatrixReader):
        self.table, self.parameters, self.reader = file.system, parameters, reader
        self.written = {key: own for key, own in vars(file.system).items() if own is not None}
        self._limits = file.input
        self._matrices: dict[str, tuple[Floats, Floats, list[str]]] = {}
        self._weights: dict[str, list[float]] = {}
        self.coefficients: dict[str, dict[str, float]] = {}  # of the outputs that are plain numbers

    def named(self, key: str) -> dict[str, Any]:
        if key == "sensors" and self.table.has_exact_sensors:
            return {}
        given = getattr(self.table, key) or {}
        if len(named := {same_spelling(name): own for name, own in given.items()}) < len(given):
            raise InputError(f"system.{key}: has a name twice. Keep one of them.")
        return named

    def matrix(self, key: str, read: Callable[[str, Any], Floats]) -> Floats:
        """Its numbers, with 0 for each entry that is an expression."""
        value, where = getattr(self.table, key), f"system.{key}"
        if texts := _expressions(value, self.parameters):

            def place(own: Any) -> int:
                return texts.index(own) + 1 if isinstance(own, str) and own in texts else 0

            numbers = read(where, _with_entries(value, lambda own: 0 if place(own) else own))
            places = read(where, _with_entries(value, place))
        else:
            self.written[key] = numbers = read(where, value)
            places = 0 * numbers
        self._matrices[key] = numbers, places, texts
        return numbers

    def entries(self, key: str, scope: Scope) -> list[list[int]]:
        """The expressions of a matrix, by rows."""
        (numbers, places, texts), where = self._matrices[key], f"system.{key}"

        def lookup(name: str) -> int:
            if name not in {*self.parameters.written, "t", "pi", "\u03c0"}:
                raise LookupError(f"{name!r} is no parameter. For more, give system.dynamics.")
            if name in self.named("outputs") and name not in self.parameters.written:
                raise LookupError(f"{name!r} is an output, which no matrix may use. Rename it.")
            return scope.lookup(name)

        own = [parse(where, check_one_entry(where, text), scope.graph, lookup) for text in texts]
        rows = zip(*(a.reshape(len(a), -1).tolist() for a in (numbers, places)), strict=True)
        return [
            [own[int(at) - 1] if at else scope.graph.number(x) for x, at in zip(*row, strict=True)]
            for row in rows
        ]

    def sizes(self) -> tuple[tuple[str, ...], int]:
        """The states' names, and the number of inputs."""
        table, reader = self.table, self.reader
        if table.dynamics is None:
            n = len(self.matrix("A", reader.square))
            p, lower = 0, self._limits.lower
            if table.B is not None:
                B = self.matrix("B", lambda key, given: reader.matrix(key, given, n, None, lower))
                p = B.shape[1]
            if table.offset is not None:
                self.matrix("offset", lambda key, own: reader.vector(key, own, n))
            return state_names(table, n, reader), p
        have = [check_name(f"system.dynamics.{name}", name) for name in self.named("dynamics")]
        states = reader.states or tuple(have)
        for name in (name for name in states if name not in have):
            raise InputError(f"system.dynamics: the state {name!r} has no equation. Add one.")
        for name in (name for name in have if states.count(name) != 1):
            raise InputError(f"system.states: should list {name!r}, which has an equation, once.")
        at_most("system.dynamics", len(states), MAX_STATES, "states")
        return states, self._count_inputs(states) if table.inputs is None else len(table.inputs)

    def _count_inputs(self, states: tuple[str, ...]) -> int:
        limits = (self._limits.lower, self._limits.upper)
        if listed := [np.size(own) for own in limits if np.ndim(np.array(own, object))]:
            return int(listed[0])
        own = self.names_used() - {*states, *self.parameters.written, *self.named("terms")}
        own -= set(self.named("outputs"))
        return max((int(n[1:]) for n in own if re.fullmatch("u[1-9][0-9]?", n)), default=1)

    def names_used(self) -> set[str]:
        keys = ("dynamics", "sensors", "terms", "outputs")
        texts = [own for key in keys for own in self.named(key).values() if isinstance(own, str)]
        texts += [text for _, _, own in self._matrices.values() for text in own]
        return set().union(*map(names_in, texts))

    def weights(self, output: str) -> list[float]:
        """By state, of an output that is a vector or a table of coefficients."""
        if output not in self._weights:
            reader, before = self.reader, len(self.reader.expressed)
            terms = read_outputs({output: self.named("outputs")[output]}, reader)[output]
            self._weights[output] = [terms.get(state, 0) for state in reader.states]
            if len(reader.expressed) == before:
                self.coefficients[output] = terms
        return self._weights[output]

    def covariance(self, key: str, size: int) -> Floats:
        found = self.reader.covariance(f"system.{key}", getattr(self.table, key), size)
        if f"system.{key}" not in self.reader.expressed:
            self.written[key] = found
        return found

    def delay(self, p: int, tick: float) -> Floats:
        """In steps."""
        if not p:
            return np.zeros(0)
        key, given = "system.delay", 0 if self.table.delay is None else self.table.delay
        delay = self.reader.vector(key, for_each(given, p), p)
        if self.table.delay is not None and key not in self.reader.expressed:
            self.written["delay"] = delay
        steps = delay / tick
        steps = np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)  # 0.3 / 0.1
        if (steps < 0).any():
            raise InputError(f"{key}: is negative. Give a delay of 0 or more.")
        if self.table.time != "continuous" and (steps % 1).any():
            raise InputError(f"{key}: in discrete time it counts steps. Give whole numbers.")
        if np.ceil(steps).sum() > MAX_TRANSIT:
            raise InputError(
                f"{key}: comes to {np.ceil(steps).sum():,.0f} steps over all the inputs, over the "
                f"limit of {MAX_TRANSIT}. Sample less often."
            )
        return steps


def read_equations(
    file: schema.ProblemFile, parameters: Parameters, reader: MatrixReader
) -> tuple[Equations, dict[str, Any]]:
    """With the table as it was written."""
    table, reading = file.system, _Reading(file, parameters, reader)
    states, p = reading.sizes()
    at_most("system.inputs", p, MAX_CHANNELS, "inputs")
    inputs, n = input_names(table, states, p), len(states)
    reading.reader = reader = replace(reader, states=states)
    q = len(reading.named("sensors"))
    if table.sensors is None:
        other = table.measurement_covariance
        q = len(reading.matrix("C", lambda key, own: reader.matrix(key, own, None, n, other)))
    at_most("system.sensors", q, MAX_CHANNELS, "sensors")
    if table.D is not None:
        reading.matrix("D", lambda key, own: reader.matrix(key, own, q, p))
    random = tuple(own for own in parameters.random if own.name in reading.names_used())
    _check_hidden_inputs(reading, p)
    scope = _scope(reading, states, [own.name for own in random], inputs, p)
    graph = scope.graph
    x, u = (
        [graph.variable(i) for i in range(n)],
        [graph.variable(n + len(random) + j) for j in range(p)],
    )

    def rows(key: str, parts: dict[str, list[int]]) -> list[int]:
        given = reading.named(key)
        found = [scope.parse(f"system.{key}.{name}", given[name]) for name in given]
        found = (
            [found[list(given).index(s)] for s in states] if key == "dynamics" and given else found
        )
        for matrix in (matrix for matrix in parts if getattr(table, matrix) is not None):
            products = list(_products(graph, reading.entries(matrix, scope), parts[matrix]))
            pairs = zip(found or [graph.number(0)] * len(products), products, strict=True)
            found = [graph.apply("+", *pair) for pair in pairs]
        return found

    dynamics = rows("dynamics", {"A": x, "B": u, "offset": [graph.number(1)]})
    sensors, outputs = rows("sensors", {"C": x, "D": u}), _outputs(reading, scope, x)
    sensors = x if table.has_exact_sensors else sensors
    unused = [name for name in reading.named("terms") if name not in scope.used]
    for name in unused:  # it must make sense all the same
        scope.lookup(name)
        warnings.warn(f"system.terms.{name}: is not used.", InputWarning, stacklevel=2)
    parameters.constants.used |= scope.used
    is_continuous = table.time == "continuous"
    tick = table.sample_period if is_continuous and table.sample_period else 1.0
    equations = Equations(
        graph,
        states,
        random,
        inputs or tuple(f"u{j + 1}" for j in range(p)),
        dynamics,
        sensors,
        outputs,
        is_continuous,
        tick,
        reading.delay(p, tick),
        reading.covariance("process_covariance", n),
        np.zeros((n, n))
        if table.has_exact_sensors
        else reading.covariance("measurement_covariance", q),
        {name: scope.known[name] for name in (*reading.named("terms"), *parameters.signals)},
    )
    return equations, reading.written


def _products(graph: Graph, matrix: list[list[int]], vector: list[int]) -> Iterator[int]:
    for row in matrix:
        terms = (graph.apply("*", *pair) for pair in zip(row, vector, strict=True))
        yield graph.sum([1] * len(row), terms)


def _scope(
    reading: _Reading, states: tuple[str, ...], random: list[str], inputs: tuple[str, ...], p: int
) -> Scope:
    """The user's names hide t, pi, u1, u2, ... An output gives way to any other of them."""
    parameters, terms = reading.parameters, reading.named("terms")
    owners: dict[str, str] = {}
    tables = {"a state": states, "an input": inputs, "a parameter": parameters.written}
    for owner, names in (tables | {"a term": terms}).items():
        for name in names:
            if owners.setdefault(name, owner) != owner:
                raise InputError(f"system: {name!r} is {owners[name]} and {owner}. Rename one.")
    graph = Graph(list(parameters.signals.values()))
    order = [*states, *random, *(inputs or (f"u{j + 1}" for j in range(p))), "t"]
    variables = [(name, graph.variable(index)) for index, name in enumerate(order)]
    known = dict(reversed(variables[-p - 1 :]))
    outputs = {
        name: given for name, given in reading.named("outputs").items() if name not in owners
    }
    hidden = {*owners, *outputs} - set(inputs)
    known = {name: variable for name, variable in known.items() if name not in hidden}
    known |= dict(variables[: -p - 1])
    known |= {name: graph.signal(i, variables[-1][1]) for i, name in enumerate(parameters.signals)}
    for name, own in parameters.constants.known.items():
        known[name] = graph.take(parameters.constants.graph, [own], [])[0]
    defined = {}
    for name, given in outputs.items():
        if _is_expression(given):
            defined[name] = f"system.outputs.{name}", given
        else:
            known[name] = graph.sum(reading.weights(name), map(graph.variable, range(len(states))))
    defined |= {check_name("system.terms", n): (f"system.terms.{n}", terms[n]) for n in terms}
    hint = " A state needs an equation in system.dynamics, and an input its name in system.inputs."
    return Scope(graph, known, defined, hint=hint)


def _outputs(reading: _Reading, scope: Scope, x: list[int]) -> dict[str, int]:
    found, states = {}, reading.reader.states
    for name, given in reading.named("outputs").items():
        key = f"system.outputs.{name}"
        if name in ("", WINDOW, *states, *(own.name for own in reading.parameters.random)):
            raise ExpressionError(f"{key}: that name is taken. Choose another.")
        if _is_expression(given):
            found[name] = scope.parse(key, given)
        else:
            found[name] = scope.graph.sum(reading.weights(name), x)
    if found:
        reading.written["outputs"] = reading.named("outputs") | reading.coefficients
    return found


def _check_hidden_inputs(reading: _Reading, p: int) -> None:
    """An output named u1 would leave the dynamics no way to name that input."""
    if reading.table.inputs or reading.table.dynamics is None:
        return
    for name in (f"u{j + 1}" for j in range(p)):
        if name in reading.named("outputs") and name in reading.names_used():
            raise InputError(
                f"system.outputs.{name}: hides the input of that name from the equations. Rename "
                "the output, or name the inputs in system.inputs."
            )
