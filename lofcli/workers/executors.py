"""Executors that run tasks here, on threads or on processes."""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from typing import TypeVar

from lofcli.errors import Notice
from lofcli.workers.tuning import single_threaded_blas

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

THREADS_FROM_ROWS = 10_000
# Windows cannot wait on more, and Python refuses a larger pool there.
MAX_WINDOWS_PROCESSES = 61


class Monitor:
    """Hears what a person waiting for the run should know. This one stays silent."""

    def progress(self, label: str, done: int, total: int) -> None:
        """`done` of `total` tasks have finished."""

    def announce(self, notice: Notice) -> None:
        """A warning that cannot wait for the result, which repeats it."""


class Executor:
    """Runs tasks one after another. Subclasses replace `_in_order`."""

    jobs = 1
    is_remote = False

    def __init__(self, monitor: Monitor | None = None) -> None:
        self.monitor = monitor or Monitor()

    def map(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item], label: str = ""
    ) -> list[Outcome]:
        """`[task(shared, item) for item in items]`, with progress under `label` if there is one."""
        return list(self.each(task, shared, items, label))

    def each(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item], label: str = ""
    ) -> Iterator[Outcome]:
        """The same one by one, so that they need not all be held. Errors too come in the items' order."""
        if label:
            self.monitor.progress(label, 0, len(items))
        for done, outcome in enumerate(self._in_order(task, shared, items), 1):
            if label:
                self.monitor.progress(label, done, len(items))
            yield outcome

    def _in_order(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Outcome]:
        return (task(shared, item) for item in items)

    def call_all(self, calls: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        return self.map(_call, None, calls)

    def agrees(self, probe: Callable[[], object]) -> bool:
        """Whether every worker gets from this what the caller does, as one that sees the same files would."""
        return True

    def local(self) -> "Executor":
        """An executor for tasks whose results are too large to send between processes."""
        return self

    def close(self) -> None:
        """Release the workers."""


class Threads(Executor):
    """For tasks that spend their time inside NumPy."""

    def __init__(self, jobs: int, monitor: Monitor | None = None) -> None:
        super().__init__(monitor)
        self.jobs = jobs

    def _in_order(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Outcome]:
        if min(self.jobs, len(items)) < 2:
            yield from super()._in_order(task, shared, items)
            return
        with self._pool() as pool:
            pending = deque(pool.submit(run_task, task, shared, item) for item in items)
            while pending:
                yield pending.popleft().result()

    @contextmanager
    def _pool(self) -> Iterator[futures.Executor]:
        pool = futures.ThreadPoolExecutor(self.jobs)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class Processes(Threads):
    """For many small tasks, which threads would run one at a time. The processes last until `close`."""

    def __init__(self, jobs: int, monitor: Monitor | None = None) -> None:
        super().__init__(min(jobs, MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else jobs, monitor)
        self.processes: futures.Executor | None = None
        self.bystanders = set(multiprocessing.active_children())

    @contextmanager
    def _pool(self) -> Iterator[futures.Executor]:
        self.processes = self.processes or futures.ProcessPoolExecutor(
            self.jobs, multiprocessing.get_context("spawn"), initializer=_leave_interrupts_to_parent
        )
        yield self.processes

    def local(self) -> Executor:
        return Threads(self.jobs, self.monitor)

    def close(self) -> None:
        if self.processes is None:
            return
        if sys.exception() is not None:
            for child in set(multiprocessing.active_children()) - self.bystanders:
                child.kill()
        self.processes.shutdown(cancel_futures=True)


def for_size(executor: Executor, rows: int) -> Executor:
    """An executor for steps of one test: on few rows they are too brief to repay a thread."""
    return executor.local() if rows >= THREADS_FROM_ROWS else Executor()


def share_out(
    executor: Executor,
    task: Callable[[Item, Executor], Outcome],
    items: Sequence[Item],
    rows: Sequence[int],
    label: str,
) -> list[Outcome]:
    """Run many tests: one to a worker, or in turn with all workers where one test is most of the work."""
    is_lopsided = max(rows, default=0) > sum(rows) / executor.jobs
    if len(items) < 2 or (is_lopsided and not executor.is_remote):
        return [task(item, executor) for item in items]
    return executor.map(_alone, task, items, label)


def _alone(task: Callable[[Item, Executor], Outcome], item: Item) -> Outcome:
    return task(item, Executor())


def _call(_: None, call: Callable[[], Outcome]) -> Outcome:
    return call()


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def run_task(task: Callable[[Shared, Item], Outcome], shared: Shared, item: Item) -> Outcome:
    with single_threaded_blas():
        return task(shared, item)
