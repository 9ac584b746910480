"""Split lines of text into cells, keeping their line numbers."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# The default of 128 kB would let a long text in an unused column stop the read.
csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))

# A quoted cell, which may stay open at the end of the line; else a run of blanks.
_QUOTED_OR_BLANKS = re.compile(r'((?<![^ \t])"(?:[^"]|"")*+"?)|[ \t]+')


class Record(NamedTuple):
    """The cells of one row. `line` and `last_line` differ where a quoted cell holds line breaks."""

    line: int
    last_line: int
    cells: list[str]


def split_records(lines: Sequence[str], sep: str, first_line: int = 1) -> Iterator[Record]:
    """Split lines into records of trimmed cells. A space as `sep` stands for any run of spaces and tabs."""
    taken = 0

    def feed() -> Iterator[str]:
        for number, line in enumerate(lines):
            if number == taken and line.startswith("#") and line.count('"') % 2:
                line = line.replace('"', "'")  # A lone quote in a comment opens nothing.
            if sep == " ":
                line = _single_spaced(line, is_in_quotes=number != taken)
            yield line + "\n"

    reader = csv.reader(feed(), delimiter=sep, skipinitialspace=True)
    for cells in reader:
        record = Record(first_line + taken, first_line + reader.line_num - 1, [c.strip() for c in cells])
        taken = reader.line_num
        yield record


def _single_spaced(line: str, is_in_quotes: bool) -> str:
    """One space between cells and none around them, with quoted text left as it is."""
    if not is_in_quotes and '"' not in line:
        return line.replace("\t", " ").strip()
    text = '"' + line if is_in_quotes else line.lstrip()
    spaced = _QUOTED_OR_BLANKS.sub(lambda found: found[1] or " " * (found.end() < len(text)), text)
    return spaced[1:] if is_in_quotes else spaced


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def folded_names(cells: Sequence[str]) -> list[str]:
    """The names of a header, for comparing it with another whatever their case."""
    return [cell.casefold() for cell in cells[: filled_width(cells)]]
