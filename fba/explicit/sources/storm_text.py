"""Writes a program for Storm to explore, in a part of the PRISM language that it gets right.

Storm works out constants exactly and rounds them towards 0, reads decimals roughly, regroups
products and quotients, and loses the sign of a power. So every operand of an operation on doubles
is hidden behind a test of a variable that is always false, and a double is written as a quotient.
Names are replaced by numbers, so none is a keyword. Labels and rewards are left out.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from fba.arrays import Ints
from fba.errors import InputError
from fba.explicit.sources.expressions import (
    FALSE,
    LARGEST_INTEGER,
    TRIGONOMETRIC,
    Evaluator,
    Expression,
    applied,
    literal,
    variable,
)
from fba.explicit.sources.program import Command, Program, Update

MOST_TABULATED = 1_000_000  # values of an expression that Storm is given as a table
GREATEST_CHANCE = 2.0  # Storm is given no more; an interval's upper bound may well be above 1
_STEP = 50  # a power of 2 that Storm reads as a whole number


def variable_name(number: int) -> str:
    return f"v{number}"


def action_name(number: int, program: Program) -> str:
    """Of a move. Storm is quicker with commands that have no action."""
    return "" if number == 0 and len(program.moves[0].parties) == 1 else f"a{number}"


def storm_text(program: Program) -> str:
    return _Writer(program).text()


class _Writer:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._names = {name: variable_name(at) for at, name in enumerate(program.variables)}

    def text(self) -> str:
        program, initial = self._program, self._initial()
        lines = ["dtmc" if program.chain else "mdp", "global never : bool;"]
        for name, (kind, least, greatest, start) in program.variables.items():
            form = "int" if math.isinf(greatest - least) else f"[{least:.0f}..{greatest:.0f}]"
            first = "" if initial else f" init {self._spelt(_literal(kind, start))}"
            lines.append(f"global {self._names[name]} : {kind if kind == 'bool' else form}{first};")
        modules: list[list[str]] = [[]]
        for number, move in enumerate(program.moves):
            parties = [[c for c in party if c.guard != FALSE] for party in move.parties]
            modules += [[] for _ in parties[len(modules) :]]
            for module, party in zip(modules, parties if all(parties) else [], strict=False):
                module += [self._command(action_name(number, program), c) for c in party]
        for number, module in enumerate(modules):
            lines += [f"module m{number}", *module, "endmodule"]
        if initial:
            lines.append(f"init !never & {initial} endinit")
        return "\n".join(lines) + "\n"

    def _initial(self) -> str:
        """Empty if every variable has its start. Storm solves it exactly, and knows no floor."""
        program, conditions = self._program, []
        for name, (kind, _, _, start) in program.variables.items():
            if start is not None:
                conditions.append(applied("=", variable(name, kind), _literal(kind, start)))
        if len(conditions) == len(program.variables) and program.initial == literal(True):
            return ""
        whole = program.initial
        for part in whole.operands if whole.operator == "&" else [whole]:
            plain = all(e.kind != "double" and e.operator != "undefined" for e in part.parts())
            conditions.append(part if plain else self._tabulated(part, at_start=True))
        return self._spelt(applied("&", *conditions))

    def _command(self, action: str, command: Command) -> str:
        updates = " + ".join(map(self._update, command.updates))
        return f"[{action}] {self._spelt(command.guard)} -> {updates};"

    def _update(self, update: Update) -> str:
        chance = self._chance(update.lower)
        if update.upper is not update.lower:
            chance = f"[{chance}, {self._chance(update.upper)}]"
        made = [f"({self._names[a.name]}'={self._spelt(a.value)})" for a in update.assignments]
        return f"{chance} : {' & '.join(made) or 'true'}"

    def _chance(self, chance: Expression) -> str:
        """What is no probability becomes a number all the same, so that the audit can name it."""
        if chance.is_literal:
            return repr(min(GREATEST_CHANCE, max(0.0, chance.value)))
        return f"min({GREATEST_CHANCE}, max(0.0, {self._hidden(chance)}))"

    def _hidden(self, expression: Expression) -> str:
        return f"(never ? 0.0 : {self._spelt(expression)})"

    def _spelt(self, expression: Expression) -> str:
        name, kind, operands, value, _ = expression
        if name == "variable":
            return self._names[value]
        if name == "undefined":  # if it is ever needed, the audit says so
            return "false" if kind == "bool" else "0"
        if name == "literal":
            if kind == "bool":
                return "true" if value else "false"
            return _whole(int(value)) if kind == "int" else _double(value)
        if name in TRIGONOMETRIC:
            return self._hidden(self._tabulated(expression))
        if name == "?":
            pieces = []
            while expression.operator == "?":  # a long table must not nest its brackets
                condition, value, expression = expression.operands
                pieces.append(f"{self._spelt(condition)} ? {self._spelt(value)} : ")
            return f"({''.join(pieces)}{self._spelt(expression)})"
        rounds = kind == "double" or name in ("floor", "ceil")
        parts = [self._hidden(e) if rounds else self._spelt(e) for e in operands]
        if name == "!":
            return f"(!{parts[0]})"
        if name.isalpha():
            return f"{name}({', '.join(parts)})"
        if name in ("=", "!=") and operands[0].kind == "bool":
            same = f"({parts[0]} ? {parts[1]} : (!{parts[1]}))"
            return same if name == "=" else f"(!{same})"
        return f"({f' {name} '.join(parts)})"

    def _tabulated(self, expression: Expression, at_start: bool = False) -> Expression:
        """The same, as a tree of tests. Where a condition on the start is undefined it is made
        true, so that the audit meets the fault."""
        used = {part.value for part in expression.parts() if part.operator == "variable"}
        ranges = {}
        for name, (_, least, greatest, start) in self._program.variables.items():
            if name in used:
                ranges[name] = (
                    (start, start) if at_start and start is not None else (least, greatest)
                )
        if math.prod(high - low + 1 for low, high in ranges.values()) > MOST_TABULATED:
            what = "a condition on the initial states" if at_start else expression.operator
            raise InputError(
                f"{what} needs a table of over {MOST_TABULATED:,} values, for those of "
                f"{', '.join(ranges)}. Narrow their ranges"
            )
        axes = [np.arange(int(low), int(high) + 1) for low, high in ranges.values()]
        grids = dict(zip(ranges, np.meshgrid(*axes, indexing="ij"), strict=True))
        shape, faulty = tuple(map(len, axes)), list[Ints]()
        evaluator = Evaluator(lambda name: grids[name].ravel(), lambda _, at: faulty.append(at))
        table = evaluator.values(expression, np.arange(math.prod(shape)))
        for points in faulty:
            table[points] = True

        def tree(table: Any, corner: list[int]) -> Expression:
            if (table == table.flat[0]).all() or table.size == 1:
                return literal(table.flat[0].item())
            axis = int(np.flatnonzero(np.array(table.shape) > 1)[0])
            name, half = list(ranges)[axis], table.shape[axis] // 2
            later = [*corner[:axis], corner[axis] + half, *corner[axis + 1 :]]
            if self._program.variables[name].kind == "bool":
                is_later = variable(name, "bool")
            else:
                is_later = applied(">=", variable(name, "int"), literal(later[axis]))
            first, second = np.split(table, [half], axis)
            return applied("?", is_later, tree(second, later), tree(first, corner))

        return tree(table.reshape(shape), [int(axis[0]) for axis in axes])


def _literal(kind: str, value: Any) -> Expression:
    return literal(bool(value) if kind == "bool" else int(value))


def _whole(number: int) -> str:
    return str(number) if number >= 0 else f"(0 - {-number})"


def _double(number: float) -> str:
    """Whole numbers below 2^53, and operations on them that round to exactly this double."""
    if not math.isfinite(number):
        top = 0 if math.isnan(number) else int(math.copysign(1, number))
        return f"((never ? 0.0 : {_whole(top)}) / (never ? 1.0 : 0))"
    top, bottom = Fraction(repr(number)).as_integer_ratio()
    if max(abs(top), bottom) <= LARGEST_INTEGER:
        return f"((never ? 0.0 : {_whole(top)}) / {bottom})"
    fraction, exponent = math.frexp(number)
    text, exponent = _whole(int(fraction * LARGEST_INTEGER)), exponent - 53
    while True:
        step = min(abs(exponent), _STEP)
        text = f"((never ? 0.0 : {text}) {'*' if exponent > 0 else '/'} {2**step})"
        exponent -= step if exponent > 0 else -step
        if not exponent:
            return text
