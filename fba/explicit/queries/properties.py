"""What the statements of a property file mean on a model.

In Pmaxmin, the first of max and min is the policy's aim, and the second that of nature, which picks
the probabilities within their intervals.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from lark import Token

from fba.arrays import Bools
from fba.errors import InputError
from fba.explicit.formats.model import Model
from fba.explicit.queries import values
from fba.explicit.queries.query import Query, UnsupportedError
from fba.explicit.queries.syntax import EXAMPLES, parse
from fba.explicit.queries.values import Value, exact
from fba.explicit.sources.prism_syntax import Tree
from fba.text import suggestion

MOST_STEPS = 10**9
AMBIGUOUS = "the definition of a name that has two"

# From a query, the number of its reward model (None counts steps), and whether it is enough to
# know where the value is 0 or 1, to the value.
Solve = Callable[[Query, int | None, bool], Value]
# From an operator's text, and why the native engine does not have it, to a checker's value.
Forward = Callable[[str, UnsupportedError], Value]


class Scope:
    """Evaluates trees, each by the method that has its name."""

    def __init__(
        self, model: Model, constants: Mapping[str, str], solve: Solve, forward: Forward
    ) -> None:
        self._model, self._given, self._solve = model, constants, solve
        self._definitions: dict[str, Tree | str | None] = {**model.definitions, **constants}
        self._forward, self._operators = forward, 0  # that were evaluated so far
        self._types: dict[str, str] = {}
        self._known: dict[str, Value | None] = {}  # None while it is being evaluated
        for name in set(constants) & set(model.variables):
            raise InputError(f"--const: {name} is a variable of the model.")

    def declare(self, statement: Tree) -> None:
        """Take in a constant, a formula, a label, or a query's name."""
        *head, body = statement.children
        name = str(head[-1])
        if statement.data == "constant":
            self._types[name] = str(head[0] or "int")
            if body is None and name not in self._model.variables:
                self._definitions.setdefault(name, None)
                return
        if name in self._given:
            raise InputError(f"{name} has a value in the file, so --const cannot give it one.")
        in_model = (
            name.strip('"') in self._model.labels
            if name[0] == '"'
            else name in self._model.variables
        )
        if not (in_model and statement.data == "named"):  # a query may be named after a label
            self._definitions[name] = AMBIGUOUS if in_model or name in self._definitions else body

    def value(self, tree: Any) -> Value:
        with np.errstate(all="ignore"):
            found: Value = getattr(self, f"_{tree.data}")(*tree.children)
        return found

    def meaning(self, text: str) -> Value | None:
        """Of an expression, if it has one that is exact."""
        try:
            found = self.value(parse(text, "path"))
        except InputError:
            return None
        return found if found.is_exact else None

    def worst_is_greatest(self, tree: Any) -> bool:
        """Of a query's values in several states: for a policy that minimises, and for a cost."""
        if tree.data != "operator":
            return False
        letter, _, aims, *_ = tree.children
        return bool(aims.startswith("min") if aims else letter != "P")

    def is_one_value(self, tree: Any) -> bool:
        """Whether it is P=? or R=?, with no filter."""
        return bool(
            tree.data == "operator" and len(tree.children[3].children) == 1 and not tree.children[5]
        )

    def _defined(self, name: str) -> Value:
        if name not in self._known:
            body = self._definitions[name]
            if body is None:
                raise InputError(f"the constant {name} has no value. Give --const {name}=VALUE.")
            if body is AMBIGUOUS:
                raise InputError(f"{name} is defined twice.")
            self._known[name], operators = None, self._operators
            try:
                found = self.value(parse(body, "path") if isinstance(body, str) else body)
            finally:
                del self._known[name]
            kind = self._types.get(name)
            fractional = kind == "int" and not found.is_truth and (found.lower % 1).any()
            if kind and (found.is_truth != (kind == "bool") or fractional):
                raise InputError(f"the constant {name} is of type {kind}, and its value is not.")
            if self._operators > operators:  # not kept, so each query has the checker's warnings
                return found
            self._known[name] = found
        if (known := self._known[name]) is None:
            raise InputError(f"{name} is defined in terms of itself.")
        return known

    def _number(self, text: Token) -> Value:
        return exact(float(text))

    def _name(self, token: Token) -> Value:
        name, model = str(token), self._model
        if name in ("true", "false"):
            return exact(name == "true")
        if name in model.variables and self._definitions.get(name) is not AMBIGUOUS:
            return exact(model.column(name))
        if name in self._definitions:
            return self._defined(name)
        if model.has_unread_variables:
            raise InputError(f"{name} may be a variable that cannot be read: see `fba inspect`.")
        if name == "x" and not (model.variables or model.built):  # as in PRISM
            return exact(np.arange(model.states))
        known = [*model.variables, *(n for n in self._definitions if n[0] != '"')]
        hint = (
            f'For the label, write "{name}".' if name in model.labels else suggestion(name, known)
        )
        raise InputError(f"the model has no variable {name}. {hint}")

    def _label(self, token: Token) -> Value:
        name, model = token.strip('"'), self._model
        if token in self._definitions:
            return self._defined(str(token))
        if name not in (*model.labels, "deadlock"):
            known = [*model.labels, *(n.strip('"') for n in self._definitions if n[0] == '"')]
            raise InputError(f"the model has no label {token}. {suggestion(name, known)}")
        states = np.zeros(model.states, bool)
        states[model.labels.get(name, [])] = True
        if name == "deadlock":
            states[list(model.deadlocks)] = True
        return exact(states)

    def _binary(self, a: Tree, symbol: Token, b: Tree) -> Value:
        later = [(symbol, b)]
        while a.data == "binary":  # a loop, as a label may list thousands of states
            a, *more = a.children  # type: ignore[assignment]
            later.append(tuple(more))  # type: ignore[arg-type]
        found = self.value(a)
        for symbol, b in reversed(later):
            found = values.binary(str(symbol), found, self.value(b))
        return found

    def _negated(self, a: Tree) -> Value:
        return values.negation(self.value(a))

    def _minus(self, _: Token, a: Tree) -> Value:
        return values.binary("-", exact(0), self.value(a))

    def _conditional(self, *parts: Tree) -> Value:
        return values.conditional(*map(self.value, parts))

    def _call(self, name: Token, *parts: Tree) -> Value:
        return values.call(str(name), *map(self.value, parts))

    def _temporal(self, *_: object) -> Value:
        raise UnsupportedError(
            "F, G, X, U and W are supported only one at a time, straight inside P or R: not as LTL."
        )

    _until = _temporal

    def _filter(self, name: str, body: Tree, states: Tree | None) -> Value:
        return self.filtered(str(name), self.value(body), states)

    def filtered(self, name: str, value: Value, states: Tree | None) -> Value:
        among = self._states(states) if states else self._everywhere(True)
        if not among.is_exact:
            raise InputError("the filter's states are undecided: a threshold lies within bounds.")
        if name == "first" and self._model.built and among.lower.sum() > 1:
            raise InputError("the filter first is not supported where Storm numbers the states.")
        return values.over_states(name, value, among.lower)

    def _everywhere(self, truth: bool) -> Value:
        return exact(np.full(self._model.states, truth))

    def _states(self, tree: Tree) -> Value:
        found = self.value(tree)
        values.truths("a set of states", found)
        return values.binary("&", found, self._everywhere(True))

    def _constant_number(self, tree: Any, what: str) -> float:
        found = self.value(tree)
        values.numbers(what, found)
        if found.lower.ndim or not found.is_exact or np.isnan(found.lower):
            raise InputError(f"{what} must be a constant.")
        return float(found.lower)

    def _count(self, tree: Any) -> int:
        steps = self._constant_number(tree, "a number of steps")
        if not 0 <= steps <= MOST_STEPS or steps % 1:
            raise InputError(f"{steps:g} is no whole number of steps from 0 to {MOST_STEPS:.0e}.")
        return int(steps)

    def _steps(self, window: Any) -> tuple[int, int | None]:
        """The first and the last step at which a path formula may be met."""
        if window is None:
            return 0, None
        relation, k = window.children[0], self._count(window.children[1])
        if isinstance(relation, Token):
            spans = {"<=": (0, k), "<": (0, k - 1), ">=": (k, None), ">": (k + 1, None)}
            first, last = (spans | {"=": (k, k)}).get(relation, (1, 0))
        else:
            first, last = self._count(relation), k
        if last is not None and last < first:
            raise InputError("its bound on the steps leaves none.")
        return first, last

    def _operator(self, *parts: Any) -> Value:
        *operator, old, text = parts
        self._operators += 1
        try:
            value = self._solved(*operator)
        except UnsupportedError as error:
            if old:
                raise
            value = self._forward(str(text), error)
        if old is None:
            return value
        states, *names = old.children  # PRISM's older spelling of a filter
        if len(names) > 1:
            raise UnsupportedError("{min}{max} is not supported. Ask for each.")
        unnamed = "forall" if value.is_truth else "state"
        return self.filtered(str(names[0]) if names else unnamed, value, states)

    def _solved(
        self, letter: str, reward: Any, aims: str | None, question: Any, path: Any
    ) -> Value:
        if letter == "S" or (letter != "P" and path.data == "name" and path.children == ["S"]):
            raise UnsupportedError("steady-state queries are not supported.")
        if reward and letter != "R":
            raise InputError(f"only R takes a reward model. Write it as in {EXAMPLES}.")
        relation, *bound = question.children
        threshold = self._constant_number(bound[0], "a threshold") if bound else None
        if letter == "P" and threshold is not None and not 0 <= threshold <= 1:
            raise InputError(f"the threshold {threshold:g} is no probability.")
        policy, nature = self._aims(letter, aims, relation if bound else None)
        index = self._reward(reward) if letter == "R" else None
        posed = self._chance(path) if letter == "P" else self._cost(path)
        by_graph = letter == "P" and threshold in (0, 1)
        found = []
        for query in posed:  # two, if a threshold inside it is undecided in some state
            value = self._solve(replace(query, policy=policy, nature=nature), index, by_graph)
            found.append(
                value if threshold is None else _compared(value, relation, threshold, letter)
            )
        return Value(
            np.minimum(found[0].lower, found[-1].lower), np.maximum(found[0].upper, found[-1].upper)
        )

    def _aims(self, letter: str, aims: str | None, relation: str | None) -> tuple[int, int]:
        whole, chain = self._model.whole, self._model.chain
        uncertain = self._model.intervals and not np.array_equal(whole.lower, whole.upper)
        if not aims and relation:  # it must hold whatever the policy and nature do
            return (-1, -1) if relation[0] == ">" else (1, 1)
        if not aims and (uncertain or len(whole.action) > whole.states):
            raise InputError(
                f"this model has choices or intervals, so say what is sought, as in {EXAMPLES}."
            )
        first, second = (aims or "max")[:3], (aims or "max")[-3:]
        if aims == first and uncertain and not chain:
            other = "min" if first == "max" else "max"
            raise InputError(
                f"with intervals, PRISM reads {letter}{first} as optimistic and Storm as robust. "
                f"Write {letter}{first}{other} for robust, or {letter}{first * 2} for optimistic."
            )
        return -1 if first == "min" else 1, -1 if second == "min" else 1

    def _reward(self, given: Any) -> int:
        names = [reward.name for reward in self._model.rewards]
        if not names:
            raise InputError("it asks for a cost, and the model has no rewards.")
        if given is None:
            return 0
        if (tree := given.children[0]).data == "label":
            if (name := tree.children[0].strip('"')) not in names:
                hint = suggestion(name, list(filter(None, names)))
                raise InputError(f'the model has no reward model "{name}". {hint}')
            return names.index(name)
        if (number := self._constant_number(tree, "a reward model")) - 1 not in range(len(names)):
            raise InputError(f"the reward models are numbered from 1 to {len(names)}.")
        return int(number) - 1

    def _chance(self, path: Any, negated: bool = False) -> list[Query]:
        """Every path formula is an until, or the negation of one."""
        if path.data == "negated":
            return self._chance(path.children[0], not negated)
        if path.data not in ("temporal", "until"):
            self.value(path)  # which names what it holds
            raise UnsupportedError(f"P needs one of F, G, X, U and W. Write it as in {EXAMPLES}.")
        *left, word, window, right = path.children
        allowed, target = (
            self._states(left[0]) if left else self._everywhere(True),
            self._states(right),
        )
        if word == "X" and window:
            raise UnsupportedError("X takes no bound on the steps.")
        after, steps = (1, 1) if word == "X" else self._steps(window)
        if word == "W":  # a W b is !(a & !b U !a & !b)
            if after:
                raise UnsupportedError("W takes only an upper bound on the steps.")
            allowed, target = (
                values.negation(target),
                values.negation(values.binary("|", allowed, target)),
            )
        elif word == "R":
            allowed, target = values.negation(allowed), values.negation(target)
        elif word == "G":
            target = values.negation(target)
        negated ^= word in ("G", "W", "R")
        return [
            Query("until", 1, 1, *sets, steps, after, negated) for sets in _ends(allowed, target)
        ]

    def _cost(self, path: Any) -> list[Query]:
        everywhere = self._everywhere(True)
        if path.data == "temporal" and path.children[:2] == ["F", None]:
            target = self._states(path.children[2])
            return [Query("cost", 1, 1, *sets) for sets in _ends(everywhere, target)]
        head, relation, k = path.children if path.data == "binary" else (path, None, None)
        kinds: Any = {("C", None): "total", ("C", "<="): "total", ("I", "="): "instant"}
        if head.data != "name" or not (kind := kinds.get((head.children[0], relation))):
            raise UnsupportedError('costs are supported with F "goal", C, C<=k and I=k.')
        return [Query(kind, 1, 1, everywhere.lower, ~everywhere.lower, k and self._count(k))]


def _ends(allowed: Value, target: Value) -> list[tuple[Bools, Bools]]:
    """The least sets and the greatest. Every query is monotone in them."""
    least, greatest = (allowed.lower, target.lower), (allowed.upper, target.upper)
    return [least] if allowed.is_exact and target.is_exact else [least, greatest]


def _compared(value: Value, relation: str, threshold: float, letter: str) -> Value:
    """The engines find the states of value 0, and of chance 1, from the graph."""
    if threshold == 0:
        value = exact(np.sign(value.upper))
    elif threshold == 1 and letter == "P":
        value = exact(np.floor(value.lower))
    return values.binary(str(relation), value, exact(threshold))
