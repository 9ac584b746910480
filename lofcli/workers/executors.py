"""The `Executor` interface, and the executors that run tasks on this machine."""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager
from itertools import chain
from typing import TypeVar

from lofcli.errors import Notice
from lofcli.workers.tuning import reuse_large_blocks, single_threaded_blas

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# On fewer rows, the steps of a test are too brief to repay starting threads.
THREADS_FROM_ROWS = 10_000
# So many small tests take about as long as a process does to start.
TESTS_PER_PROCESS = 60
# A batch brings its own copy of what the tests share. This many for each process still end at about one time.
BATCHES_PER_PROCESS = 10
# Windows cannot wait on more, and Python refuses a larger pool there.
MAX_WINDOWS_PROCESSES = 61


class Monitor:
    """Receives the progress and the early warnings of a run. This base class ignores them."""

    def stage(self, label: str) -> None:
        """Report that a stage of unknown length begins. It goes on after any counted tasks within it."""

    def progress(self, label: str, done: int, total: int) -> None:
        """Report that `done` of `total` tasks have finished."""

    def counted(self, label: str, outcomes: Iterable[Outcome], total: int) -> Iterator[Outcome]:
        """Yield `total` items, and report each as done when the next is asked for."""
        self.progress(label, 0, total)
        for done, outcome in enumerate(outcomes, 1):
            yield outcome
            self.progress(label, done, total)

    def announce(self, notice: Notice) -> None:
        """Report a warning at once, such as that the run will be slow. The result repeats it."""


class Executor:
    """Runs tasks and returns their outcomes in order. It is serial, and subclasses replace `_in_order`."""

    is_remote = False
    # A new process imports the main module again, which only lofcli's own is known to bear.
    may_spawn = False

    def __init__(self, jobs: int = 1, monitor: Monitor | None = None) -> None:
        self.jobs, self.monitor = jobs, monitor or Monitor()

    def map(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item], label: str = ""
    ) -> list[Outcome]:
        """`[task(shared, item) for item in items]`, with progress under `label` if there is one."""
        return list(self.each(task, shared, items, label))

    def each(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item], label: str = ""
    ) -> Iterator[Outcome]:
        """Like `map`, but yield the outcomes one by one, so that they need not all be held.

        Errors too are raised in the order of the items.
        """
        outcomes = self._in_order(task, shared, items)
        return self.monitor.counted(label, outcomes, len(items)) if label else outcomes

    def _in_order(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Outcome]:
        return (task(shared, item) for item in items)

    def call_all(self, calls: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        """Run functions that take no arguments."""
        return self.map(_call, None, calls)

    def same_on_workers(self, probe: Callable[[], object]) -> bool:
        """Whether `probe` returns the same on every worker as it does here."""
        return True

    def local(self) -> "Executor":
        """An executor in this process, for tasks whose results are too large to send between processes."""
        return Threads(self.jobs, self.monitor)

    def close(self) -> None:
        """Release the workers."""


class Threads(Executor):
    """Runs tasks on threads, which suits tasks that spend their time inside NumPy."""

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
    """Runs tasks on processes, which suits small tasks that hold the GIL. They last until `close`."""

    def __init__(self, jobs: int, monitor: Monitor | None = None) -> None:
        super().__init__(min(jobs, MAX_WINDOWS_PROCESSES) if sys.platform == "win32" else jobs, monitor)
        self.processes: futures.Executor | None = None
        self.earlier_children = set(multiprocessing.active_children())

    @contextmanager
    def _pool(self) -> Iterator[futures.Executor]:
        self.processes = self.processes or futures.ProcessPoolExecutor(
            self.jobs, multiprocessing.get_context("spawn"), initializer=_prepare_process
        )
        yield self.processes

    def close(self) -> None:
        if self.processes is None:
            return
        # After an error or an interrupt, do not wait for the tasks that are still running.
        if sys.exception() is not None:
            for child in set(multiprocessing.active_children()) - self.earlier_children:
                child.kill()
        self.processes.shutdown(cancel_futures=True)


def executor_for_rows(executor: Executor, rows: int) -> Executor:
    """The executor for the steps within one test: threads, or serial for a small table."""
    return executor.local() if rows >= THREADS_FROM_ROWS else Executor()


def run_tests(
    executor: Executor,
    task: Callable[[Item, Executor], Outcome],
    items: Sequence[Item],
    rows: Sequence[int],
    label: str,
) -> list[Outcome]:
    """Run many tests, one on each worker. If one test is most of the work, run each in turn on all workers.

    `rows` has the size of each test's table.
    """
    one_dominates = max(rows, default=0) > sum(rows) / executor.jobs
    if len(items) < 2 or (one_dominates and not executor.is_remote):
        return [task(item, executor) for item in items]
    jobs = min(executor.jobs, len(items) // TESTS_PER_PROCESS)
    if not executor.may_spawn or jobs < 2 or sum(rows) >= THREADS_FROM_ROWS * len(items):
        return executor.map(_run_serially, task, items, label)
    # Small tests hold the GIL for most of their time.
    size = -(-len(items) // (BATCHES_PER_PROCESS * jobs))
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    with closing(Processes(jobs, executor.monitor)) as processes:
        return list(chain.from_iterable(processes.each(_run_batch, task, batches, label)))


def _run_batch(task: Callable[[Item, Executor], Outcome], items: Sequence[Item]) -> list[Outcome]:
    return [task(item, Executor()) for item in items]


def _run_serially(task: Callable[[Item, Executor], Outcome], item: Item) -> Outcome:
    return task(item, Executor())


def _call(_: None, call: Callable[[], Outcome]) -> Outcome:
    return call()


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an interrupt is the parent's to handle
    reuse_large_blocks()


def run_task(task: Callable[[Shared, Item], Outcome], shared: Shared, item: Item) -> Outcome:
    """Run one task on a worker, with BLAS held to one thread."""
    with single_threaded_blas():
        return task(shared, item)
