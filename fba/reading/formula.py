"""The text of `task.formula`, read and checked. `!`, F and G bind tightest, then `&`, then `|`."""

import re
import unicodedata
import warnings
from functools import cache

import lark

from fba.errors import InputError, InputWarning
from fba.reading.schema import MAX_BOXES
from fba.task.formula import PLAIN_NAME, Formula, split
from fba.text import same_spelling, suggestion

MOST_SIZE = 2_000  # names and operators in all
MOST_DEPTH = 210  # of operators within each other: 100 places in order, within Python's recursion
SYNTAX = 'A formula has F, G, U, &, |, !, brackets, and names of regions, "quoted" if need be.'

_GRAMMAR = rf"""
?formula: either | unary "U" unary  -> until
?either: both ("|" both)*
?both: unary ("&" unary)*
?unary: "!" unary -> negated
    | "F" unary   -> eventually
    | "G" unary   -> always
    | NAME        -> name
    | QUOTED      -> quoted
    | "(" formula ")"
NAME: /{PLAIN_NAME}/
QUOTED: /"[^"]*"/
%ignore /\s+/
"""
_OPERATORS = {
    "until": "U",
    "either": "|",
    "both": "&",
    "negated": "!",
    "eventually": "F",
    "always": "G",
}

# What other tools write, and what to do about it. The first that is near a fault is named.
_FOREIGN = {
    r"[FGU]\s*(?:[<>]=?|\[)": "a time bound is not supported. Give the region a window `during`",
    r"<[-=]>|↔": "an equivalence is not supported. Write (a & b) | (!a & !b)",
    r"[-=]>|→|⇒": "an implication is not supported. Write !a | b",
    r"&&|∧|\band\b": "write & for and",
    r"\|\||∨|\bor\b": "write | for or",  # noqa: RUF001
    r"~|¬|\bnot\b": "write ! for not",
    r"<>|◇|◊|♢": "write F for eventually",
    r"\[\]|□": "write G for always",
    r"\bX\b(?=\s*[\w(!\"])": "the next step, X, is not supported",
    r"(?<=[\w)\"])\s*\b[WRM]\b": "weak until and release are not supported",
    r"\b(?:GF|FG)\b": "what holds again and again, or for ever after, is not supported",
    r"\bP(?:max|min)*\s*[=<>]": "give only the formula inside the brackets of P",
    r"[<>]=?|=": "limits belong in [regions], and the formula has their names",
    r"[“”„'`]": 'put a name between plain double quotes, "like this"',
}


class _Builder(lark.Transformer[lark.Token, Formula]):
    def name(self, parts: list[lark.Token]) -> Formula:
        return Formula("", name=same_spelling(str(parts[0])))

    def quoted(self, parts: list[lark.Token]) -> Formula:
        return Formula("", name=same_spelling(parts[0][1:-1]))

    def __default__(self, data: str, children: list[Formula], meta: object) -> object:
        if data not in _OPERATORS:
            return lark.Tree(data, list(children))
        formula = Formula(_OPERATORS[data], tuple(children))
        if formula.depth > MOST_DEPTH:
            raise InputError(
                f"task.formula: its operators are nested over the limit of {MOST_DEPTH} deep. Each "
                "place in a fixed order takes two levels.",
                hint=f"As task.visit, a tube takes {MAX_BOXES:,} stops.",
            )
        if formula.size > MOST_SIZE:
            raise InputError(
                f"task.formula: is over the limit of {MOST_SIZE:,} names and operators. Shorten "
                "it; a region may be a list of boxes."
            )
        return formula


@cache
def _parser() -> lark.Lark:
    return lark.Lark(
        _GRAMMAR, start="formula", parser="lalr", lexer="basic", transformer=_Builder()
    )


def read_formula(text: str, regions: list[str]) -> Formula:
    text = unicodedata.normalize("NFC", text)
    try:
        formula = _parser().parse(text)
    except lark.UnexpectedInput as error:
        raise InputError(f"task.formula: {_fault(text, error)}") from None
    assert isinstance(formula, Formula)
    for name in (name for name, _ in formula.literals() if name not in regions):
        hint = suggestion(name, regions) if regions else "Add that table, with a box for each name."
        raise InputError(f"task.formula: {name!r} is not in [regions]. {hint}")
    for conjunct in formula.operands("&"):
        for part in conjunct.walk():
            if refusal := _refusal(part, is_top=part is conjunct):
                raise InputError(f"task.formula: in {part!s:.80}, {refusal}")
    if (rest := split(formula)[1]) and rest.is_boolean:
        message = (
            f"task.formula: {rest!s:.80} has no F or U, so the task ends at step 0, and G "
            "with it. To enter a region later, write F before it."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return formula


def _refusal(part: Formula, is_top: bool) -> str | None:
    if part.operator == "G" and not is_top:
        return "G is not supported there. It may only be joined to the whole of the rest by &."
    if part.operator in ("!", "G", "U") and not part.parts[0].is_boolean:
        place = "the left side of U" if part.operator == "U" else part.operator
        hint = " For !(F a), write G !a." * (part.operator == "!")
        return f"{place} takes only a formula with no F, G or U in it.{hint}"
    return None


def _fault(text: str, error: lark.UnexpectedInput) -> str:
    token = getattr(error, "token", None)
    is_end = token is not None and token.type == "$END"
    at = len(text) if is_end else error.pos_in_stream or 0
    place = "at its end" if is_end else f"at character {at + 1}, {text[at : at + 20]!r}"
    for pattern, advice in _FOREIGN.items():
        for found in re.compile(pattern).finditer(text, max(at - 20, 0), at + 20):
            if found.start() <= at and not text[found.end() : at].strip():
                return f"{found[0].strip()!r}, at character {found.start() + 1}: {advice}."
    follows_operand = re.search(r'[\w)"]\s*$', text[:at]) and not re.search(
        r"\b[FGU]\s*$", text[:at]
    )
    if token in ("U", "&", "|") and follows_operand:
        return f"{place}: a U beside another binary operator needs brackets, as in (a U b) & c."
    if is_end and follows_operand:
        return "a bracket is not closed."
    expected = "an operator" if follows_operand else "a name or a bracket"
    return f"{place}: {expected} was expected. {SYNTAX}"
