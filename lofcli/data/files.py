"""Files that are read by byte range, perhaps by other processes, and must not change in between."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PurePath
from typing import NamedTuple

import pyarrow as pa

from lofcli.errors import LofError

# How long a server may stay silent: a trade between slow links and a prompt report of an outage.
TIMEOUT_SECONDS = 30.0

Version = tuple[int, str]
"""A file's size, and something that changes with its content."""


PartitionKeys = Mapping[str, str | None]
"""The columns that a file's folders spell, as in year=2024/part-0.parquet. None is a missing value."""


class ReadFailure(LofError):
    """A failure to fetch bytes. Unlike other refusals, it says nothing about the column being read."""


class File(ABC):
    """A file that can be read by byte range. It holds nothing open, so it can be sent to a worker."""

    is_remote = False

    def __init__(self, name: str, version: Version | None = None) -> None:
        self.name = name
        self.version = version or self.look()
        self.size = self.version[0]

    @abstractmethod
    def look(self) -> Version:
        """The file's current version, fetched anew."""

    @abstractmethod
    def opened(self) -> AbstractContextManager[pa.NativeFile]:
        """The file as an Arrow stream."""

    @abstractmethod
    def read(self, start: int, end: int) -> bytes:
        """The bytes from `start` up to `end`, or fewer at the end of the file."""


class Folder(NamedTuple):
    """A folder of files. `paths` are those of all files below it, relative to it, and `file` opens one."""

    name: str
    paths: Sequence[PurePath]
    file: Callable[[PurePath], File]


class LocalFile(File):
    """A file on disk, whose version is its size and modification time."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path.absolute()
        super().__init__(name)

    def look(self) -> Version:
        status = self.path.stat()
        return status.st_size, str(status.st_mtime_ns)

    @contextmanager
    def opened(self) -> Iterator[pa.NativeFile]:
        with self._unchanged(), pa.OSFile(os.fsencode(self.path)) as stream:
            yield stream

    def read(self, start: int, end: int) -> bytes:
        with self._unchanged(), self.path.open("rb") as stream:
            stream.seek(start)
            return stream.read(end - start)

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Check afterwards that the file has not changed. If it has, that replaces any other error."""
        try:
            yield
        finally:
            if not self.path.exists() or self.look() != self.version:
                raise changed(self.name)


def changed(name: str) -> ReadFailure:
    return ReadFailure(f"{name} changed while it was being read. Run again once nothing is writing to it.")
