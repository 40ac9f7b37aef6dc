"""Rows of cells, and each way in which they can be read as a matrix.

Nothing is decided here: where the text can mean two things, both readings are returned, and the
shape that is needed settles it or the text is refused.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

from fba.errors import InputError
from fba.reading.numbers import is_label, value_of

Line = tuple[int, str]
Row = tuple[int, list[str]]

DECIMALS = "the commas mark decimals"
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+")
_SCALING = re.compile(
    r"(?i)scale|times|multipl|factor|thousand|million|percent|divide|[0-9]e[-+]?[0-9]|10\^"
    r"|(?<![0-9] )(?<!\w)([*/\u00d7] *[0-9]|x +[0-9]|x0\.|x100|(?<!x9 )x10\b)|[0-9] *\*"
)


@dataclass(frozen=True)
class Reading:
    rows: list[list[Decimal]]
    how: tuple[str, ...] = ()  # the assumptions that set it apart from other readings
    dropped: tuple[str, ...] = ()  # what else the user should be told
    labels: tuple[list[str], ...] = ()  # the headings, and the names of the rows
    flat: bool = False  # a vector, which is as much a row as a column
    guessed: bool = False  # numbers were taken for labels
    comments: tuple[str, ...] = ()  # those above the numbers

    def but(self, rows: list[list[Decimal]], how: str) -> "Reading":
        return replace(self, rows=rows, how=(*self.how, how), guessed=True)


def read_table(lines: list[Line], *, guess: bool, delimiters: str = ";\t|, ") -> list[Reading]:
    """With `guess`, whole numbers that count the rows or columns may be their labels."""
    counted = [re.sub(r'"[^"]*"', "0", line) for _, line in lines if re.search("[0-9]", line)]
    sample = max(counted[::-1], key=lambda line: len(re.findall("[0-9]+", line)), default="")
    found = [d for d in delimiters if d in sample.strip(" ")]
    # A comma between digits may be a decimal mark, with spaces or nothing to part the cells.
    tried = [",", " "] if found[:1] == [","] else found[:1] or [" "]
    if tried[0] == "," and any(re.fullmatch(r'"?[^\W0-9]\w*"?,\S+', line) for _, line in lines):
        tried = [","]  # it follows a name
    readings, errors = [], []
    for delimiter in tried:
        try:
            readings += _with_delimiter(lines, delimiter, guess)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    # A spreadsheet writes 1, not 1,0: a second column with a zero in it is a real column.
    pairs = len(tried) > 1 and len(readings[0].rows[0]) == 2 and DECIMALS not in readings[0].how
    if pairs and not all(row[1] for row in readings[0].rows):
        return [reading for reading in readings if DECIMALS not in reading.how]
    return readings


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    line = line.strip().removeprefix("|") if delimiter == "|" else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"it is not CSV ({error}). Save it again.") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _with_delimiter(lines: list[Line], delimiter: str, guess: bool) -> list[Reading]:
    rows = [(at, cells) for at, line in lines if (cells := _cells(line, delimiter))]
    if delimiter == "\t" and any(
        " " in c and all(map(_is_number, c.split())) for _, cells in rows for c in cells
    ):
        return _with_delimiter(lines, " ", guess)
    body, headings, dropped = _parts(rows, delimiter)
    notes = [cells[-1] for _, cells in body if len(cells) == len(headings) > 1]
    if len(notes) == len(body) > 1 and all(is_label(c) and not _SCALING.search(c) for c in notes):
        body, dropped = (
            [(at, cells[:-1]) for at, cells in body],
            [*dropped, f"the column {headings.pop()!r:.40}"],
        )
    body, names = _without_row_names(body, headings)
    dropped += [f"the headings {', '.join(filter(None, headings))!r:.60}"] * bool(headings)
    dropped += [f"the row names {', '.join(names)!r:.60}"] * bool(names)
    if (
        headings
        and not names
        and len(headings) != len(body[0][1])
        and all(map(_is_number, headings[1:] or ["a"]))
    ):
        raise InputError(
            f"line {body[0][0]}: its length is not that of the line before. Give every row "
            "the same length."
        )
    readings = []
    for values, how in _values(body, delimiter):
        reading = Reading(values, how, tuple(dropped), (headings, names))
        readings.append(reading)
        if guess and not names:
            readings += _guesses(reading, [cells for _, cells in body], bool(headings))
    return readings


def _is_number(cell: str) -> bool:
    return value_of(_pointed(cell, ".")) is not None


def _pointed(cell: str, comma: str) -> str:
    return cell if "/" in cell else re.sub("(?<=[0-9]),(?=[0-9])", comma, cell)


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(first + at) for at in range(len(cells))] for first in starts)


def _parts(rows: list[Row], delimiter: str) -> tuple[list[Row], list[str], list[str]]:
    """The rows of numbers, the headings over them, and what was dropped around them."""
    dropped, headings = [], list[str]()

    def is_text(cells: list[str], width: int) -> bool:
        if all(is_label(cell) or not cell for cell in cells):
            return True
        # Such as `Table 1`, if it cannot be a row with a name.
        whole = all(
            is_label(c)
            or re.fullmatch(r"\W*[0-9]+([-/:.x][0-9]+){2,}\W*|\W*[0-9]+(x[0-9]+)?\W*|[-:]", c)
            for c in cells
        )
        return (
            delimiter == " "
            and is_label(cells[0])
            and whole
            and len(cells) not in (width, width + 1)
        )

    widths = [sum(map(_is_number, cells)) for _, cells in rows]
    width, rows = max(widths, default=0), list(rows)
    for end in (0, -1):
        while rows and is_text(rows[end][1], width):
            at, cells = rows.pop(end)
            text = " ".join(filter(None, cells))
            if _SCALING.search(text):
                raise InputError(
                    f"line {at}: {text!r:.60} may scale the numbers. Scale them, and remove it."
                )
            if end and delimiter != " " and len(cells) >= width > 1 and all(cells):
                raise InputError(f"line {at}: {cells[0]!r:.40} is not a number. Write it plainly.")
            if not end and headings:
                dropped.append(f"the line {' '.join(filter(None, headings))!r:.60}")
            headings = headings if end else cells
            dropped += [f"the line {text!r:.60}"] * bool(end)
    if not rows:
        raise InputError("it holds no numbers. Give the matrix with one row per line.")
    if not any(cells[0] for _, cells in rows):  # the table begins in a later column
        return _parts(
            [(at, cells[1:]) for at, cells in [*[(0, headings)] * bool(headings[1:]), *rows]],
            delimiter,
        )
    first, rest = rows[0][1], rows[1:]
    corner = bool(rest) and not first[0] and all(cells[0] for _, cells in rest)
    if rest and (corner or len(first) + 1 == len(rest[0][1])) and _counts(first[corner:]):
        dropped += [f"the line {' '.join(headings)!r:.60}"] * bool(headings)
        headings, rows = first, rest
    return _side_by_side(rows, headings), headings, dropped


def _side_by_side(rows: list[Row], headings: list[str]) -> list[Row]:
    """R and pandas print a wide matrix in blocks, each with its headings and the row names."""
    name = rows[0][1][0]
    starts = [
        i
        for i in range(1, len(rows) - 1)
        if rows[i + 1][1][0] == name and len(rows[i + 1][1]) == len(rows[i][1]) + 1
    ]
    if not (starts and len(headings) + 1 == len(rows[0][1])):
        return rows
    joined = [(at, list(cells)) for at, cells in rows[: starts[0]]]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
        block = rows[start + 1 : end]
        headings += rows[start][1]
        if [cells[0] for _, cells in block] != [cells[0] for _, cells in joined] or not (
            all(map(is_label, headings)) or _counts(headings)
        ):
            raise InputError(f"line {rows[start][0]}: this block does not continue the one before.")
        for (_, cells), (_, more) in zip(joined, block, strict=True):
            cells += more[1:]
    return joined


def _without_row_names(body: list[Row], headings: list[str]) -> tuple[list[Row], list[str]]:
    names, width = [cells[0] for _, cells in body], len(body[0][1])
    if not all(len(cells) > 1 for _, cells in body):
        return body, []
    marked = bool(headings) and (
        (not headings[0] and len(headings) == width) or len(headings) + 1 == width
    )
    sure = marked and not headings[0]
    named = all(map(is_label, names)) and len(set(names)) == len(names)
    if len(body) == 1 and re.search(r"\s[-+]?[0-9]*\.[0-9]+$", names[0]):
        named = False  # as in `about 0.5`, it is the first entry
    # Under one heading alone, which may be a title, counting rows are left to `_guesses`.
    if named or (
        marked
        and _counts(names)
        and (sure or len(headings) > 1 or _counts(headings) or headings == ["V1"])
    ):
        return [(at, cells[1:]) for at, cells in body], names
    if sure or (marked and _counts(headings)):
        raise InputError(
            f"line {body[0][0]}: the first column has no heading, so it seems to name the rows, "
            "but it does not count them in order. Remove it, or give it a heading."
        )
    return body, []


def _values(
    body: list[Row], delimiter: str
) -> Iterator[tuple[list[list[Decimal]], tuple[str, ...]]]:
    cells = [(at, cell) for at, row in body for cell in row]
    commas = [(at, cell) for at, cell in cells if "," in cell and _is_number(cell.replace(",", ""))]
    if commas and any("." in cell for _, cell in cells):
        raise InputError(
            f"line {commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or thousands. "
            "Use one kind of decimal mark, and no thousands separators."
        )
    for at, cell in cells if delimiter == "," else ():
        if re.fullmatch("0[0-9]+(e[-+]?[0-9]+)?", cell, re.I):
            raise InputError(
                f"line {at}: {cell!r} seems to follow a decimal comma. Use decimal points."
            )
    if not commas:
        yield _matrix(body, "."), ("the commas separate columns",) * (delimiter == ",")
        return
    yield _matrix(body, "."), (DECIMALS,)
    if delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        yield _matrix(body, ""), ("the commas mark thousands",)


def _matrix(body: list[Row], comma: str) -> list[list[Decimal]]:
    matrix = []
    for at, cells in body:
        values = [value_of(_pointed(cell, comma)) for cell in cells]
        for cell in (cell for cell, value in zip(cells, values, strict=True) if value is None):
            raise InputError(f"line {at}: {cell!r:.40} is not a number. Write it plainly.")
        if len(cells) != len(body[0][1]):
            raise InputError(
                f"line {at}: {len(cells)} numbers, where line {body[0][0]} has {len(body[0][1])}. "
                "Give every row the same length."
            )
        matrix.append([value for value in values if value is not None])
    return matrix


def _guesses(reading: Reading, cells: list[list[str]], has_headings: bool) -> Iterator[Reading]:
    rows, first = reading.rows, [row[0] for row in cells]
    if not has_headings and len(rows) > 1 and _counts(cells[0], (0, 1)[: len(cells[0])]):
        yield reading.but(rows[1:], "the first row numbers the columns")
    decimals = all(re.search("[.,e]", cell) for cell in cells[0][1:])
    if len(rows[0]) > 1 and (_counts(first) if len(rows) > 1 else first == ["0"] and decimals):
        yield reading.but([row[1:] for row in rows], "the first column numbers the rows")
