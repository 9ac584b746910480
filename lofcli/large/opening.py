"""Decide whether a source is read whole or streamed, before memory is spent on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from lofcli.analysis.audit import load_audit, plan_audit, settle_audit
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.memory import capacity
from lofcli.data.source import Source
from lofcli.data.stream import Stream
from lofcli.data.table import Table
from lofcli.errors import LofError, Notice
from lofcli.explain.other_columns import OtherColumns
from lofcli.large.support import limit_on_sums
from lofcli.options.audited import Audited
from lofcli.options.settings import Settings
from lofcli.workers.executors import Executor, Monitor

if TYPE_CHECKING:
    from lofcli.large.passes import Passes

# The least that a test in memory takes, in bytes: for each value read, and for each row tested at once.
BYTES_PER_VALUE, BYTES_PER_ROW = 24, 200
FILES_UNSEEN = Notice(
    "files_unseen", "Not every worker sees the same files at this path, so they are read and summed here."
)


@dataclass(frozen=True)
class LoadedTable:
    """The columns in use, held in memory, and a way to read the source's other columns later."""

    table: Table
    other_columns: OtherColumns

    def __len__(self) -> int:
        return len(self.table)


@dataclass(frozen=True)
class StreamedTable:
    """A table that is read in chunks, unless a limit forces it into memory.

    `features` are the columns that an audit may look along.
    """

    stream: Stream
    features: Sequence[str]
    load: Callable[[], tuple[Request, LoadedTable]]

    def __len__(self) -> int:
        return len(self.stream)

    def in_passes(self, request: Request, executor: Executor) -> "tuple[Request, Passes]":
        """Infer the columns' types, settle an audit's family and features, and prepare the passes."""
        from lofcli.large.passes import ChunkReader, Passes
        from lofcli.large.pilot import draw_pilot_sample

        if not executor.same_on_workers(self.stream.fingerprint):
            executor.monitor.announce(FILES_UNSEEN)
            executor = executor.local()
        chunks = self.stream.infer_schema(executor)
        if request.predicted:
            passes = Passes(ChunkReader(chunks), executor)
            sample = draw_pilot_sample(None, passes)
            features = {name: chunks.left_out.get(name) or sample.columns[name] for name in self.features}
            request, sample = settle_audit(request, sample, features, passes.rows)
            chunks = replace(chunks.only(request.columns + request.settings.by), notices=sample.notices)
        return replace(request, reader_settings=chunks.settings), Passes(ChunkReader(chunks), executor)

    def whole(self, request: Request, cause: str, monitor: Monitor) -> tuple[Request, LoadedTable]:
        """Load the table after a warning that names the `cause`, or refuse if it would not fit in memory."""
        width = len(request.columns) + len(self.features) + 1
        size = len(self) * (BYTES_PER_VALUE * width + BYTES_PER_ROW * (not request.settings.by))
        need = (
            f"Because of {cause}, all of {self.stream.name} must be in memory: about {len(self):,} rows, "
            f"which take at least {size / 1e9:,.1f} GB."
        )
        if size > capacity():
            raise LofError(
                f"{need} There are {capacity() / 1e9:,.1f} GB here. Avoid that, or test a part of the rows."
            )
        monitor.announce(notice := Notice("whole_table", f"{need} Otherwise they would be streamed."))
        settled, loaded = self.load()
        table = replace(loaded.table, notices=(*loaded.table.notices, notice))
        return replace(settled, family_size=request.family_size), replace(loaded, table=table)


Opened = tuple[Request, LoadedTable | StreamedTable]


def open_test(
    source: Source,
    null: str,
    settings: Settings,
    monitor: Monitor,
    matrices: Mapping[float, Floats] | None = None,
) -> Opened:
    """The request for a test of the formula `null`, and its table, loaded or ready to stream."""
    request = replace(Request.plan(source, null, settings), matrices=matrices)
    return _opened(source, request, (), partial(request.read, source), monitor)


def open_audit(source: Source, audited: Audited, settings: Settings, monitor: Monitor) -> Opened:
    """The request for an audit, and its table, loaded or ready to stream."""
    source, request, features = plan_audit(source, audited, settings)
    return _opened(source, request, features, partial(load_audit, source, request, features), monitor)


def _opened(
    source: Source,
    request: Request,
    features: Sequence[str],
    read: Callable[[], tuple[Request, Table]],
    monitor: Monitor,
) -> Opened:
    def load() -> tuple[Request, LoadedTable]:
        settled, table = read()
        return settled, LoadedTable(table, OtherColumns(source, table))

    settings, labels = request.settings, request.labels()
    hashed = [name for name in labels if name not in {*request.spec.columns, *settings.on, *settings.by}]
    if (stream := source.stream(request.columns + settings.by, labels, hashed, features)) is None:
        return load()
    streamed, limit = StreamedTable(stream, features, load), limit_on_sums(request)
    return (request, streamed) if limit is None else streamed.whole(request, limit, monitor)
