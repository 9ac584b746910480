"""Excel and OpenDocument workbooks. A sheet is read as text is, so it may have titles, units and totals."""

import io
import json
import os
import re
import subprocess
import sys
import zipfile
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from lofcli.data.raw import damaged, require_extra
from lofcli.data.text.decoding import Text
from lofcli.data.text.delimited import DelimitedReader
from lofcli.errors import LofError, Notice, did_you_mean, quote
from lofcli.options.reading import ReadOptions

# In .xls, a FilePass record follows the first, or else WriteProtect. Later formats are wrapped whole.
_ENCRYPTED = (
    rb"(?s)\x09\x08\x10\x00\x00\x06\x05\x00.{12}(\x86\x00\x00\x00)?\x2f\x00|"
    + "EncryptedPackage".encode("utf-16-le")
)


class Sheet(NamedTuple):
    """One sheet as tab-separated text, in which line n is row n.

    `hidden` has the lines of hidden rows, and `merged` the line and column of each cell filled from above.
    """

    text: str
    hidden: list[int]
    merged: list[tuple[int, int]]


def workbook_tables(content: bytes, name: str, options: ReadOptions) -> dict[str, DelimitedReader]:
    """A reader for each table on the wanted sheets, keyed by the flags that choose it."""
    sheets = _sheets(content, name, options)
    tables, refusals = {}, []
    for sheet, cells in sheets.items():
        if not cells or not cells.text:
            continue
        try:
            place = f"{name} (sheet {quote(sheet)})"
            found = DelimitedReader.tables(
                Text(cells.text.encode(), None), place, replace(options, sep="\t", sheet=sheet)
            )
        except LofError as refusal:
            refusals.append(refusal)
            continue
        for flag, reader in found.items():
            _note_markup(reader, cells)
            reader.options = replace(reader.options, sep=None)
            reader.advice = (
                f" The names were taken from row {reader.layout.header.line} of sheet {quote(sheet)}; "
                "--skip-rows and --sheet change that."
            )
            tables[f"--sheet {quote(sheet)} {flag if len(found) > 1 else ''}".strip()] = reader
    if tables:
        # Notes and code books cannot be tested, and their names would only get in the way.
        return {flag: reader for flag, reader in tables.items() if reader.has_values} or tables
    if refusals:
        raise refusals[0]
    listing = f"Its sheets are: {', '.join(map(quote, sheets))}."
    if options.sheet and not any(sheets.values()):
        raise LofError(
            f"{name} has no sheet {quote(options.sheet)}.{did_you_mean(options.sheet, sheets)} {listing}"
        )
    raise LofError(f"{name} has no cells {'in that sheet' if options.sheet else 'to show'}. {listing}")


def _note_markup(reader: DelimitedReader, sheet: Sheet) -> None:
    """Add the notices about the hidden rows and merged cells within a table."""
    lines = reader.body_lines
    reader.remarks.add("hidden_rows_kept", [line for line in sheet.hidden if line in lines])
    for at, count in Counter(at for line, at in sheet.merged if line in lines).items():
        message = (
            f"Column '{reader.names[at]}' has merged cells, whose values were repeated in the "
            f"{count:,} row{'s' * (count > 1)} that they cover below their first."
        )
        reader.column_notices.setdefault(at, []).append(Notice("merged_cells", message))


def _is_encrypted(content: bytes) -> bool:
    """Whether a workbook has a password, which calamine reports as it does any other failure."""
    if not content.startswith(b"PK"):
        return bool(re.search(_ENCRYPTED, content))
    with suppress(zipfile.BadZipFile, KeyError, zlib.error):
        return b"encryption-data" in zipfile.ZipFile(io.BytesIO(content)).read("META-INF/manifest.xml")
    return False


def _sheets(content: bytes, name: str, options: ReadOptions) -> dict[str, Sheet | None]:
    """Convert the workbook in a subprocess (see `sheets.py`). A hidden or unwanted sheet is None."""
    require_extra("excel", "python_calamine", f"{name} is a workbook")
    arguments = json.dumps([options.sheet, options.decimal or "."])
    ran = subprocess.run(
        [sys.executable, "-P", "-m", "lofcli.data.formats.sheets", arguments],
        input=content,
        capture_output=True,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if not ran.returncode:
        return {title: fields and Sheet(**fields) for title, fields in json.loads(ran.stdout).items()}
    complaint = ran.stderr.decode(errors="replace").strip()
    if _is_encrypted(content):
        raise LofError(f"{name} is a workbook with a password. Save a copy without one.")
    if re.search("MemoryError|memory allocation|Cell limit", complaint):
        raise LofError(
            f"{name} is damaged, or has a sheet too large to read. Delete any stray cell far from the "
            "table, name the sheet with --sheet, or save it as CSV."
        )
    raise damaged(name, "a workbook", complaint.rpartition("\n")[2].rpartition("Error: ")[2])
