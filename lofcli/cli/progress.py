"""A progress bar on standard error, for a run that is long enough to need one."""

import math
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lofcli.cli.streams import is_terminal, print_problem
from lofcli.errors import Notice
from lofcli.workers import workers
from lofcli.workers.executors import Executor, Monitor
from lofcli.workers.tuning import one_heap

if TYPE_CHECKING:
    from rich.progress import Progress

# A quicker run shows no bar, and does not pay for importing one.
DELAY_SECONDS = 1.0


class ProgressMonitor(Monitor):
    """Shows a progress bar after a delay, and prints early warnings.

    `announced` holds the messages of those warnings, so that they are not printed again with the result.
    """

    def __init__(self) -> None:
        self.announced: set[str] = set()
        self.uncounted = "Reading and fitting"
        self.shown: tuple[str, int, int | None] = (self.uncounted, 0, None)
        self.bar: Progress | None = None
        self.lock = threading.Lock()
        self.timer = threading.Timer(DELAY_SECONDS, self._show)
        self.timer.daemon = True

    def stage(self, label: str) -> None:
        self.uncounted = label
        self.progress(label, 0, 0)

    def progress(self, label: str, done: int, total: int) -> None:
        with self.lock:
            # A full bar would stand still through whatever comes next.
            self.shown = (label, done, total) if done < total else (self.uncounted, 0, None)
            if self.bar is not None and 0 < done < total:
                self.bar.update(self.bar.task_ids[0], description=label, completed=done, total=total)
            elif self.bar is not None:
                self._restart(self.bar)

    def _restart(self, bar: "Progress") -> None:
        for task in bar.task_ids:
            bar.remove_task(task)
        label, done, total = self.shown
        # Tasks finish in bursts, so the speed is measured from the start.
        bar.advance(bar.add_task(label, completed=done, total=total, after="left" if total else ""), 0)

    def announce(self, notice: Notice) -> None:
        self.announced.add(notice.message)
        print_problem("warning", notice.message)

    def _show(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

        with self.lock:
            if self.timer.finished.is_set():
                return
            columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
            self.bar = Progress(
                *columns,
                "{task.fields[after]}",
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                speed_estimate_period=math.inf,
            )
            self._restart(self.bar)
            self.bar.start()

    def close(self) -> None:
        with self.lock:
            self.timer.cancel()
            if self.bar is not None:
                self.bar.stop()


@contextmanager
def watched(options: Mapping[str, object], processes: bool = False) -> Iterator[tuple[Executor, set[str]]]:
    """Open the workers with a progress bar. Yields the executor and the warnings printed so far."""
    one_heap()
    monitor = ProgressMonitor()
    if is_terminal(sys.stderr):
        monitor.timer.start()
    try:
        with workers(options, monitor, processes) as executor:
            executor.may_spawn = not executor.is_remote
            yield executor, monitor.announced
    finally:
        monitor.close()
