"""A program that turns the workbook on its standard input into tab-separated text, sheet by sheet.

It has a process to itself because calamine aborts when a stray cell makes a sheet too large for memory.
"""

import csv
import io
import json
import re
import sys
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lofcli.data.formats.sheet_markup import Markup, Span, sheet_markup
from lofcli.data.values.spelling import AMBIGUOUS_NUMBER, is_value

# One stray cell can stretch a sheet to billions of cells, so memory and cells are capped.
_MAX_BYTES, _MAX_CELLS = 2**32, 50_000_000
_AMBIGUOUS = re.compile(AMBIGUOUS_NUMBER)
_BREAKS = re.compile("\r\n|[\t\r\n\0]")
_DURATION = re.compile(r"(-?)PT([0-9]{1,9})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S")


def _spell(cell: object, decimal: str) -> str:
    """A cell as text that the reader of delimited text turns back into the same value."""
    if isinstance(cell, float):
        digits = repr(cell).removesuffix(".0").replace(".", decimal)
        # A fourth decimal rules out a thousands separator.
        return digits + "0" if _AMBIGUOUS.fullmatch(digits) else digits
    if isinstance(cell, str) and (parts := _DURATION.fullmatch(cell)):  # OpenDocument's, from 24 hours.
        cell = timedelta(hours=int(parts[2]), minutes=int(parts[3]), seconds=float(parts[4]))
        cell = -cell if parts[1] else cell
    if isinstance(cell, timedelta) and not cell.days:
        return f"0 days {cell}"
    return _BREAKS.sub(" ", str(cell))


def _restore_long_clocks(rows: list[list[Any]]) -> None:
    """Restore elapsed times of 24 hours or more, which arrive as the first dates of Excel's calendar."""
    for at, column in enumerate(zip(*rows, strict=True)):
        kinds = set(map(type, column))
        if time not in kinds or not kinds & {date, datetime}:
            continue
        moments = {
            n: cell if isinstance(cell, datetime) else datetime.combine(cell, time())
            for n, cell in enumerate(column)
            if isinstance(cell, date)
        }
        for n, moment in moments.items():
            if (elapsed := _since_epoch(moment)) is not None:
                rows[n][at] = elapsed


def _since_epoch(moment: datetime) -> timedelta | None:
    """The elapsed time that a date in the first year of either of Excel's calendars stands for."""
    if moment.year == 1904:
        return moment - datetime(1904, 1, 1)
    # Excel counts a 29 February 1900, which arrives as a second 28th.
    if moment.year != 1900 or (moment.month, moment.day) == (2, 28):
        return None
    return moment - datetime(1899, 12, 31 if moment.month < 3 else 30)


def _fill_merged(rows: list[list[Any]], spans: list[Span], top: int, left: int) -> list[tuple[int, int]]:
    """Repeat each merged cell down its first column, and give the line and column of the cells so filled."""
    filled = []
    for (first, column), (last, _) in spans:
        at = column - left
        if not (0 <= first - top < len(rows) and 0 <= at < len(rows[0])) or rows[first - top][at] == "":
            continue
        for line, row in enumerate(rows[first - top + 1 : last - top + 1], first + 2):
            # A name that is merged over a row of units must not make that row a header.
            if row[at] == "" and any(is_value(_spell(cell, ".")) for cell in row):
                row[at] = rows[first - top][at]
                filled.append((line, at))
    return filled


def _read(sheet: CalamineSheet, markup: Markup, decimal: str) -> dict[str, object]:
    """Convert a sheet to the fields of a `workbook.Sheet`."""
    if sheet.height * sheet.width > _MAX_CELLS:
        raise MemoryError
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    merged = _fill_merged(rows, sheet.merged_cell_ranges or markup.merged, top, left)
    _restore_long_clocks(rows)
    text = io.StringIO()
    text.write("\n" * top)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow([_spell(cell, decimal) for cell in row] if row.count("") < len(row) else [])
    hidden = [
        n + 1
        for run in markup.hidden
        for n in range(max(run.start, top), min(run.stop, top + len(rows)))
        if rows[n - top].count("") < sheet.width
    ]
    return {"text": text.getvalue(), "hidden": hidden, "merged": merged}


def main(wanted: str | None, decimal: str) -> None:
    """Print the sheets by name as JSON, with null for one that is hidden or not wanted."""
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (_MAX_BYTES, _MAX_BYTES))
    content = sys.stdin.buffer.read()
    book, markups = CalamineWorkbook.from_filelike(io.BytesIO(content)), sheet_markup(content)
    sheets = {}
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            is_visible = sheet.visible == SheetVisibleEnum.Visible
            is_wanted = sheet.name.casefold() == wanted.casefold() if wanted else is_visible
            markup = markups.get(sheet.name, Markup(hidden=[], merged=[]))
            sheets[sheet.name] = (
                _read(book.get_sheet_by_name(sheet.name), markup, decimal) if is_wanted else None
            )
    json.dump(sheets, sys.stdout)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
