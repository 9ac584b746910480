"""The interface that a file format implements in order to be streamed."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from lofcli.arrays import Ints
from lofcli.data.files import File
from lofcli.errors import Notice
from lofcli.options.reading import ReadOptions


class Batch(NamedTuple):
    """Some rows as stored, by position in the header. Text also has the line of each row."""

    arrays: Mapping[int, pa.ChunkedArray]
    lines: Ints | None = None


class Pieces(Protocol):
    """A table divided into pieces, in a way that depends on its files alone. It is sent to the workers.

    Schema inference calls `prepared`, then `scan` for each piece in any process, `place` for each in order,
    and `finish`. After that, `read` may be called.
    """

    name: str
    options: ReadOptions
    likely_decimal: str | None
    files: Sequence[File]
    length: int
    """The number of rows, or an estimate."""
    count: int

    def prepared(self, needed: Collection[int]) -> "Pieces":
        """A copy for one pass of schema inference, which requires the columns at these positions."""

    def has(self, position: int) -> bool:
        """Whether all rows have this column, as far as is known yet."""

    def scan(self, piece: int, positions: Sequence[int], take: Callable[[Batch], None]) -> Any:
        """Hand a piece's rows to `take`, with lines counted from 1, and return its findings for `place`."""

    def place(self, piece: int, findings: Any) -> int:
        """Record the findings of a scan, and return the number of lines above the piece."""

    def finish(self) -> list[Notice]: ...

    def read(self, piece: int, positions: Sequence[int], decimals: Mapping[int, str]) -> Iterator[Batch]:
        """Yield a piece's rows. Columns in `decimals` hold numbers with that mark, and may come as floats."""
