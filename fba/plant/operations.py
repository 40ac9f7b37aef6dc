"""The operations that expressions are made of: each one's value, derivative, limits and C.

A new one needs a row of `OPERATIONS`, and a case in the kernel of `tape.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Protocol, Self

import numpy as np

from fba.arrays import Bools, Floats

Interval = tuple[Floats, Floats]
Signs = tuple[Bools | bool, Bools | bool]  # where a result may be negative, and where positive

ULP = 2.0**-52  # the widest gap between normal doubles, as a share of either
LIBRARY_ULPS = 16  # NumPy's vectorised functions are within 4, and the C library's within 2
_CALL = 31  # products, that a function such as sin takes as long as


class Term(Protocol):
    """An expression, as a rule of differentiation sees it."""

    def __add__(self, other: Self | float) -> Self: ...
    def __sub__(self, other: Self | float) -> Self: ...
    def __rsub__(self, other: float) -> Self: ...
    def __mul__(self, other: Self | float) -> Self: ...
    def __truediv__(self, other: Self | float) -> Self: ...
    def __neg__(self) -> Self: ...
    def then(self, kind: str, *others: Self) -> Self:
        """The operation with this as its first operand."""


@dataclass(frozen=True)
class Operation:
    """All from `limits` on take an interval for each operand."""

    value: np.ufunc
    in_c: str
    derivative: Callable[..., Term]  # from the result y, and each operand and its derivative
    limits: Callable[..., Interval]  # wherever it has a value; rounded to nearest
    ulps: int = LIBRARY_ULPS  # by which those may be off
    signs: Callable[..., Signs] | None = None  # if they can also underflow
    lacks_value: Callable[..., Bools] | None = None  # where it may, though its limits are finite
    jumps: Callable[..., Bools] | None = None  # where it may
    domain: tuple[float, float] | None = None
    image: tuple[float, float] | None = None  # which rounding outwards need not leave
    cost: int = _CALL


def hull(*values: Floats) -> Interval:
    """A NaN, as from 0 times infinity or from outside a domain, adds nothing."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _is_number(a: Interval) -> bool:
    return np.ndim(a[0]) == np.ndim(a[1]) == 0 and bool(a[0] == a[1])


def _holds_zero(a: Interval) -> Bools:
    return (a[0] <= 0) & (a[1] >= 0)


def _replaced(limits: Interval, where: Bools, size: float) -> Interval:
    if not np.any(where):
        return limits
    return np.where(where, -size, limits[0]), np.where(where, size, limits[1])


def _rising(function: np.ufunc) -> Callable[..., Interval]:
    """The limits of a function that rises with each operand."""
    return lambda *operands: (
        function(*(low for low, _ in operands)),
        function(*(high for _, high in operands)),
    )


def _of_product(a: Interval, b: Interval) -> Interval:
    if _is_number(a):
        a, b = b, a
    if _is_number(b):
        low, high = a if b[0] >= 0 else a[::-1]
        return low * b[0], high * b[0]
    return hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])


def _of_quotient(a: Interval, b: Interval) -> Interval:
    if _is_number(b) and b[0] != 0:
        low, high = a if b[0] > 0 else a[::-1]
        return low / b[0], high / b[0]
    least, most = b[0] + 0.0, b[1]  # -0 + 0 is 0, which gives the right infinity
    corners = hull(a[0] / least, a[0] / most, a[1] / least, a[1] / most)
    return _replaced(corners, (least < 0) & (most >= 0), np.inf)


def _of_size(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _of_cosh(a: Interval) -> Interval:
    return _rising(np.cosh)(_of_size(a))


def _of_power(a: Interval, b: Interval) -> Interval:
    """It is monotone in the exponent, and in the base on either side of 0."""
    if _is_number(b) and b[0] in (2, 3, 4):
        low, high = a if b[0] == 3 else _of_size(a)
        return reduce(np.multiply, [low] * int(b[0])), reduce(np.multiply, [high] * int(b[0]))
    bases, exponents = (*a, np.clip(0.0, *a)), b[:1] if _is_number(b) else b
    corners = hull(*(np.power(base, exponent) for base in bases for exponent in exponents))
    is_odd_pole = (b[0] < 0) & (b[0] % 2 == 1) & (a[1] >= 0)
    return _replaced(corners, (a[0] < 0) & (is_odd_pole | (b[0] != b[1])), np.inf)


def _power_lacks_value(a: Interval, b: Interval) -> Bools:
    """NumPy takes NaN^0 and 1^NaN for 1."""
    is_whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    return np.asarray(((a[0] < 0) & ~is_whole) | np.isnan(a[0]) | np.isnan(b[0]))


def _meets_cut(y: Interval, x: Interval) -> Bools:
    return _holds_zero(y) & (x[0] <= 0)


def _of_angle(y: Interval, x: Interval) -> Interval:
    """Away from the cut, a box is seen from the origin between two of its corners."""
    corners = hull(*(np.arctan2(height, width) for height in y for width in x))
    return _replaced(corners, _meets_cut(y, x), np.pi)


def _passes(a: Interval, phase: float, period: float) -> Bools:
    """Where the interval may hold (phase + k) period for a whole k. Three roundings, that of pi
    among them, move each end by under 2 ulps of its size plus 1, so 4 err towards yes."""
    low, high = (end / period - phase for end in a)
    slack = 4 * ULP * (np.maximum(-low, high) + 1)
    return np.asarray(np.floor(high + slack) >= low - slack)


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    """The limits of sin or cos, whose crest is at this share of a turn."""

    def limits(a: Interval) -> Interval:
        low, high = hull(function(a[0]), function(a[1]))
        has_trough, has_crest = (_passes(a, phase, 2 * np.pi) for phase in (crest - 0.5, crest))
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)

    return limits


def _of_tan(a: Interval) -> Interval:
    return _replaced(_rising(np.tan)(a), _passes(a, 0.5, np.pi), np.inf)


def _same_signs(a: Interval) -> Signs:
    return a[0] < 0, a[1] > 0


def _signs_near_zero(a: Interval) -> Signs:
    """Of sin and tan, which have the sign of their operand as far as 1.5."""
    return (a[0] < 0) | (a[1] > 1.5), (a[1] > 0) | (a[0] < -1.5)


def _signs_of_product(a: Interval, b: Interval) -> Signs:
    (a_minus, a_plus), (b_minus, b_plus) = _same_signs(a), _same_signs(b)
    return (a_minus & b_plus) | (a_plus & b_minus), (a_plus & b_plus) | (a_minus & b_minus)


def _signs_of_power(a: Interval, b: Interval) -> Signs:
    is_odd = b[0] % 2 == 1
    return (a[0] < 0) & is_odd, (a[1] > 0) | ((a[0] < 0) & ~is_odd) | (b[0] <= 0)


def _signs_of_angle(y: Interval, x: Interval) -> Signs:
    is_cut = _meets_cut(y, x)
    return (y[0] < 0) | is_cut, (y[1] > 0) | is_cut


def _chosen(side: Term, first: Term, second: Term) -> Term:
    """The first where `side` is positive, the second where it is negative, and their mean at 0."""
    sign = side.then("sign")
    return (sign + 1) * 0.5 * first + (1 - sign) * 0.5 * second


def _steps(function: np.ufunc, in_c: str) -> Operation:
    """A function that is constant between its jumps."""
    return Operation(
        function,
        in_c,
        lambda y, a, da: da * 0,
        _rising(function),
        ulps=0,
        jumps=lambda a: function(a[0]) != function(a[1]),
        cost=1,
    )


# In C, as in NumPy, a NaN in an operand of min, max or sign gives a NaN.
OPERATIONS: dict[str, Operation] = {
    "+": Operation(
        np.add, "{0} + {1}", lambda y, a, da, b, db: da + db, _rising(np.add), ulps=1, cost=1
    ),
    "-": Operation(
        np.subtract,
        "{0} - {1}",
        lambda y, a, da, b, db: da - db,
        lambda a, b: (a[0] - b[1], a[1] - b[0]),
        ulps=1,
        cost=1,
    ),
    "*": Operation(
        np.multiply,
        "{0} * {1}",
        lambda y, a, da, b, db: da * b + a * db,
        _of_product,
        ulps=1,
        signs=_signs_of_product,
        cost=1,
    ),
    "/": Operation(
        np.divide,
        "{0} / {1}",
        lambda y, a, da, b, db: (da - y * db) / b,
        _of_quotient,
        ulps=1,
        signs=_signs_of_product,
        lacks_value=lambda a, b: _holds_zero(b),
        cost=1,
    ),
    "min": Operation(
        np.minimum,
        "{0} < {1} || {0} != {0} ? {0} : {1}",
        lambda y, a, da, b, db: _chosen(a - b, db, da),
        _rising(np.minimum),
        ulps=0,
        cost=1,
    ),
    "max": Operation(
        np.maximum,
        "{0} > {1} || {0} != {0} ? {0} : {1}",
        lambda y, a, da, b, db: _chosen(a - b, da, db),
        _rising(np.maximum),
        ulps=0,
        cost=1,
    ),
    "sign": _steps(np.sign, "{0} > 0 ? 1.0 : {0} < 0 ? -1.0 : {0}"),
    "atan2": Operation(
        np.arctan2,
        "atan2({0}, {1})",
        lambda y, a, da, b, db: (b * da - a * db) / (a * a + b * b),
        _of_angle,
        signs=_signs_of_angle,
        jumps=_meets_cut,
    ),
    "pow": Operation(
        np.power,
        "pow({0}, {1})",
        lambda y, a, da, b, db: b * a.then("pow", b - 1) * da + y * a.then("log") * db,
        _of_power,
        signs=_signs_of_power,
        lacks_value=_power_lacks_value,
        jumps=lambda a, b: _holds_zero(a) & (b[0] <= 0) & (b[0] != b[1]),  # at 0^0
    ),
    "fabs": Operation(
        np.abs, "fabs({0})", lambda y, a, da: a.then("sign") * da, _of_size, ulps=0, cost=1
    ),
    "floor": _steps(np.floor, "floor({0})"),
    "sqrt": Operation(
        np.sqrt,
        "sqrt({0})",
        lambda y, a, da: da / (y * 2),
        _rising(np.sqrt),
        ulps=1,
        domain=(0, np.inf),
        cost=1,
    ),
    "exp": Operation(
        np.exp, "exp({0})", lambda y, a, da: y * da, _rising(np.exp), signs=lambda a: (False, True)
    ),
    "log": Operation(
        np.log, "log({0})", lambda y, a, da: da / a, _rising(np.log), domain=(0, np.inf)
    ),
    "sin": Operation(
        np.sin,
        "sin({0})",
        lambda y, a, da: a.then("cos") * da,
        _wave(np.sin, 0.25),
        signs=_signs_near_zero,
        image=(-1, 1),
    ),
    "cos": Operation(
        np.cos, "cos({0})", lambda y, a, da: -a.then("sin") * da, _wave(np.cos, 0), image=(-1, 1)
    ),
    "tan": Operation(
        np.tan, "tan({0})", lambda y, a, da: (y * y + 1) * da, _of_tan, signs=_signs_near_zero
    ),
    "asin": Operation(
        np.arcsin,
        "asin({0})",
        lambda y, a, da: da / (1 - a * a).then("sqrt"),
        _rising(np.arcsin),
        signs=_same_signs,
        domain=(-1, 1),
    ),
    "acos": Operation(
        np.arccos,
        "acos({0})",
        lambda y, a, da: -da / (1 - a * a).then("sqrt"),
        lambda a: (np.arccos(a[1]), np.arccos(a[0])),
        domain=(-1, 1),
    ),
    "atan": Operation(
        np.arctan,
        "atan({0})",
        lambda y, a, da: da / (a * a + 1),
        _rising(np.arctan),
        signs=_same_signs,
    ),
    "sinh": Operation(
        np.sinh,
        "sinh({0})",
        lambda y, a, da: a.then("cosh") * da,
        _rising(np.sinh),
        signs=_same_signs,
    ),
    "cosh": Operation(
        np.cosh, "cosh({0})", lambda y, a, da: a.then("sinh") * da, _of_cosh, image=(1, np.inf)
    ),
    "tanh": Operation(
        np.tanh,
        "tanh({0})",
        lambda y, a, da: (1 - y * y) * da,
        _rising(np.tanh),
        signs=_same_signs,
        image=(-1, 1),
    ),
}
