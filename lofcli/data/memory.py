"""Memory checks, which refuse a table that cannot fit before the system has to kill the process."""

import io
import os
from contextlib import suppress
from typing import IO

from lofcli.workers.cgroups import memory_limit

# Loading holds at least this many copies of the data at once.
_COPIES = 3


def room() -> float:
    """The largest number of bytes of data that can be loaded on this machine."""
    return capacity() / _COPIES


def capacity() -> float:
    """The machine's memory in bytes, or the container's limit if that is lower."""
    limits = [memory_limit()]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def check_room(size: int) -> None:
    if size > room():
        raise MemoryError


def read_within(stream: IO[bytes], limit: float) -> bytes:
    """Read a stream of unknown length to its end. Past `limit` bytes it raises MemoryError."""
    content = io.BytesIO()
    while chunk := stream.read(2**22):
        content.write(chunk)
        if content.tell() > limit:
            raise MemoryError
    return content.getvalue()
