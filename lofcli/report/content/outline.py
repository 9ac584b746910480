"""The structure of a report, which the terminal, Markdown and HTML each lay out in their own way."""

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
    """A label with one or more items of text.

    Each item takes a line, unless they are `packed`, as many to a line as fit. An item that starts with
    `COMMAND` is a command to paste, and is never wrapped.
    """

    label: str
    items: Sequence[str]
    packed: bool = False


@dataclass
class Outline:
    """A whole report. `verdict` is a word or two, and `headline` the sentence that follows it.

    `details` are the technical parts, which come last, or in HTML are folded away. A fact with no items is
    left out.
    """

    tone: Tone
    verdict: str
    headline: str
    parts: Sequence[Fact | Listing]
    details: Sequence[Fact | Listing] = ()

    def __post_init__(self) -> None:
        self.parts = [part for part in self.parts if isinstance(part, Listing) or part.items]
        self.details = [part for part in self.details if isinstance(part, Listing) or part.items]


def printable(text: str) -> str:
    """Escape the characters that a terminal or a parser would act on: controls and direction marks."""
    if text.isprintable():
        return text
    return "".join(ascii(character)[1:-1] if _is_active(character) else character for character in text)


def _is_active(character: str) -> bool:
    is_control = unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in "\ufffe\uffff"
    return is_control or "\u202a" <= character <= "\u202e" or "\u2066" <= character <= "\u2069"
