"""Users' text: how its bytes are decoded, and how its names and numbers are read and shown."""

import codecs
import difflib
import gzip
import io
import lzma
import re
import tarfile
import unicodedata
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from fba.errors import InputError, InputWarning
from fba.runtime import check_deadline

MAX_BYTES = 1 << 20
_LINES_UNWATCHED = 4096  # between looks at the deadline

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > min(len(head), 4096) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"{path} is over the limit of {limit >> 20} MB. Is it the right file?")
    return data


def read_text(path: Path, encoding: str | None = None) -> str:
    """Decode a file, with every line ending turned into a newline."""
    data = read_bytes(path)
    chosen = marked_encoding(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is no encoding. Try one such as cp1252.") from None
    except UnicodeError as error:
        if chosen:
            raise InputError(f"{path} is not valid {chosen} ({error}). Save it as UTF-8.") from None
        text, guess = _legacy(data)
        warnings.warn(
            f"{path} is not UTF-8 and was read as {guess}. The numbers are unaffected; "
            "if names look wrong, pass --encoding or save the file as UTF-8.",
            InputWarning,
            stacklevel=2,
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(data: bytes) -> tuple[str, str]:
    """Digits and syntax are the same in every Windows code page, so a wrong guess can only garble
    names. The exception is a two-byte character that ends in what looks like punctuation."""
    if re.search(rb"[\x81-\xfe][\\\[\]{}]", data):
        for encoding in ("cp932", "cp936", "cp950"):
            with suppress(UnicodeError):
                text = data.decode(encoding)
                if text.count("[") == text.count("]") and text.count("{") == text.count("}"):
                    return text, encoding
    western = {
        0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b + 128) for b in range(128, 256)
    }
    return data.decode("utf-8", "surrogateescape").translate(western), "Windows-1252"


def same_spelling(name: str) -> str:
    """One spelling for names that look alike, whether their accents are composed or not."""
    return unicodedata.normalize("NFC", name).strip()


def printable(text: str) -> str:
    """Text that is safe on one line of a terminal or a comment: control characters are escaped."""
    return "".join(
        c.encode("unicode_escape").decode()
        if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp")
        else c
        for c in text
    )


@contextmanager
def opened_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """A file of any size, which may be compressed by gzip or xz."""
    try:
        with ExitStack() as files:
            raw: Any = files.enter_context(path.open("rb"))
            for magic, module in ((b"\x1f\x8b", gzip), (b"\xfd7zXZ", lzma)):
                raw = (
                    files.enter_context(module.open(raw)) if raw.peek(6).startswith(magic) else raw
                )
            if raw.peek(512)[257:262] == b"ustar":  # as Storm packs a single file
                archive = files.enter_context(tarfile.open(fileobj=raw))
                raw = archive.extractfile(next((m for m in archive if m.isfile()), ""))
            encoding = marked_encoding(raw.peek(4096)) or "utf-8"
            yield io.TextIOWrapper(raw, encoding, errors="replace")
    except (
        OSError,
        UnicodeError,
        EOFError,
        KeyError,
        zlib.error,
        lzma.LZMAError,
        tarfile.TarError,
    ) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None


def raw_lines(path: Path, *, whole: bool = False) -> Iterator[tuple[int, str]]:
    """The numbered lines of `opened_text`. Unless `whole`, a very long line comes in pieces."""
    with opened_text(path) as file:
        read = partial(file.readline, -1 if whole else MAX_BYTES)
        for at, line in enumerate(iter(read, ""), 1):
            if not at % _LINES_UNWATCHED:
                check_deadline()
            yield at, line.rstrip("\n")


def numbered_lines(path: Path, comment: str = "#") -> Iterator[tuple[int, str]]:
    """Those that are not blank or comments, stripped."""
    for at, raw in raw_lines(path):
        if (line := raw.strip()) and not line.startswith(comment):
            yield at, line


_NUMBER = re.compile(
    r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?|inf|infinity|nan)", re.I
)


def number(text: str) -> float | None:
    """The value of a number written with a decimal point, or None."""
    text = text.strip().replace("\u2212", "-")
    return float(re.sub("[dD]", "e", text)) if _NUMBER.fullmatch(text) else None


def suggestion(word: str, known: list[str]) -> str:
    """One sentence that offers the nearest known word, or else all of them."""
    known = [option for option in known if option]
    by_folded = {option.casefold(): option for option in reversed(known)}
    if close := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def one_of(name: str, given: str, known: tuple[str, ...]) -> None:
    if given not in known:
        raise InputError(
            f"{name}: {given!r} is unknown here. {suggestion(str(given), list(known))}"
        )


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text
