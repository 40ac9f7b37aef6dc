"""Expressions as one graph of arithmetic, in which equal parts are shared.

An expression is the index of its node, and a node comes after its operands. So every pass is one
loop, and no text is ever turned into code.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Floats

# In the order of their codes in `tape.py`. From "atan2" on, they have the names of <math.h>.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    "sign": np.sign,
    "atan2": np.arctan2,
    "pow": np.power,
    "fabs": np.abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
}
NUMBER, VARIABLE, SIGNAL = "number", "variable", "signal"


class Node(NamedTuple):
    kind: str  # an operation, or one of the three above
    operands: tuple[int, ...]  # a signal's is the time
    value: float = 0.0  # of a number; the index of a variable or of a signal


class Graph:
    def __init__(self, signals: Sequence[Floats] = ()) -> None:
        self.nodes: list[Node] = []
        self.signals = list(signals)  # each (2, points): the times and the values
        self._known: dict[Node, int] = {}

    def _add(self, node: Node) -> int:
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def number(self, value: float) -> int:
        return self._add(Node(NUMBER, (), float(value)))

    def variable(self, index: int) -> int:
        return self._add(Node(VARIABLE, (), index))

    def signal(self, index: int, time: int) -> int:
        return self._add(Node(SIGNAL, (time,), index))

    def constant(self, expression: int) -> float | None:
        node = self.nodes[expression]
        return node.value if node.kind == NUMBER else None

    def apply(self, kind: str, *operands: int) -> int:
        """What is constant is worked out at once, and may be NaN or infinite."""
        values = [self.constant(operand) for operand in operands]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[kind](*values))
        first, last = values[0], values[-1]
        if (kind, last) in (("+", 0), ("-", 0), ("*", 1), ("/", 1), ("pow", 1)):
            return operands[0]
        if (kind, first) in (("+", 0), ("*", 1)):
            return operands[1]
        if kind == "*" and 0 in values:
            return self.number(0)
        if kind == "pow" and last in (2, 3, 4):
            return self.apply(
                "*", operands[0], self.apply(kind, operands[0], self.number(last - 1))
            )
        return self._add(Node(kind, operands))

    def sum(self, weights: Iterable[float], terms: Iterable[int]) -> int:
        total = self.number(0)
        for weight, term in zip(weights, terms, strict=True):
            total = self.apply("+", total, self.apply("*", self.number(weight), term))
        return total

    def needed(self, roots: Iterable[int]) -> list[int]:
        """The nodes that these expressions are made of, in order."""
        found, waiting = set[int](), list(roots)
        while waiting:
            if (index := waiting.pop()) not in found:
                found.add(index)
                waiting += self.nodes[index].operands
        return sorted(found)

    def variables(self, roots: Iterable[int]) -> set[int]:
        nodes = (self.nodes[index] for index in self.needed(roots))
        return {int(node.value) for node in nodes if node.kind == VARIABLE}

    def signals_in(self, roots: Iterable[int]) -> list[int]:
        nodes = (self.nodes[index] for index in self.needed(roots))
        return sorted({int(node.value) for node in nodes if node.kind == SIGNAL})

    def take(self, source: "Graph", roots: Sequence[int], values: Sequence[int]) -> list[int]:
        """Copy expressions of `source` here, with these expressions for its variables."""
        made: dict[int, int] = {}
        for index in source.needed(roots):
            kind, operands, value = source.nodes[index]
            operands = tuple(made[operand] for operand in operands)
            if kind == VARIABLE:
                made[index] = values[int(value)]
            elif kind in (NUMBER, SIGNAL):
                made[index] = self._add(Node(kind, operands, value))
            else:
                made[index] = self.apply(kind, *operands)
        return [made[root] for root in roots]

    @np.errstate(all="ignore")
    def evaluate(
        self, roots: Sequence[int], values: Sequence[Any] | Mapping[int, Any]
    ) -> list[Any]:
        """With NumPy, for variables that are numbers or arrays."""
        found: dict[int, Any] = {}
        for index in self.needed(roots):
            kind, operands, value = self.nodes[index]
            if kind == SIGNAL:
                times, heights = self.signals[int(value)]
                found[index] = np.interp(found[operands[0]], times, heights)
            elif operands:
                found[index] = OPERATIONS[kind](*(found[operand] for operand in operands))
            else:
                found[index] = values[int(value)] if kind == VARIABLE else value
        return [found[root] for root in roots]

    def affine(self, root: int, among: Sequence[int]) -> list[int] | None:
        """If the expression is affine in these variables as it is written, the expressions for
        their coefficients and then for the rest."""
        zero, one = self.number(0), self.number(1)
        forms: dict[int, list[int]] = {}  # of the nodes that read any of them
        for index in self.needed([root]):
            kind, operands, value = self.nodes[index]
            reads = [operand in forms for operand in operands]
            if kind == VARIABLE and value in among:
                forms[index] = [one if own == value else zero for own in (*among, None)]
            elif any(reads) and kind in ("+", "-"):
                pair = (forms.get(own, [zero] * len(among) + [own]) for own in operands)
                forms[index] = [self.apply(kind, a, b) for a, b in zip(*pair, strict=True)]
            elif (kind, *reads) in (("*", True, False), ("*", False, True), ("/", True, False)):
                form, factor = operands if reads[0] else operands[::-1]
                forms[index] = [
                    a if a == zero else self.apply(kind, a, factor) for a in forms[form]
                ]
            elif any(reads):
                return None
        return forms.get(root, [zero] * len(among) + [root])
