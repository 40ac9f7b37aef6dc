"""Expressions as a list of instructions, which one compiled kernel runs on many points at once.

Each instruction is a loop over a block of points that stays in the cache. So a new plant needs no
compilation, and runs about as fast as code that was written for it.
"""

from collections.abc import Sequence
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from fba.arrays import Floats, Ints
from fba.compiling import kernel, lean_kernel
from fba.plant.graph import NUMBER, SIGNAL, VARIABLE, Graph
from fba.plant.operations import OPERATIONS

_BLOCK = 256  # points


class _Code(IntEnum):
    """An operation has the name of its NumPy function. The numbers are set here, and not by the
    table of operations, because the cached kernels hold them and Numba watches only this file."""

    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    SIGN = auto()
    ARCTAN2 = auto()
    POWER = auto()
    ABSOLUTE = auto()
    FLOOR = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ARCSIN = auto()
    ARCCOS = auto()
    ARCTAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    SIGNAL = auto()
    VARIABLE = auto()


_CODES = {kind: _Code[entry.value.__name__.upper()] for kind, entry in OPERATIONS.items()}
_CODES |= {SIGNAL: _Code.SIGNAL, VARIABLE: _Code.VARIABLE}
_COSTS = np.ones(max(_Code) + 1, int)
_COSTS[[_CODES[kind] for kind in OPERATIONS]] = [entry.cost for entry in OPERATIONS.values()]


class Program(NamedTuple):
    code: Ints  # (instructions, 4): the operation, the register that it sets, and its operands'
    registers: Floats  # what each holds at first: the numbers
    results: Ints  # their registers
    signals: Floats  # (2, points), end to end
    ends: Ints  # of each signal, after a 0


class Tape:
    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        order, nodes = graph.needed(roots), graph.nodes
        order = [index for index in order if nodes[index].kind != VARIABLE or index in roots]
        last_use = {operand: index for index in order for operand in nodes[index].operands}
        numbers = [index for index in order if nodes[index].kind == NUMBER]
        where, kept = {index: at for at, index in enumerate(numbers)}, {*numbers, *roots}
        free, code, count = list[int](), list[tuple[int, ...]](), len(where)

        def emit(index: int) -> None:
            nonlocal count
            kind, operands, value = nodes[index]
            for operand in operands:
                if operand not in where:  # a variable is loaded when it is first read
                    emit(operand)
            where[index] = free.pop() if free else (count := count + 1) - 1
            read = [*(where[operand] for operand in operands), int(value), 0]
            code.append((_CODES[kind], where[index], *read[:2]))
            free.extend(where[at] for at in sorted(set(operands) - kept) if last_use[at] == index)

        for index in order:
            if index not in where:
                emit(index)
        registers = np.zeros(count)
        registers[: len(numbers)] = [nodes[index].value for index in numbers]
        self.program = Program(
            np.array(code, np.int64).reshape(-1, 4),
            registers,
            np.array([where[root] for root in roots], np.int64),
            np.ascontiguousarray(np.hstack([np.zeros((2, 0)), *graph.signals])),
            np.cumsum([0, *(signal.shape[1] for signal in graph.signals)]),
        )

    @property
    def operations(self) -> int:
        """Roughly, for one point, counted in products."""
        return int(_COSTS[self.program.code[:, 0]].sum())

    def __call__(self, variables: Floats) -> Floats:
        """From (variables, points) to (results, points)."""
        out = np.empty((len(self.program.results), variables.shape[1]))
        _evaluate(self.program, np.ascontiguousarray(variables), out)
        return out

    def follow(self, path: Floats, K: Floats, k: Floats, lengths: Floats, first: int = 0) -> Floats:
        """For a tape from (x, u, the step) to the next x: the (lengths, steps, n + p) paths under
        u_t = ubar_t + length k_t + K_t (x_t - xbar_t). They leave `path` at the step `first`."""
        out = np.tile(path, (len(lengths), 1, 1))
        _follow(self.program, path, K, k, lengths, first, out)
        return out


@kernel
def _registers(program: Program, points: int) -> Floats:
    registers = np.empty((len(program.registers), points))
    for row in range(len(registers)):
        for i in range(points):
            registers[row, i] = program.registers[row]
    return registers


@kernel
def _evaluate(program: Program, variables: Floats, out: Floats) -> None:
    registers = _registers(program, min(_BLOCK, out.shape[1]))
    for first in range(0, out.shape[1], _BLOCK):
        count = min(_BLOCK, out.shape[1] - first)
        _run(program, registers, variables, first, count)
        for row in range(len(out)):
            result, into = registers[program.results[row]], out[row, first:]
            for i in range(count):
                into[i] = result[i]


@kernel
def _follow(
    program: Program, path: Floats, K: Floats, k: Floats, lengths: Floats, first: int, out: Floats
) -> None:
    p, n = K.shape[1:]
    registers, variables = _registers(program, len(out)), np.empty((n + p + 1, len(out)))
    for t in range(first, len(path)):
        for run in range(len(out)):
            for i in range(n):
                if t > first:
                    out[run, t, i] = registers[program.results[i], run]
                variables[i, run] = out[run, t, i]
            for j in range(p):
                u = path[t, n + j] + lengths[run] * k[t, j]
                for i in range(n):
                    if K[t, j, i] != 0:
                        u += K[t, j, i] * (out[run, t, i] - path[t, i])
                variables[n + j, run] = out[run, t, n + j] = u
            variables[n + p, run] = t
        _run(program, registers, variables, t - t, len(out))  # a literal 0 would compile it again


@lean_kernel
def _run(program: Program, registers: Floats, variables: Floats, first: int, count: int) -> None:
    """A NaN in an operand gives a NaN."""
    for line in range(len(program.code)):
        code, out = program.code[line, 0], registers[program.code[line, 1]]
        if code == _Code.VARIABLE:
            given = variables[program.code[line, 2], first:]
            for i in range(count):
                out[i] = given[i]
            continue
        a, other = registers[program.code[line, 2]], program.code[line, 3]
        if code == _Code.SIGNAL:
            begin, end = program.ends[other], program.ends[other + 1]
            for i in range(count):
                same = i > 0 and a[i] == a[i - 1]
                out[i] = out[i - 1] if same else _between(program.signals, begin, end - 1, a[i])
            continue
        b = registers[other]
        if code == _Code.ADD:
            for i in range(count):
                out[i] = a[i] + b[i]
        elif code == _Code.SUBTRACT:
            for i in range(count):
                out[i] = a[i] - b[i]
        elif code == _Code.MULTIPLY:
            for i in range(count):
                out[i] = a[i] * b[i]
        elif code == _Code.DIVIDE:
            for i in range(count):
                out[i] = a[i] / b[i]
        elif code == _Code.MINIMUM:
            for i in range(count):
                out[i] = a[i] if a[i] < b[i] or a[i] != a[i] else b[i]
        elif code == _Code.MAXIMUM:
            for i in range(count):
                out[i] = a[i] if a[i] > b[i] or a[i] != a[i] else b[i]
        elif code == _Code.SIGN:
            for i in range(count):
                out[i] = 1.0 if a[i] > 0 else -1.0 if a[i] < 0 else a[i]
        elif code == _Code.ABSOLUTE:
            for i in range(count):
                out[i] = abs(a[i])
        elif code == _Code.FLOOR:
            for i in range(count):
                out[i] = np.floor(a[i])
        elif code == _Code.SQRT:
            for i in range(count):
                out[i] = np.sqrt(a[i])
        else:  # a function of the time alone is the same at every point
            is_unary = code != _Code.ARCTAN2 and code != _Code.POWER
            for i in range(count):
                same = i > 0 and a[i] == a[i - 1] and (is_unary or b[i] == b[i - 1])
                out[i] = out[i - 1] if same else _function(code, a[i], b[i])


@lean_kernel
def _function(code: int, a: float, b: float) -> float:
    if code == _Code.SIN:
        return float(np.sin(a))
    if code == _Code.COS:
        return float(np.cos(a))
    if code == _Code.EXP:
        return float(np.exp(a))
    if code == _Code.LOG:
        return float(np.log(a))
    if code == _Code.ARCTAN2:
        return float(np.arctan2(a, b))
    if code == _Code.POWER:
        return float(np.power(a, b))
    if code == _Code.TAN:
        return float(np.tan(a))
    if code == _Code.ARCSIN:
        return float(np.arcsin(a))
    if code == _Code.ARCCOS:
        return float(np.arccos(a))
    if code == _Code.ARCTAN:
        return float(np.arctan(a))
    if code == _Code.SINH:
        return float(np.sinh(a))
    if code == _Code.COSH:
        return float(np.cosh(a))
    return float(np.tanh(a)) if code == _Code.TANH else np.nan


@lean_kernel
def _between(signals: Floats, low: int, high: int, t: float) -> float:
    """Linear between the points, and constant beyond them."""
    if not signals[0, low] < t < signals[0, high]:
        return float(signals[1, low if t <= signals[0, low] else high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if signals[0, middle] <= t else (low, middle)
    share = (t - signals[0, low]) / (signals[0, high] - signals[0, low])
    return float(signals[1, low] + share * (signals[1, high] - signals[1, low]))
