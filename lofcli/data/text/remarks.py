"""Remarks about lines of a text file, such as skipped comments, which become one notice for each kind."""

from collections import Counter
from collections.abc import Sequence

from lofcli.arrays import Ints
from lofcli.data.table import ROWS_SHOWN
from lofcli.errors import Notice

_WORDING = {
    "titles_skipped": "Skipped above the header (--skip-rows overrides this)",
    "units_skipped": "Skipped as the units of the columns",
    "footer_skipped": "Skipped as notes or totals below the table",
    "totals_skipped": "Skipped, as the numbers are totals or other summaries of other rows",
    "totals_kept": "Read as data, but remove them if they are totals of other rows",
    "hidden_rows_kept": "Read as data, although hidden or filtered in the sheet (delete any to leave out)",
    "comments_skipped": "Skipped as a comment",
    "header_repeated": "Skipped as a repeat of the header",
    "header_reordered": "Skipped as a header in another order, by which the rows under it were read",
    "empty_rows_skipped": "Skipped for having separators but no values",
    "hash_rows_kept": "Read as data, although starting with '#'",
    "rows_in_quotes": "Read as one row, although a quoted cell runs over lines that look like rows",
    "uneven_rows": "Check for shifted cells, as the number of separators is not that of the other rows",
}


class Remarks:
    """The first lines and the count of each kind of remark.

    A kind is a notice's code, or a number of cells in a row. Rows without the commonest number get a notice.
    """

    def __init__(self) -> None:
        self.first: dict[str | int, list[int]] = {}
        self.counts = Counter[str | int]()

    def add(self, kind: str | int, lines: Sequence[int] | Ints, count: int = 0) -> None:
        if len(lines):
            self.first[kind] = sorted([*self.first.get(kind, ()), *map(int, lines[:ROWS_SHOWN])])[:ROWS_SHOWN]
            self.counts[kind] += count or len(lines)

    def include(self, other: "Remarks", lines_above: int = 0) -> None:
        """Add the remarks about a part of the text that has `lines_above` lines before it."""
        for kind, lines in other.first.items():
            self.add(kind, [line + lines_above for line in lines], other.counts[kind])

    @property
    def widths(self) -> list[int]:
        return sorted(kind for kind in self.counts if isinstance(kind, int))

    def notices(self) -> list[Notice]:
        told = Remarks()
        told.include(self)
        for width in sorted(self.widths, key=lambda width: -self.counts[width])[1:]:
            told.add("uneven_rows", self.first[width], self.counts[width])
        return [told._notice(code) for code in _WORDING if code in told.first]

    def _notice(self, code: str) -> Notice:
        count, shown = self.counts[code], ", ".join(map(str, self.first[code]))
        more = f" and {count - ROWS_SHOWN:,} more" if count > ROWS_SHOWN else ""
        return Notice(code, f"{_WORDING[code]}: line{'s' if count > 1 else ''} {shown}{more}.")
