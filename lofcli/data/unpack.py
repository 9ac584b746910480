"""Take off compression, and name the formats that are neither text nor Parquet."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable

import pyarrow as pa

from lofcli.errors import LofError

_MAX_LAYERS = 4
_FOREIGN_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"ARROW1|FEA1": "an Arrow (Feather) file",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"%PDF-": "a PDF document",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"RD[XA][23]\n|X\n\x00\x00": "an R data file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS file",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive",
    rb"\{\\rtf": "a rich-text document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[{\[]|\{\s*")': "JSON",
}


def unpack(content: bytes, name: str) -> bytes:
    """The text or Parquet inside `content`."""
    for _ in range(_MAX_LAYERS):
        if (inner := _unwrap(content, name)) is None:
            break
        content = inner
    for magic, what in _FOREIGN_FORMATS.items():
        if re.match(magic, content):
            raise _foreign(name, what)
    if content.startswith(b"version https://git-lfs"):
        raise LofError(f"{name} is a Git LFS pointer, not the data. Run 'git lfs pull' first.")
    return content


def _unwrap(content: bytes, name: str) -> bytes | None:
    codecs: list[tuple[str, bytes, Callable[[bytes], bytes]]] = [
        ("gzip", rb"\x1f\x8b", gzip.decompress),
        ("bzip2", rb"BZh[1-9](1AY|\x17rE)", bz2.decompress),
        ("xz", rb"\xfd7zXZ", lzma.decompress),
        ("zstd", rb"\x28\xb5\x2f\xfd", _unzstd),
        ("zip", rb"PK(\x03\x04|\x05\x06)", lambda packed: _unzip(packed, name)),
    ]
    for codec, magic, decompress in codecs:
        if re.match(magic, content):
            try:
                return decompress(content)
            except (
                OSError,
                EOFError,
                ValueError,
                RuntimeError,
                zlib.error,
                lzma.LZMAError,
                zipfile.BadZipFile,
            ):
                raise LofError(
                    f"{name} is a {codec} file that cannot be unpacked: it is truncated or damaged. "
                    "Copy or export it again."
                ) from None
    return None


def _unzstd(packed: bytes) -> bytes:
    return bytes(pa.input_stream(pa.py_buffer(packed), compression="zstd").read())


def _unzip(packed: bytes, name: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        members = [m for m in archive.infolist() if not (m.is_dir() or m.filename.startswith("__MACOSX/"))]
        if any(member.filename.startswith("xl/") for member in members):
            raise _foreign(name, "an Excel workbook")
        if any(member.filename == "content.xml" for member in members):
            raise _foreign(name, "an OpenDocument spreadsheet")
        if len(members) != 1:
            raise LofError(f"{name} is a zip archive of {len(members)} files. Extract the one to test.")
        if members[0].flag_bits & 1:
            raise LofError(f"{name} is a zip archive with a password. Extract it first.")
        return archive.read(members[0])


def _foreign(name: str, what: str) -> LofError:
    return LofError(f"{name} is {what}, which lofcli does not read. Save the table as CSV or Parquet.")
