"""Split lines of text into cells, keeping their line numbers."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# The default of 128 kB would let a long text in an unused column stop the read.
csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))

_QUOTED_OR_TAB = re.compile(r'("[^"]*")|\t')


class Record(NamedTuple):
    """`line` and `last_line` differ where a quoted cell holds line breaks."""

    line: int
    last_line: int
    cells: list[str]


def split_records(lines: Sequence[str], sep: str, first_line: int = 1) -> Iterator[Record]:
    """Cells are trimmed. A space as separator stands for any run of spaces and tabs."""
    taken = 0

    def feed() -> Iterator[str]:
        for number, line in enumerate(lines):
            if number == taken and line.startswith("#") and line.count('"') % 2:
                line = line.replace('"', "'")  # A lone quote in a comment opens nothing.
            if sep == " ":
                line = _QUOTED_OR_TAB.sub(lambda m: m[1] or " ", line) if "\t" in line else line
                line = line.strip()
            yield line + "\n"

    reader = csv.reader(feed(), delimiter=sep, skipinitialspace=True)
    for cells in reader:
        record = Record(first_line + taken, first_line + reader.line_num - 1, [c.strip() for c in cells])
        taken = reader.line_num
        yield record


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width
