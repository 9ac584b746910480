"""The columns that a test does not use. They are read only to explain a rejection or repeated rows."""

import threading
from dataclasses import replace
from typing import Any

from lofcli.arrays import Ints
from lofcli.data.source import Source
from lofcli.data.table import Column, Table

# A budget for reading that the user did not ask for: the cells take 240 MB.
MOST_COLUMNS, MOST_CELLS = 200, 30_000_000
# Checks and groups share a source, and run on threads.
_READING = threading.Lock()


class OtherColumns:
    """Reads the source's unused columns on first demand, for the dependence check."""

    def __init__(self, source: Source, used: Table) -> None:
        names = [name for name in source.columns if name not in used.columns]
        self.names = names[: min(MOST_COLUMNS, MOST_CELLS // len(used))]
        self._source = source if self.names else None
        self._columns: list[Column] = []

    def load(self) -> list[Column]:
        """The columns, with a value for each row of the source. Those of neither numbers nor labels are left
        out.
        """
        with _READING:
            if self._source is not None:
                self._source.prefetch(self.names)
                self._columns = [
                    column for name in self.names if (column := self._source.read_leniently(name))
                ]
                self._source = None
        return self._columns

    def at(self, rows: Ints) -> list[Column]:
        """The columns in these rows of the source, which count from 1."""
        return [replace(column, values=column.values[rows - 1]) for column in self.load()]

    def __getstate__(self) -> dict[str, Any]:
        """Read the columns before pickling, since a remote worker cannot read the source."""
        self.load()
        return vars(self)
