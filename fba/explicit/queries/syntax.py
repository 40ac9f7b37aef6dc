"""PRISM's property language, as trees. A file is split into statements first, so that one that
cannot be read does not hide the others."""

import re
from collections.abc import Iterator
from functools import cache

import lark

from fba.explicit.queries.query import UnsupportedError
from fba.explicit.sources.prism_syntax import OPERATORS, Tree

EXAMPLES = 'Pmaxmin=? [ F "goal" ], Pmaxmin=? [ "safe" U<=10 "goal" ] or Rminmax=? [ F "done" ]'

_GRAMMAR = r"""
?statement: "const" [TYPE] NAME ["=" path]  -> constant
    | "formula" NAME "=" path               -> formula
    | "label" STRING "=" path               -> definition
    | STRING ":" path                       -> named
    | path                                  -> unnamed

?path: unary | unary BINARY_PATH [window] unary  -> until
?unary: choice | UNARY_PATH [window] unary       -> temporal
window: (ORDER | EQUALITY) sum | "[" sum "," sum "]"

?atom: NUMBER -> number
    | NAME    -> name
    | STRING  -> label
    | "(" path ")"
    | FUNCTION "(" path ("," path)* ")"            -> call
    | "func" "(" NAME ("," path)+ ")"              -> call
    | "filter" "(" (NAME | PLUS | AND | OR) "," path ["," path] ")"  -> filter
    | OPERATOR [reward] [AIMS] question "[" path [states] "]"        -> operator
reward: "{" path "}"
question: QUERY | ORDER sum
states: "{" path "}" ("{" NAME "}")*

TYPE.2: /(int|double|bool)\b/
OPERATOR.2: /[PR](?=(min|max){0,2}\b)/
    | /[TS](?=(min|max){0,2}\s*(=\s*\?|[<>]=?\s*[\w.]+\s*\[))/
AIMS.2: /(min|max){1,2}/
UNARY_PATH.2: /[FGX]\b/
BINARY_PATH.3: /[UWR]\b/
FUNCTION.2: /(min|max|floor|ceil|round|pow|mod|log|abs)(?=\s*\()/
QUERY: /=\s*\?/
"""

_PIECE = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/|[\w.]+|\s+|!=|.', re.S)
_NEEDS_MORE = ("const", "int", "double", "bool", "formula", "label", "filter")
_OTHER_LOGICS = {
    r"\bmulti\s*\(": "multi-objective queries are",
    r"\b[EA]\s*\[": "CTL's E and A are",
    r"<<|\[\[": "coalitions of players are",
    r"\bLRA": "long-run averages are",
    r"\|\|": "conditional probabilities are",
}


def statements(text: str) -> Iterator[str]:
    """Without comments. A semicolon ends one, and outside brackets so does a new line, or a `]`,
    between what can end an expression and what can begin one."""
    pieces: list[str] = []
    depth, last, new_line = 0, "", False
    for piece in _PIECE.findall(text):
        if piece.isspace() or piece.startswith(("//", "/*")):
            new_line |= "\n" in piece
            pieces.append(" ")
            continue
        ends = re.search(r'[\w.")\]]$', last) and last not in _NEEDS_MORE
        begins = re.match(r'[\w"(]', piece) or (piece == "!" and last == "]")
        if piece == ";" or (depth <= 0 and ends and begins and (new_line or last == "]")):
            if last:
                yield _joined(pieces)
            pieces, depth, last = [], 0, ""
        if piece != ";":
            pieces.append(piece)
            depth, last = depth + (piece in "([{") - (piece in ")]}"), piece
        new_line = False
    if last:
        yield _joined(pieces)


def _joined(pieces: list[str]) -> str:
    kept = (
        piece
        for piece, before in zip(pieces, ["", *pieces], strict=False)
        if (piece, before) != (" ", " ")
    )
    return "".join(kept).strip()


@cache
def _parser() -> lark.Lark:
    return lark.Lark(
        _GRAMMAR + OPERATORS, parser="lalr", start=["statement", "path"], propagate_positions=True
    )


def parse(text: str, start: str = "statement") -> Tree:
    """The last child of a P, R or S operator is its text."""
    try:
        tree = _parser().parse(text, start)
    except lark.UnexpectedInput as error:
        for pattern, what in _OTHER_LOGICS.items():
            if re.search(pattern, re.sub('"[^"]*"', "", text)):
                raise UnsupportedError(f"{what} not supported.") from None
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        rest = "" if ended else text[error.pos_in_stream or 0 :]
        at = f"at {rest[:20]!r}" if rest.strip(" ]") else "at its end"
        raise UnsupportedError(f"it cannot be read {at}. Write it as in {EXAMPLES}.") from None
    for operator in tree.find_data("operator"):
        operator.children.append(
            lark.Token("TEXT", text[operator.meta.start_pos : operator.meta.end_pos])
        )
    return tree
