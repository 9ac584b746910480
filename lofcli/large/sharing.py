"""Shared passes: several tests of parts of one streamed table, for which it is read once and not once each.

Each test runs unchanged on a thread of its own, which stops when it asks for a pass. Once all have stopped,
one pass serves them together. Which tests share a pass depends on the data alone, and not on timing.

A test must hold no lock while it waits, so it may not ask for a pass within a `cached_property`: in Python
3.11 all instances of a class share that lock.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from lofcli.data.chunks import CHUNK_ROWS, Chunks, Derived
from lofcli.data.table import Table, joined
from lofcli.errors import LofError
from lofcli.large.passes import ChunkReader, Merge, Passes, Step, Sum, naming_the_stop
from lofcli.workers.executors import Executor

Outcome = TypeVar("Outcome")
Test = tuple[Derived, Callable[[Passes], Outcome]]

# Tests under way at once. Each holds its pilot sample and the fit to it, some 10 MB for one covariate.
COHORT = 24
# The large summaries that tests may hold at once. A pass has a copy of them for each task under way.
SUMMARY_BYTES = 60_000_000


class _Wish(NamedTuple):
    """The pass that a test waits for, as the arguments of `Passes.fold`."""

    reader: ChunkReader
    label: str
    step: Step[Any]
    merge: Merge[Any]
    size: int
    answer: futures.Future[Any]


@dataclass(frozen=True)
class _SharedPasses(Passes):
    """Passes that are not run, but asked for."""

    ask: Callable[[_Wish], Any]

    def fold(self, label: str, step: Step[Sum], merge: Merge[Sum], size: int = 0) -> Sum:
        if not isinstance(self.reader.chunks, Derived):  # only those can be made from the shared chunks
            return super().fold(label, step, merge, size)
        return cast(Sum, self.ask(_Wish(self.reader, label, step, merge, size, futures.Future())))


def in_shared_passes(passes: Passes, tests: Sequence[Test[Outcome]]) -> Iterator[Outcome]:
    """Run each test on its own chunks, which are derived from those of `passes`."""
    for first in range(0, len(tests), COHORT):
        yield from _Cohort(passes).run(tests[first : first + COHORT])


class _Cohort:
    """The tests that are under way at once."""

    def __init__(self, passes: Passes) -> None:
        self.passes = passes
        self.inbox: SimpleQueue[tuple[int, _Wish | None]] = SimpleQueue()  # None says that a test has ended
        self.turns = threading.Semaphore(passes.executor.jobs)
        self.ended: futures.Future[None] = futures.Future()

    def run(self, tests: Sequence[Test[Outcome]]) -> list[Outcome]:
        pool = futures.ThreadPoolExecutor(len(tests))
        try:
            outcomes = [pool.submit(partial(self._run_test, at, test)) for at, test in enumerate(tests)]
            self._serve(outcomes)
            return [outcome.result() for outcome in outcomes]
        finally:
            self.ended.set_result(None)  # after an error, this releases the tests that still wait
            pool.shutdown(wait=False)

    def _run_test(self, at: int, test: Test[Outcome]) -> Outcome:
        chunks, run = test
        self.turns.acquire()
        try:
            return run(_SharedPasses(ChunkReader(chunks), Executor(), partial(self._ask, at)))
        finally:
            self.turns.release()
            self.inbox.put((at, None))

    def _ask(self, at: int, wish: _Wish) -> Any:
        self.turns.release()
        self.inbox.put((at, wish))
        futures.wait([wish.answer, self.ended], return_when=futures.FIRST_COMPLETED)
        self.turns.acquire()
        wish.answer.cancel()  # which has no effect once there is an answer
        return wish.answer.result()

    def _serve(self, outcomes: Sequence[futures.Future[Any]]) -> None:
        """Run passes until every test has ended. A large summary waits until there is room for it."""
        waiting: dict[int, _Wish] = {}
        held: dict[int, int] = {}
        running = len(outcomes)
        while running:
            arrivals = (self.inbox.get() for _ in range(running))
            news = dict(self.passes.executor.monitor.counted("Testing groups", arrivals, running))
            for at in sorted(news):
                if (wish := news.pop(at)) is not None:
                    waiting[at] = wish
                else:
                    held.pop(at, None)
                    outcomes[at].result()  # an error that a test lets through ends them all
            served = []
            for at in sorted(waiting):
                size = waiting[at].size
                if not size or at in held or not held or sum(held.values()) + size <= SUMMARY_BYTES:
                    held |= {at: size} if size else {}
                    served.append(waiting.pop(at))
            running = len(served)
            if served:
                _share_pass(self.passes, served)


def _share_pass(passes: Passes, wishes: Sequence[_Wish]) -> None:
    """One pass that answers all these wishes, each with its summary or with the first error in its rows."""
    lengths = np.sum([wish.reader.chunks.lengths for wish in wishes], axis=0)
    # A large summary must stand for many of its own rows, and they are only a share of those that are read.
    share = lengths.sum() / len(wishes) / passes.rows if any(wish.size for wish in wishes) else 1.0
    tasks = [pieces for run in passes.tasks(share) if (pieces := [at for at in run if lengths[at]])]
    shared = passes.reader.chunks, [(wish.reader, wish.step) for wish in wishes]
    totals: list[Any] = [None] * len(wishes)
    for found in passes.executor.each(_folded_together, shared, tasks, wishes[0].label):
        for at, wish in enumerate(wishes):
            # Each part is let go once it is added, and not when the next task ends.
            if (part := found.pop(0)) is not None and not isinstance(totals[at], LofError):
                is_first = totals[at] is None or isinstance(part, LofError)
                totals[at] = part if is_first else wish.merge(totals[at], part)
    for wish, total in zip(wishes, totals, strict=True):
        (wish.answer.set_exception if isinstance(total, LofError) else wish.answer.set_result)(total)


@dataclass
class _Fold:
    """One test's summary within a task. Its rows are held back until they are enough to make a chunk."""

    reader: ChunkReader
    step: Step[Any]
    place: int
    held: list[Table] = field(default_factory=list)
    total: Any = None

    def add(self, table: Table | None) -> None:
        """Take this test's rows from a chunk of the whole table. None says that no more will come."""
        if isinstance(self.total, LofError):
            return
        try:
            with naming_the_stop():
                if table is not None and len(own := cast(Derived, self.reader.chunks).of(table)):
                    self.held.append(own)
                if self.held and (table is None or 2 * sum(map(len, self.held)) >= CHUNK_ROWS):
                    rows, self.held = joined(*self.held), []
                    for chunk in self.reader.cut(rows, self.place):
                        self.total = self.step(self.total, chunk)
                    self.place += len(rows)
        except LofError as error:
            self.total = error


@np.errstate(all="ignore")
def _folded_together(
    shared: tuple[Chunks, Sequence[tuple[ChunkReader, Step[Any]]]], pieces: Sequence[int]
) -> list[Any]:
    source, wishes = shared
    folds = [_Fold(reader, step, reader.starts[pieces[0]]) for reader, step in wishes]
    for table in chain(chain.from_iterable(map(source.read, pieces)), [None]):
        for fold in folds:
            fold.add(table)
    return [fold.total for fold in folds]
