"""Give up on a table that cannot fit, before the system has to stop the process."""

import io
import os
from contextlib import suppress
from typing import IO

from lofcli.workers.cgroups import memory_limit

# Reading holds at least this many copies at once.
_COPIES = 3


def room() -> float:
    """The bytes of data that can be read here."""
    return capacity() / _COPIES


def capacity() -> float:
    """The bytes of memory, within a container's limit."""
    limits = [memory_limit()]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def check_room(size: int) -> None:
    if size > room():
        raise MemoryError


def read_within(stream: IO[bytes], limit: float) -> bytes:
    """All of a stream whose length is not known."""
    content = io.BytesIO()
    while chunk := stream.read(2**22):
        content.write(chunk)
        if content.tell() > limit:
            raise MemoryError
    return content.getvalue()
