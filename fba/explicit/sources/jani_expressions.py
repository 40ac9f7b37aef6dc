"""JANI's expressions. Functions are written out, and an array is the list of its elements.

JANI's numbers are exact. Here constants are, and the rest is worked out in doubles.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

from fba.errors import InputError
from fba.explicit.sources import expressions
from fba.explicit.sources.expressions import (
    ONE,
    TRUE,
    ZERO,
    Expression,
    Kind,
    applied,
    as_kind,
    literal,
    undefined,
    unrounded,
)
from fba.explicit.sources.program import Assignment, constant
from fba.text import suggestion

Value: TypeAlias = Expression | list["Value"]
Scope = dict[str, Any]  # values by name; under "f()", the function f and the scope that it sees

MOST_ELEMENTS = 100_000  # of an array, each of which is written out
_KINDS: dict[str, Kind] = {"bool": "bool", "int": "int", "real": "double"}
_NAMED = {"e": math.e, "π": math.pi}
_RESPELT = {"≠": "!=", "≤": "<=", "≥": ">=", "∧": "&", "\N{LOGICAL OR}": "|", "¬": "!"}
_RESPELT |= {name: name for name in ("+", "-", "*", "=", "<", ">", "min", "max", "floor", "ceil")}
_RESPELT |= {name: name for name in ("/", *expressions.TRIGONOMETRIC)}
_OUTSIDE = "an index is outside its array"


def kind_of(form: Any) -> Kind:
    """Of a type, or of its elements."""
    while isinstance(form, dict):
        form = form["base"]
    if form not in _KINDS:
        raise InputError(f"the type {form} is not supported")
    return _KINDS[form]


def typed(kind: Kind, value: Value, what: str) -> Value:
    """A real number may stand for a whole one, if it is one."""
    if isinstance(value, list):
        return [typed(kind, element, what) for element in value]
    if kind == "int" and value.kind == "double":
        below = applied("floor", value)
        fault = undefined("int", f"{what} must be a whole number, and is not")
        return applied("?", applied("=", below, value), below, fault)
    return as_kind(kind, value, what)


def meaning(tree: Any, scope: Scope) -> Value:
    if isinstance(tree, str):
        if tree not in scope:
            raise InputError(f"{tree} is not declared. {suggestion(tree, list(scope))}")
        found: Value = scope[tree]
        return found
    if not isinstance(tree, dict):
        return literal(tree) if isinstance(tree, bool) else expressions.from_text(repr(tree))
    if "constant" in tree:
        return literal(_NAMED[tree["constant"]])
    match name := tree.get("op") or tree["distribution"]:
        case "ite":
            sides = meaning(tree["then"], scope), meaning(tree["else"], scope)
            return _either(single(tree["if"], scope), *sides)
        case "av":
            return [meaning(element, scope) for element in tree["elements"]]
        case "ac":
            length = constant("int", single(tree["length"], scope, "int"), "an array's length")
            if length > MOST_ELEMENTS:
                raise InputError(f"an array has over {MOST_ELEMENTS:,} elements")
            scopes = (scope | {tree["var"]: literal(index)} for index in range(int(length)))
            return [meaning(tree["exp"], inner) for inner in scopes]
        case "aa":
            return _element(_array(tree["exp"], scope), single(tree["index"], scope, "int"))
        case "call":
            return _called(tree, scope)
    operands = [single(tree[key], scope) for key in ("exp", "left", "right") if key in tree]
    return unrounded(_operation(name, operands))


def single(tree: Any, scope: Scope, kind: Kind | None = None) -> Expression:
    value = meaning(tree, scope)
    if kind:
        value = typed(kind, value, "an expression")
    if isinstance(value, list):
        raise InputError("an array stands where one value is needed")
    return value


def _operation(name: str, operands: list[Expression]) -> Expression:
    match name, operands:
        case "⇒", [condition, consequence]:
            return expressions.implies(condition, consequence)
        case "%", [number, divisor]:
            return expressions.remainder(number, expressions.absolute(divisor), "% divides by 0")
        case "abs", [number]:
            return expressions.absolute(number)
        case "sgn", [number]:
            otherwise = applied("?", applied("<", number, ZERO), literal(-1), ZERO)
            return applied("?", applied(">", number, ZERO), ONE, otherwise)
        case "trc", [number]:
            roundings = applied("ceil", number), applied("floor", number)
            return applied("?", applied("<", number, ZERO), *roundings)
        case "pow", [_, _]:
            return applied("pow", *operands)
        case "exp", [number]:
            return applied("pow", literal(math.e), number)
        case "log", [number, base]:  # in doubles alone, that of 1000 to the base 10 is below 3
            rough = applied("log", number, base)
            nearest = applied("floor", applied("+", rough, literal(0.5)))
            is_power = applied(
                "&",
                applied("<", expressions.absolute(rough), literal(expressions.LARGEST_INTEGER)),
                applied("=", applied("pow", base, nearest), number),
            )
            return applied("?", is_power, nearest, rough)
    if name not in _RESPELT:
        raise InputError(f"the operator {name} is not supported")
    unary = name in ("¬", "floor", "ceil", *expressions.TRIGONOMETRIC)
    if len(operands) != (1 if unary else 2):
        raise InputError(f"the operator {name} needs {'exp' if unary else 'left and right'}")
    return applied(_RESPELT[name], *operands)


def _called(tree: Any, scope: Scope) -> Value:
    if (key := f"{tree['function']}()") not in scope:
        raise InputError(f"the function {tree['function']} is not declared, or calls itself")
    function, outer = scope[key]
    inner = {name: value for name, value in outer.items() if name != key}
    for parameter, argument in zip(function["parameters"], tree["args"], strict=True):
        name = parameter["name"]
        inner[name] = typed(kind_of(parameter["type"]), meaning(argument, scope), name)
    return typed(kind_of(function["type"]), meaning(function["body"], inner), key)


def _array(tree: Any, scope: Scope) -> list[Value]:
    found = meaning(tree, scope)
    if not isinstance(found, list) or not found:
        raise InputError("an index is put on what has no elements")
    return found


def _either(condition: Expression, one: Value, other: Value) -> Value:
    if isinstance(one, Expression) and isinstance(other, Expression):
        return applied("?", condition, one, other)
    if not (isinstance(one, list) and isinstance(other, list)):
        raise InputError("an array stands where one value is needed")
    longer = max(one, other, key=len)
    one, other = (side + [_outside(e) for e in longer[len(side) :]] for side in (one, other))
    return [_either(condition, *pair) for pair in zip(one, other, strict=True)]


def _outside(like: Value) -> Value:
    if isinstance(like, list):
        return [_outside(element) for element in like]
    return undefined(like.kind, _OUTSIDE)


def _element(array: list[Value], index: Expression) -> Value:
    """By halving, with a fault before the first element and after the last."""
    padded = [_outside(array[0]), *array, _outside(array[0])]
    if index.is_literal:
        return padded[min(max(int(index.value) + 1, 0), len(padded) - 1)]

    def among(first: int, last: int) -> Value:
        if first == last:
            return padded[first + 1]
        middle = (first + last) // 2
        halves = among(first, middle), among(middle + 1, last)
        return _either(applied("<=", index, literal(middle)), *halves)

    return among(-1, len(array))


def assignments(listed: list[Any] | None, scope: Scope) -> list[Assignment]:
    made = []
    for entry in listed or []:
        value = meaning(entry["value"], scope)
        for condition, target in _targets(entry["ref"], scope):
            made += _assigned(target, value, entry.get("index", 0), condition)
    return made


def _targets(reference: Any, scope: Scope) -> Iterator[tuple[Expression, Value]]:
    """What may be meant, each with the condition under which it is."""
    if isinstance(reference, str):
        yield TRUE, meaning(reference, scope)
        return
    index = single(reference["index"], scope, "int")
    for outer, array in _targets(reference["exp"], scope):
        if not isinstance(array, list):
            raise InputError("an index is put on what has no elements")
        inside = applied("&", applied(">=", index, ZERO), applied("<", index, literal(len(array))))
        for number, element in enumerate(array):
            picked = applied("=", index, literal(number))
            if number == 0:
                picked = applied("?", inside, picked, undefined("bool", _OUTSIDE))
            if picked != expressions.FALSE:
                yield applied("&", outer, picked), element


def _assigned(target: Value, value: Value, level: int, condition: Expression) -> list[Assignment]:
    if isinstance(target, list) and isinstance(value, list) and len(target) == len(value):
        pairs = zip(target, value, strict=True)
        return [made for pair in pairs for made in _assigned(*pair, level, condition)]
    if isinstance(target, list) or isinstance(value, list):
        raise InputError("an array must keep the length of its initial value")
    if target.operator != "variable":
        raise InputError("a constant or a real variable is assigned to, which is not supported")
    new = typed(target.kind, value, f"the new {target.value}")
    assert isinstance(new, Expression)
    return [Assignment(target.value, new, level, condition)]
