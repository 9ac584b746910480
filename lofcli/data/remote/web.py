"""A file at an http or https address."""

import base64
import http.client
import io
import os
import re
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.message import Message
from functools import lru_cache
from typing import NamedTuple
from urllib import request
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit

import pyarrow as pa

from lofcli.data import files
from lofcli.data.address import without_secrets
from lofcli.data.files import File, ReadFailure, Version, changed
from lofcli.data.formats.recognise import is_plain
from lofcli.data.memory import check_room
from lofcli.data.unpack import is_packed
from lofcli.errors import LofError

_PROBE_BYTES = 512
# A server that sends less in a second, on average, counts as stalled.
_SLOWEST_BYTES = 10_000
_PAUSES = (0.2, 1.0)
_PASSING = {429, 500, 502, 503, 504}
_AGAIN = "Try again, or download the file and name the copy."
_REMEDIES = {
    401: "Give a user and password in the address, or use a signed link.",
    403: "Check that you may read it, and that a signed link has not expired.",
    404: "Check the address.",
}


class _Answer(NamedTuple):
    """`span` is that of a part: its start, its end, and the size of the file."""

    body: bytes
    headers: Message
    span: tuple[int, int, int] | None

    @property
    def version(self) -> Version | None:
        mark = self.headers["ETag"] or self.headers["Last-Modified"]
        return (self.span[2], mark) if self.span and mark else None


def web_content(address: str) -> File | bytes:
    """A file to read in parts if the server sends them and would show a change; else its content."""
    name = without_secrets(address)
    answer = _get(address, range(_PROBE_BYTES))
    is_page = "html" in answer.headers.get_content_type() or re.match(rb"(?i)\s*<(!doc|html)", answer.body)
    if is_page and re.match(rb"(\xef\xbb\xbf)?\s*<", answer.body):
        raise LofError(
            f"{name} gives a web page (HTML), not a table: perhaps an error, a login or a preview. "
            "Use the link that downloads the file itself."
        )
    if answer.version:
        return WebFile(address, answer.version)
    if answer.span:
        answer = _get(address, None)
    has_length = answer.headers["Content-Length"] or "chunked" in answer.headers.get("Transfer-Encoding", "")
    if not has_length and is_plain(answer.body) and not is_packed(answer.body):
        raise LofError(
            f"The server does not say how long {name} is, so a download that is cut off would go unnoticed. "
            "Download the file, check it, and name the copy."
        )
    return answer.body


class WebFile(File):
    is_remote = True

    def __init__(self, address: str, version: Version) -> None:
        self._address = address
        super().__init__(without_secrets(address), version)

    def look(self) -> Version:
        return _get(self._address, range(1)).version or (0, "")

    def read(self, start: int, end: int) -> bytes:
        parts, end = [], min(end, self.size)
        while start < end:  # A server may send less than is asked for.
            answer = _get(self._address, range(start, end))
            if answer.version != self.version:
                raise changed(self.name)
            parts.append(answer.body)
            start += len(answer.body)
        return b"".join(parts)

    @contextmanager
    def opened(self) -> Iterator[pa.NativeFile]:
        with pa.PythonFile(_Cursor(self), "r") as stream:
            yield stream


class _Cursor(io.RawIOBase):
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


def _get(address: str, wanted: range | None) -> _Answer:
    """Some of these bytes from their start, or the whole file. A fault that may pass is tried again."""
    pauses = list(_PAUSES)
    while True:
        try:
            return _exchange(address, wanted)
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = error.reason if type(error) is URLError else error
            status = cause.code if isinstance(cause, HTTPError) else None
            if status == 416 and wanted:  # The file is empty, or shorter than it was.
                return _Answer(b"", Message(), (0, 0, 0))
            if not pauses or not (
                status in _PASSING or isinstance(cause, ConnectionError | http.client.IncompleteRead)
            ):
                raise ReadFailure(f"Cannot read {without_secrets(address)}: {_explained(cause)}") from None
        time.sleep(pauses.pop(0))


def _exchange(address: str, wanted: range | None) -> _Answer:
    parts = urlsplit(address)
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    asked = request.Request(quote(bare, safe="%/:=&?~#+!$,;'@()*[]|"), headers={"User-Agent": "lofcli"})
    if wanted:
        asked.add_header("Range", f"bytes={wanted.start}-{wanted.stop - 1}")
    if parts.username:
        login = base64.b64encode(unquote(f"{parts.username}:{parts.password or ''}").encode()).decode()
        asked.add_unredirected_header("Authorization", f"Basic {login}")  # It is for this server alone.
    opener = request.OpenerDirector()
    # Not urllib's own choice, which would follow a redirect to FTP.
    for handler in (
        request.ProxyHandler(),
        request.HTTPHandler(),
        request.HTTPSHandler(context=_trust(os.environ.get("SSL_CERT_FILE"))),
        request.HTTPRedirectHandler(),
        request.HTTPDefaultErrorHandler(),
        request.HTTPErrorProcessor(),
        request.UnknownHandler(),
    ):
        opener.add_handler(handler)
    with opener.open(asked, timeout=files.PATIENCE_SECONDS) as response:
        span, length = None, response.length
        if response.status == 206:
            found = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+|\*)", response.headers.get("Content-Range", ""))
            if not (found and wanted and wanted.start == int(found[1]) <= int(found[2]) < wanted.stop):
                raise http.client.HTTPException
            if found[3] == "*":
                return _Answer(b"", Message(), (0, 0, 0))
            span = int(found[1]), int(found[2]) + 1, int(found[3])
            length = span[1] - span[0]
        return _Answer(_body(response, length), response.headers, span)


@lru_cache(1)
def _trust(_certificates: str | None) -> ssl.SSLContext:
    """Loading the certificates takes longer than a request."""
    return ssl.create_default_context()


def _body(response: http.client.HTTPResponse, length: int | None) -> bytes:
    check_room(length or 0)
    content, deadline = io.BytesIO(), time.monotonic() + files.PATIENCE_SECONDS
    while part := response.read1(2**20):
        content.write(part)
        if length is None and content.tell() % 2**22 < len(part):
            check_room(content.tell())
        if time.monotonic() > deadline + content.tell() / _SLOWEST_BYTES:
            raise TimeoutError
    if length not in (None, content.tell()):
        raise http.client.IncompleteRead(b"")
    return content.getvalue()


def _explained(cause: object) -> str:
    """Never in an error's own words where they may repeat the address."""
    if isinstance(cause, HTTPError):
        status = str(cause.code)
        with suppress(ValueError):
            status += f" {http.HTTPStatus(cause.code).phrase}"
        return f"the server answered {status}. {_REMEDIES.get(cause.code, _AGAIN)}"
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"the server's certificate is not trusted ({cause.verify_message}). If your organisation "
            "signs its own, name its certificate file in SSL_CERT_FILE."
        )
    if isinstance(cause, TimeoutError):
        return f"the server timed out after {files.PATIENCE_SECONDS:g} seconds. {_AGAIN}"
    if isinstance(cause, http.client.IncompleteRead | ConnectionResetError | ssl.SSLEOFError):
        return f"the connection was cut off before the end of the file. {_AGAIN}"
    if isinstance(cause, OSError):
        reason = cause.strerror or type(cause).__name__
        return f"the connection failed ({reason}). Check the address and the network."
    if isinstance(cause, http.client.HTTPException) and not isinstance(cause, http.client.InvalidURL):
        return f"the server's answer is not valid HTTP. {_AGAIN}"
    return "the address, or one that it leads to, is not valid. Check it, and percent-encode a password."
