"""The executor for a Dask distributed cluster."""

import logging
import operator
import pickle
import socket
import threading
import time
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import lofcli
from lofcli.errors import LofError
from lofcli.workers.executors import Executor, Item, Monitor, Outcome, Shared, run_task
from lofcli.workers.tuning import freed_memory_kept

# Both trade patience with a slow cluster against the wait for an error. Workers need longer, to restart.
CONNECT_SECONDS = 4
NO_WORKER_SECONDS = 20


class Cluster(Executor):
    """Runs tasks on a Dask cluster, whose workers must have the same build of lofcli."""

    is_remote = True

    def __init__(self, address: str, jobs: int, monitor: Monitor | None = None) -> None:
        super().__init__(jobs, monitor)
        try:
            import distributed
        except ImportError:
            raise LofError(
                "--scheduler needs Dask. Install lofcli with its `cluster` extra, or: pip install distributed"
            ) from None
        if not address.strip():
            raise LofError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
        # Failures reach the user as one LofError, not as Dask's logged tracebacks.
        for name in ("distributed.client", "distributed.protocol", "distributed.core"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self.address = address
        self.dask: Any = distributed
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                connect = partial(self.dask.Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
                # Dask's own limit does not cover a peer that accepts the connection and then says nothing.
                self.client: Any = _call_with_timeout(2 * CONNECT_SECONDS, connect)
        except Exception as error:
            raise self._unreachable(error) from None
        try:
            self._require_workable_dask()
            for worker, theirs in self._ask_workers(build_id).items():
                _require_build(build_id(), theirs, f"The worker at {worker}")
        except LofError:
            self.close()
            raise

    def _unreachable(self, error: Exception) -> LofError:
        """The error for a failed connection, which tells a silent address from a version clash."""
        with suppress(OSError, ValueError):
            host, port = self.dask.comm.get_address_host_port(self.address)
            socket.create_connection((host, port), timeout=1).close()
            return LofError(
                f"Something answers at {self.address}, but not as a scheduler for this Dask, which is "
                f"{self.dask.__version__}. If it is one, its version clashes: install the same versions of "
                "Python, dask and distributed here and there. Otherwise check the port."
            )
        return LofError(
            f"Cannot reach the Dask scheduler at {self.address} ({error}). Start one with `dask scheduler`, "
            "check the address, or leave --scheduler out to run here."
        )

    def _require_workable_dask(self) -> None:
        """Run a trial task if the scheduler has another Dask version, since some pairs of versions hang."""
        with self._reporting_failures():
            theirs = self.client.get_versions()["scheduler"]["packages"]["distributed"]
        try:
            if theirs != self.dask.__version__:
                self.client.submit(int, pure=False).result(timeout=2 * CONNECT_SECONDS)
        except Exception:
            raise LofError(
                f"Versions clash: the scheduler at {self.address} runs Dask {theirs}, this is "
                f"{self.dask.__version__}, and a trial task was not answered. Install the same version of "
                "dask and distributed here and there."
            ) from None

    @contextmanager
    def _reporting_failures(self) -> Iterator[None]:
        """Turn any error of Dask's into a LofError."""
        try:
            yield
        except (LofError, MemoryError):
            raise
        except Exception as error:
            raise LofError(
                f"The cluster at {self.address} failed: {type(error).__name__}: {error}. Check that it is "
                "running and that every worker has this version of lofcli."
            ) from None

    def _ask_workers(self, probe: Callable[[], object]) -> dict[str, object]:
        """Run `probe` on each worker, and return its answer or exception. A lost worker is left out."""
        with self._reporting_failures():
            answers = self.client.run(partial(operator.call, probe), on_error="return")
        return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}

    def same_on_workers(self, probe: Callable[[], object]) -> bool:
        ours = probe()
        return all(theirs == ours for theirs in self._ask_workers(probe).values())

    def _in_order(
        self, task: Callable[[Shared, Item], Outcome], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Outcome]:
        with self._reporting_failures():
            yield from self._collect(self._submit(task, shared, items))

    def _submit(self, task: Callable[..., Any], shared: object, items: Sequence[object]) -> deque[Any]:
        """Submit a task for each item, and return Dask's futures.

        Everything is sent pickled, so the scheduler needs no lofcli, and Dask does not search it for keys.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            work = pickle.dumps(partial(_run_pickled, build_id(), task, shared))
            # As a task rather than scattered data, the shared value survives the loss of any worker.
            held = self.client.submit(pickle.loads, work, pure=False)
            return deque(
                self.client.submit(operator.call, held, pickle.dumps(item), pure=False, priority=-at)
                for at, item in enumerate(items)
            )

    def _collect(self, pending: deque[Any]) -> Iterator[Any]:
        """Yield the futures' results in order, and give up if the cluster stays without workers."""
        last_worker_seen = time.monotonic()
        while pending:
            try:
                outcome = pickle.loads(pending[0].result(timeout=1))
            except TimeoutError:
                if self.client.nthreads():
                    last_worker_seen = time.monotonic()
                elif time.monotonic() - last_worker_seen > NO_WORKER_SECONDS:
                    raise LofError(
                        f"The cluster at {self.address} has had no workers for {NO_WORKER_SECONDS} seconds. "
                        f"Start one with `dask worker {self.address}`."
                    ) from None
            else:
                pending.popleft()
                yield outcome
                last_worker_seen = time.monotonic()

    def close(self) -> None:
        self.client.close(timeout=CONNECT_SECONDS)


def _call_with_timeout(seconds: float, call: Callable[[], Outcome]) -> Outcome:
    """Call a function on a thread, which is abandoned if it takes longer than `seconds`."""
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result(seconds)


@cache
def build_id() -> str:
    """The version and a checksum of the source, since builds between releases share a version."""
    checksum = 0
    for parts in sorted(path.parts for path in Path(lofcli.__file__).parent.rglob("*.py")):
        checksum = zlib.crc32(Path(*parts).read_text(encoding="utf-8").encode(), checksum)
    return f"{lofcli.__version__} (build {checksum:08x})"


def _require_build(wanted: str, found: object, who: str) -> None:
    if found != wanted:
        has = f"lofcli {found}" if isinstance(found, str) else "another version of lofcli, or none"
        raise LofError(
            f"{who} has {has}, and this is {wanted}. Install the same on every worker, and restart them."
        )


def _run_pickled(wanted: str, task: Callable[[Shared, Any], Outcome], shared: Shared, item: bytes) -> bytes:
    """Run one task on a worker, from a pickled item to a pickled outcome.

    Dask's own serialization would deliver unaligned arrays, on which NumPy may round differently.
    """
    _require_build(wanted, build_id(), "A worker that joined later")
    try:
        with freed_memory_kept():
            return pickle.dumps(run_task(task, shared, pickle.loads(item)))
    except (LofError, MemoryError) as refusal:
        # Dask pickles the errors that led to it too, and sends a plain Exception if one of them cannot be.
        refusal.__cause__ = refusal.__context__ = None
        raise
