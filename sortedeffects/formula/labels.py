"""How R prints numbers and sorts text, which decides the names and order of levels."""

from __future__ import annotations

import math
import numbers
import unicodedata

# The default order of the Unicode Collation Algorithm. Letters follow, by code point.
_BEFORE_LETTERS = (
    "\t\n\v\f\r _-\u2013\u2014,;:!?.'\u2018\u2019\"\u201c\u201d()[]{}§@*/\\&#%`^°+±<=>|~≤≥¢$£¥€"
    "0123456789"
)
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304"
_RANKS = {ord(character): rank for rank, character in enumerate(_BEFORE_LETTERS)}
# Letters that sort as marked forms of others, though Unicode does not decompose them.
_MARKED = str.maketrans(
    {"ø": "o\u0338", "ł": "l\u0335", "đ": "d\u0335", "æ": "a\u036fe", "œ": "o\u036fe"}
)


def format_number(number: float) -> str:
    """A number as R's ``as.character`` prints it: up to 15 digits, in the shorter notation.

    Examples
    --------
    >>> [format_number(x) for x in (0.1 + 0.2, 2.0, 1e5, 100000, 1 / 3)]
    ['0.3', '2', '1e+05', '100000', '0.333333333333333']
    """
    if isinstance(number, numbers.Integral):
        return str(int(number))
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    if number == 0:
        return "0"
    mantissa, exponent = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed, scientific = f"{number:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def collation_key(text: str) -> tuple[str, list[int], str]:
    """Sorts text as R does in an English locale: by letter, then accent, then lower case first."""
    letters, accents = text.lower(), []
    if not text.isascii():
        marked = unicodedata.normalize("NFKD", text).casefold().translate(_MARKED)
        letters = "".join(c for c in marked if not unicodedata.combining(c))
        if letters != marked:
            accents = [
                unicodedata.combining(c) and (_ACCENTS.find(c) + 1 or ord(c)) for c in marked
            ]
    return letters.translate(_RANKS), accents, text.swapcase()
