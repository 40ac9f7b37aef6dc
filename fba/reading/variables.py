"""Which variable of a file is meant, and how large it may be."""

from fba.errors import InputError
from fba.text import suggestion

MAX_ENTRIES = 100_000


def choose(names: list[str], variable: str | None, default: str) -> str:
    """The one that is named; else the one called `default`, or the only one."""
    name = variable or default
    # A lone B is not taken for A: that is a slip, not a choice.
    if not variable and len(names) == 1 and not (names[0] in "ABCD" and default in "ABCD"):
        (name,) = names
    if name not in names:
        raise InputError(
            f'it has no variable {name!r}. Name one, as in "FILE:NAME". {suggestion(name, names)}'
        )
    return name
