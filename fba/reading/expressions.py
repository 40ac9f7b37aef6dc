"""The text of an expression, parsed into a graph. It is data: nothing in it is ever executed."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import cache, reduce
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from fba.errors import InputError
from fba.plant.graph import Graph
from fba.text import same_spelling, suggestion

if TYPE_CHECKING:
    from lark import Lark

MAX_LENGTH, MAX_DEPTH, MAX_NODES = 4000, 50, 20_000

_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074-\u2079"
_FRACTIONS = "\u00bc-\u00be\u2150-\u215f"
NAME = rf"[^\W\d{_RAISED}{_FRACTIONS}](?:[^\W{_RAISED}{_FRACTIONS}]|[\u0300-\u036f])*"
_GRAMMAR = rf"""
?sum: product | sum SIGN product -> binary
?product: signed | product TIMES signed -> binary
?signed: power | SIGN signed -> unary
?power: raised | raised POWER signed -> binary
?raised: atom | atom RAISED
?atom: NUMBER -> number | NAME -> name | "(" sum ")" | NAME "(" sum ("," sum)* ")" -> call
SIGN: "+" | "-"
POWER.2: "^" | "**"
TIMES: "*" | "/"
RAISED: /[\u207a\u207b]?[{_RAISED}]+/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /{NAME}/
%ignore /\s+/
"""
_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00b7\u00d7\u22c5\u2217\u2219", "*")
    | dict.fromkeys("\u00f7\u2044\u2215", "/")
    | dict.fromkeys("\u200b\ufeff", " ")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
)
_OF_ONE = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt abs sign floor round"
FUNCTIONS = dict.fromkeys(_OF_ONE.split(), 1) | {"atan2": 2, "hypot": 0, "min": 0, "max": 0}
_ELSEWHERE = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "sgn": "sign"}

# From a name to its expression. It raises `LookupError` with the rest of a message.
Lookup = Callable[[str], int]


class ExpressionError(InputError):
    """It names the key and the place already."""


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, start="sum", parser="lalr")


def names_in(text: str) -> set[str]:
    """Those that are not part of a number, nor called."""
    found = re.findall(rf"(?<![\w.])((?>{NAME}))(?!\s*\()", same_spelling(text[:MAX_LENGTH]))
    return set(found)


def is_well_formed(text: str) -> bool:
    from lark import UnexpectedInput

    try:
        return bool(_parser().parse(same_spelling(text[:MAX_LENGTH]).translate(_PLAIN)))
    except UnexpectedInput:
        return False


def may_be_several(text: str) -> bool:
    """Whether it could be entries side by side, as "-a -b" is in MATLAB."""
    plain = text[:MAX_LENGTH].translate(_PLAIN)
    depths = list(accumulate((c == "(") - (c == ")") for c in plain))
    return any(not depths[own.start()] for own in re.finditer(r"(?<=[\w.)])\s+[-+]\S", plain))


def check_one_entry(key: str, text: str) -> str:
    if may_be_several(text):
        raise ExpressionError(
            f"{key}: {text!r:.60} could be one entry or several. Put spaces on both sides of "
            "each + and -, or give each entry its own quotes."
        )
    return text


def parse(key: str, given: Any, graph: Graph, lookup: Lookup) -> int:
    from lark import UnexpectedInput

    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ExpressionError(f"{key}: is {given!r:.40}. Give an expression, in quotes.")
    text = " ".join(same_spelling(str(given)).split())
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"{key}: has {len(text):,} characters, over the limit of {MAX_LENGTH:,}. Name its "
            "parts in system.terms."
        )

    def fault(at: int, message: str) -> ExpressionError:
        first = max(at - 40, 0)
        shown = "".join(c if c.isprintable() else "?" for c in text[first : at + 30])
        return ExpressionError(f"{key}: {message}\n    {shown}\n    {' ' * (at - first)}^")

    plain = text.translate(_PLAIN)
    for at, depth in enumerate(accumulate((c == "(") - (c == ")") for c in plain)):
        if depth > MAX_DEPTH:
            raise fault(at, f"is nested over the limit of {MAX_DEPTH} levels.")
    try:
        tree = _parser().parse(plain)
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        at = len(text) if ended else error.pos_in_stream or 0
        raise fault(at, _syntax(plain, at)) from None
    made: dict[int, int] = {}
    for part in tree.iter_subtrees():  # operands first, and without recursion
        word: Any = next(child for child in part.children if isinstance(child, str))
        operands = [made[id(child)] for child in part.children if not isinstance(child, str)]
        try:
            made[id(part)] = index = _node(part.data, str(word), operands, graph, lookup)
        except LookupError as error:
            raise fault(word.start_pos, error.args[0]) from None
        if not math.isfinite(graph.constant(index) or 0):
            cause = "divides by zero" if word == "/" else "overflows, or has no real value"
            raise fault(word.start_pos, f"this {cause}.")
        if len(graph.nodes) > MAX_NODES:
            raise fault(word.start_pos, f"the equations have over {MAX_NODES:,} operations in all.")
    return made[id(tree)]


def _syntax(text: str, at: int) -> str:
    if at == len(text):
        return "a bracket is not closed." if text.count("(") > text.count(")") else "it ends early."
    if re.match(r"[\w(]", text[at]) and re.search(r"[\w).]\s*$", text[:at]):
        return "an operator is missing here. Write a product with *."
    hint = " Write numbers with decimal points." * (text[at] == ",")
    return f"{text[at]!r} cannot stand here.{hint}"


def _node(rule: str, word: str, operands: list[int], graph: Graph, lookup: Lookup) -> int:
    if rule == "number":
        return graph.number(float(word))
    if rule == "name":
        return lookup(word)
    if rule == "unary":
        return graph.sum([-1 if word == "-" else 1], operands)
    if rule == "raised":
        power = float(unicodedata.normalize("NFKC", word).translate(_PLAIN))
        return graph.apply("pow", *operands, graph.number(power))
    if rule == "binary":
        if word == "/" and graph.constant(operands[1]) == 0:
            raise LookupError("this divides by zero.")
        return graph.apply("pow" if word in ("^", "**") else word, *operands)
    return _call(word, operands, graph)


def _call(name: str, operands: list[int], graph: Graph) -> int:
    if name not in FUNCTIONS:
        hint = suggestion(_ELSEWHERE.get(name, name), list(FUNCTIONS))
        raise LookupError(f"{name!r} is no function. {hint} Write a product with *.")
    wanted, apply = FUNCTIONS[name], graph.apply
    if len(operands) != wanted if wanted else len(operands) < 2:
        raise LookupError(f"{name} takes {wanted or '2 or more'} argument(s), not {len(operands)}.")
    if name == "hypot":
        return apply("sqrt", graph.sum([1] * len(operands), (apply("*", a, a) for a in operands)))
    if name == "round":  # halves go away from zero
        size = apply("floor", apply("+", apply("fabs", *operands), graph.number(0.5)))
        return apply("*", apply("sign", *operands), size)
    if not wanted:
        return reduce(lambda a, b: apply(name, a, b), operands)
    return apply("fabs" if name == "abs" else name, *operands)
