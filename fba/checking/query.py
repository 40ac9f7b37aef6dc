"""Queries in PRISM's spelling, such as Pmaxmin=? [ "safe" U<=9 "goal" ] or R{"fuel"}minmax=? [ F
x>2 ].

The first of max and min is the policy's aim, and the second that of nature, which picks the
probabilities within their intervals.
"""

import operator
import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fba.arrays import Bools
from fba.errors import InputError
from fba.formats.model import Model
from fba.text import suggestion

_QUERY = re.compile(
    r"""(?:"\w+"\s*:\s*)?(P|R)\s*(?:\{\s*(?:"([^"]*)"|([0-9]{1,9}))\s*\})?\s*(min|max)?(min|max)?
    \s*=\s*\?\s*\[(.*)\]\s*;?""",
    re.X | re.S,
)
_TOKEN = re.compile(r'"[^"]*"|[A-Za-z_]\w*|[0-9]+\.?[0-9]*|<=>|=>|[<>!]=|\S')
_BINARY: list[dict[str, Any]] = [  # the loosest first
    {"=>": lambda a, b: ~a | b},
    {"<=>": operator.eq},
    {"|": operator.or_},
    {"&": operator.and_},
    {},  # negation
    {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
    | {">": operator.gt, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul},
]
_EXAMPLES = 'Pmaxmin=? [ F "goal" ], Pmaxmin=? [ "safe" U<=10 "goal" ] or Rminmax=? [ F "done" ]'


@dataclass(frozen=True, eq=False)
class Query:
    """ "until": the chance of reaching `target` through `allowed`. "next": that of being in it
    after a step. "cost": the expected reward until it is reached, or over `steps`."""

    kind: Literal["until", "next", "cost"]
    policy: int  # 1 to maximise, -1 to minimise
    nature: int
    allowed: Bools  # (states,)
    target: Bools  # (states,)
    steps: int | None = None
    reward: int = 0
    negated: bool = False  # the answer is 1 less this


class _Formula:
    """Reads tokens, and evaluates a formula on all states at once."""

    def __init__(self, text: str, model: Model) -> None:
        self._text, self._model, self._left = text, model, _TOKEN.findall(text)[::-1]

    def wrong(self) -> InputError:
        at = f"at {self._left[-1]!r}" if self._left else "at its end"
        return InputError(
            f"query: {self._text.strip()!r:.80} cannot be read {at}. Write it as in {_EXAMPLES}."
        )

    def takes(self, *tokens: str) -> str:
        return self._left.pop() if self._left and self._left[-1] in tokens else ""

    def steps(self) -> int | None:
        if not (relation := self.takes("<=", "<")):
            return None
        if not (self._left and re.fullmatch("[0-9]{1,9}", self._left[-1])) or (
            relation,
            self._left[-1],
        ) == ("<", "0"):
            raise self.wrong()
        return int(self._left.pop()) - (relation == "<")

    def states(self) -> Bools:
        try:
            found = np.asarray(self._level(0))
        except (TypeError, RecursionError):
            raise self.wrong() from None
        if found.dtype != bool:
            raise self.wrong()
        return np.broadcast_to(found, self._model.states).copy()

    def end(self) -> None:
        if self._left:
            raise self.wrong()

    def _level(self, level: int) -> Any:
        if level == len(_BINARY):
            return self._atom()
        if not _BINARY[level]:
            return np.logical_not(self._level(level)) if self.takes("!") else self._level(level + 1)
        value = self._level(level + 1)
        while token := self.takes(*_BINARY[level]):
            value = _BINARY[level][token](value, self._level(level + (token != "=>")))
        return value

    def _atom(self) -> Any:
        model = self._model
        if self.takes("-"):
            return -self._atom()
        if self.takes("("):
            value = self._level(0)
            if not self.takes(")"):
                raise self.wrong()
            return value
        if token := self.takes("true", "false"):
            return np.bool_(token == "true")
        if (
            not self._left
            or not re.match(r'[\w"]', self._left[-1])
            or self._left[-1] in ("P", "R", "F", "G", "X", "U")
        ):
            raise self.wrong()
        token = self._left.pop()
        if token[0].isdigit():
            return np.float64(token)
        if token[0] == '"':
            name, labels = token.strip('"'), model.labels
            if name not in (*labels, "deadlock"):
                raise InputError(
                    f"query: the model has no label {token}. {suggestion(name, list(labels))}"
                )
            members = [*labels.get(name, ()), *model.deadlocks * (name == "deadlock")]
            return np.isin(np.arange(model.states), members)
        variables, states = model.variables or {"x": int}, np.arange(model.states)  # as in PRISM
        if token not in variables:
            hint = (
                f'For the label, write "{token}".'
                if token in model.labels
                else suggestion(token, list(variables))
            )
            raise InputError(f"query: the model has no variable {token}. {hint}")
        values = model.values(states)[:, list(variables).index(token)] if model.values else states
        return values.astype(variables[token])


def parse(text: str, model: Model) -> Query:
    found = _QUERY.fullmatch(re.sub(r"(?m)//.*$", "", text).strip())
    if not found or (found[1] == "P" and (found[2] or found[3])):
        raise InputError(f"query: {text!r:.80} is not supported. Write it as in {_EXAMPLES}.")
    policy, nature = _aims(found[1], found[4], found[5], model)
    formula, everywhere = _Formula(found[6], model), np.ones(model.states, bool)
    if found[1] == "R":
        reward, word = _reward(found[2], found[3], model), formula.takes("F", "C")
        steps = formula.steps() if word == "C" else None
        if not word or (word == "C" and steps is None):
            raise formula.wrong()
        query = Query(
            "cost",
            policy,
            nature,
            everywhere,
            ~everywhere if word == "C" else formula.states(),
            steps,
            reward,
        )
    elif formula.takes("X"):
        query = Query("next", policy, nature, everywhere, formula.states(), 1)
    elif formula.takes("G"):
        steps = formula.steps()
        query = Query("until", -policy, -nature, everywhere, ~formula.states(), steps, negated=True)
    else:
        allowed = everywhere if (eventually := formula.takes("F")) else formula.states()
        if not (eventually or formula.takes("U")):
            raise formula.wrong()
        steps = formula.steps()
        query = Query("until", policy, nature, allowed, formula.states(), steps)
    formula.end()
    return query


def _aims(letter: str, first: str | None, second: str | None, model: Model) -> tuple[int, int]:
    uncertain = not np.array_equal(model.whole.lower, model.whole.upper)
    if not first and (uncertain or len(model.whole.action) > model.states):
        raise InputError(
            f"query: this model has choices or intervals, so say what is sought, as in {_EXAMPLES}."
        )
    if first and not second and uncertain and not model.chain:
        other = "min" if first == "max" else "max"
        raise InputError(
            f"query: with intervals, PRISM reads {letter}{first} as optimistic and Storm as "
            "robust. "
            f"Write {letter}{first}{other} for robust, or {letter}{first}{first} for optimistic."
        )
    return -1 if first == "min" else 1, -1 if (second or first) == "min" else 1


def _reward(name: str | None, number: str | None, model: Model) -> int:
    names = [reward.name for reward in model.rewards]
    if not names:
        raise InputError("query: asks for a cost, and the model has no rewards.")
    if name is not None and name not in names:
        raise InputError(
            f'query: the model has no reward model "{name}". {suggestion(name, names)}'
        )
    if not 1 <= int(number or 1) <= len(names):
        raise InputError(f"query: the reward models are numbered from 1 to {len(names)}.")
    return int(number or 1) - 1 if name is None else names.index(name)
