"""Makes a JANI model ready for Storm: its constants are defined, and its properties left out."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from fba.errors import InputError
from fba.explicit.formats.findings import unsupported
from fba.explicit.sources.source import Source, given_values, text_of

_INFIX = {sign: sign for sign in "+-*/=<>"} | {"≠": "!=", "≤": "<=", "≥": ">="}
_INFIX |= {"∧": "&", "\N{LOGICAL OR}": "|", "⇒": "=>"}
_CALLS = ("min", "max", "pow", "log", "floor", "ceil")
_NAMED = {"e": "2.718281828459045", "π": "3.141592653589793"}


def jani_source(path: Path, constants: Mapping[str, str]) -> Source:
    try:
        return _source(path, json.loads(text_of(path)), constants)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: it is not JSON ({error.msg}).") from None
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a JANI model: {error!r:.100}.") from None


def _source(path: Path, model: dict[str, Any], given: Mapping[str, str]) -> Source:
    if model["type"] not in ("dtmc", "mdp"):
        raise unsupported(path, model["type"])
    model.pop("properties", None)
    declared = model.pop("constants", [])
    used = set(_words([model, [constant.get("value") for constant in declared]])) | set(given)
    declared = [c for c in declared if "value" in c or c["name"] in used]
    undefined = {c["name"]: _kind(c["type"]) for c in declared if "value" not in c}
    defined = {c["name"]: json.dumps(c["value"]) for c in declared if "value" in c}
    definitions = given_values(path, undefined, defined, given)
    for constant in declared:
        if (name := constant["name"]) in undefined:
            constant["value"] = _literal(definitions[name], undefined[name])
        else:
            with suppress(KeyError):  # PRISM has no spelling for it, so no query can use it
                definitions[name] = _spelt(constant["value"])
    deciding = set(_words(model, but="probability"))
    for constant in reversed(declared):
        if constant["name"] in deciding:
            deciding |= set(_words(constant["value"]))
    model = _guarded(model, doubles=True)
    model["constants"] = [_guarded(c, doubles=c["name"] in deciding) for c in declared]
    rewards = {
        variable["name"]: variable["name"]
        for variable in model.get("variables", [])
        if variable.get("transient") and _kind(variable["type"]) != "bool"
    }
    text = json.dumps(model, ensure_ascii=False)
    for automaton in model["automata"]:
        automaton["edges"] += [
            {"location": place["name"], "destinations": [{"location": place["name"]}]}
            for place in automaton["locations"]
        ]
    looping = json.dumps(model, ensure_ascii=False)
    return Source(".jani", text, looping, definitions, rewards)


def _words(tree: Any, but: str = "") -> Iterator[str]:
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, dict):
        yield from _words([branch for key, branch in tree.items() if key != but], but)
    elif isinstance(tree, list):
        for branch in tree:
            yield from _words(branch, but)


def _op(left: Any, operator: str, right: Any) -> dict[str, Any]:
    return {"op": operator, "left": left, "right": right}


def _guarded(tree: Any, doubles: bool) -> Any:
    """Spelt so that Storm gets it right. It takes -3 % 3 for 3, and pow(-2, 2) for -4. It rounds
    0.8 towards 0, which matters with `doubles`: anywhere but in a probability."""
    if isinstance(tree, list):
        return [_guarded(branch, doubles) for branch in tree]
    if isinstance(tree, float) and doubles:
        top, bottom = Fraction(repr(tree)).as_integer_ratio()
        if bottom > 1 and max(abs(top), bottom) < 2**53:
            return _op(1.0, "*", _op(top, "/", bottom))
    if not isinstance(tree, dict):
        return tree
    tree = {key: _guarded(own, doubles and key != "probability") for key, own in tree.items()}
    if tree.get("op") == "%":
        return _op(tree, "%", tree["right"])
    if tree.get("op") == "pow":
        base, exponent = tree["left"], tree["right"]
        size = _op(_op(base, "max", _op(0, "-", base)), "pow", exponent)
        odd = _op(_op({"op": "floor", "exp": _op(exponent, "/", 2.0)}, "*", 2), "≠", exponent)
        negative = _op(_op(base, "<", 0), "∧", odd)
        return {"op": "ite", "if": negative, "then": _op(0, "-", size), "else": size}
    return tree


def _kind(declared: Any) -> str:
    base = declared if isinstance(declared, str) else declared.get("base")
    return str(base) if base in ("int", "bool") else "double"


def _literal(text: str, kind: str) -> Any:
    if kind == "bool":
        return text == "true"
    if "/" in text:
        left, right = map(int, text.split("/"))
        return _op(1.0, "*", _op(left, "/", right))
    return int(text) if kind == "int" else float(text)


def _spelt(expression: Any) -> str:
    """In PRISM's syntax. KeyError if it has none."""
    if isinstance(expression, str):
        return expression
    if not isinstance(expression, dict):
        return json.dumps(expression)
    if "constant" in expression:
        return _NAMED[expression["constant"]]
    operator, keys = expression["op"], ("if", "then", "else", "exp", "left", "right")
    parts = [f"({_spelt(expression[key])})" for key in keys if key in expression]
    if operator in _CALLS:
        return f"{operator}({', '.join(parts)})"
    forms = {"ite": "{} ? {} : {}", "¬": "!{}", "abs": "max({0}, -{0})"}
    return (forms.get(operator) or f"{{}} {_INFIX[operator]} {{}}").format(*parts)
