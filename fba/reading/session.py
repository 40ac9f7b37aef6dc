"""The lines of one variable, in a script or in what was copied from a console."""

import re

from fba.errors import InputError
from fba.reading.table import Line
from fba.reading.variables import choose

_NAME = re.compile(r"\s*([A-Za-z_][\w.]*)\s*(?:=|<-)(.*)")
_PROMPT = re.compile(r"\s*(?:>+|julia>|octave:[0-9]+>|In \[[0-9]+\]:)(?:\s+|$)")
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$")
_NEXT_STATEMENT = re.compile(r"(?<=;)\s*(?=[A-Za-z_][\w.]*\s*=)")


def _statements(text: str) -> list[Line]:
    """Without prompts, and without a command whose answer follows."""
    text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    lines, kept = re.sub(r"(?m)^Out\[[0-9]+\]:", "", text).split("\n"), []
    for at, line in enumerate(lines, 1):
        if prompt := _PROMPT.match(line):
            line, following = line[prompt.end() :], "\n".join(lines[at : at + 3]).lstrip()
            named = _NAME.fullmatch(line)
            echoed = named and re.match(
                rf"{re.escape(named[1])} =|[0-9]+(\u00d7|-element)", following
            )
            if echoed or re.fullmatch(r"(print\()?[A-Za-z_][\w.]*\)?\s*", line):
                continue
        parts = [line] if re.match(r"\s*[%#]", line) else _NEXT_STATEMENT.split(line)
        kept += [(at, part) for part in parts]
    return kept


def variable_in(text: str, variable: str | None, default: str) -> list[Line]:
    """All of the text, unless it has `NAME =` before each variable."""
    lines, starts = _statements(text), {}
    for index, (_, line) in enumerate(lines):
        if (found := _NAME.fullmatch(line)) and found[1] not in ("sep", "dtype", "shape"):
            if found[1] in starts:
                raise InputError(f"it gives {found[1]} twice. Keep one.")
            starts[found[1]] = index, found[2]
    if not starts:
        if variable:
            raise InputError(f"it names no variables, so none is {variable!r}.")
        return lines
    name = choose(list(starts), variable, default)
    first, rest = starts[name]
    last = min((index for index, _ in starts.values() if index > first), default=len(lines))
    for at, line in lines[: min(index for index, _ in starts.values())]:
        if re.match(r"\s*[-+.\[]*[0-9]", line):
            raise InputError(
                f"line {at}: these numbers come before the name {name}. Remove one or the other."
            )
    part, assigned = r"(?:[(\[].*[)\]]|,[\w, ]*\]?|\])?", r"(?:[-+*/^.@]*=(?!=)|<-)"
    changes = rf"[^%#]*(?<![\w.]){re.escape(name)}\s*{part}\s*{assigned}"
    for at, line in lines[last:]:
        if re.match(changes, line):
            raise InputError(
                f"line {at}: it changes {name}, and fba runs no code. Save the result."
            )
    return [(lines[first][0], rest), *lines[first + 1 : last]]
