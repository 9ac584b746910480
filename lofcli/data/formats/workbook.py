"""Excel and OpenDocument workbooks. A sheet is read as text is, so it may have titles, units and totals."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace

from lofcli.data.raw import damaged, require_extra
from lofcli.data.text.decoding import Text
from lofcli.data.text.delimited import DelimitedReader
from lofcli.errors import LofError, did_you_mean, quote
from lofcli.options.reading import ReadOptions


def workbook_tables(content: bytes, name: str, options: ReadOptions) -> dict[str, DelimitedReader]:
    sheets = _sheets(content, name, options)
    tables, refusals = {}, []
    for sheet, text in sheets.items():
        if not text:
            continue
        try:
            place = f"{name} (sheet {quote(sheet)})"
            found = DelimitedReader.tables(
                Text(text.encode(), None), place, replace(options, sep="\t", sheet=sheet)
            )
        except LofError as refusal:
            refusals.append(refusal)
            continue
        for flag, reader in found.items():
            reader.options = replace(reader.options, sep=None)
            reader.advice = (
                f" The names were taken from row {reader.header_line} of sheet {quote(sheet)}; "
                "--skip-rows and --sheet change that."
            )
            tables[f"--sheet {quote(sheet)} {flag if len(found) > 1 else ''}".strip()] = reader
    if tables:
        # Notes and code books cannot be tested, and their names would only get in the way.
        return {flag: reader for flag, reader in tables.items() if reader.has_values} or tables
    if refusals:
        raise refusals[0]
    listing = f"Its sheets are: {', '.join(map(quote, sheets))}."
    if options.sheet and all(text is None for text in sheets.values()):
        raise LofError(
            f"{name} has no sheet {quote(options.sheet)}.{did_you_mean(options.sheet, sheets)} {listing}"
        )
    raise LofError(f"{name} has no cells {'in that sheet' if options.sheet else 'to show'}. {listing}")


def _sheets(content: bytes, name: str, options: ReadOptions) -> dict[str, str | None]:
    require_extra("excel", "python_calamine", f"{name} is a workbook")
    arguments = json.dumps([options.sheet, options.decimal or "."])
    ran = subprocess.run(
        [sys.executable, "-P", "-m", "lofcli.data.formats.sheets", arguments],
        input=content,
        capture_output=True,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if not ran.returncode:
        return dict(json.loads(ran.stdout))
    complaint = ran.stderr.decode(errors="replace").strip()
    if "PasswordError" in complaint:
        raise LofError(f"{name} is a workbook with a password. Save a copy without one.")
    if re.search("MemoryError|memory allocation|Cell limit", complaint):
        raise LofError(
            f"{name} is damaged, or has a sheet too large to read. Delete any stray cell far from the "
            "table, name the sheet with --sheet, or save it as CSV."
        )
    raise damaged(name, "a workbook", complaint.rpartition("\n")[2].rpartition("Error: ")[2])
