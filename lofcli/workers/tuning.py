"""Process-wide settings that speed lofcli up. Those that a caller could notice are restored afterwards."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

# From glibc's malloc.h.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_MMAP_MAX, M_ARENA_MAX = -1, -3, -4, -8
# glibc's default, and the most that it allows on 64-bit systems.
USUAL_MMAP_THRESHOLD, LARGEST_MMAP_THRESHOLD = 2**17, 2**25
# More freed memory than this goes back to the system, or it would add to the peak when Arrow needs its own.
KEPT_BYTES = 2**26


class _WhileInUse:
    """Shares a setting among threads: the first to enter applies it, and the last to leave restores it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self.setting = setting
        self.lock = threading.Lock()
        self.users = 0
        self.held = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.held.enter_context(self.setting())
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self.held.close()


@_WhileInUse
def single_threaded_blas() -> AbstractContextManager[object]:
    """Hold BLAS to one thread.

    Our own tasks fill the cores, and BLAS threads would make the rounding depend on their number.
    """
    # NumPy must be loaded for its BLAS to be found.
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limits


def one_heap() -> None:
    """Make glibc serve all threads and sizes from one heap, which keeps what is freed for the next array.

    Fresh pages otherwise take up to a third of a run, and each thread keeps for itself the memory that it
    frees. This cannot be undone, so it is for lofcli's own process. NumPy allocates under the GIL, so none
    waits.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.mallopt(M_ARENA_MAX, 1)
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)


def reuse_large_blocks() -> None:
    """Make glibc keep freed arrays for reuse, which saves a pass over a table a third of its time.

    It raises its thresholds to the largest block that has been freed, so one is taken and left untouched.
    """
    bytes(LARGEST_MMAP_THRESHOLD - USUAL_MMAP_THRESHOLD)


@_WhileInUse
@contextmanager
def freed_memory_kept() -> Iterator[None]:
    """Stop glibc from returning freed memory to the system at once.

    Dask configures it to do so, and a pass over a table then spends half its time on page faults.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    is_ours_to_set = (
        sys.platform == "linux" and trim.isdecimal() and "MALLOC_MMAP_THRESHOLD_" not in os.environ
    )
    if not (is_ours_to_set and hasattr(libc := ctypes.CDLL(None), "malloc_trim")):
        yield
        return
    libc.mallopt(M_MMAP_THRESHOLD, LARGEST_MMAP_THRESHOLD)
    libc.mallopt(M_TRIM_THRESHOLD, 4 * LARGEST_MMAP_THRESHOLD)
    try:
        yield
    finally:
        libc.mallopt(M_MMAP_THRESHOLD, USUAL_MMAP_THRESHOLD)
        libc.mallopt(M_TRIM_THRESHOLD, int(trim))
        libc.malloc_trim(0)
