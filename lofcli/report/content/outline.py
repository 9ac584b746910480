"""A report as plain text and tables, which the terminal, Markdown and HTML each lay out in their own way."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

COMMAND = "$ "
Tone = Literal["passed", "rejected", "error", "neutral"]


@dataclass(frozen=True)
class Listing:
    """A table. Columns are numbers unless listed in `text_columns`; `marked` is a row to point out."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    marked: int | None = None


@dataclass(frozen=True)
class Fact:
    """Each of `items` takes a line, unless they are `packed`, as many to a line as fit.

    An item that starts with `COMMAND` is one to paste, and is never broken.
    """

    label: str
    items: Sequence[str]
    packed: bool = False


@dataclass(frozen=True)
class Outline:
    """`verdict` is a word or two, and `headline` the sentence that follows it.

    `details` are the method's own figures, which come last, or fold away.
    """

    tone: Tone
    verdict: str
    headline: str
    parts: Sequence[Fact | Listing]
    details: Sequence[Fact | Listing] = ()


def printable(text: str) -> str:
    """Spell out what a terminal or a parser would act on, such as escapes, line ends and direction marks."""
    if text.isprintable():
        return text
    return "".join(ascii(character)[1:-1] if _is_active(character) else character for character in text)


def _is_active(character: str) -> bool:
    is_control = unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in "\ufffe\uffff"
    return is_control or "\u202a" <= character <= "\u202e" or "\u2066" <= character <= "\u2069"
