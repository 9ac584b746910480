"""The limits that Linux control groups, of version 1 or 2, put on this process."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_MOUNT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@cache
def memory_limit() -> float:
    """The memory limit in bytes, or infinity."""
    limits = [*_settings("", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    return min((size for (size,) in limits), default=float("inf"))


@cache
def cpu_limit() -> float:
    """The CPU quota in cores, which may be a fraction, or infinity."""
    limits = [*_settings("", "cpu.max"), *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((quota / period for quota, period in limits), default=float("inf"))


def _settings(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets a limit. Version 2 names no controller."""
    own = PurePosixPath()
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
    # The groups above limit it too, and a container sees its own group at the top.
    for group in (own, *own.parents):
        with suppress(OSError, ValueError):  # No limit is written as "max" or as -1.
            words = " ".join((_MOUNT / controller / group / name).read_text() for name in names).split()
            if min(numbers := list(map(int, words))) > 0:
                yield numbers
