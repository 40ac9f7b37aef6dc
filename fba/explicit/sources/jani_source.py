"""What a JANI model means. Its properties are not read.

Everything becomes a plain variable, named as Storm would name it: `_loc_a` is the location of the
automaton `a`, `a_y` its variable `y`, and `q_at_0` the first element of the array `q`.
"""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fba.errors import InputError
from fba.explicit.formats.findings import unsupported
from fba.explicit.sources.constants import given_values
from fba.explicit.sources.expressions import (
    TRUE,
    ZERO,
    Expression,
    applied,
    from_text,
    literal,
    substituted,
    total,
    undefined,
    variable,
)
from fba.explicit.sources.jani_expressions import (
    Scope,
    Value,
    assignments,
    kind_of,
    meaning,
    single,
    typed,
)
from fba.explicit.sources.program import (
    Assignment,
    Command,
    Move,
    Program,
    Update,
    Variable,
    at_once,
    checked_variable,
    constant,
    interfere,
    joined,
    located,
)

Json = dict[str, Any]
Edges = dict[str | None, list[Command]]  # of one automaton, by action
Earned = tuple[tuple[int, Expression], ...]  # by a command, in each reward model that pays it


def jani_program(path: Path, text: str, constants: Mapping[str, str]) -> Program:
    try:
        model = json.loads(text)
        if model["type"] not in ("dtmc", "mdp"):
            raise unsupported(path, model["type"])
        return _Reader(path, model).program(constants)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: it is not JSON ({error.msg}).") from None
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"{path} is not a JANI model: {error!r:.100}.") from None


class _Reader:
    def __init__(self, path: Path, model: Json) -> None:
        self._path, self._model = path, model
        self._variables: dict[str, Variable] = {}
        self._defaults: dict[str, Expression] = {}  # of the transient variables
        self._transients: dict[str, Expression] = {}  # what they are in a state
        self._givers: dict[str, list[tuple[str, Expression]]] = {}  # which automata set each, when
        self._initial: list[Expression] = []
        self._rewarded: list[str] = []

    def program(self, given: Mapping[str, str]) -> Program:
        model, scope = self._model, Scope()
        _declare_functions(model, scope)
        definitions = self._constants(scope, given)
        self._declare(model, scope, "")
        observed = dict(self._defaults)  # the global ones are the labels and the rewards
        self._rewarded = [name for name, default in observed.items() if default.kind != "bool"]
        automata = {automaton["name"]: automaton for automaton in model["automata"]}
        instances: dict[str, tuple[Json, Scope]] = {}
        for element in model["system"]["elements"]:
            name = element["automaton"]
            if element.get("input-enable"):
                raise InputError(f"{self._path}: input-enable, as on {name}, is not supported.")
            automaton, local = automata[name], Scope(scope)
            while name in instances:
                name += "_"
            instances[name] = automaton, local
            _declare_functions(automaton, local)
            self._declare(automaton, local, f"{name}_")
        self._transients = dict(self._defaults)
        for name, instance in instances.items():
            self._locations(name, *instance)
        edges = [self._edges(name, *instance) for name, instance in instances.items()]
        in_states = {name: self._in_state(self._transients[name]) for name in observed}
        for name in {"init", "deadlock"} & set(observed) - set(self._rewarded):
            del in_states[name]  # as Storm writes them; fba has both labels anyway
        return Program(
            chain=model["type"] == "dtmc",
            is_exact=True,
            variables=self._variables,
            initial=self._in_state(applied("&", *self._initial)),
            moves=[move for each in self._vectors(edges) for move in self._moves(*each)],
            labels={name: value for name, value in in_states.items() if value.kind == "bool"},
            rewards=[
                (name, None if in_states[name].value == 0 else in_states[name])
                for name in self._rewarded
            ],
            derived={
                name: self._in_state(value)
                for name, value in self._transients.items()
                if value.kind != "double"
            },
            definitions=definitions,
        )

    def _at(self, place: str) -> Any:
        return located(self._path, place)

    def _constants(self, scope: Scope, given: Mapping[str, str]) -> dict[str, str]:
        declared = self._model.get("constants", [])
        rest = [part for key, part in self._model.items() if key not in ("constants", "properties")]
        used = set(_words([rest, [c.get("value") for c in declared]])) | set(given)
        declared = [c for c in declared if "value" in c or c["name"] in used]
        missing = {c["name"]: kind_of(c["type"]) for c in declared if "value" not in c}
        defined = {c["name"]: json.dumps(c["value"]) for c in declared if "value" in c}
        definitions = given_values(self._path, missing, defined, given)
        for entry in declared:
            with self._at(f"constant {(name := entry['name'])}"):
                value: Value
                if name in missing:
                    value = from_text(definitions[name])
                else:
                    value = meaning(entry["value"], scope)
                scope[name] = value = typed(kind_of(entry["type"]), value, name)
            if isinstance(value, Expression) and value.is_literal and math.isfinite(value.value):
                definitions.setdefault(name, json.dumps(value.value).removesuffix(".0"))
        return definitions

    def _declare(self, owner: Json, scope: Scope, prefix: str) -> None:
        """The variables of the model or of an automaton, and what it asks of their starts."""
        for entry in owner.get("variables", []):
            with self._at(f"variable {entry['name']}"):
                start = None
                if "initial-value" in entry:
                    start = meaning(entry["initial-value"], scope)
                    start = typed(kind_of(entry["type"]), start, "its initial value")
                scope[entry["name"]] = self._variable(prefix + entry["name"], entry, start, scope)
        if "restrict-initial" in owner:
            with self._at("restrict-initial"):
                self._initial.append(single(owner["restrict-initial"]["exp"], scope, "bool"))

    def _variable(self, name: str, entry: Json, start: Value | None, scope: Scope) -> Value:
        form, kind = entry["type"], kind_of(entry["type"])
        if isinstance(form, dict) and form["kind"] == "array":
            if not isinstance(start, list):
                raise InputError("an array needs an initial value that gives its length")
            entry = entry | {"type": form["base"]}
            return [self._variable(f"{name}_at_{i}", entry, s, scope) for i, s in enumerate(start)]
        if isinstance(start, list):
            raise InputError("its initial value is an array")
        while name in self._variables or name in self._defaults:
            name += "_"
        if entry.get("transient"):
            if start is None:
                raise InputError("a transient variable needs an initial value")
            self._defaults[name] = start
        elif kind == "double":
            if start is None:
                raise InputError("a real variable needs an initial value, and must keep it")
            return start
        else:
            ends = [0.0, 1.0] if kind == "bool" else [-math.inf, math.inf]
            for at, key in enumerate(("lower-bound", "upper-bound")):
                if isinstance(form, dict) and key in form:
                    ends[at] = constant(kind, single(form[key], scope, kind), f"its {key}")
            first = None if start is None else constant(kind, start, "its initial value")
            self._variables[name] = checked_variable(name, Variable(kind, ends[0], ends[1], first))
        return variable(name, kind)

    def _locations(self, name: str, automaton: Json, scope: Scope) -> None:
        numbers, location = _numbers(automaton), variable(f"_loc_{name}", "int")
        starts = [numbers[start] for start in automaton["initial-locations"]]
        start = float(starts[0]) if len(starts) == 1 else None
        self._variables[location.value] = Variable("int", 0, len(numbers) - 1, start)
        if start is None:
            self._initial.append(
                applied("|", *(applied("=", location, literal(s)) for s in starts))
            )
        for number, place in enumerate(automaton["locations"]):
            here = applied("=", location, literal(number)) if len(numbers) > 1 else TRUE
            with self._at(f"location {place['name']} of {name}"):
                for target, value, _, picked in assignments(place.get("transient-values"), scope):
                    if target not in self._transients:
                        raise InputError(f"{target} is given a value, and is not transient")
                    applies = applied("&", here, picked)
                    givers = self._givers.setdefault(target, [])
                    if others := [holds for giver, holds in givers if giver != name]:
                        clash = undefined(value.kind, f"two locations give {target} a value")
                        value = applied("?", applied("|", *others), clash, value)
                    givers.append((name, applies))
                    before = self._transients[target]
                    self._transients[target] = applied("?", applies, value, before)

    def _in_state(self, expression: Expression) -> Expression:
        """With each transient variable replaced by the value that the locations give it."""
        if not self._transients:
            return expression
        expression = substituted(expression, self._transients)
        return substituted(expression, self._defaults)

    def _edges(self, name: str, automaton: Json, scope: Scope) -> Edges:
        numbers, location = _numbers(automaton), f"_loc_{name}"
        edges: Edges = {}
        for count, edge in enumerate(automaton["edges"], 1):
            with self._at(place := f"edge {count} of {name}"):
                for key in ("rate", "priority"):  # either would change which edge is taken
                    if key in edge:
                        raise InputError(f"a {key} on an edge is not supported")
                guard = single(edge.get("guard", {"exp": True})["exp"], scope, "bool")
                if len(numbers) > 1:
                    here = literal(numbers[edge["location"]])
                    guard = applied("&", applied("=", variable(location, "int"), here), guard)
                updates = []
                for end in edge["destinations"]:
                    chance = end.get("probability", {"exp": 1})["exp"]
                    chance = self._in_state(single(chance, scope, "double"))
                    listed = edge.get("assignments", []) + end.get("assignments", [])
                    made = assignments(listed, scope)
                    if end["location"] != edge["location"]:
                        level = made[0].level if made else 0
                        made.append(Assignment(location, literal(numbers[end["location"]]), level))
                    updates.append(Update(chance, chance, tuple(made)))
            command = Command(place, self._in_state(guard), tuple(updates))
            edges.setdefault(edge.get("action"), []).append(command)
        return edges

    def _vectors(self, edges: list[Edges]) -> Iterator[tuple[str, list[list[Command]]]]:
        """Each action of the system, with the commands of those that take part in it."""
        yield "", [[command for automaton in edges for command in automaton.get(None, [])]]
        system = self._model["system"]
        if "syncs" not in system and len(edges) == 1:  # as in Storm, it then acts alone
            yield from ((action, [listed]) for action, listed in edges[0].items() if action)
        for vector in system.get("syncs", []):
            pairs = zip(edges, vector["synchronise"], strict=True)
            parties = [automaton.get(action, []) for automaton, action in pairs if action]
            yield vector.get("result") or "", parties

    def _moves(self, action: str, parties: list[list[Command]]) -> Iterator[Move]:
        """One for each way to pick among the commands that earn the same."""
        if interfere(parties):
            with self._at(f"action {action}"):
                parties = [joined(parties)]
        grouped: list[dict[Earned, list[Command]]] = [{} for _ in parties]
        for party, groups in zip(parties, grouped, strict=True):
            for command in party:
                earned, command = self._without_transients(command)
                groups.setdefault(earned, []).append(command)
        for picked in itertools.product(*(groups.items() for groups in grouped)):
            defaults = enumerate(self._defaults[name] for name in self._rewarded)
            rewards = {number: default for number, default in defaults if default.value != 0}
            for number, amount in (pair for earned, _ in picked for pair in earned):
                rewards[number] = applied("+", rewards.get(number, ZERO), amount)
            yield Move(action, [commands for _, commands in picked], rewards)

    def _without_transients(self, command: Command) -> tuple[Earned, Command]:
        """What it adds to the rewards' initial values, on average, and the rest of it."""
        updates = [at_once(update, self._defaults) for update in command.updates]
        earned = []
        for number, name in enumerate(self._rewarded):
            paid = [(u.lower, a.value) for u in updates for a in u.assignments if a.name == name]
            if (default := self._defaults[name]).value != 0:
                paid = [(chance, applied("-", amount, default)) for chance, amount in paid]
            if len(paid) == len(updates) and len({amount for _, amount in paid}) == 1:
                earned.append((number, paid[0][1]))
            elif paid:
                terms = [
                    applied("?", applied(">", chance, ZERO), applied("*", chance, amount), ZERO)
                    for chance, amount in paid
                ]
                earned.append((number, total(terms)))
        lasting = [
            u._replace(assignments=tuple(a for a in u.assignments if a.name in self._variables))
            for u in updates
        ]
        return tuple(earned), command._replace(updates=tuple(lasting))


def _declare_functions(owner: Json, scope: Scope) -> None:
    for function in owner.get("functions", []):
        scope[f"{function['name']}()"] = function, scope


def _numbers(automaton: Json) -> dict[str, int]:
    return {place["name"]: number for number, place in enumerate(automaton["locations"])}


def _words(tree: Any) -> Iterator[str]:
    pending = [tree]
    while pending:
        if isinstance(part := pending.pop(), str):
            yield part
        elif isinstance(part, dict | list):
            pending += part.values() if isinstance(part, dict) else part
