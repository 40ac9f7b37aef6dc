"""The typed expressions of a model, in either language, and their values in many states at once.

Arithmetic is that of doubles, as in PRISM. `&`, `|` and `?` look only at the operands that they
need, so a guard may protect a division. What is constant is worked out as it is put together.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from fba.arrays import Ints
from fba.errors import InputError

Kind = Literal["bool", "int", "double"]

TIE = 1e-9  # of a number's size, or of 1: a gap that rounding could have made or closed
LARGEST_INTEGER = 2**53  # up to which doubles hold every one


class Expression(NamedTuple):
    operator: str  # a key of _FUNCTIONS, or one of: & | ? literal variable undefined
    kind: Kind
    operands: tuple["Expression", ...] = ()
    value: Any = None  # of a literal; a variable's name; why it is undefined
    exact: Fraction | None = None  # a literal's value, had nothing been rounded

    @property
    def is_literal(self) -> bool:
        return self.operator == "literal"

    def parts(self) -> Iterator["Expression"]:
        """Itself and all that it holds."""
        pending = [self]
        while pending:
            yield (part := pending.pop())
            pending += part.operands


# The operators that Storm's PRISM language lacks. It is given a table of their values.
TRIGONOMETRIC = {name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
TRIGONOMETRIC |= {f"a{name}": getattr(np, f"arc{name}") for name in TRIGONOMETRIC}
_RATIONAL = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {"=": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal}
_COMPARISONS |= {">": np.greater, ">=": np.greater_equal}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **TRIGONOMETRIC,
    **_RATIONAL,
    **_COMPARISONS,
    "!": np.logical_not,
    "min": np.minimum,
    "max": np.maximum,
    "floor": np.floor,
    "ceil": np.ceil,
    "pow": np.power,
    "log": lambda number, base: np.log(number) / np.log(base),
}
_ON_REALS: dict[str, Callable[..., Any]] = {**_COMPARISONS, "floor": math.floor, "ceil": math.ceil}
_ROUNDED = (
    "Storm's rounding would decide a {!r} wrongly, as in 3 * 0.1 <= 0.3. Write it in whole numbers"
)
_NOT_AN_INTEGER = "a whole number is needed, and the value is infinite, not a number or beyond 2^53"


def literal(value: bool | int | float | Fraction) -> Expression:
    if isinstance(value, bool):
        return Expression("literal", "bool", value=value)
    if isinstance(value, int):
        if abs(value) > LARGEST_INTEGER:
            return undefined("int", _NOT_AN_INTEGER)
        return Expression("literal", "int", value=float(value), exact=Fraction(value))
    exact = value if isinstance(value, Fraction) else None
    return Expression("literal", "double", value=float(value), exact=exact)


TRUE, FALSE, ZERO, ONE = literal(True), literal(False), literal(0), literal(1)


@lru_cache(1 << 12)  # a generated model repeats a few numbers many times
def from_text(text: str) -> Expression:
    """Of true, false, a whole number, a decimal, or a fraction such as 1/3."""
    if text in ("true", "false"):
        return literal(text == "true")
    if "/" in text:
        return applied("/", *map(from_text, text.split("/")))
    rounded = float(text)
    if text.lstrip("-").isdecimal() and abs(rounded) < LARGEST_INTEGER:
        return literal(int(rounded))
    if rounded == 0:
        return literal(Fraction(0))
    return literal(Fraction(text) if math.isfinite(rounded) else rounded)


def variable(name: str, kind: Kind) -> Expression:
    return Expression("variable", kind, value=name)


def undefined(kind: Kind, reason: str) -> Expression:
    """A fault of the model, if its value is ever needed."""
    return Expression("undefined", kind, value=reason)


def unrounded(expression: Expression) -> Expression:
    """A constant as if it were worked out exactly, and rounded once: 1 - 0.7 - 0.3 is then 0."""
    if expression.kind == "double" and expression.exact is not None:
        with suppress(OverflowError):
            return literal(expression.exact)
    return expression


def as_kind(kind: Kind, expression: Expression, what: str) -> Expression:
    if kind == "double" and expression.kind == "int":
        if expression.is_literal:
            return expression._replace(kind=kind)
        return applied("*", expression, literal(Fraction(1)))
    if kind == "int" and expression.kind == "double":
        raise InputError(f"{what} must be a whole number. Put floor(...) around it")
    if kind != expression.kind:
        raise InputError(f"{what} must be {'true or false' if kind == 'bool' else 'a number'}")
    return expression


def applied(name: str, *operands: Expression) -> Expression:
    kind = _kind_of(name, [operand.kind for operand in operands])
    if name in ("&", "|"):
        return _junction(name, operands)
    if name == "?" and operands[0].is_literal:
        return as_kind(kind, operands[1] if operands[0].value else operands[2], "a side of ? :")
    if not all(operand.is_literal for operand in operands):
        return Expression(name, kind, operands)
    with np.errstate(all="ignore"):
        value = _FUNCTIONS[name](*(np.float64(operand.value) for operand in operands)).item()
    if kind == "int":
        return literal(int(value)) if math.isfinite(value) else undefined(kind, _NOT_AN_INTEGER)
    exact = [operand.exact for operand in operands]
    if name in _RATIONAL and None not in exact:
        with suppress(ZeroDivisionError):
            return literal(value)._replace(exact=_RATIONAL[name](*exact))
    return literal(value)


def _kind_of(name: str, kinds: list[Kind]) -> Kind:
    if name in ("&", "|", "!"):
        if set(kinds) - {"bool"}:
            raise InputError(f"{name} needs true or false, and is given a number")
        return "bool"
    if name == "?":
        if kinds[0] != "bool":
            raise InputError("the condition before ? must be true or false")
        kinds = kinds[1:]
    if name in ("?", "=", "!=") and set(kinds) == {"bool"}:
        return "bool"
    if "bool" in kinds:
        raise InputError(f"{name} needs a number, and is given true or false")
    if name in _COMPARISONS:
        return "bool"
    if name in ("floor", "ceil"):
        return "int"
    if name in ("+", "-", "*", "min", "max", "?") and "double" not in kinds:
        return "int"
    return "double"


def _junction(name: str, operands: tuple[Expression, ...]) -> Expression:
    deciding, kept = name == "|", list[Expression]()
    for operand in operands:
        if operand.operator == name:
            kept += operand.operands
        elif not operand.is_literal:
            kept.append(operand)
        elif operand.value == deciding:
            return operand
    if not kept:
        return literal(not deciding)
    return kept[0] if len(kept) == 1 else Expression(name, "bool", tuple(kept))


def total(terms: list[Expression]) -> Expression:
    """Added in halves, so that thousands of terms do not nest deeply."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = (len(terms) + 1) // 2
    return applied("+", total(terms[:half]), total(terms[half:]))


def substituted(expression: Expression, values: dict[str, Expression]) -> Expression:
    if expression.operator == "variable":
        return values.get(expression.value, expression)
    if not expression.operands:
        return expression
    return applied(expression.operator, *[substituted(e, values) for e in expression.operands])


def negative(number: Expression) -> Expression:
    return applied("-", ZERO, number)


def absolute(number: Expression) -> Expression:
    return applied("max", number, negative(number))


def implies(condition: Expression, consequence: Expression) -> Expression:
    return applied("|", applied("!", condition), consequence)


def rounded(number: Expression) -> Expression:
    """A half goes up."""
    below = applied("floor", number)
    goes_up = applied(">=", applied("-", number, below), literal(0.5))
    return applied("+", below, applied("?", goes_up, ONE, ZERO))


def remainder(number: Expression, divisor: Expression, otherwise: str) -> Expression:
    """From 0 up to the divisor. If that is not above 0, `otherwise` says what is wrong."""
    multiple = applied("*", divisor, applied("floor", applied("/", number, divisor)))
    rest = applied("-", number, multiple)
    return applied("?", applied(">", divisor, ZERO), rest, undefined(rest.kind, otherwise))


def folded(name: str, operands: list[Expression]) -> Expression:
    """An operator of two, applied to any number from the left."""
    return reduce(lambda left, right: applied(name, left, right), operands)


class Evaluator(NamedTuple):
    column: Callable[[str], Any]  # from a variable's name to its value in every state
    on_fault: Callable[[str, Ints], None]  # is told why a value is undefined, and in which states
    is_exact: bool = (
        False  # whether the language means real numbers, so that no rounding may decide
    )

    def values(self, expression: Expression, states: Ints) -> Any:
        """(states,), of bool or float."""
        name, kind, operands, value, _ = expression
        dtype = bool if kind == "bool" else float
        if name == "variable":
            return self.column(value)[states].astype(dtype, copy=False)
        if name == "literal":
            return np.full(len(states), value, dtype)
        if name == "undefined" or not len(states):
            if len(states):
                self.on_fault(value, states)
            return np.zeros(len(states), dtype)
        if name in ("&", "|"):
            return self._junction(name == "|", operands, states)
        if name == "?":
            holds, found = self.values(operands[0], states), np.empty(len(states), dtype)
            found[holds] = self.values(operands[1], states[holds])
            found[~holds] = self.values(operands[2], states[~holds])
            return found
        arguments = [e.value if e.is_literal else self.values(e, states) for e in operands]
        with np.errstate(all="ignore"):
            found = _FUNCTIONS[name](*arguments)
        if self.is_exact and name in _ON_REALS and any(e.kind == "double" for e in operands):
            self._check_ties(expression, arguments, found, states)
        if kind == "int":
            found += 0.0  # a whole number has no negative zero
            if not (held := np.abs(found) <= LARGEST_INTEGER).all():
                self.on_fault(_NOT_AN_INTEGER, states[~held])
        return found

    def _check_ties(
        self, expression: Expression, arguments: list[Any], found: Any, states: Ints
    ) -> None:
        """Where rounding could decide a comparison or a floor, work it out again in fractions."""
        left, right = arguments if len(arguments) == 2 else (arguments[0], np.round(arguments[0]))
        with np.errstate(all="ignore"):
            ties = np.flatnonzero(np.abs(left - right) <= TIE * np.maximum(np.abs(left), 1))
        read = {part.value for part in expression.parts() if part.operator == "variable"}
        columns = {name: self.column(name)[states[ties]] for name in read}
        if not (read and len(ties)):
            return
        for at in np.unique(list(columns.values()), axis=1, return_index=True)[1]:
            given = {name: literal(column[at].item()) for name, column in columns.items()}
            exact = [substituted(operand, given).exact for operand in expression.operands]
            if None not in exact and _ON_REALS[expression.operator](*exact) != found[ties[at]]:
                self.on_fault(_ROUNDED.format(expression.operator), states[ties[at : at + 1]])

    def _junction(self, deciding: bool, operands: tuple[Expression, ...], states: Ints) -> Any:
        undecided = np.flatnonzero(self.values(operands[0], states) != deciding)
        for operand in operands[1:]:
            undecided = undecided[self.values(operand, states[undecided]) != deciding]
        found = np.full(len(states), deciding)
        found[undecided] = not deciding
        return found
