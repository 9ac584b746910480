"""A program that turns the workbook on its standard input into tab-separated text, sheet by sheet.

It has a process to itself because calamine aborts when a stray cell makes a sheet too large for memory.
"""

import csv
import io
import json
import re
import sys
from contextlib import suppress
from datetime import timedelta

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lofcli.data.values.spelling import TWO_WAY_NUMBER

_MAX_BYTES, _MAX_CELLS = 2**32, 50_000_000
_TWO_WAY = re.compile(TWO_WAY_NUMBER)
_BREAKS = re.compile("\r\n|[\t\r\n\0]")


def _spell(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        digits = repr(cell).removesuffix(".0").replace(".", decimal)
        # A fourth decimal rules out a thousands separator.
        return digits + "0" if _TWO_WAY.fullmatch(digits) else digits
    if isinstance(cell, timedelta) and not cell.days:
        return f"0 days {cell}"
    return _BREAKS.sub(" ", str(cell))


def _as_text(sheet: CalamineSheet, decimal: str) -> str:
    """Line n is the sheet's row n."""
    if sheet.height * sheet.width > _MAX_CELLS:
        raise MemoryError
    text = io.StringIO()
    text.write("\n" * (sheet.start or (0, 0))[0])
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.to_python():
        writer.writerow([_spell(cell, decimal) for cell in row] if row.count("") < len(row) else [])
    return text.getvalue()


def main(wanted: str | None, decimal: str) -> None:
    """Prints each sheet's text by name, or null for a sheet that is hidden or not the wanted one."""
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (_MAX_BYTES, _MAX_BYTES))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    texts = {}
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            is_visible = sheet.visible == SheetVisibleEnum.Visible
            is_wanted = sheet.name.casefold() == wanted.casefold() if wanted else is_visible
            texts[sheet.name] = _as_text(book.get_sheet_by_name(sheet.name), decimal) if is_wanted else None
    json.dump(texts, sys.stdout)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
