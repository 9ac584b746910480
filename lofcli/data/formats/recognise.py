"""Tell the binary formats apart by their content, and open each with its reader."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from lofcli.data.files import File
from lofcli.data.raw import Reader
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

if TYPE_CHECKING:
    from lofcli.data.formats.arrow import ArrowReader

# The magic number, then the first byte of a page header or of the footer: a CSV may start with PAR1 too.
PARQUET_STARTS = (b"PAR1\x15", b"PAR1\x19", b"PAR1\x00")
_FEATHER = rb"(?s)ARROW1\x00\x00|FEA1\x00|\xff\xff\xff\xff...\x00"
_WORKBOOK = rb"\xd0\xcf\x11\xe0|PK\x03\x04"
_LABELLED = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata",
    rb"\$FL[23]@": "SPSS",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
}
_FOREIGN = {
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"%PDF-": "a PDF document",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"RD[XA][23]\n|X\n\x00\x00": "an R data file",
    rb"(?s)(.{40})?ASCII SPSS PORT FILE": "an SPSS portable file",
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED": "a SAS file made by PROC CPORT",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive",
    rb"\{\\rtf": "a rich-text document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
}


def binary_tables(content: bytes, name: str, options: ReadOptions) -> Mapping[str, Reader]:
    """The readers of a binary file's tables, keyed by the flags that choose them. Text gives none.

    A reader is imported only for a file that needs it.
    """
    if _is_parquet(content) or re.match(_FEATHER, content):
        return {"": arrow_reader(content, name, options)}
    if re.match(_WORKBOOK, content):
        from lofcli.data.formats.workbook import workbook_tables

        return workbook_tables(content, name, options)
    for magic, kind in _LABELLED.items():
        if re.match(magic, content):
            from lofcli.data.formats.labelled import labelled_tables

            return labelled_tables(content, kind, name, options)
    for magic, what in _FOREIGN.items():
        if re.match(magic, content):
            raise LofError(f"{name} is {what}, which lofcli does not read. Save the table as CSV or Parquet.")
    if content.startswith(b"version https://git-lfs"):
        raise LofError(f"{name} is a Git LFS pointer, not the data. Run 'git lfs pull' first.")
    return {}


def _is_parquet(content: bytes) -> bool:
    return content.startswith(PARQUET_STARTS) or content[:4] == content[-4:] == b"PAR1"


def is_plain(start: bytes) -> bool:
    """Whether a file with these first bytes is in none of the binary formats, and so may be text."""
    return not any(re.match(magic, start) for magic in (b"PAR1", _FEATHER, _WORKBOOK, *_LABELLED, *_FOREIGN))


def arrow_reader(content: File | bytes, name: str, options: ReadOptions) -> "ArrowReader":
    """The reader of a Parquet or Feather file. Only Parquet comes as a `File`, to be read in parts."""
    from lofcli.data.formats.arrow import ArrowReader, FeatherPart, ParquetPart

    part = ParquetPart if isinstance(content, File) or _is_parquet(content) else FeatherPart
    return ArrowReader([part(content, name)], name, options)
