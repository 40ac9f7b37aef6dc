"""Which column of a signal's table is the time, going by its headings. It must be the first."""

import re
import warnings

from fba.errors import InputError, InputWarning
from fba.reading.table import Reading
from fba.text import same_spelling

_TIME = re.compile(
    r"times?|timestamp|timestep|elapsed|clock|date|datetime|epoch|instant|steps?|ticks?|samples?"
    r"|zeit\w*|temps|tiempo|tempo|tijd|tid|aika|czas|время|时间|時間|時刻|시간"
)
_UNIT = re.compile(
    r"[mµμun]?s|m?secs?|(milli|micro)?seconds?|mins?|minutes?|h|hrs?|hours?|days?|weeks?"
    r"|months?|years?|sekunden?|minuten|stunden?|secondes?|heures?|segundos?|minutos?|horas?"
)
_RATE = re.compile(r"(\b(per|pro|[kcm]?m|rad|deg|kg|l)[ _]|\w ?/ ?)[^\W\d_]+")  # as in m/s

# How surely a heading names the time.
_NAMED, _MENTIONED, _BY_UNIT, _UNKNOWN, _VALUE = 3, 2, 1, 0, -1


def check_time_first(key: str, parameter: str, reading: Reading) -> None:
    """Refuse a table whose labels put the time elsewhere, and warn if they do not say."""
    headings, row_names = reading.labels or ([], [])
    if any(_certainty(name, parameter) == _NAMED for name in row_names):
        raise InputError(f"{key}: a row is the time. Give two columns, with the time first.")
    if not (columns := _two_columns(headings, reading.comments)):
        return
    first, second = (_certainty(heading, parameter) for heading in columns)
    if second > first:
        raise InputError(
            f"{key}: going by its headings, {', '.join(columns)!r:.60}, its second column is the "
            "time. Put that first; or, if it is already, head it `time`."
        )
    if first == second and any(headings):
        message = f"{key}: its first column, {columns[0]!r:.40}, was taken to be the time."
        warnings.warn(message, InputWarning, stacklevel=2)


def _two_columns(headings: list[str], comments: tuple[str, ...]) -> list[str]:
    """NumPy saves the headings as a comment. Where spaces part the cells, a unit is one more."""
    if not any(headings) and comments:
        line = comments[-1].lstrip("#%/ ")
        headings = re.split(r"[,;\t]" if re.search(r"[,;\t]", line) else r"\s+", line)
    columns: list[str] = []
    for cell in filter(None, map(str.strip, headings)):
        if columns and cell[0] in "([" and columns[-1][0] not in "([":
            columns[-1] += f" {cell}"
        else:
            columns.append(cell)
    if len(columns) > 2 and not comments:
        return [columns[0], " ".join(columns[1:])]
    return columns if len(columns) == 2 and not all(map(str.isdigit, columns)) else []


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", same_spelling(text))
    return re.findall(r"[^\W\d_]+", spaced)


def _certainty(heading: str, parameter: str) -> int:
    written, name = _words(heading), [word.casefold() for word in _words(parameter)]
    words = [word.casefold() for word in written]
    if not words:
        return _UNKNOWN
    # A capital T is as often a temperature.
    is_named = written[0] == "t" or _TIME.fullmatch(words[0])
    if words[: len(name)] == name and (words == name or not is_named) and written != ["t"]:
        return _VALUE
    if is_named:
        return _NAMED
    if words[0] == "t" or any(map(_TIME.fullmatch, words)):
        return _MENTIONED
    unit = _words(_RATE.sub("", heading.casefold().replace("_", " ")))[-1:]
    return _BY_UNIT if unit and _UNIT.fullmatch(unit[0]) else _UNKNOWN
