"""Whether a plant is the same after a turn of one of its angles.

A part e of an expression has the *gain* g if  e(th + 2 pi) = e(th) + 2 pi g  for all values of the
variables. It is periodic if g = 0. Gains are exact fractions, so a proof can rest on them.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import isfinite

from fba.plant.graph import VARIABLE, Graph

Gain = Fraction | None  # None where the expression, as it is written, shows no constant gain

_PERIODS = {"sin": Fraction(1), "cos": Fraction(1), "tan": Fraction(1, 2)}  # in turns


def gains(graph: Graph, roots: Sequence[int], angle: int) -> list[Gain]:
    """Of each expression, with each turn of the variable `angle`."""
    found: dict[int, Gain] = {}
    for index in graph.needed(roots):
        node = graph.nodes[index]
        known = [gain for operand in node.operands if (gain := found[operand]) is not None]
        if node.kind == VARIABLE and node.value == angle:
            found[index] = Fraction(1)
        elif len(known) < len(node.operands):
            found[index] = None
        elif any(known):
            found[index] = _gain(node.kind, known, [graph.constant(at) for at in node.operands])
        else:
            found[index] = Fraction(0)
    return [found[root] for root in roots]


def _gain(kind: str, of_operands: list[Fraction], constants: list[float | None]) -> Gain:
    """Of an operation with an operand that is not periodic."""
    first, last = of_operands[0], of_operands[-1]
    factor = next((Fraction(c) for c in constants if c is not None and isfinite(c)), None)
    if kind == "+":
        return first + last
    if kind == "-":
        return first - last
    if kind == "*" and factor is not None:
        return (first + last) * factor  # that of the constant is 0
    if kind == "/" and factor and not last:
        return first / factor
    if kind in ("min", "max") and first == last:
        return first
    if kind in _PERIODS and first % _PERIODS[kind] == 0:
        return Fraction(0)
    return None
