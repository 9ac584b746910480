"""Decompression of gzip, bzip2, xz, zstd and zip files, which are recognised by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from lofcli.data.memory import read_within, room
from lofcli.errors import LofError

_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY|\x17rE)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a skippable frame.
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
# Enough for a compressed file in an archive that a server compressed again, and an end to endless nesting.
_MAX_LAYERS = 4
# Real tables seldom shrink to a fiftieth, so a large file that shrank much further is refused.
_MAX_RATIO, _ALWAYS_UNPACKED = 200, 2**28
_FAILURES = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpack(content: bytes, name: str) -> bytes:
    """Remove every layer of compression. A workbook, which is a zip archive too, stays as it is."""
    limit = min(max(_ALWAYS_UNPACKED, _MAX_RATIO * len(content)), room())
    for _ in range(_MAX_LAYERS):
        if not (codec := codec_of(content)) or (inner := _unwrap(content, codec, name, limit)) is None:
            break
        content = inner
    return content


def codec_of(start: bytes) -> str | None:
    """The compression of a file with these first bytes, if it has any."""
    return next((codec for codec, magic in _MAGIC.items() if re.match(magic, start)), None)


def _unwrap(content: bytes, codec: str, name: str, limit: float) -> bytes | None:
    """Remove one layer of compression, or return None for a workbook."""
    openers: dict[str, Callable[[io.BytesIO], Any]] = {
        "gzip": gzip.open,
        "bzip2": bz2.open,
        "xz": lzma.open,
        "zstd": lambda packed: pa.input_stream(packed, compression="zstd"),
        "zip": lambda packed: _zip_member(packed, name, limit),
    }
    try:
        stream = openers[codec](io.BytesIO(content))
        return None if stream is None else read_within(stream, limit)
    except MemoryError:
        raise LofError(
            f"{name} is a {codec} file that unpacks to over {limit / 2**20:,.0f} MB. If it is a "
            "table, save it or a sample of its rows as plain CSV or Parquet."
        ) from None
    except _FAILURES:
        raise LofError(
            f"{name} is a {codec} file that cannot be unpacked: it is truncated or damaged. "
            "Copy or export it again."
        ) from None


def _is_workbook(names: set[str]) -> bool:
    """Whether a zip archive with these members is a workbook.

    An Office package may keep its workbook anywhere, but Word and PowerPoint have their own folders.
    """
    folders = {name.partition("/")[0] for name in names if "/" in name}
    is_package = "_rels/.rels" in names and not folders & {"word", "ppt"}
    return is_package or "xl" in folders or "content.xml" in names


def _zip_member(packed: io.BytesIO, name: str, limit: float) -> Any:
    """Open the only file of a zip archive, or return None for a workbook."""
    archive = zipfile.ZipFile(packed)
    members = [m for m in archive.infolist() if not (m.is_dir() or m.filename.startswith("__MACOSX/"))]
    if sum(member.file_size for member in members) > limit:
        raise MemoryError
    if _is_workbook({member.filename.replace("\\", "/").lower() for member in members}):
        return None
    if len(members) != 1:
        raise LofError(f"{name} is a zip archive of {len(members)} files. Extract the one to test.")
    if members[0].flag_bits & 1:
        raise LofError(f"{name} is a zip archive with a password. Extract it first.")
    return archive.open(members[0])
