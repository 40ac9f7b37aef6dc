"""One cell of a matrix: a number in any common spelling, a label, or neither."""

import re
import unicodedata
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal

EXACT = Context(prec=50, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])  # so a scale adds no rounding

_SIGNS = dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
_SPACES = dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
_PLAIN = str.maketrans(
    _SIGNS | _SPACES | {"\u2044": "/", "\u221e": "inf", "\u200b": "", "\ufeff": ""}
)
_SUPERSCRIPT = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_VULGAR = re.compile("(?<![0-9.])([0-9]{0,9})([\u00bc-\u00be\u2150-\u215e])")
_TIMES_TEN = re.compile(
    r"(?<![0-9./^])(?<![/^][-+ ])([0-9.]+) *[x*\u00d7\u00b7\u22c5] *10\^[({]?([-+]?[0-9]+)[)}]?"
)
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[edf][-+]?[0-9]{1,9})?"
_NUMBER = re.compile(
    rf"([-+]?)(?:(inf|infinity|nan)|({_DECIMAL})(?://?({_DECIMAL})|\^[({{]?([-+]?[0-9]{{1,4}})[)}}]?)?)(%?)",
    re.I,
)
_STANDS_FOR_A_NUMBER = re.compile(
    r"(n/?a|null|none|missing|true|false|pi|\u03c0|eps)$|[ol][.,][0-9]|err:"
    r"|(np\.|math\.)?(sqrt|exp|log|sin|cos|tan|pi *[*/])\W",
    re.I,
)


def plainly(text: str) -> str:
    """With typographic signs, digits, exponents and fractions spelt in ASCII."""

    def fraction(found: re.Match[str]) -> str:
        top, bottom = map(int, unicodedata.normalize("NFKC", found[2]).split("\u2044"))
        return f"{int(found[1] or 0) * bottom + top}/{bottom}"

    text = _SUPERSCRIPT.sub(lambda found: "^" + unicodedata.normalize("NFKC", found[0]), text)
    text = re.sub("[\uff01-\uff5e]", lambda found: chr(ord(found[0]) - 0xFEE0), text)
    text = _VULGAR.sub(fraction, text)
    return _TIMES_TEN.sub(r"\1e\2", text.translate(_PLAIN))


def value_of(cell: str) -> Decimal | None:
    """Of a cell that has been through `plainly`, and has a decimal point if any."""
    if cell == "\u22c5":  # as Julia prints the zeros of a diagonal matrix
        return Decimal(0)
    if not (found := _NUMBER.fullmatch(cell)):
        return None
    sign, special, first, below, power, percent = found.groups()
    first, below = (re.sub("(?i)[df]", "e", part or "1") for part in (first, below))
    value = EXACT.divide(EXACT.power(Decimal(first), int(power or 1)), Decimal(below))
    if not (special or value.is_finite()):
        return None
    value = Decimal(special) if special else value.scaleb(-2 * len(percent), EXACT)
    return value.copy_negate() if sign == "-" else value


def number_in(text: str) -> float | None:
    value = value_of(plainly(text).strip())
    return None if value is None else float(value)


def is_label(cell: str) -> bool:
    """Whether it is clearly no number: it begins with a letter, and does not stand for one."""
    name = re.sub(r"^(?:[(\[{$\\_*< ]|[^\x00-\x7f\w])+", "", cell)  # without markup before it
    return (
        bool(name)
        and name[0].isalpha()
        and value_of(cell) is None
        and not _STANDS_FOR_A_NUMBER.match(name)
    )
