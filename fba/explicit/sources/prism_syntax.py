"""The PRISM language, as trees."""

from functools import cache
from pathlib import Path

import lark

from fba.errors import InputError

Tree = lark.Tree[lark.Token]

# Shared with the property language. Each language says what an atom is.
OPERATORS = r"""
?choice: implies | implies "?" implies ":" choice  -> conditional
?implies: iff | iff IMPLIES implies                -> binary
?iff: either | iff IFF either                      -> binary
?either: both | either OR both                     -> binary
?both: negation | both AND negation                -> binary
?negation: equality | "!" negation                 -> negated
?equality: order | equality EQUALITY order         -> binary
?order: sum | order ORDER sum                      -> binary
?sum: product | sum (PLUS | MINUS) product         -> binary
?product: power | product TIMES power              -> binary
?power: signed | signed POWER power                -> binary
?signed: atom | MINUS signed                       -> minus

IFF.2: "<=>"
IMPLIES.2: "=>"
ORDER: /[<>]=?/
EQUALITY: /!?=/
OR: "|"
AND: "&"
PLUS: "+"
MINUS: "-"
TIMES: /[*\/%]/
POWER: "^"
NUMBER: /([0-9]+(\.(?!\.)[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z_0-9]*/
STRING: /"[^"\n]*"/
%ignore /\s+/
"""

_GRAMMAR = r"""
start: (constant | formula | label | "global" variable | module | copy | rewards | initial)*
constant: ("const" [TYPE] | OLD_TYPE) NAME [EQUALS choice] END
formula: "formula" NAME EQUALS choice END
label: "label" STRING EQUALS choice END
variable: NAME ":" (TYPE | range) ["init" choice] END
range: "[" choice ".." choice "]"
module: "module" NAME (variable | command)* "endmodule"
copy: "module" NAME EQUALS NAME "[" renaming ("," renaming)* "]" "endmodule"
renaming: NAME EQUALS NAME
command: action choice "->" (assignments | NAME | update (PLUS update)*) END
action: OPEN [NAME] "]"
update: (choice | interval) ":" (assignments | "true")
interval: OPEN choice "," choice "]"
assignments: assignment (AND assignment)*
assignment: "(" PRIMED EQUALS choice ")"
rewards: "rewards" [STRING] reward* "endrewards"
reward: [action] choice ":" choice END
initial: INIT choice "endinit"
?atom: NUMBER -> number
    | NAME    -> name
    | "(" choice ")"
    | NAME "(" choice ("," choice)* ")"  -> call

TYPE.2: /(int|double|bool)\b/
OLD_TYPE.2: /(const\s+)?(prob|rate)\b(?=\s+\w)/
PRIMED.2: /[A-Za-z_][A-Za-z_0-9]*\s*'/
EQUALS: "="
OPEN: "["
INIT: "init"
END: ";"
"""


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR + OPERATORS, parser="lalr")


def parse(path: Path, text: str) -> Tree:
    """Of a text with no comments, and without the model's type."""
    try:
        return _parser().parse(text)
    except lark.UnexpectedInput as error:
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            raise InputError(f"{path} ends too soon. Is a ; or an endmodule missing?") from None
        rest = text[error.pos_in_stream or 0 :].partition("\n")[0].strip()
        if rest.startswith("system"):
            advice = "system ... endsystem is not supported: let modules share actions instead."
        else:
            advice = "Check what comes just before, such as a missing ; or bracket."
        where = f"{path}, line {error.line}"
        raise InputError(f"{where}: it cannot be read at {rest[:30]!r}. {advice}") from None
