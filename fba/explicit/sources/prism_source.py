"""What a model in the PRISM language means."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lark import Token

from fba.errors import InputError
from fba.explicit.formats.findings import unsupported
from fba.explicit.sources import expressions
from fba.explicit.sources.constants import given_values
from fba.explicit.sources.expressions import (
    ONE,
    TRUE,
    ZERO,
    Expression,
    Kind,
    applied,
    as_kind,
    from_text,
    total,
    unrounded,
)
from fba.explicit.sources.prism_syntax import parse
from fba.explicit.sources.program import (
    Assignment,
    Command,
    Move,
    Program,
    Update,
    Variable,
    at_once,
    checked_variable,
    constant,
    interfere,
    joined,
    located,
)
from fba.runtime import check_deadline
from fba.text import suggestion

# Storm's further types are no keywords in PRISM, so they count as the first word only.
_TYPE = re.compile(
    r'(?<!")\b(dtmc|mdp|ctmc|pta|pomdp|popta|probabilistic|nondeterministic|stochastic)\b'
    r"|\A\s*(ma|ctmdp|lts|smg|csg|tptg)\b"
)
_OLD_TYPES = {"probabilistic": "dtmc", "nondeterministic": "mdp", "stochastic": "ctmc"}
_UNBOUNDED = -math.inf, math.inf, 0.0  # the range and the start of a variable of type int
_COUNTING = {"atLeastOneOf": ">=", "atMostOneOf": "<=", "exactlyOneOf": "="}  # Storm's functions

Renaming = dict[str, str]


def prism_program(path: Path, text: str, constants: Mapping[str, str]) -> Program:
    kind, text = _without_type(path, re.sub("//.*", "", text))
    return _Reader(path, text, constants).program(chain=kind == "dtmc")


def _without_type(path: Path, text: str) -> tuple[str, str]:
    """The model's type, and the rest. PRISM takes the type anywhere, or guesses it."""
    if found := _TYPE.search(text):
        word = found[1] or found[2]
        kind = _OLD_TYPES.get(word, word)
        text = text[: found.end() - len(word)] + text[found.end() :]
    elif re.search(r":\s*clock\b", text):
        kind = "pta"
    else:
        kind = "pomdp" if re.search(r"\bobservables?\b", text) else "mdp"
    if kind not in ("dtmc", "mdp"):
        raise unsupported(path, kind)
    if not re.search(r"\bmodule\b", text):
        raise InputError(f"{path} has no module. Is it a model in the PRISM language?")
    return kind, text


class _Reader:
    def __init__(self, path: Path, text: str, given: Mapping[str, str]) -> None:
        self._path, self._statements = path, parse(path, text).children
        self._constants: dict[str, tuple[Kind, Token, Any]] = {}
        self._formulas: dict[str, Any] = {}
        self._variables: dict[str, Expression] = {}
        self._known: dict[tuple[str, int], Expression | None] = {}  # None while it is worked out
        texts, missing = dict[str, str](), dict[str, str]()
        for *declared, name, equals, body, end in self._all("constant") + self._all("formula"):
            self._require_new(name)
            if declared:
                kind: Any = declared[0] or "int"
                kind = str(kind) if kind in ("int", "bool") else "double"
                self._constants[str(name)] = kind, name, body
            else:
                self._formulas[str(name)] = body
            if body is None:
                missing[str(name)] = kind
            else:
                texts[str(name)] = " ".join(text[equals.end_pos : end.start_pos].split())
        self._given = given_values(path, missing, texts, given)
        self._definitions = texts | self._given

    def program(self, chain: bool) -> Program:
        modules = self._modules()
        declared = [(variable, Renaming()) for variable in self._all("variable")]
        shared = {str(variable[0]) for variable, _ in declared}
        for body, renaming in modules:
            declared += [(part.children, renaming) for part in body if part.data == "variable"]
        for (token, form, _, _), renaming in declared:
            self._require_new(name := token.update(value=renaming.get(token, token)))
            kind: Kind = "bool" if form == "bool" else "int"
            self._variables[str(name)] = expressions.variable(str(name), kind)
        initial = self._initial()
        variables = {
            name: self._variable(name, *variable, initial is not None)
            for name, variable in zip(self._variables, declared, strict=True)
        }
        parties: dict[str, dict[int, list[Command]]] = {"": {0: []}}
        for number, (body, renaming) in enumerate(modules):
            local = [part.children[0] for part in body if part.data == "variable"]
            writable = shared | {renaming.get(name, name) for name in local}
            for part in (part for part in body if part.data == "command"):
                action = str(part.children[0].children[1] or "")
                action = renaming.get(action, action)
                party = parties.setdefault(action, {}).setdefault(number if action else 0, [])
                party.append(self._command(part.children, renaming, writable))
        moves = {action: _move(action, list(listed.values())) for action, listed in parties.items()}
        return Program(
            chain=chain,
            variables=variables,
            initial=initial or TRUE,
            moves=list(moves.values()),
            labels=self._labels(),
            rewards=self._rewards(moves),
            definitions=self._definitions,
        )

    def _all(self, rule: str) -> list[Any]:
        """The parts of each statement of one kind."""
        statements: list[Any] = self._statements
        return [statement.children for statement in statements if statement.data == rule]

    def _at(self, token: Token) -> Any:
        return located(self._path, f"line {token.line}")

    def _require_new(self, name: Token) -> None:
        if name in self._constants or name in self._formulas or name in self._variables:
            with self._at(name):
                raise InputError(f"{name} is declared twice. Remove or rename one of the two")

    def _modules(self) -> list[tuple[list[Any], Renaming]]:
        """Each one's variables and commands, and how a copy renames them."""
        bodies = {name: body for name, *body in self._all("module")}
        modules: dict[str, tuple[list[Any], Renaming]] = {}
        statements: list[Any] = self._statements
        for statement in (s for s in statements if s.data in ("module", "copy")):
            name, *body = statement.children
            with self._at(name):
                if name in modules:
                    raise InputError(f"there are two modules named {name}. Rename one")
                if statement.data == "module":
                    modules[name] = body, {}
                    continue
                _, base, *pairs = body
                if base not in bodies:
                    raise InputError(f"there is no module {base} that is written out")
                renaming = {str(pair.children[0]): str(pair.children[2]) for pair in pairs}
                if len(renaming) < len(pairs):
                    raise InputError(f"{name} renames the same name twice")
                modules[name] = bodies[base], renaming
        return list(modules.values())

    def _initial(self) -> Expression | None:
        found = None
        for token, body in self._all("initial"):
            with self._at(token):
                if found:
                    raise InputError("there is a second init ... endinit. Join them with &")
                found = as_kind("bool", self._meaning(body, {}), "init ... endinit")
        return found

    def _variable(self, name: str, parts: Any, renaming: Renaming, free: bool) -> Variable:
        """It is `free` if init ... endinit says where it starts."""
        token, form, start, _ = parts
        kind = self._variables[name].kind
        with self._at(token):
            if form == "double":
                raise InputError(f"{name} must be a whole number or a boolean")
            if isinstance(form, Token):
                least, greatest, default = (0.0, 1.0, 0.0) if form == "bool" else _UNBOUNDED
            else:
                ends = [self._meaning(end, renaming) for end in form.children]
                least, greatest = (constant("int", end, f"the range of {name}") for end in ends)
                default = least
            if start is not None:
                if free:
                    raise InputError(f"{name} has an init, beside init ... endinit. Keep one")
                default = constant(kind, self._meaning(start, renaming), f"the start of {name}")
            declared = Variable(kind, least, greatest, None if free else default)
            return checked_variable(name, declared)

    def _command(self, parts: Any, renaming: Renaming, writable: set[str]) -> Command:
        check_deadline()
        action, guard, *listed, _ = parts
        with self._at(bracket := action.children[0]):
            guard = as_kind("bool", self._meaning(guard, renaming), "a guard")
            updates = []
            for part in listed[::2]:
                if isinstance(part, Token):
                    if part != "true":
                        raise InputError(f"{part} is no update. Write one as in (x'=1)")
                    chance, made = None, []
                elif part.data == "assignments":
                    chance, made = None, [part]
                else:
                    chance, *made = part.children
                listing = made[0].children[::2] if made else []
                assignments = tuple(self._assignment(a, renaming, writable) for a in listing)
                if len({assignment.name for assignment in assignments}) < len(assignments):
                    raise InputError("an update assigns to the same variable twice")
                updates.append(Update(*self._chance(chance, renaming), assignments))
        return Command(f"line {bracket.line}", guard, tuple(updates))

    def _chance(self, tree: Any, renaming: Renaming) -> tuple[Expression, Expression]:
        if tree is None:
            return ONE, ONE
        ends = [
            unrounded(as_kind("double", self._meaning(end, renaming), "a probability"))
            for end in (tree.children[1:] if tree.data == "interval" else [tree])
        ]
        return ends[0], ends[-1]

    def _assignment(self, tree: Any, renaming: Renaming, writable: set[str]) -> Assignment:
        primed, _, value = tree.children
        name = primed[:-1].strip()
        name = renaming.get(name, name)
        if name not in self._variables:
            raise InputError(f"{name} is no variable. {suggestion(name, list(self._variables))}")
        if name not in writable:
            raise InputError(f"{name} belongs to another module. Make it global")
        value = self._meaning(value, renaming)
        return Assignment(name, as_kind(self._variables[name].kind, value, f"the new {name}"))

    def _labels(self) -> dict[str, Expression]:
        labels: dict[str, Expression] = {}
        for token, _, body, _ in self._all("label"):
            with self._at(token):
                if (name := token.strip('"')) in (*labels, "init", "deadlock"):
                    raise InputError(f"there is a label {token} already. Rename this one")
                labels[name] = as_kind("bool", self._meaning(body, {}), f"the label {token}")
        return labels

    def _rewards(self, moves: dict[str, Move]) -> list[tuple[str, Expression | None]]:
        """Those of actions are put into the moves."""
        rewards: list[tuple[str, Expression | None]] = []
        for number, (token, *items) in enumerate(self._all("rewards")):
            name = token.strip('"') if token else ""
            if name and name in dict(rewards):
                with self._at(token):
                    raise InputError(f"there are two reward structures named {token}. Rename one")
            terms: dict[str | None, list[Expression]] = {}
            for bracket, guard, amount, end in (item.children for item in items):
                action = str(bracket.children[1] or "") if bracket else None
                with self._at(end):
                    if action is not None and action not in moves:
                        hint = suggestion(action, list(moves))
                        raise InputError(f"no command has the action {action}. {hint}")
                    guard = as_kind("bool", self._meaning(guard, {}), "a reward's guard")
                    amount = as_kind("double", self._meaning(amount, {}), "a reward")
                terms.setdefault(action, []).append(applied("?", guard, amount, ZERO))
            rewards.append((name, total(terms.pop(None)) if None in terms else None))
            for action, listed in terms.items():
                moves[action or ""].rewards[number] = total(listed)
        return rewards

    def _meaning(self, tree: Any, renaming: Renaming) -> Expression:
        if tree.data == "number":
            return from_text(tree.children[0])
        if tree.data == "name":
            return self._named(tree.children[0], renaming)
        if tree.data == "binary":
            return self._chain(tree, renaming)
        first, *rest = tree.children
        if tree.data == "call" and first == "func" and rest[0].data == "name":
            first, rest = rest[0].children[0], rest[1:]
        if tree.data in ("negated", "conditional"):
            rest = tree.children
        operands = [self._meaning(part, renaming) for part in rest]
        if tree.data == "call":
            return _called(renaming.get(first, str(first)), operands)
        if tree.data == "minus":
            return expressions.negative(*operands)
        return applied("!" if tree.data == "negated" else "?", *operands)

    def _chain(self, tree: Any, renaming: Renaming) -> Expression:
        """By a loop, as a label may list thousands of states."""
        symbol, trees = tree.children[1], []
        while tree.data == "binary" and tree.children[1] == symbol:
            tree, _, right = tree.children
            trees.append(right)
        found, *operands = [self._meaning(part, renaming) for part in [tree, *trees[::-1]]]
        if symbol in ("&", "|"):
            return applied(str(symbol), found, *operands)
        for operand in operands:
            if symbol == "=>":
                found = expressions.implies(found, operand)
            elif symbol == "<=>":
                sides = (as_kind("bool", side, "each side of <=>") for side in (found, operand))
                found = applied("=", *sides)
            elif symbol in ("^", "%"):
                found = _called("pow" if symbol == "^" else "mod", [found, operand])
            else:
                found = applied(str(symbol), found, operand)
        return found

    def _named(self, name: str, renaming: Renaming) -> Expression:
        if name in ("true", "false"):
            return from_text(name)
        if name not in self._formulas:  # which are written out before a module is copied
            name, renaming = renaming.get(name, name), {}
        if name in self._variables:
            return self._variables[name]
        key = name, id(renaming) if renaming else 0
        if key not in self._known:
            self._known[key] = None
            self._known[key] = self._defined(name, renaming)
        if (known := self._known[key]) is None:
            raise InputError(f"{name} is defined in terms of itself")
        return known

    def _defined(self, name: str, renaming: Renaming) -> Expression:
        if name in self._formulas:
            return self._meaning(self._formulas[name], renaming)
        if name not in self._constants:
            hint = suggestion(name, [*self._variables, *self._constants, *self._formulas])
            raise InputError(f"{name} is not declared. {hint}")
        kind, token, body = self._constants[name]
        with self._at(token):
            value = from_text(self._given[name]) if body is None else self._meaning(body, {})
            if any(part.operator == "variable" for part in value.parts()):
                raise InputError(f"the constant {name} depends on a variable. Make it a formula")
            return as_kind(kind, value, f"the constant {name}")


def _move(action: str, parties: list[list[Command]]) -> Move:
    if not interfere(parties):
        return Move(action, parties)
    commands = [
        command._replace(updates=tuple(at_once(update, {}) for update in command.updates))
        for command in joined(parties)
    ]
    return Move(action, [commands])


def _called(name: str, operands: list[Expression]) -> Expression:
    whole = all(operand.kind == "int" for operand in operands)
    match name, operands:
        case "min" | "max", [_, *_]:
            return expressions.folded(name, operands)
        case ("floor" | "ceil", [_]) | ("log", [_, _]):
            return applied(name, *operands)
        case "round", [number]:
            return expressions.rounded(number)
        case "abs", [number]:
            return expressions.absolute(number)
        case "pow", [_, exponent]:
            power = applied(name, *operands)
            if not whole:
                return power
            why = "a whole number has a negative exponent (write 2.0 for a base of 2)"
            fault = expressions.undefined("int", why)
            return applied("?", applied(">=", exponent, ZERO), applied("floor", power), fault)
        case "mod", [number, divisor]:
            if not whole:
                raise InputError("mod needs whole numbers. Put floor(...) around a quotient")
            return expressions.remainder(number, divisor, "mod needs a divisor above 0")
    if name in _COUNTING:
        count = total([applied("?", operand, ONE, ZERO) for operand in operands])
        return applied(_COUNTING[name], count, ONE)
    raise InputError(f"there is no function {name} of {len(operands)} argument(s)")
