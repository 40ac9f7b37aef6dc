"""What a model in the PRISM language or JANI says: its variables, and how they may change."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fba.errors import InputError
from fba.explicit.sources.expressions import (
    TRUE,
    Expression,
    Kind,
    applied,
    as_kind,
    folded,
    substituted,
    undefined,
    variable,
)

MOST_JOINED = 100_000  # commands made of one synchronisation; Storm tries each in every state


class Variable(NamedTuple):
    kind: Kind  # bool or int
    least: float  # may be infinite
    greatest: float
    start: float | None  # None if it may start anywhere


class Assignment(NamedTuple):
    name: str
    value: Expression
    level: int = 0  # in JANI, one of a higher level sees what the lower ones assigned
    condition: Expression = TRUE  # that an array's index picks this element


class Update(NamedTuple):
    lower: Expression  # its probability
    upper: Expression  # the same object, unless that is an interval
    assignments: tuple[Assignment, ...]


class Command(NamedTuple):
    place: str  # in the file, such as "line 4"
    guard: Expression
    updates: tuple[Update, ...]


@dataclass(frozen=True)
class Move:
    """Each way to pick an enabled command of every party is a choice. Their updates all happen."""

    action: str  # "" for none
    parties: Sequence[Sequence[Command]]
    rewards: dict[int, Expression] = field(default_factory=dict)  # by the reward model's number


@dataclass(frozen=True, kw_only=True)
class Program:
    chain: bool  # a DTMC, which takes each of a state's choices with the same chance
    is_exact: bool = False  # its numbers are reals, as in JANI, and not doubles, as in PRISM
    variables: dict[str, Variable]
    initial: Expression  # holds in the initial states, beside the variables' own starts
    moves: list[Move]
    labels: dict[str, Expression]
    rewards: list[tuple[str, Expression | None]]  # each one's name, and what it gives a state
    derived: dict[str, Expression] = field(default_factory=dict)  # a query's further variables
    definitions: dict[str, str]  # constants and formulas, as a query would write them


@contextmanager
def located(path: Path, place: str) -> Iterator[None]:
    """Put the file and the place before the message of an InputError, unless it has them."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}, "):
            raise
        raise InputError(f"{path}, {place}: {str(error).rstrip('.')}.") from None


def constant(kind: Kind, expression: Expression, what: str) -> float:
    expression = as_kind(kind, expression, what)
    if not expression.is_literal:
        reasons = [part.value for part in expression.parts() if part.operator == "undefined"]
        raise InputError(f"in {what}, {reasons[0]}" if reasons else f"{what} must be a constant")
    return float(expression.value)


def checked_variable(name: str, declared: Variable) -> Variable:
    _, least, greatest, start = declared
    if least > greatest:
        raise InputError(f"the range of {name}, from {least:.0f} to {greatest:.0f}, is empty")
    if start is not None and not least <= start <= greatest:
        raise InputError(f"{name} starts at {start:.0f}, which is out of its range")
    return declared


def interfere(parties: Sequence[Sequence[Command]]) -> bool:
    """Whether their assignments cannot simply be made side by side."""
    levels, written = set[int](), list[str]()
    for party in parties:
        made = [a for command in party for update in command.updates for a in update.assignments]
        levels |= {assignment.level for assignment in made}
        written += {assignment.name for assignment in made}
    return len(parties) > 1 and (len(levels) > 1 or len(set(written)) < len(written))


def joined(parties: Sequence[Sequence[Command]]) -> list[Command]:
    """As one party, with a command for each way to pick one of each."""
    commands = []
    for picked in itertools.product(*parties):
        updates = []
        for outcome in itertools.product(*(command.updates for command in picked)):
            lower = upper = folded("*", [update.lower for update in outcome])
            if any(update.lower is not update.upper for update in outcome):
                upper = folded("*", [update.upper for update in outcome])
            updates.append(Update(lower, upper, sum((u.assignments for u in outcome), ())))
        place = " with ".join(command.place for command in picked)
        guard = applied("&", *(command.guard for command in picked))
        commands.append(Command(place, guard, tuple(updates)))
        if len(commands) > MOST_JOINED:
            raise InputError(f"{place}: too many synchronised commands share variables.")
    return commands


def at_once(update: Update, unassigned: dict[str, Expression]) -> Update:
    """With one assignment for each variable, in terms of the state before. `unassigned` is what
    JANI's transient variables are until then."""
    values: dict[str, Expression] = {}
    for level in sorted({assignment.level for assignment in update.assignments}):
        before = unassigned | values
        made: dict[str, tuple[Expression, Expression]] = {}  # whether each is assigned, and what
        for name, value, _, condition in (a for a in update.assignments if a.level == level):
            if before:
                value, condition = substituted(value, before), substituted(condition, before)
            if name in made:
                already, earlier = made[name]
                clash = undefined(value.kind, f"{name} is given two values at once")
                again = applied("?", applied("=", earlier, value), value, clash)
                value = applied("?", condition, applied("?", already, again, value), earlier)
                condition = applied("|", already, condition)
            made[name] = condition, value
        for name, (condition, value) in made.items():
            kept = before.get(name, variable(name, value.kind))
            values[name] = applied("?", condition, value, kept)
    return update._replace(assignments=tuple(Assignment(*pair) for pair in values.items()))
