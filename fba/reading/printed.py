"""A matrix as text: typed, or printed or saved by MATLAB, Octave, NumPy, pandas, R or Julia."""

import re
from dataclasses import replace
from decimal import Decimal
from functools import partial

from fba.errors import InputError
from fba.reading.numbers import EXACT, plainly, value_of
from fba.reading.octave import is_saved_by_octave, read_octave
from fba.reading.session import variable_in
from fba.reading.table import Line, Reading, read_table

_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]+([!?,;\t]|$))(?!#*([,;\t]|$)))")  # but not #N/A or ###
_DECORATION = re.compile(
    r"""sep=.|```.*|[-:|+ ]*---[-:|+ ]*|[\s;,|"]*|>>+|Diagonal[ ]Matrix|<.*>|(Name:.*)?dtype:.*
    |(Continuous|Discrete)-time[ ]state-space[ ]model\.""",
    re.X,
)
_SHAPE = re.compile(
    r"\[?([0-9]+)(?: rows)? ?[x\u00d7] ?([0-9]+)(?: columns\]| [A-Za-z].*)?|([0-9]+)-element .*"
)
_SCALE = re.compile(r"(\S+?) *[*x\u00d7]|Common scale factor is (\S+)")
_COLUMNS = re.compile(r"Columns? ([0-9]+)(?: (?:through|and) ([0-9]+))?:?")
_BRACKETED = re.compile(
    r"(?:(\S+) *\* *)?(?:[\w.]*(?:array|matrix|tensor)\(|[A-Z]\w*(?:\{.*?\})?)?\s*(\[.*\])"
    r"(?:,\s*(?:dtype|shape)=.*)?\)?(\.?'|\.T)?(?: *([*/]) *(\S+?))?\s*;?",
    re.S,
)


def read_matrix_text(
    text: str, variable: str | None, default: str, *, typed: bool
) -> list[Reading]:
    """Every reading. Text that is `typed` in a problem is MATLAB's, so `;` ends a row."""
    if is_saved_by_octave(text):
        return [read_octave(plainly(text), variable, default)]
    lines, dropped = variable_in(plainly(text), variable, default), []
    kept, shape, scale = list[Line](), None, None
    comments: list[str] = []
    for at, line in lines:
        bare = line.strip().rstrip(",;\t")
        if _COMMENT.match(line):
            dropped.append(f"the comment {bare!r:.60}")
            if not kept:
                comments.append(bare)
        elif (
            not kept
            and not scale
            and (found := _SCALE.fullmatch(bare))
            and value_of(found[1] or found[2])
        ):
            scale = found[1] or found[2]
        elif (found := _SHAPE.fullmatch(bare)) and not (kept and bare[0] != "["):
            shape = (int(found[1]), int(found[2])) if found[1] else (int(found[3]), 1)
        elif re.search(r"[\u2026\u22ee\u22f1]|(?<!\.)\.\.\.(?!\s*$)", line) and not _continues(
            line
        ):
            raise InputError(
                f"line {at}: entries are left out here. Print or save the whole matrix."
            )
        elif not _DECORATION.fullmatch(bare):
            kept.append((at, re.sub(r"\s+\\$", "", line)))
    readings = _body(kept, typed, guess=not (typed or shape or scale))
    if re.search(r"(?m)^(Name:.*)?dtype:", text):  # a series of pandas, beside its index
        readings = [replace(r, flat=True) for r in readings if len(r.rows[0]) == 1] or readings
    if shape:
        readings = [
            replace(r, flat=shape[1] == 1)
            for r in readings
            if (len(r.rows), len(r.rows[0])) == shape
        ]
        if not readings:
            raise InputError(f"it announces {shape[0]} x {shape[1]} numbers, and holds others.")
    readings = [
        replace(reading, dropped=(*dropped, *reading.dropped), comments=tuple(comments))
        for reading in readings
    ]
    return _scaled(readings, "*", scale)


def _continues(line: str) -> bool:
    return bool(re.search(r"\.\.\.\s*%", line))


def _scaled(readings: list[Reading], sign: str, text: str | None) -> list[Reading]:
    if text is None:
        return readings
    if not (factor := value_of(text)):
        raise InputError(
            f"the factor {text!r:.40} is not a number above or below 0. Write it plainly."
        )
    apply, note = (EXACT.multiply, "multiplied") if sign == "*" else (EXACT.divide, "divided")
    return [
        replace(
            r,
            rows=[[apply(x, factor) for x in row] for row in r.rows],
            how=(*r.how, f"every entry is {note} by {text}"),
        )
        for r in readings
    ]


def _body(lines: list[Line], typed: bool, guess: bool) -> list[Reading]:
    text = "\n".join(line for _, line in lines).strip()
    if any(_COLUMNS.fullmatch(line.strip()) for _, line in lines):
        return [_in_blocks(lines)]
    if re.search(r"\[ *[0-9]*, *[0-9]*\]", text) and re.search(
        r"(?m)^\s*\[ *[0-9]+,\] |\[,[0-9]+\]", text
    ):  # R's labels
        relabelled = (
            (at, re.sub(r"\[ *([0-9]+),\]", r"\1", re.sub(r"\[,([0-9]+)\]", r"V\1", line)))
            for at, line in lines
        )
        return read_table(list(relabelled), guess=False, delimiters=" ")
    if lines and all(re.match(r"\s*\[[0-9]+\] +[^\s\[]", line) for _, line in lines):
        return [_r_vector(lines)]
    text = re.sub(
        r"\.\.\.[ \t]*(%.*)?\n", " ", re.sub(r"(?:np\.\w+[0-9]+)\(([^()]*)\)", r"\1", text)
    )
    text = re.sub(r"(?m)[ \t]*[%#].*$" if "[" in text else r"(?m)[ \t]+%.*$", "", text)
    if found := _BRACKETED.fullmatch(text):
        readings = _scaled(_scaled(_in_brackets(found[2]), "*", found[1]), found[4], found[5])
        return [_transposed(reading) for reading in readings] if found[3] else readings
    ways = [partial(read_table, lines, guess=guess), partial(_rows, text)]
    one_line = "\n" not in text and re.search(r"[0-9][ ,]+[-+.0-9]", text) and "." in text
    if ";" not in text and not typed:
        return ways[0]()
    first, second = ways[::-1] if typed or one_line else ways
    try:
        return first()
    except InputError as error:
        try:
            return second()
        except InputError:
            raise error from None


def _rows(text: str) -> list[Reading]:
    """Rows that end in `;` or with their line."""
    lines = [(at, row) for at, line in enumerate(text.split("\n"), 1) for row in line.split(";")]
    readings = read_table(
        [line for line in lines if line[1].strip()], guess=False, delimiters="\t, "
    )
    if ";" in text and any(reading.dropped for reading in readings):
        raise InputError(f"{text!r:.60} holds words among its numbers. Write them plainly.")
    return readings


def _in_brackets(text: str) -> list[Reading]:
    body = text[1:-1].strip()
    if "[" in body or "]" in body:  # a bracket for each row, which may be wrapped
        whole = body if body.startswith("[") else text
        side_by_side = re.search(r"[,;][^\[\]]*\] *\[", whole)  # columns, in Julia and MATLAB
        if side_by_side or re.sub(r"\[[^\[\];]*\]|[\s,;]", "", whole):
            raise InputError("its brackets do not give a list of rows.")
        return _plain([re.sub(r"[\s,]+", " ", row) for row in re.findall(r"\[([^\[\]]*)\]", whole)])
    spaced = re.sub(r",\s+", " ", body)
    if re.search(
        r"[0-9],0[0-9]|(?<![0-9.])0,[0-9]{2}|[0-9],[0-9]+ +[-+0-9]|[0-9] +[-+]?[0-9]+,[0-9]", spaced
    ):
        return _rows(spaced)  # the commas may be decimal
    rows = [row.replace(",", " ") for row in re.split("[;\n]", body) if row.strip(" ,\t")]
    # NumPy wraps a long vector where MATLAB would begin a row.
    wrapped = _plain([" ".join(rows)]) if len(rows) > 1 and ";" not in body else []
    try:
        return _plain(rows) + [replace(r, how=("it is one row, wrapped",)) for r in wrapped]
    except InputError:
        if len(rows[-1].split()) < len(rows[0].split()) > 3 and wrapped:
            return wrapped
        raise


def _plain(rows: list[str]) -> list[Reading]:
    """Rows of numbers and nothing else."""
    for word in (word for row in rows for word in row.split() if value_of(word) is None):
        raise InputError(f"{word!r:.40} is not a number. Write it plainly.")
    return read_table(list(enumerate(rows, 1)), guess=False, delimiters=" ")


def _transposed(reading: Reading) -> Reading:
    return replace(reading, rows=[list(column) for column in zip(*reading.rows, strict=True)])


def _in_blocks(lines: list[Line]) -> Reading:
    """Under `Columns 1 through 6` and the like."""
    starts = [index for index, (_, line) in enumerate(lines) if _COLUMNS.fullmatch(line.strip())]
    rows: list[list[Decimal]] = []
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        found = _COLUMNS.fullmatch(lines[start][1].strip())
        assert found
        block, done = (
            _plain([line for _, line in lines[start + 1 : end]])[0].rows,
            len(rows[0]) if rows else 0,
        )
        if (
            starts[0]
            or (int(found[1]), int(found[2] or found[1])) != (done + 1, done + len(block[0]))
            or len(block) != len(rows or block)
        ):
            raise InputError(f"line {lines[start][0]}: these columns do not continue those before.")
        rows = [[*row, *more] for row, more in zip(rows or [[]] * len(block), block, strict=True)]
    return Reading(rows)


def _r_vector(lines: list[Line]) -> Reading:
    values: list[Decimal] = []
    for at, line in lines:
        first, _, rest = line.strip()[1:].partition("]")
        if int(first) != len(values) + 1:
            raise InputError(f"line {at}: it does not continue the line before.")
        values += _plain([rest])[0].rows[0]
    return Reading([values])
