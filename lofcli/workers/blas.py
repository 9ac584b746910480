"""Holds BLAS to one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _BlasLimit:
    """Counts its users, because the limit is process-wide and threads come and go in any order."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limits: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        # NumPy must be loaded for its BLAS to be found.
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_limits

        with self.lock:
            if self.users == 0:
                self.limits = threadpool_limits(1, user_api="blas")
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self.limits.restore_original_limits()


# Our own tasks fill the cores, and BLAS threads would make the rounding depend on their number.
single_threaded_blas = _BlasLimit()
