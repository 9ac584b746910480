"""Decoding of bytes in any encoding to UTF-8 with plain line feeds."""

import codecs
import re
from dataclasses import dataclass, replace

from lofcli.errors import LofError, Notice

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Binary data and UTF-16 show within the first bytes, so only these are looked at.
_PROBE_BYTES = 4096
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_COLOUR = re.compile(rb"\x1b\[[0-9;]*m")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][\x40-\xff]*")
_HIGH_RUN = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}")
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "big5"]
# Python's surrogateescape handler turns an invalid byte b into the character 0xDC00 + b.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


@dataclass(frozen=True)
class Text:
    """Decoded text. `encoding` is the original one, or None for a mix that no one name describes."""

    utf8: bytes
    encoding: str | None
    notices: tuple[Notice, ...] = ()


def decode(content: bytes, name: str, encoding: str | None) -> Text:
    """Decode a file by the given encoding, or else by a detected or guessed one. Binary data is refused."""
    if encoding is None and 0 not in content[:_PROBE_BYTES] and content.isascii():
        text = Text(content, "utf-8")
    elif encoding := encoding or _evident_encoding(content):
        text = Text(_transcode(content, name, encoding), encoding)
    else:
        text = _guess(content, name)
    probe = text.utf8[:_PROBE_BYTES]
    if len(_CONTROL.findall(probe)) > 1 + len(probe) / 50 or probe.count(0) > len(probe) * 0.4:
        raise LofError(
            f"{name} holds binary data: it is not text, nor a format that lofcli reads. "
            "Save the table as CSV or Parquet or, if it is text, give its --encoding."
        )
    return replace(text, utf8=_tidy(text.utf8))


def decode_lines(content: bytes, name: str, encoding: str) -> bytes:
    """Decode whole lines from anywhere in a file whose encoding is known."""
    return _tidy(_transcode(content, name, encoding))


def _tidy(utf8: bytes) -> bytes:
    """Normalise line ends, and remove terminal colours and padding."""
    if b"\r" in utf8:
        # Python's csv module, misused on Windows, ends lines with \r\r\n.
        utf8 = utf8.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1b" in utf8:
        utf8 = _COLOUR.sub(b"", utf8)
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return utf8.replace(b"\0", b" ").removesuffix(b"\x1a")


def _guess(content: bytes, name: str) -> Text:
    """Decode text that is not valid UTF-8: as UTF-8 with strays if it mostly is, or else by a code page."""
    invalid = len(content) - len(content.decode("utf-8", "ignore").encode())
    non_ascii = len(content) - len(content.decode("ascii", "ignore"))
    if invalid <= non_ascii / 3:
        encoding, how = None, "UTF-8 with stray cp1252 characters"
        escaped = content.decode("utf-8", "surrogateescape")
        utf8 = escaped.translate(_STRAY_BYTES).replace("\ufeff", "").encode()
    else:
        encoding = how = _code_page(content)
        utf8 = _transcode(content, name, encoding)
    message = (
        f"{name} is not valid UTF-8 and was read as {how}. If names or labels look wrong, "
        "give its code page with --encoding, such as cp1250 or cp1251."
    )
    return Text(utf8, encoding, (Notice("encoding_assumed", message),))


def _code_page(content: bytes) -> str:
    """The likeliest legacy code page."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(content[: 16 * _PROBE_BYTES])))
    # Latin code pages cannot be told apart from a few names; other scripts show as runs of high bytes.
    if 3 * sum(bool(_HIGH_RUN.search(word)) for word in words) > len(words):
        from charset_normalizer import from_bytes

        for match in from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS):
            if _decodes(content, match.encoding):
                return match.encoding
    return "cp1252" if _decodes(content, "cp1252") else "latin-1"


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, the pattern of zero bytes or valid UTF-8 shows, if any."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    probe = content[:_PROBE_BYTES]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if max(even, odd) > max(len(probe) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8" if _decodes(content, "utf-8") else None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _transcode(content: bytes, name: str, encoding: str) -> bytes:
    """Convert to UTF-8, and refuse bytes that are not valid in this encoding."""
    if encoding == "utf-8" and content.isascii():
        return content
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
