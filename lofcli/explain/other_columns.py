"""The columns that a test does not use. They are read only if a rejection needs explaining."""

import threading
from typing import Any

from lofcli.data.source import Source
from lofcli.data.table import Column, Table

MOST_COLUMNS, MOST_CELLS = 200, 30_000_000
# Checks and groups share a source, and run on threads.
_READING = threading.Lock()


class OtherColumns:
    def __init__(self, source: Source, used: Table) -> None:
        names = [name for name in source.columns if name not in used.columns]
        self.names = names[: min(MOST_COLUMNS, MOST_CELLS // len(used))]
        self.unread = len(names) - len(self.names)
        self._source = source if self.names else None
        self._columns: list[Column] = []

    def load(self) -> list[Column]:
        """With a value for each row of the source. One that is neither numbers nor labels is left out."""
        with _READING:
            if self._source is not None:
                self._source.prefetch(self.names)
                self._columns = [
                    column for name in self.names if (column := self._source.read_leniently(name))
                ]
                self._source = None
        return self._columns

    def __getstate__(self) -> dict[str, Any]:
        """A worker elsewhere cannot read the source."""
        self.load()
        return vars(self)
