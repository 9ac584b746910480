"""A file at an http or https address."""

import io
import os
import re
import sys
import zlib

import pyarrow as pa

from lofcli.data.address import without_secrets
from lofcli.data.files import File, ReadFailure, Version, changed
from lofcli.data.formats.recognise import is_plain
from lofcli.data.memory import read_within, room
from lofcli.data.remote.client import Answer, StatusFailure, get
from lofcli.data.unpack import codec_of
from lofcli.errors import LofError

# Up to here one download is about as quick as the many requests for parts, and asks nothing of the server.
_SMALL_BYTES = 2**24
# Enough to recognise a web page.
_PROBE_BYTES = 512
_COPY = "Download the file, check it, and name the copy."


def web_content(address: str) -> File:
    """The file at an http or https address.

    A large file is read by ranges if the server sends them and would show a change. Others are downloaded.
    """
    name = without_secrets(address)
    answer = get(address, skip_over=_SMALL_BYTES)
    if answer.is_part and answer.validator:
        probe = _probe(address)
        is_same = probe.validator == answer.validator and answer.size in (None, probe.size)
        if is_same and probe.is_part and probe.version and _encoding(probe) not in _DECODERS:
            _refuse_page(probe.body, probe, name)
            return WebFile(address, probe.version)
        answer = probe if is_same and len(probe.body) == answer.size else get(address)
    if answer.is_part:
        raise ReadFailure(f"The server sends only a part of {name}. {_COPY}")
    content = _decoded(answer, name)
    _refuse_page(content, answer, name)
    if answer.size is None and is_plain(answer.body) and not codec_of(answer.body):
        raise LofError(
            f"The server does not say how long {name} is, so a download that is cut off would go unnoticed. "
            + _COPY
        )
    return _Download(content, name)


def _probe(address: str) -> Answer:
    """Request the first bytes, to see whether the server honours ranges."""
    try:
        return get(address, range(_PROBE_BYTES))
    except StatusFailure as failure:
        raise ReadFailure(
            f"{failure} The request before succeeded, so the link may be good for one request only. A large "
            "file takes several: download it first."
        ) from None


def _refuse_page(content: bytes, answer: Answer, name: str) -> None:
    """Refuse an HTML page, such as a login form, that came in place of the table."""
    is_html = "html" in answer.headers.get("Content-Type", "").lower()
    if re.match(rb"(\xef\xbb\xbf)?\s*<" if is_html else rb"(?i)\s*<(!doc|html)", content):
        raise LofError(
            f"{name} gives a web page (HTML), not a table: perhaps an error, a login or a preview. "
            "Use the link that downloads the file itself."
        )


def _inflated(body: bytes) -> bytes:
    # Some servers leave out zlib's header, whose first byte ends in 8.
    inflater = zlib.decompressobj(zlib.MAX_WBITS if body and body[0] % 16 == 8 else -zlib.MAX_WBITS)
    content = inflater.decompress(body, int(min(room(), sys.maxsize)))
    if not inflater.eof:
        raise MemoryError if inflater.unconsumed_tail else zlib.error
    return content


def _without_brotli(body: bytes) -> bytes:
    return read_within(pa.input_stream(pa.py_buffer(body), compression="brotli"), room())


# gzip and zstd show in the content, and are taken off as from any file.
_DECODERS = {"deflate": _inflated, "br": _without_brotli}


def _encoding(answer: Answer) -> str:
    return answer.headers.get("Content-Encoding", "").strip().lower()


def _decoded(answer: Answer, name: str) -> bytes:
    """The body without its Content-Encoding."""
    decoder = _DECODERS.get(encoding := _encoding(answer))
    try:
        return decoder(answer.body) if decoder else answer.body
    except (OSError, zlib.error):
        raise ReadFailure(f"The server sent {name} with a damaged {encoding} encoding. {_COPY}") from None


class _Download(File):
    """A file in memory. Unlike plain bytes it can be streamed, and so gives the result of a local copy."""

    def __init__(self, content: bytes, name: str) -> None:
        self._content = content
        super().__init__(name)

    def look(self) -> Version:
        return len(self._content), ""

    def read(self, start: int, end: int) -> bytes:
        return self._content[start:end]

    def opened(self) -> pa.NativeFile:
        return pa.BufferReader(self._content)


class WebFile(File):
    """A file that is read by range requests."""

    is_remote = True

    def __init__(self, address: str, version: Version) -> None:
        self._address = address
        super().__init__(without_secrets(address), version)

    def look(self) -> Version:
        return get(self._address, range(1)).version or (0, "")

    def read(self, start: int, end: int) -> bytes:
        parts, end = [], min(end, self.size)
        while start < end:  # A server may send less than is asked for, or the whole file.
            answer = get(self._address, range(start, end))
            if answer.version != self.version:
                raise ReadFailure(
                    f"{changed(self.name)} If nothing is, its mirrors may mark it differently: download it."
                )
            parts.append(answer.body[start - answer.start : end - answer.start])
            start += len(parts[-1])
        return b"".join(parts)

    def opened(self) -> pa.NativeFile:
        return pa.PythonFile(_Cursor(self), "r")


class _Cursor(io.RawIOBase):
    """A seekable view of a `File`, through which Arrow reads it."""

    def __init__(self, file: File) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        content = self._file.read(self._at, self._file.size if size < 0 else self._at + size)
        self._at += len(content)
        return content
