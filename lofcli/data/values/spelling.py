"""How numbers, dates and missing values are spelled. The patterns suit both `re` and Arrow's RE2."""

import re
from collections.abc import Iterable

_MISSING = ("NA", "N/A", "N.A.", "#N/A", "#NA", "<NA>", "NaN", "-NaN", "NaT", "Null", "None", "Missing", ".")
MISSING_WORDS = frozenset(
    spelling for word in _MISSING for spelling in (word, word.lower(), word.upper(), word.title())
) | {"\\N", "#NULL!"}

SPACES = " \xa0\u2009\u202f"
MINUS_SIGNS = "−–‒‐‑－"
CURRENCY = (
    "(?:US|CA|AU|NZ|HK|[ACRS])?[$]|[€£¥￥₹₩₽₺₪₫₴₦₱฿¢円元]|zł|Kč|kr[.]?"
    "|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|RUB"
)


def number_pattern(decimal: str) -> str:
    """The pattern of a bare number with this decimal mark. Indian grouping (1,23,456) counts too."""
    other = "," if decimal == "." else "[.]"
    grouped = f"[1-9][0-9]{{0,2}}(?:(?:{other}[0-9]{{3}})+|(?:[{SPACES}'’][0-9]{{3}})+)"
    if decimal == ".":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    digits = f"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]+|[dD][-+][0-9]+)?|(?i:inf|infinity|∞))"


NUMBER = {decimal: number_pattern(decimal) for decimal in ".,"}
# A number spelled like 1.234 is either that or 1234, depending on the decimal mark.
AMBIGUOUS_NUMBER = "[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"

_MONTH = (
    "(?i:jan(?:uary?)?|feb(?:ruary?)?|mar(?:ch)?|apr(?:il)?|may|jun[ei]?|jul[yi]?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
WEEKDAY = "(?i:mon|tue|wed|thu|fri|sat|sun)[a-zA-Z]{0,6}[.]?,? +"
_DAY = "[0-9]{1,2}(?:st|nd|rd|th)?"
_YEAR = "(?:[0-9]{4}|[0-9]{2})"
_FULL_YEAR = "(?:1[5-9]|2[01])[0-9]{2}"
_DATE_SHAPES = (
    "[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}",
    "[0-9]{4}[年년] ?[0-9]{1,2}[月월](?: ?[0-9]{1,2}[日일])?",
    f"[0-9]{{1,2}}[-/.] ?[0-9]{{1,2}}[-/.] ?{_YEAR}",
    f"{_DAY}[-/. ]*{_MONTH}[-/., ]*{_YEAR}",
    f"{_MONTH}[-/. ]+{_DAY}[-/., ]+{_YEAR}",
    f"{_FULL_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}",
    f"{_FULL_YEAR}[-/][01][0-9]",
    f"[01]?[0-9]/{_FULL_YEAR}",
    # Jan-24 and 24-Jan are dates too, although they cannot be read without a pattern.
    f"{_MONTH}[-/. ]+{_YEAR}",
    f"{_DAY}-{_MONTH}",
    f"{_FULL_YEAR}[-/ ]?[Qq][1-4]|[Qq][1-4][-/ ]?{_FULL_YEAR}",
    f"{_FULL_YEAR}[- ]?W[0-9]{{1,2}}(?:-?[1-7])?",
)
DATE = f"(?:{WEEKDAY})?(?:{'|'.join(_DATE_SHAPES)})"
CLOCK = f"[0-9]{{1,4}}:[0-5][0-9](?::[0-5][0-9](?:[.,][0-9]+)?)?(?:[{SPACES}]?[AaPp][Mm])?"
# A time without a date may also be 02:15.0, negative, or a duration as pandas and Python print it.
TIME = f"(?:-?[0-9]{{1,6}} days?,? [+]?|-)?{CLOCK}|-?[0-9]{{1,4}}:[0-5][0-9][.,][0-9]+"
ZONE = "(?:Z|UTC|GMT|(?:UTC|GMT)?[-+][0-9]{2}(?::?[0-9]{2})?)"

_DECORATION = re.compile(f"{CURRENCY}|[%()]")
_MINUS = re.compile(f"[{MINUS_SIGNS}]")
# This and the patterns for numbers are slow to compile, so that waits until a file needs them.
_MOMENT = f"{DATE}(?:[T, ]+{CLOCK} ?{ZONE}?)?|{TIME}"


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which a cell is a number."""
    bare = _DECORATION.sub("", _MINUS.sub("-", cell)).strip()
    return {decimal for decimal, pattern in NUMBER.items() if re.fullmatch(pattern, bare)}


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so unlikely to be a name."""
    return any(map(str.isdigit, cell)) and bool(decimal_marks(cell) or re.fullmatch(_MOMENT, cell))


def evident_decimal(columns: Iterable[Iterable[str]]) -> str | None:
    """The decimal mark of the columns that can be read in one way only, if they agree."""
    cached: set[str] = set()
    for column in columns:
        readings = [decimal_marks(cell) for cell in column if cell and cell not in MISSING_WORDS]
        if len(possible := {".", ","}.intersection(*readings)) == 1:
            cached |= possible
    return cached.pop() if len(cached) == 1 else None
