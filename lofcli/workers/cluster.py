"""The executor for a Dask distributed cluster."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lofcli.errors import LofError
from lofcli.workers.executors import Executor, Item, Monitor, Outcome, Shared, Threads, run_task

CONNECT_SECONDS = 4
NO_WORKER_SECONDS = 20


class Cluster(Executor):
    is_remote = True

    def __init__(self, address: str, jobs: int, monitor: Monitor | None = None) -> None:
        super().__init__(monitor)
        try:
            import distributed
        except ImportError:
            raise LofError(
                "--scheduler needs Dask. Install lofcli with its `cluster` extra, or: pip install distributed"
            ) from None
        if not address.strip():
            raise LofError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
        # Failures reach the user as one LofError, not as Dask's logged tracebacks.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self.address, self.jobs = address, jobs
        self.dask: Any = distributed
        try:
            self.client = self.dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise LofError(
                f"Cannot reach the Dask scheduler at {address} ({error}). Start one with `dask scheduler`, "
                "check the address, or leave --scheduler out to run here."
            ) from None

    def _in_order(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Outcome]:
        try:
            yield from self._collect(self._submit(task, shared, items))
        except LofError:
            raise
        except Exception as error:
            raise LofError(
                f"The cluster at {self.address} failed: {type(error).__name__}: {error}. Check that it is "
                "running and that every worker has this version of lofcli."
            ) from None

    def _submit(self, task: Callable[..., Any], shared: object, items: Sequence[object]) -> deque[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task rather than scattered data, the shared value survives the loss of any worker.
            held = self.client.submit(pickle.loads, pickle.dumps(shared), pure=False)
            return deque(
                self.client.submit(_run_pickled, task, held, pickle.dumps(item), pure=False) for item in items
            )

    def _collect(self, pending: deque[Any]) -> Iterator[Any]:
        last_worker_seen = time.monotonic()
        while pending:
            try:
                with self.client.as_current():
                    done = self.dask.wait(pending[0], timeout=1).done
            except TimeoutError:
                done = set()
            if done:
                yield pending.popleft().result()
            if done or self.client.nthreads():
                last_worker_seen = time.monotonic()
            elif time.monotonic() - last_worker_seen > NO_WORKER_SECONDS:
                raise LofError(
                    f"The cluster at {self.address} has had no workers for {NO_WORKER_SECONDS} seconds. "
                    f"Start one with `dask worker {self.address}`."
                )

    def local(self) -> Executor:
        return Threads(self.jobs, self.monitor)

    def close(self) -> None:
        self.client.close(timeout=CONNECT_SECONDS)


def _run_pickled(task: Callable[[Shared, Any], Outcome], shared: Shared, item: bytes) -> Outcome:
    """Items travel as bytes because Dask would search them for keys of its own."""
    return run_task(task, shared, pickle.loads(item))
