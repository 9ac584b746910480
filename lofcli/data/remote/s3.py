"""An object, or a folder of them, in S3 or a store that speaks its protocol."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import PurePosixPath
from typing import NamedTuple, Self

import pyarrow as pa
from pyarrow import fs

from lofcli.data import files
from lofcli.data.address import without_secrets
from lofcli.data.files import File, Folder, ReadFailure, Version, changed
from lofcli.data.formats.folder import VERSIONED, refuse_versioned
from lofcli.errors import LofError, quote

# One retry outlasts a hiccup. The attempts share the time limit, so more would leave each too little.
_ATTEMPTS = 2
_MISDIRECTED = "ACCESS_DENIED|status (301|40[03])|Redirect|AuthorizationHeaderMalformed"
_CAUSES = {
    "ACCESS_DENIED|ACCESS_KEY|SIGNATURE|TOKEN|Expired|status 40[13]": (
        "access was denied. Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, and that they "
        "may read it"
    ),
    "status 301|Redirect|configured region": "the bucket is in another region. Name that in AWS_REGION",
    "curlCode: 28": "the server timed out. Check AWS_ENDPOINT_URL and the network, and try again",
    "curlCode: (18|52|56)|cut off": "the connection was cut off before the end of the file. Try again",
    "curlCode: (60|77)": "the server's certificate is not trusted. Name its signer's file in SSL_CERT_FILE",
    "NETWORK_CONNECTION": "the connection failed. Check AWS_ENDPOINT_URL and the network",
}


class _Store(NamedTuple):
    """The endpoint and region of a bucket. Workers are sent this, and find only their own credentials."""

    endpoint: str | None
    region: str
    # Whether the bucket is named in the host, and not in the path.
    is_virtual_host: bool = False

    @classmethod
    def of(cls, bucket: str) -> Self:
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        region = region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket))
        return cls(endpoint=endpoint, region=region)

    def redirected(self, path: PurePosixPath) -> Self:
        """The store with the region or the style of address that the server asks for, if it does.

        Opening an object shows neither: Arrow names the region only for `get_file_info`, and the server gives
        its reasons only for a listing.
        """
        for ask in (lambda: self._system.get_file_info(str(path)), lambda: self.files(path, recursive=False)):
            try:
                ask()
            except OSError as error:
                if located := re.search(r"bucket is located in '([\w-]+)'", str(error)):
                    return self._replace(region=located[1])
                if re.search("(?i)virtual.host|DomainForbidden", str(error)):
                    return self._replace(is_virtual_host=True)
        return self

    @property
    def _system(self) -> "fs.S3FileSystem":
        return _connected(self, tuple(item for item in os.environ.items() if item[0].startswith("AWS_")))

    def open(self, path: PurePosixPath) -> pa.NativeFile:
        return self._system.open_input_file(str(path))

    def version(self, path: PurePosixPath) -> Version:
        with self.open(path) as stream:
            return _version_of(stream)

    def files(self, folder: PurePosixPath, recursive: bool) -> list[PurePosixPath]:
        listed = self._system.get_file_info(fs.FileSelector(str(folder), recursive=recursive))
        # Hadoop marks each folder with an empty object.
        return [PurePosixPath(i.path) for i in listed if i.is_file and not i.path.endswith("$folder$")]


def s3_content(address: str) -> File | Folder:
    """The object at an s3:// address, or else the folder of objects under it."""
    name = without_secrets(address)
    if name != address:
        raise LofError(
            f"{name} was given with a user or a query. Write s3://bucket/key, and put credentials and "
            "the endpoint in the AWS environment variables."
        )
    path = PurePosixPath(address.partition("://")[2])
    if not path.parts or path.is_absolute():
        raise LofError(f"{name} names no bucket. Write s3://bucket/key.")
    with _explaining(name):
        store = _Store.of(path.parts[0])
        try:
            return _content(store, path, name)
        except OSError as error:
            if not re.search(_MISDIRECTED, str(error)) or (redirected := store.redirected(path)) == store:
                raise
        return _content(redirected, path, name)


def _content(store: _Store, path: PurePosixPath, name: str) -> File | Folder:
    if len(path.parts) > 1 and not name.endswith("/"):
        with suppress(FileNotFoundError):
            return S3File(store, path, store.version(path))
    found = store.files(path, recursive=True)
    _check_unversioned(store, path, found)
    return Folder(
        name, [below.relative_to(path) for below in found], lambda below: S3File(store, path / below)
    )


def _check_unversioned(store: _Store, folder: PurePosixPath, found: list[PurePosixPath]) -> None:
    """Refuse a folder that has the log of a versioned table among its files, or in a folder above it."""
    for log in VERSIONED:
        beside, pattern = list(found), log if "/" in log else f"{log}/*"
        for above in folder.parents[:-1]:
            with suppress(OSError):  # The right to list may end at the prefix.
                beside += store.files(above / log.partition("/")[0], recursive=False)
        for path in beside:
            if path.match(pattern):
                refuse_versioned(f"s3://{path.parent.parent}", log)


class S3File(File):
    """An S3 object, whose version is its size, ETag and modification time."""

    is_remote = True

    def __init__(self, store: _Store, path: PurePosixPath, version: Version | None = None) -> None:
        self._store, self._path, self.name = store, path, f"s3://{path}"
        super().__init__(self.name, version)

    def look(self) -> Version:
        with _explaining(self.name):
            return self._store.version(self._path)

    @contextmanager
    def opened(self) -> Iterator[pa.NativeFile]:
        with _explaining(self.name), self._store.open(self._path) as stream:
            if _version_of(stream) != self.version:
                raise changed(self.name)
            try:
                yield stream
            finally:
                # Arrow's requests for parts do not name the version.
                if self.look() != self.version:
                    raise changed(self.name)

    def read(self, start: int, end: int) -> bytes:
        length = max(min(end, self.size) - start, 0)
        with self.opened() as stream:
            content: bytes = stream.read_at(length, start) if length else b""
            if len(content) != length:
                raise OSError("AWS Error: cut off")
        return content


def _version_of(stream: pa.NativeFile) -> Version:
    described = stream.metadata()
    return stream.size(), repr([described.get("ETag"), described.get("Last-Modified")])


@lru_cache(8)
def _connected(store: _Store, _environment: tuple[tuple[str, str], ...]) -> "fs.S3FileSystem":
    """A cached client for a store. Arrow finds the credentials, and `_environment` only keys the cache."""
    scheme, _, host = (store.endpoint or "").rstrip("/").rpartition("://")
    return fs.S3FileSystem(
        region=store.region,
        scheme=scheme or "https",
        endpoint_override=host or None,
        force_virtual_addressing=store.is_virtual_host,
        connect_timeout=files.TIMEOUT_SECONDS / _ATTEMPTS,
        request_timeout=files.TIMEOUT_SECONDS / _ATTEMPTS,
        retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS),
    )


@contextmanager
def _explaining(name: str) -> Iterator[None]:
    """Turn the store's errors into refusals with a remedy. Errors in the file's format pass through."""
    try:
        yield
    except ImportError:
        raise ReadFailure(f"Cannot read {name}: this pyarrow lacks S3. Install the one from PyPI.") from None
    except OSError as error:
        said = str(error)
        if isinstance(error, FileNotFoundError) or re.search("NO_SUCH|NOT_FOUND|Bucket .* not found", said):
            raise ReadFailure(
                f"There is no object or folder {name}. Check the bucket, the key and AWS_ENDPOINT_URL."
            ) from None
        if "AWS Error" not in said:
            raise
        causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, said))
        other = f"the server answered {quote(said.partition('AWS Error ')[2])}. Try again"
        raise ReadFailure(f"Cannot read {name}: {next(causes, other)}.") from None
