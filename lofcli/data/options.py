"""What the user may say about a file, in place of what the reader detects."""

import re
from dataclasses import dataclass

from lofcli.errors import LofError

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_DATE_DIRECTIVES = set("aAbBdfGHIjmMpSuUVwWyYzZ")


@dataclass(frozen=True)
class ReadOptions:
    """None leaves the choice to the reader. `na` adds to the usual words for a missing value."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    na: tuple[str, ...] = ()
    date_format: str | None = None

    def __post_init__(self) -> None:
        for name in ("sep", "decimal", "encoding", "date_format"):
            if not isinstance(value := getattr(self, name), str | None):
                raise LofError(f"--{name.replace('_', '-')} takes text, not {value!r}.")
        if self.sep is not None:
            object.__setattr__(self, "sep", _separator(self.sep))
        object.__setattr__(self, "na", _missing_words(self.na))
        if self.decimal not in (None, ".", ","):
            raise LofError(f"--decimal takes '.' or ',', not '{self.decimal}'.")
        if self.skip_rows is not None and (type(self.skip_rows) is not int or self.skip_rows < 0):
            raise LofError(f"--skip-rows takes a number of lines, 0 or more, not {self.skip_rows!r}.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.date_format is not None:
            _check_date_format(self.date_format)


def _separator(given: str) -> str:
    sep = SEPARATOR_NAMES.get(given.lower(), given)
    if len(sep) != 1 or sep.isalnum() or sep in '"\r\n\0':
        raise LofError(f"--sep takes one punctuation character, 'tab' or 'space', not {given!r}.")
    return sep


def _missing_words(given: object) -> tuple[str, ...]:
    words = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(word, str | int | float) for word in words):
        raise LofError(f"--na takes words or numbers that stand for a missing value, not {given!r}.")
    return tuple(str(word).strip() for word in words)


def _check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise LofError(
            f"--encoding does not know '{encoding}'. Common ones are utf-8, utf-16, cp1252 and cp1251."
        ) from None


def _check_date_format(pattern: str) -> None:
    directives = re.findall("%(.?)", pattern.replace("%%", ""))
    used = set(directives)
    if not used or not used <= _DATE_DIRECTIVES or len(used) < len(directives):
        raise LofError(f"--date-format takes a strptime pattern such as '%d/%m/%Y', not '{pattern}'.")
