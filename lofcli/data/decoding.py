"""Bytes in any encoding -> UTF-8 with plain line feeds."""

import codecs
import re
from dataclasses import dataclass

from lofcli.errors import LofError, Notice

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PROBE_BYTES = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a]")


@dataclass(frozen=True)
class Text:
    utf8: bytes
    encoding: str
    notices: tuple[Notice, ...] = ()


def decode(content: bytes, name: str, encoding: str | None) -> Text:
    notices: tuple[Notice, ...] = ()
    encoding = encoding or _evident_encoding(content)
    if encoding is None:
        encoding = "cp1252" if _decodes(content, "cp1252") else "latin-1"
        message = (
            f"{name} is not UTF-8 and was read as {encoding} (Western European). If names or labels "
            "look wrong, give its code page with --encoding, such as cp1250 or cp1251."
        )
        notices = (Notice("encoding_assumed", message),)
    utf8 = content if encoding == "utf-8" and content.isascii() else _transcode(content, name, encoding)
    if b"\r" in utf8:
        # Python's csv module, misused on Windows, ends lines with \r\r\n.
        utf8 = utf8.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    utf8 = utf8.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
    if b"\0" in utf8 or len(_CONTROL.findall(utf8[:_PROBE_BYTES])) > min(len(utf8), _PROBE_BYTES) / 4:
        raise LofError(
            f"{name} holds binary data: it is neither Parquet nor {encoding} text. "
            "Save the table as CSV or Parquet or, if it is text, give its --encoding."
        )
    return Text(utf8, encoding, notices)


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    probe = content[:_PROBE_BYTES]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if max(even, odd) > max(len(probe) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if content.isascii() or _decodes(content, "utf-8") else None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _transcode(content: bytes, name: str, encoding: str) -> bytes:
    try:
        # Files joined with cat carry byte-order marks in the middle too.
        return content.decode(encoding).replace("\ufeff", "").encode()
    except UnicodeError as error:
        where = ""
        if isinstance(error, UnicodeDecodeError):
            line = content.count(b"\n", 0, error.start) + 1
            where = f" (line {line})"
        raise LofError(
            f"{name} is not valid {encoding} text{where}. It is damaged, or needs another --encoding."
        ) from None
