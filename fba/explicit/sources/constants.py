"""The values that are given to a model's constants."""

import re
from collections.abc import Mapping
from pathlib import Path

from fba.errors import InputError

_DECIMAL = r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
_VALUES = {
    "int": ("[-+]?[0-9]{1,18}", "a whole number"),
    "bool": ("true|false", "true or false"),
    "double": (f"[-+]?({_DECIMAL}|[0-9]+/0*[1-9][0-9]*)", "a number such as 0.3 or 1/3"),
}


def as_texts(constants: Mapping[str, object] | None) -> dict[str, str]:
    """Python's values, as they would be given to --const."""
    texts = {name: str(value) for name, value in (constants or {}).items()}
    return {name: t.lower() if t in ("True", "False") else t for name, t in texts.items()}


def given_values(
    path: Path, undefined: Mapping[str, str], defined: Mapping[str, str], given: Mapping[str, str]
) -> dict[str, str]:
    """For each of the `undefined` constants, which come with their types, its value."""
    for name in given:
        if name in defined:
            raise InputError(
                f"--const {name}: {path} already defines it, as {defined[name]:.60}. "
                "Leave it out, or remove its value from the file."
            )
    if missing := [name for name in undefined if name not in given]:
        wanted = ",".join(f"{name}=..." for name in missing)
        raise InputError(f"{path} leaves constants undefined: give --const {wanted}")
    values = {name: given[name].strip() for name in undefined}
    for name, value in values.items():
        pattern, meaning = _VALUES[undefined[name]]
        if not re.fullmatch(pattern, value):
            raise InputError(f"--const {name}: is {value!r:.40}. Give {meaning}.")
    return {name: value.removeprefix("+") for name, value in values.items()}
