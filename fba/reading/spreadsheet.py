"""A matrix from a CSV file, as spreadsheets in any locale save it."""

import csv
import re
from dataclasses import dataclass

from fba.errors import InputError
from fba.text import number, same_spelling

_NUMERIC = re.compile(r"[(+\-\u2212]?[0-9.,]*[0-9][0-9.,' \u00a0\u202f]*([eEdD][+-]?[0-9]+)?[%)]?")
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#?n/?a|null|none|[-?]+", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass(frozen=True)
class Sheet:
    readings: list[list[list[float]]]  # one matrix, or two if a comma could be either thing
    labels: list[list[str]]  # the header rows and the column of row names


def read_sheet(text: str, name: str) -> Sheet:
    lines = [
        (at, line)
        for at, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t;,|"') and not re.match(r"\s*([#%](\s|$)|sep=|```)", line)
    ]
    last = re.sub(r'"[^"]*"', "", lines[-1][1]) if lines else ""
    delimiter = next((d for d in ";\t|" if d in last), None)
    if delimiter is None:
        spaced_decimals = re.search(r"[0-9],[0-9]+ +[-+0-9]|[0-9] +[-+]?[0-9]+,[0-9]", last)
        delimiter = "," if "," in last and not spaced_decimals else " "
    try:
        rows = [(at, _cells(line, delimiter)) for at, line in lines]
    except csv.Error as error:
        raise InputError(f"{name} is not CSV ({error}). Save it again.") from None
    labels = []
    while rows and not any(map(_looks_numeric, rows[0][1])):
        labels.append([same_spelling(cell) for cell in rows.pop(0)[1] if cell])
    if not rows:
        raise InputError(f"{name} holds no numbers. Save the matrix with one row per line.")
    if all(len(cells) > 1 and not _looks_numeric(cells[0]) for _, cells in rows):
        labels.append([same_spelling(cells.pop(0)) for _, cells in rows])
    if delimiter == "," and all(len(cells) <= 2 for _, cells in rows):
        return Sheet(_one_or_two_columns(rows, name), labels)
    return Sheet([_values(rows, name, delimiter)], labels)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _looks_numeric(cell: str) -> bool:
    """Whether a cell stands where a number should, and so is no heading."""
    return number(cell) is not None or bool(_NUMERIC.fullmatch(cell) or _MISSING.fullmatch(cell))


def _one_or_two_columns(rows: list[tuple[int, list[str]]], name: str) -> list[list[list[float]]]:
    """`0,5` is two numbers, or one with a decimal comma: give each reading that is possible."""
    joined = [(at, [",".join(cells)]) for at, cells in rows]
    decimal = r"[+\-\u2212]?[0-9]+(,[0-9]+)?([eE][+-]?[0-9]+)?"
    if not all(re.fullmatch(decimal, cells[0]) for _, cells in joined):
        return [_values(rows, name, ",")]
    column = _values(joined, name, ";")
    if any(len(cells) == 1 or re.match("0[0-9]", cells[1]) for _, cells in rows):
        return [column]
    return [_values(rows, name, ","), column]


def _values(rows: list[tuple[int, list[str]]], name: str, delimiter: str) -> list[list[float]]:
    cells = [(at, cell) for at, row in rows for cell in row]
    commas = [(at, cell) for at, cell in cells if "," in cell]
    pointed = any("." in cell for _, cell in cells)
    could_be_thousands = delimiter != ";" and all(_THOUSANDS.fullmatch(c) for _, c in commas)
    if commas and (pointed or could_be_thousands):
        at, cell = commas[0]
        raise InputError(
            f"{name}, line {at}: the comma in {cell!r} could mark decimals or thousands. "
            "Save with one kind of decimal mark and no thousands separators."
        )
    matrix = []
    for at, row in rows:
        values = [number(cell.replace(",", ".")) for cell in row]
        if None in values:
            cell = row[values.index(None)]
            raise InputError(f"{name}, line {at}: {cell!r} is not a number. Write it plainly.")
        if len(row) != len(rows[0][1]):
            raise InputError(
                f"{name}, line {at}: {len(row)} numbers, where line {rows[0][0]} has "
                f"{len(rows[0][1])}. Give every row the same length."
            )
        matrix.append([value for value in values if value is not None])
    return matrix
