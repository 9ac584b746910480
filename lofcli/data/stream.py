"""The entry to streaming: which tables are large enough for it, and the way from one to its chunks.

The code that does the work is in `streaming/`, and is imported only for such a table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from lofcli.data.files import File, Version
from lofcli.data.raw import NeedsWholeTable, Wanted
from lofcli.errors import LofError, Notice
from lofcli.options.reading import ReadOptions

if TYPE_CHECKING:
    from lofcli.data.formats.arrow import ArrowReader
    from lofcli.data.streaming.pieces import Pieces
    from lofcli.data.streaming.schema import Schema
    from lofcli.data.streaming.text import TextPieces
    from lofcli.workers.executors import Executor

# Smaller tables are loaded, which takes one pass where streaming takes several. A piece is one task for a
# worker: smaller ones share the work more evenly, and larger ones cost less overhead.
STREAM_FROM_CELLS, PIECE_ROWS = 10_000_000, 1_000_000
STREAM_FROM_BYTES, PIECE_BYTES = 2**27, 2**24


@dataclass(frozen=True)
class Stream:
    """The wanted columns of a large table, before their types are known."""

    pieces: "Pieces"
    wanted: Wanted
    notices: Sequence[Notice]

    def __len__(self) -> int:
        """The number of rows, which for text is an estimate."""
        return self.pieces.length

    @property
    def name(self) -> str:
        return self.pieces.name

    @property
    def fingerprint(self) -> Callable[[], list[Version] | None]:
        """A picklable function that gives the files' versions, to check that a worker sees the same files."""
        files = self.pieces.files
        # Whoever sees one file on a server sees the others, and each costs a request.
        return partial(_versions, files[:1] if files[0].is_remote else files)

    def infer_schema(self, executor: "Executor") -> "Schema":
        """Infer the schema in one pass over the table, after which its chunks can be read."""
        from lofcli.data.streaming.schema import infer_schema

        return infer_schema(self.pieces, self.wanted, self.notices, executor)


def parquet_pieces(reader: "ArrowReader", width: int) -> "Pieces | None":
    """The pieces of a Parquet table of which `width` columns are used, or None if it is small."""
    if reader.length * width <= STREAM_FROM_CELLS:
        return None
    from lofcli.data.streaming.parquet import ParquetPieces

    return ParquetPieces(reader, PIECE_ROWS)


def text_pieces(file: File, options: ReadOptions) -> "TextPieces | None":
    """The pieces of a text file, or None if it is small or cannot be read in pieces."""
    if file.size <= STREAM_FROM_BYTES:
        return None
    from lofcli.data.streaming.text import TextPieces

    try:
        return TextPieces(file, options, PIECE_BYTES)
    except NeedsWholeTable:
        return None


def _versions(files: Sequence[File]) -> list[Version] | None:
    try:
        return [file.look() for file in files]
    except (OSError, LofError):
        return None
