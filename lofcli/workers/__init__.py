"""Executors, which run tasks serially, on threads, on processes or on Dask. No result depends on which."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from lofcli.options.declaration import parsed
from lofcli.options.running import WORKERS
from lofcli.workers.cgroups import cpu_limit
from lofcli.workers.executors import Executor, Monitor, Processes, Threads
from lofcli.workers.tuning import reuse_large_blocks, single_threaded_blas


def usable_cores() -> int:
    """The cores that this process may run on, within a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_limit()))


@contextmanager
def workers(
    options: Mapping[str, object], monitor: Monitor | None = None, processes: bool = False
) -> Iterator[Executor]:
    """Open the executor that --jobs and --scheduler ask for, with BLAS held to one thread."""
    given = parsed(WORKERS, options)
    # More than a few workers for each core would only cost memory.
    jobs, scheduler = min(given.get("jobs", usable_cores()), 4 * usable_cores()), given.get("scheduler")
    executor: Executor
    if scheduler is None:
        executor = (Processes if processes else Threads)(jobs, monitor)
    else:
        from lofcli.workers.cluster import Cluster

        executor = Cluster(scheduler, jobs, monitor)
    reuse_large_blocks()
    try:
        with single_threaded_blas():
            yield executor
    finally:
        executor.close()
