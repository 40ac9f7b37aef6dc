"""Expressions as one graph of arithmetic, in which equal parts are shared.

An expression is the index of its node, and a node comes after its operands. So every pass is one
loop, and no text is ever turned into code.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from fba.arrays import Floats
from fba.plant.operations import OPERATIONS

NUMBER, VARIABLE, SIGNAL = "number", "variable", "signal"
_HIGHEST_POWER = 2**52  # that repeated squaring is taken for, as the exponent must be a double


class Node(NamedTuple):
    kind: str  # an operation, or one of the three above
    operands: tuple[int, ...]  # a signal's is the time
    value: float = 0.0  # of a number; the index of a variable or of a signal


class Graph:
    def __init__(self, signals: Sequence[Floats] = ()) -> None:
        self.nodes: list[Node] = []
        self.signals = list(signals)  # each (2, points): the times and the values
        self._known: dict[Node, int] = {}
        self._rounded: dict[int, float] = {}  # the constants of derivatives that are no doubles
        self._powers: dict[int, tuple[int, int]] = {}
        self._derivatives: dict[int, dict[int, int]] = {}  # by variable, and then by node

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
        return node.value if node.kind == NUMBER else self._rounded.get(expression)

    def apply(self, kind: str, *operands: int) -> int:
        """What is constant is worked out at once, and may be NaN or infinite."""
        values = [self.constant(operand) for operand in operands]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[kind].value(*values))
        return self._simplified(kind, operands, values)

    def apply_exactly(self, kind: str, *operands: int) -> int:
        """With no rounding. A constant that is no double stays an expression, so that it can be
        enclosed, and `constant` gives its value as rounded."""
        nodes = [self.nodes[operand] for operand in operands]
        numbers = [node.value if node.kind == NUMBER else None for node in nodes]
        result = self._simplified(kind, operands, numbers)
        values = [value for value in map(self.constant, operands) if value is not None]
        if len(values) < len(operands) or self.constant(result) is not None:
            return result
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[kind].value(*values))
        if None not in numbers and _is_exact(kind, values, value):
            return self.number(value)
        self._rounded[result] = value
        return result

    def _simplified(self, kind: str, operands: tuple[int, ...], values: list[float | None]) -> int:
        """`values` has the operands that are numbers."""
        first, last = values[0], values[-1]
        if (kind, last) in (("+", 0), ("-", 0), ("*", 1), ("/", 1), ("pow", 1)):
            return operands[0]
        if (kind, first) in (("+", 0), ("*", 1)):
            return operands[1]
        if kind == "*" and 0 in values:
            return self.number(0)
        if kind == "pow" and last in (2, 3, 4):
            product = operands[0]
            for _ in range(int(last) - 1):
                product = self._add(Node("*", (operands[0], product)))
            return product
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

    def as_power(self, index: int) -> tuple[int, int]:
        """The base and the exponent of x * x * ...; anything else is its own first power. Ask
        about a node's operands before the node."""
        kind, operands, _ = self.nodes[index]
        if kind == "*":
            (base, first), (other, second) = (self._powers.get(at, (at, 1)) for at in operands)
            if base == other and first + second <= _HIGHEST_POWER:
                self._powers[index] = base, first + second
        return self._powers.get(index, (index, 1))

    def derivative(self, root: int, variable: int) -> int:
        """The expression of d root / d (the variable with that index), with nothing rounded.

        At a kink it is the mean of the two slopes, and its enclosure over a box holds every slope
        within the box. A jump adds nothing.
        """
        known, waiting = self._derivatives.setdefault(variable, {}), [root]
        while waiting:
            if (index := waiting.pop()) in known:
                continue
            if missing := [at for at in self.nodes[index].operands if at not in known]:
                waiting += [index, *missing]
            else:
                known[index] = self._chain_rule(index, variable, known)
        return known[root]

    def _chain_rule(self, index: int, variable: int, known: Mapping[int, int]) -> int:
        (kind, operands, value), zero = self.nodes[index], self.number(0)
        base, exponent = self.as_power(index)
        if kind == VARIABLE and value == variable:
            return self.number(1)
        if all(known[operand] == zero for operand in operands):
            return zero
        if kind == SIGNAL:
            raise ValueError("A signal has no derivative in time.")
        if exponent > 1:  # 3 x^2 has a tighter enclosure than the product rule's sum
            kind, operands = "pow", (base, self.number(exponent))
        parts = [index, *(part for at in operands for part in (at, known.get(at, zero)))]
        found = OPERATIONS[kind].derivative(*(_Term(self, part) for part in parts))
        assert isinstance(found, _Term)
        return found.root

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
                found[index] = OPERATIONS[kind].value(*(found[operand] for operand in operands))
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
                forms[index] = [one if at == value else zero for at in (*among, None)]
            elif any(reads) and kind in ("+", "-"):
                pair = (forms.get(at, [zero] * len(among) + [at]) for at in operands)
                forms[index] = [self.apply(kind, a, b) for a, b in zip(*pair, strict=True)]
            elif (kind, *reads) in (("*", True, False), ("*", False, True), ("/", True, False)):
                form, factor = operands if reads[0] else operands[::-1]
                forms[index] = [
                    a if a == zero else self.apply(kind, a, factor) for a in forms[form]
                ]
            elif any(reads):
                return None
        return forms.get(root, [zero] * len(among) + [root])


def _is_exact(kind: str, operands: Sequence[float], result: float) -> bool:
    if kind not in ("+", "-", "*", "/") or not all(map(isfinite, [*operands, result])):
        return False
    return bool(OPERATIONS[kind].value(*map(Fraction, operands)) == Fraction(result))


class _Term:
    """An expression with Python's operators, in which the rules of differentiation are written."""

    def __init__(self, graph: Graph, root: int) -> None:
        self.graph, self.root = graph, root

    def then(self, kind: str, *others: "_Term | float") -> "_Term":
        graph = self.graph
        roots = (at.root if isinstance(at, _Term) else graph.number(at) for at in others)
        return _Term(graph, graph.apply_exactly(kind, self.root, *roots))

    def __add__(self, other: "_Term | float") -> "_Term":
        return self.then("+", other)

    def __sub__(self, other: "_Term | float") -> "_Term":
        return self.then("-", other)

    def __rsub__(self, other: float) -> "_Term":
        return _Term(self.graph, self.graph.number(other)) - self

    def __mul__(self, other: "_Term | float") -> "_Term":
        return self.then("*", other)

    def __truediv__(self, other: "_Term | float") -> "_Term":
        return self.then("/", other)

    def __neg__(self) -> "_Term":
        return self * -1
