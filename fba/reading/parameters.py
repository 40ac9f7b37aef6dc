"""The table [parameters], and what the names in an expression stand for."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fba.arrays import Floats
from fba.errors import InputError
from fba.plant.distributions import Random
from fba.plant.graph import Graph
from fba.reading.expressions import (
    FUNCTIONS,
    NAME,
    check_one_entry,
    may_be_several,
    names_in,
    parse,
)
from fba.reading.matrices import MatrixReader
from fba.reading.numbers import number_in
from fba.text import same_spelling, suggestion

MAX_CHAIN = 100  # of names, each defined by the next
NEWEST_KINDS = ("triangular", "choice", "within", "samples")  # of format 4
_KINDS = ("uniform", "normal", *NEWEST_KINDS, "over_time")
_ENDS = {
    "uniform": ("low", "high"),
    "within": ("low", "high"),
    "triangular": ("low", "mode", "high"),
}
CHANCES_ADD_UP = 1e-5  # to within this of 1, as thirds do with six digits; they are then scaled


@dataclass
class Scope:
    graph: Graph
    known: dict[str, int]  # expressions, by name
    defined: dict[str, tuple[str, Any]]  # the key and the text of those that are yet to be parsed
    barred: dict[str, str] = field(default_factory=dict)  # why a name cannot be used here
    hint: str = ""  # for a name that is unknown
    used: set[str] = field(default_factory=set)
    _open: list[str] = field(default_factory=list)

    def parse(self, key: str, text: Any) -> int:
        return parse(key, text, self.graph, self.lookup)

    def lookup(self, name: str) -> int:
        self.used.add(name)
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise LookupError(f"these are defined in a circle: {circle}.")
        if len(self._open) > MAX_CHAIN:
            raise LookupError(f"over {MAX_CHAIN} names are each defined by the next.")
        if name not in self.known and name in self.defined:
            self._open.append(name)
            try:
                self.known[name] = self.parse(*self.defined[name])
            finally:
                self._open.pop()
        if name in self.known:
            return self.known[name]
        if name in ("pi", "\u03c0"):
            return self.graph.number(math.pi)
        if name in FUNCTIONS or name == "e":
            raise LookupError(f"write a function's argument in brackets, as in {_example(name)}.")
        nearest = suggestion(name, [*(self.known | self.defined), "pi"])
        raise LookupError(self.barred.get(name) or f"{name!r} is unknown. {nearest}{self.hint}")


def _example(name: str) -> str:
    return f"{'exp' if name == 'e' else name}(x)"


@dataclass(frozen=True)
class Parameters:
    constants: Scope
    random: list[Random]
    signals: dict[str, Floats]  # (2, points)
    written: dict[str, Any]  # with files read in

    def number(self, key: str, text: str, whole: bool) -> float | None:
        """What an entry of a list comes to, or None if it is not meant as an expression. The whole
        of a key's text is one only if it names a parameter."""
        is_named = not names_in(text).isdisjoint(self.written)
        if (whole or may_be_several(text)) and not is_named:
            return None
        try:
            return self.constants.graph.constant(
                self.constants.parse(key, check_one_entry(key, text))
            )
        except InputError:
            if is_named or (self.written and not whole):
                raise
        return None


def check_name(key: str, name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise InputError(
            f"{key}: an expression could not name {name!r}. Use letters, digits and underscores, "
            "with a letter first."
        )
    return name


def read_parameters(table: dict[str, Any], reader: MatrixReader) -> Parameters:
    table = {check_name(f"parameters.{n}", same_spelling(n)): own for n, own in table.items()}
    graph, known, defined, barred = Graph(), {}, {}, {}
    for name, given in table.items():
        key = f"parameters.{name}"
        if isinstance(given, dict):
            barred[name] = f"{name} is not a constant, so only the plant's equations may use it."
        elif isinstance(given, str) and number_in(given) is None:
            defined[name] = key, given
        else:
            table[name] = reader.vector(key, given, 1).item()
            known[name] = graph.number(table[name])
    found = Parameters(Scope(graph, known, defined, barred), [], {}, table)
    reader = replace(reader, number=found.number)
    for name, (key, _) in defined.items():
        known[name] = found.constants.parse(key, table[name])
    for name in barred:
        key, given = f"parameters.{name}", table[name]
        for word in given.keys() - {*_KINDS, "each_step"}:
            raise InputError(
                f"{key}.{word}: unknown key. {suggestion(word, [*_KINDS, 'each_step'])}"
            )
        if len(kinds := [kind for kind in _KINDS if kind in given]) != 1:
            raise InputError(f"{key}: give a number, or one of {', '.join(_KINDS)}.")
        each_step = given.get("each_step", False)
        if not isinstance(each_step, bool) or (each_step and "over_time" in given):
            raise InputError(f"{key}.each_step: give true or false, and not with over_time.")
        if "over_time" in given:
            found.signals[name] = _signal(f"{key}.over_time", given["over_time"], reader)
            numbers = found.signals[name].T
        else:
            numbers = _numbers(f"{key}.{kinds[0]}", kinds[0], given[kinds[0]], reader)
            found.random.append(Random(name, kinds[0], tuple(numbers.ravel().tolist()), each_step))
        if f"{key}.{kinds[0]}" not in reader.expressed:
            table[name] = given | {kinds[0]: numbers}
    return found


def _numbers(key: str, kind: str, value: Any, reader: MatrixReader) -> Floats:
    """Those of a `Random`, as they are written."""
    if kind == "samples":
        if len(samples := reader.series(key, value)) < 2:
            raise InputError(f"{key}: is one number. Give a list of samples, or a file of them.")
        return samples
    if kind == "choice":
        rows = reader.matrix(key, value, None, 2)
        if len(rows) == 1 and np.ndim(value) < 2:
            first, second = rows[0]  # [0, 1] is more likely two values than a certain 0
            raise InputError(
                f"{key}: is only two numbers. Give rows of [value, chance], such as "
                f"[[{first:g}, 0.5], [{second:g}, 0.5]]."
            )
        if (rows[:, 1] < 0).any() or abs(rows[:, 1].sum() - 1) > CHANCES_ADD_UP:
            fault = "a chance is negative" if (rows[:, 1] < 0).any() else ""
            fault = fault or f"its chances add up to {rows[:, 1].sum():g}"
            raise InputError(f"{key}: {fault}. Give rows of [value, chance], which add up to 1.")
        return rows
    names = _ENDS.get(kind, ("mean", "deviation"))
    numbers = reader.vector(key, value, len(names))
    if numbers[1] < 0 if kind == "normal" else (np.diff(numbers) < 0).any():
        raise InputError(f"{key}: is {numbers.tolist()}. Give [{', '.join(names)}].")
    return numbers


def _signal(key: str, value: Any, reader: MatrixReader) -> Floats:
    points = reader.matrix(key, value, None, 2)
    for index in np.flatnonzero(np.diff(points[:, 0]) <= 0):
        raise InputError(
            f"{key}: the time {points[index + 1, 0]:g} follows {points[index, 0]:g}. Give rows of "
            "[t, value], with t rising. For a jump, put two times close together."
        )
    return np.ascontiguousarray(points.T)
