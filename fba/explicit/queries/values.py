"""The value of an expression in every state at once, with its bounds.

Arithmetic on variables and constants is that of doubles, as in PRISM. What comes from a P or R
operator lies between verified bounds, and is carried on by interval arithmetic. A truth value has
bounds too: it is undecided where `lower` is false and `upper` is true.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fba.errors import InputError
from fba.explicit.queries.query import UnsupportedError

Array = NDArray[Any]  # (states,) or (), of bool or float


class Value(NamedTuple):
    lower: Array
    upper: Array  # the same object, if the value is exact

    @property
    def is_truth(self) -> bool:
        return bool(self.lower.dtype == bool)

    @property
    def is_exact(self) -> bool:
        return self.lower is self.upper or np.array_equal(self.lower, self.upper)


def exact(given: Any) -> Value:
    array = np.asarray(given)
    array = array if array.dtype == bool else array.astype(float)
    return Value(array, array)


def truths(what: str, *values: Value) -> None:
    if not all(value.is_truth for value in values):
        raise InputError(f"{what} needs true or false, and is given a number.")


def numbers(what: str, *values: Value) -> None:
    if any(value.is_truth for value in values):
        raise InputError(f"{what} needs a number, and is given true or false.")


def negation(a: Value) -> Value:
    truths("!", a)
    return exact(~a.lower) if a.lower is a.upper else Value(~a.upper, ~a.lower)


def rising(function: Callable[..., Any], *values: Value) -> Value:
    """For a function that rises with each argument, and does not round."""
    lower = np.asarray(function(*(value.lower for value in values)))
    if all(value.lower is value.upper for value in values):
        return Value(lower, lower)
    return Value(lower, np.asarray(function(*(value.upper for value in values))))


def _by_corners(symbol: str, a: Value, b: Value) -> Value:
    """For a function that is monotone in each argument, on either side of 0 at least."""
    function = _ARITHMETIC[symbol]
    if a.is_exact and b.is_exact:
        return exact(function(a.lower, b.lower))
    if symbol in ("%", "log"):
        raise InputError("mod and log of a computed value are not supported.")
    corners = np.broadcast_arrays(*(function(one, other) for one in a for other in b))
    lower, upper = np.min(corners, 0), np.max(corners, 0)
    points = (a.lower == a.upper) & (b.lower == b.upper)
    for _ in range(2):  # rounds outwards, past underflow too; pow may be off by more than a half
        lower = np.where(points, lower, np.nextafter(lower, -np.inf))
        upper = np.where(points, upper, np.nextafter(upper, np.inf))
    critical = {"/": b, "^": a}.get(symbol, exact(1))
    wild = (critical.lower <= 0) & (critical.upper >= 0) & (critical.lower < critical.upper)
    return Value(np.where(wild, -np.inf, lower), np.where(wild, np.inf, upper))


_ARITHMETIC: dict[str, Callable[[Array, Array], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "^": operator.pow,
    "log": lambda a, base: np.log(a) / np.log(base),
}


def binary(symbol: str, a: Value, b: Value) -> Value:
    if symbol in ("&", "|", "=>", "<=>"):
        truths(symbol, a, b)
        if symbol == "<=>":
            return binary("&", binary("=>", a, b), binary("=>", b, a))
        a = negation(a) if symbol == "=>" else a
        return rising(operator.and_ if symbol == "&" else operator.or_, a, b)
    if symbol == "!=":
        return negation(binary("=", a, b))
    if symbol == "=" and a.is_truth and b.is_truth:
        return binary("<=>", a, b)
    numbers(symbol, a, b)
    if symbol in _ARITHMETIC:
        return _by_corners(symbol, a, b)
    if a.lower is a.upper and b.lower is b.upper:
        return exact(_COMPARISONS[symbol](a.lower, b.lower))
    if symbol == "=":
        return binary("&", binary("<=", a, b), binary(">=", a, b))
    compare = _COMPARISONS[symbol]
    if symbol[0] == ">":
        return Value(np.asarray(compare(a.lower, b.upper)), np.asarray(compare(a.upper, b.lower)))
    return Value(np.asarray(compare(a.upper, b.lower)), np.asarray(compare(a.lower, b.upper)))


_COMPARISONS: dict[str, Callable[[Array, Array], Any]] = {
    "=": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def conditional(condition: Value, a: Value, b: Value) -> Value:
    truths("?", condition)
    if a.is_truth != b.is_truth:
        raise InputError("the two sides of a ? : must both be numbers, or both true or false.")
    lower, upper = (
        wider(*(np.where(holds, a[end], b[end]) for holds in condition))
        for end, wider in enumerate((np.minimum, np.maximum))
    )
    return Value(np.asarray(lower), np.asarray(upper))


def call(name: str, *values: Value) -> Value:
    numbers(name, *values)
    if name in ("min", "max"):
        return rising(
            lambda *each: reduce(np.minimum if name == "min" else np.maximum, each), *values
        )
    if name in _ROUNDINGS and len(values) == 1:
        return rising(_ROUNDINGS[name], *values)
    if name == "abs" and len(values) == 1:
        return call("max", values[0], binary("-", exact(0), values[0]))
    if name in ("pow", "mod", "log") and len(values) == 2:
        if name == "mod" and (values[1].lower <= 0).any():
            raise InputError("mod needs a divisor above 0.")
        return _by_corners({"pow": "^", "mod": "%"}.get(name, name), *values)
    raise InputError(f"there is no function {name} of {len(values)} argument(s).")


_ROUNDINGS: dict[str, Callable[[Array], Any]] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda a: np.floor(a) + (a - np.floor(a) >= 0.5),
}


def over_states(name: str, value: Value, states: NDArray[np.bool_]) -> Value:
    """PRISM's filters that give one value for a set of states."""
    own = Value(*(np.broadcast_to(bound, states.shape)[states] for bound in value))
    count = len(own.lower)
    if name in ("forall", "&", "exists", "|", "count"):
        truths(f"filter {name}", own)
        if name == "count":
            return rising(lambda each: float(each.sum()), own)
        return rising(np.all if name in ("forall", "&") else np.any, own)
    if not count:
        raise InputError("no state satisfies the filter.")
    if name == "state" and count > 1:
        raise InputError(f"the filter needs exactly one state, and {count:,} satisfy it.")
    if name in ("state", "first"):
        return rising(lambda each: each[0], own)
    if name not in ("min", "max", "sum", "+", "avg"):
        raise UnsupportedError(f"the filter {name} is not supported.")
    numbers(f"filter {name}", own)
    if name in ("min", "max"):
        return rising(np.min if name == "min" else np.max, own)
    total = rising(np.mean if name == "avg" else np.sum, own)
    if own.is_exact or not np.isfinite(total).all():
        return total
    error = 2.0**-46 * np.abs(own).max(0).sum() / (count if name == "avg" else 1)  # pairwise sums
    return Value(total.lower - error, total.upper + error)
