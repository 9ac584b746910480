"""One HTTP GET. urllib3 pools the connections, and waits for a busy server."""

import http.client
import io
import os
import re
import ssl
import time
from contextlib import suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache
from http.cookiejar import CookieJar
from typing import NamedTuple, cast
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import Request, getproxies, proxy_bypass

import urllib3
from urllib3 import BaseHTTPResponse, HTTPHeaderDict, PoolManager, ProxyManager, Retry, exceptions

from lofcli.data import files
from lofcli.data.address import without_secrets
from lofcli.data.files import ReadFailure, Version
from lofcli.data.memory import check_room

# Three more tries, after 0, 0.5 and 1 seconds, outlast a hiccup and still report an outage promptly.
_RETRIES, _BACKOFF_SECONDS = 3, 0.25
_BUSY_STATUSES = (429, 500, 502, 503, 504)
# Rate limits are mostly counted by the minute. A longer wait would look like a hang.
_LONGEST_WAIT_SECONDS = 60
# As in browsers.
_MAX_REDIRECTS = 20
# Enough for each thread of a large machine to keep its own.
_POOLED_CONNECTIONS = 64
# A server that sends less in a second, on average, counts as stalled.
_SLOWEST_BYTES = 10_000
# Last-Modified counts whole seconds, perhaps by another clock than Date. The margin is RFC 7232's.
_SETTLED_AFTER = timedelta(seconds=60)
_DROPS = (http.client.IncompleteRead, ConnectionResetError, ConnectionAbortedError, ssl.SSLEOFError)
_AGAIN = "Try again, or download the file and name the copy."
_REMEDIES = {
    401: "Give a user and password in the address, or use a signed link.",
    403: "Check that you may read it, and that a signed link has not expired.",
    404: "Check the address.",
    407: "Give the proxy's user and password in http_proxy.",
}


class StatusFailure(ReadFailure):
    """The server answered with a status that brings no file."""


class Answer(NamedTuple):
    """A server's response, with a file or a part of it.

    `start` is the offset of `body` in the file, and `size` is the size of the whole file, if it is known.
    """

    body: bytes
    headers: HTTPHeaderDict
    start: int
    size: int | None
    is_part: bool

    @property
    def version(self) -> Version | None:
        """The file's size and validator, if it has both. Only parts with the same version may be joined."""
        return (self.size, self.validator) if self.size and self.validator else None

    @property
    def validator(self) -> str | None:
        """A strong validator: a mark that is sure to change with the content (RFC 9110, section 8.8)."""
        if (tag := self.headers.get("ETag")) and not tag.startswith("W/"):
            return tag
        with suppress(KeyError, TypeError, ValueError):
            modified, now = self.headers["Last-Modified"], self.headers["Date"]
            if parsedate_to_datetime(now) - parsedate_to_datetime(modified) >= _SETTLED_AFTER:
                return modified
        return None


def get(address: str, wanted: range | None = None, skip_over: int | None = None) -> Answer:
    """Fetch a file, or ask for a range of it, of which the server may send the start or the whole file.

    The body is left unread if the file has a strong validator and may have more than `skip_over` bytes.
    """
    # urllib3 does not retry a body that is read in steps, and would log a signed query on other drops.
    drops = Retry(total=_RETRIES, backoff_factor=_BACKOFF_SECONDS)
    while True:
        try:
            return _exchange(address, wanted, skip_over)
        except (OSError, ValueError, http.client.HTTPException, exceptions.HTTPError) as error:
            if not (drops.total and isinstance(_root_cause(error), (*_DROPS, ConnectionError))):
                raise ReadFailure(f"Cannot read {without_secrets(address)}: {_explained(error)}") from None
            drops = drops.increment("GET", error=error)
        drops.sleep()


def _exchange(address: str, wanted: range | None, skip_over: int | None) -> Answer:
    """Make one attempt at `get`."""
    response = _send(address, wanted)
    try:
        if response.status == 416 and wanted:  # The file is shorter than it was.
            return Answer(body=b"", headers=response.headers, start=0, size=None, is_part=True)
        if response.status not in (200, 203, 206):
            raise StatusFailure(f"Cannot read {without_secrets(address)}: {_explained_status(response)}")
        answer, length = _described(response, wanted or range(2**63 - 1))
        if skip_over is not None and answer.validator:
            offers_ranges = response.headers.get("Accept-Ranges") == "bytes"
            if offers_ranges if answer.size is None else answer.size > skip_over:
                return answer._replace(is_part=True)
        body = _body(response, length)
        is_chunked = response.headers.get("Transfer-Encoding", "").lower() == "chunked"
        return answer._replace(body=body, size=len(body) if length is None and is_chunked else answer.size)
    finally:
        # A connection whose answer was read to its end is back in the pool by now, and stays open.
        response.close()
        response.release_conn()


def _described(response: BaseHTTPResponse, wanted: range) -> tuple[Answer, int | None]:
    """The answer without its body, and the length that the body must have."""
    headers, length = response.headers, response.length_remaining
    # Some servers send a part with status 200.
    if response.status != 206 and "Content-Range" not in headers:
        return Answer(body=b"", headers=headers, start=0, size=length, is_part=False), length
    found = re.fullmatch(r"bytes (\d+)-(\d+)/(?:(\d+)|\*)", headers.get("Content-Range", ""))
    if not found:
        raise http.client.HTTPException
    start, end, size = int(found[1]), int(found[2]) + 1, int(found[3]) if found[3] else None
    is_part = (start, end) != (0, size)
    if is_part and not wanted.start == start < end <= wanted.stop:
        raise http.client.HTTPException
    return Answer(body=b"", headers=headers, start=start, size=size, is_part=is_part), end - start


def _body(response: BaseHTTPResponse, length: int | None) -> bytes:
    """Read a response's body, and fail if it is too large, too slow or cut off."""
    check_room(length or 0)
    content, deadline = io.BytesIO(), time.monotonic() + files.TIMEOUT_SECONDS
    while part := response.read1(2**20):
        content.write(part)
        if length is None and content.tell() % 2**22 < len(part):
            check_room(content.tell())
        if time.monotonic() > deadline + content.tell() / _SLOWEST_BYTES:
            raise TimeoutError
    if length not in (None, content.tell()):
        raise http.client.IncompleteRead(b"")
    return content.getvalue()


class _LongWait(exceptions.HTTPError):
    """The server's Retry-After is too long to wait for."""


class _Retry(Retry):
    """urllib3's retry policy, with a limit on Retry-After."""

    def parse_retry_after(self, retry_after: str) -> float:
        try:
            seconds = super().parse_retry_after(retry_after)
        except exceptions.InvalidHeader:
            return 0
        if seconds > _LONGEST_WAIT_SECONDS:
            raise _LongWait
        return seconds


def _send(address: str, wanted: range | None) -> BaseHTTPResponse:
    """Send a request, retry while the server is busy, and follow its redirects.

    Each step gets the proxy, password and cookies of its own server, which urllib3's own redirects would not.
    """
    (url, login), cookies = _without_login(address), CookieJar()
    first_server = _origin(url)
    retries: Retry | None = _Retry(
        total=_RETRIES,
        connect=False,
        read=False,
        other=0,
        status_forcelist=_BUSY_STATUSES,
        backoff_factor=_BACKOFF_SECONDS,
        raise_on_status=False,
    )
    for _ in range(1 + _MAX_REDIRECTS):
        cookies.add_cookie_header(step := Request(url, headers={"User-Agent": "lofcli"}))
        headers = dict(step.header_items())
        if wanted:
            headers["Range"] = f"bytes={wanted.start}-{wanted.stop - 1}"
        if _origin(url) == first_server:
            headers |= urllib3.make_headers(basic_auth=login)
        response = _pools(_proxy_for(url), os.environ.get("SSL_CERT_FILE"), os.getpid()).urlopen(
            "GET",
            url,
            redirect=False,
            headers=headers,
            retries=retries,
            timeout=files.TIMEOUT_SECONDS,
            preload_content=False,
            decode_content=False,
        )
        if not (location := response.get_redirect_location()):
            break
        cookies.extract_cookies(cast(http.client.HTTPResponse, response), step)
        response.drain_conn()
        url, retries = urljoin(url, location), response.retries
    return response


def _without_login(url: str) -> tuple[str, str | None]:
    """Split an address into one without `user:password@`, and that login with a character for each byte."""
    parts = urlsplit(url)
    login = unquote(f"{parts.username}:{parts.password or ''}".encode(), "latin-1")
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    return bare, login if parts.username else None


def _origin(url: str) -> tuple[str | None, str | None, int]:
    parts = urllib3.util.parse_url(url)
    if parts.scheme not in ("http", "https"):
        raise ValueError
    return parts.scheme, parts.host, parts.port or (443 if parts.scheme == "https" else 80)


def _proxy_for(url: str) -> str | None:
    parts = urllib3.util.parse_url(url)
    proxy = getproxies().get(parts.scheme or "")
    if not proxy or proxy_bypass(parts.netloc or ""):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


@lru_cache(8)
def _pools(proxy: str | None, _certificates: str | None, _process: int) -> PoolManager:
    """The connection pools through a proxy, or through none. The other arguments only key the cache.

    A forked process must not share its parent's connections.
    """
    trust = ssl.create_default_context()
    if proxy is None:
        return PoolManager(maxsize=_POOLED_CONNECTIONS, ssl_context=trust)
    try:
        url, login = _without_login(proxy)
        headers = urllib3.make_headers(proxy_basic_auth=login)
        return ProxyManager(url, proxy_headers=headers, maxsize=_POOLED_CONNECTIONS, ssl_context=trust)
    except ValueError:
        raise exceptions.ProxyError("", OSError(0, "it is not an http or https address")) from None


def _root_cause(error: BaseException) -> BaseException:
    """The error that urllib3 wrapped in its own."""
    inner = next((part for part in error.args if isinstance(part, BaseException)), error.__cause__)
    return _root_cause(inner) if inner and isinstance(error, exceptions.HTTPError) else error


def _explained_status(response: BaseHTTPResponse) -> str:
    if response.get_redirect_location():
        return f"the server redirects it more than {_MAX_REDIRECTS} times. {_AGAIN}"
    status = str(response.status)
    with suppress(ValueError):
        status += f" {http.HTTPStatus(response.status).phrase}"
    return f"the server answered {status}. {_REMEDIES.get(response.status, _AGAIN)}"


def _explained(error: Exception) -> str:
    """The cause of a failure and its remedy. It avoids the error's own words, which may show the address."""
    cause = _root_cause(error)
    if isinstance(cause, _LongWait):
        return f"the server is busy, and asks for a wait of over {_LONGEST_WAIT_SECONDS} seconds. Try later."
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"the server's certificate is not trusted ({cause.verify_message}). If your organisation "
            "signs its own, name its certificate file in SSL_CERT_FILE."
        )
    reason = getattr(cause, "strerror", None) or type(cause).__name__
    if tunnel := re.match(r"Tunnel connection failed: (\d+)", str(cause)):
        reason = f"it answered {tunnel[1]}"
    if tunnel or isinstance(getattr(error, "reason", error), exceptions.ProxyError):
        return f"the proxy failed ({reason}). Check https_proxy, http_proxy and no_proxy."
    if isinstance(cause, TimeoutError):
        return f"the server timed out after {files.TIMEOUT_SECONDS:g} seconds. {_AGAIN}"
    if isinstance(cause, _DROPS):
        return f"the connection was cut off before the end of the file. {_AGAIN}"
    if isinstance(cause, OSError):
        return f"the connection failed ({reason}). Check the address and the network."
    if isinstance(cause, ValueError | http.client.InvalidURL):
        return "the address, or one that it leads to, is not valid. Check it, and percent-encode a password."
    return f"the server's answer is not valid HTTP. {_AGAIN}"
