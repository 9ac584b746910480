"""The options that override what the reader detects about a file."""

import re
from dataclasses import dataclass
from typing import Annotated

from lofcli.options.declaration import declared, reading
from lofcli.options.kinds import TEXT, Kind, checked, text, texts, whole

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_DATE_DIRECTIVES = set("aAbBdfGHIjmMpSuUVwWyYzZ")


def _is_separator(sep: str) -> bool:
    return len(sep) == 1 and not sep.isalnum() and sep not in '"\r\n\0'


def _is_encoding(name: str) -> bool:
    try:
        return bool("a".encode(name))
    except LookupError:
        return False


def _is_date_format(pattern: str) -> bool:
    directives = re.findall("%(.?)", pattern.replace("%%", ""))
    return 0 < len(directives) == len(_DATE_DIRECTIVES.intersection(directives))


_MARK = "one punctuation character, 'tab' or 'space'"
_SEPARATOR = Kind(checked(_MARK, _is_separator, lambda sep: SEPARATOR_NAMES.get(text(sep).lower(), sep)))
_DECIMAL = Kind(checked("'.' or ','", (".", ",").__contains__, text))
_ENCODING = Kind(checked("an encoding such as utf-8, utf-16, cp1252 or cp1251", _is_encoding, text))
_WORDS = Kind(lambda given: tuple(map(str.strip, texts(given))), "str | Iterable[str]", list[str])
_PATTERN = Kind(checked("a strptime pattern such as '%d/%m/%Y'", _is_date_format, text))


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None leaves the choice to the reader, and `na` adds words for a missing value."""

    # fmt: off
    sep: Annotated[str | None, reading(
        _SEPARATOR, "CHAR", "The separator: a character, tab or space.")] = None
    decimal: Annotated[str | None, reading(_DECIMAL, "CHAR", "The decimal mark.")] = None
    encoding: Annotated[str | None, reading(_ENCODING, "NAME", "The text encoding, such as cp1252.")] = None
    skip_rows: Annotated[int | None, reading(whole(0, 10**9), "N", "Lines above the header.")] = None
    na: Annotated[tuple[str, ...], reading(
        _WORDS, "WORD", "A further word for a missing value. May be repeated.")] = ()
    date_format: Annotated[str | None, reading(
        _PATTERN, "PATTERN", "How dates are written, such as %d/%m/%Y.")] = None
    sheet: Annotated[str | None, reading(
        TEXT, "NAME", "The sheet of a workbook. Default: the one that has the columns.")] = None
    # fmt: on


READING = declared(ReadOptions)
