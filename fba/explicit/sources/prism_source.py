"""Respells a model in the PRISM language, so that Storm takes it as PRISM does.

Storm does the parsing. Only words and declarations are replaced here, and lines keep their numbers.
"""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path

from fba.errors import InputError
from fba.explicit.formats.findings import unsupported
from fba.explicit.sources.source import OWN_LABEL, Source, given_values, text_of

_NAME = r"[A-Za-z_]\w*"
# Storm's further types are no keywords in PRISM, so they count as the first word only.
_TYPE = re.compile(
    r'(?<!")\b(dtmc|mdp|ctmc|pta|pomdp|popta|probabilistic|nondeterministic|stochastic)\b'
    r"|\A\s*(ma|ctmdp|lts|smg|csg|tptg)\b"
)
_OLD_TYPES = {"probabilistic": "dtmc", "nondeterministic": "mdp", "stochastic": "ctmc"}
_CONSTANT = re.compile(rf"\bconst\s+(?:(int|double|bool)\s+)?({_NAME})\s*(?:=([^;]*))?;")
_FORMULA = re.compile(rf"\bformula\s+({_NAME})\s*=([^;]*);")
_REWARDS = re.compile(r'(?<!")\brewards\b(?:\s*"([^"]*)")?')
_LOOP = "\nmodule fba__loop [fba__loop] true -> true; endmodule\n"


def prism_source(path: Path, constants: Mapping[str, str]) -> Source:
    text = re.sub("//.*", "", text_of(path))
    text = _typed(path, re.sub(r"[^\S\n]", " ", text))
    text = re.sub(rf"\bfunc *\((\s*{_NAME})\s*,", r"\1(", text)
    text = re.sub(rf"\b(?:const +)?(?:prob|rate) +(?={_NAME}\s*[=;])", "const double ", text)
    _refuse_chained_implications(path, text)
    declared = _CONSTANT.findall(text)
    defined = {name: " ".join(value.split()) for _, name, value in declared if value}
    undefined = {name: kind or "int" for kind, name, value in declared if not value}
    formulas = {name: " ".join(value.split()) for name, value in _FORMULA.findall(text)}
    values = given_values(path, undefined, defined | formulas, constants)

    kinds = {name: kind or "int" for kind, name, _ in declared}
    if len(kinds) < len(declared):
        raise InputError(f"{path} declares a constant twice. Remove one of the two.")
    known = defined | values
    names = iter(_in_order_of_use({name: known[name] for name in kinds}))

    def define(found: re.Match[str]) -> str:
        name = next(names)
        # Storm gives a constant the type of its value, and would take pow(2, -1) for 0.
        value = f"1.0*({known[name]})" if kinds[name] == "double" else known[name]
        return f"const {kinds[name]} {name} = {value};" + "\n" * found[0].count("\n")

    rewards, numbers = dict[str, str](), itertools.count()

    def number(found: re.Match[str]) -> str:
        if found[1] and found[1] in rewards.values():
            raise InputError(f'{path} has two reward structures named "{found[1]}". Rename one.')
        rewards[name := f"r{next(numbers)}"] = found[1] or ""
        return f'rewards "{name}"' + "\n" * found[0].count("\n")

    text = _with_true_modulo(_REWARDS.sub(number, _CONSTANT.sub(define, text)))
    text = text.replace('"out_of_bounds"', f'"{OWN_LABEL}out_of_bounds"')
    return Source(".prism", text, text + _LOOP, known | formulas, rewards)


def _in_order_of_use(values: dict[str, str]) -> list[str]:
    """Each constant after those that it uses, as Storm wants it. PRISM takes any order."""
    ordered, begun = list[str](), set[str]()

    def place(name: str) -> None:
        if name in values and name not in begun:
            begun.add(name)
            for used in re.findall(rf"\b{_NAME}", values[name]):
                place(used)
            ordered.append(name)

    for name in values:
        place(name)
    return ordered


def _typed(path: Path, text: str) -> str:
    """With its type first, as Storm wants it. PRISM takes it anywhere, or guesses it."""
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
    return f"{kind} {text}"


def _refuse_chained_implications(path: Path, text: str) -> None:
    """PRISM groups a => b => c to the right, and Storm to the left."""
    seen = [False]
    for found in re.finditer(r"<=>|=>|[(),;:?]", text) if "=>" in text else ():
        if found[0] == "=>" and seen[-1]:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(
                f"{path}, line {line}: Storm and PRISM group a => b => c differently. Add brackets."
            )
        if found[0] == "(":
            seen.append(False)
        elif found[0] == ")":
            seen = seen[:-1] or [False]
        else:
            seen[-1] = found[0] == "=>"


def _with_true_modulo(text: str) -> str:
    """Storm takes mod(-3, 3) for 3, so each mod(a, b) becomes mod(mod(a, b), b)."""
    pieces, calls, done = list[str](), list[int | None](), 0  # a call: where its last argument is
    for found in re.finditer(r"\bmod *\(|[(),]", text) if "mod" in text else ():
        pieces.append(text[done : found.start()])
        word, done = found[0], found.end()
        if word == "(":
            calls.append(None)
        elif word.startswith("mod"):
            calls.append(len(pieces))
            word = "mod(mod("
        elif word == "," and calls and calls[-1] is not None:
            calls[-1] = len(pieces) + 1
        elif word == ")" and calls and (start := calls.pop()) is not None:
            word = f"),{' '.join(''.join(pieces[start:]).split())})"
        pieces.append(word)
    return "".join(pieces) + text[done:]
