"""What every kind of source hands over: columns as stored, before they are given a type."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Protocol

import numpy as np
import pyarrow as pa

from lofcli.arrays import Bools, Ints
from lofcli.data.table import Table
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions


@dataclass(frozen=True)
class RawColumns:
    """Arrays by their position in the header, and a table without columns that numbers their rows.

    `notices` concern one column each.
    """

    arrays: dict[int, pa.ChunkedArray]
    rows: Table
    notices: dict[int, list[Notice]] = field(default_factory=dict)


class Reader(Protocol):
    """`names` has one entry per stored column, empty for an unnamed one.

    `options` are the user's, completed by what was detected. `likely_decimal` is the decimal mark that the
    source as a whole points to. `advice` says what to try when the names are not the expected ones.
    """

    names: tuple[str, ...]
    options: ReadOptions
    likely_decimal: str | None
    advice: str

    def read(self, positions: Sequence[int]) -> RawColumns: ...


@dataclass
class ColumnContext:
    """What the conversion of one column needs to know, and what it has to report."""

    name: str
    rows: Table
    options: ReadOptions
    likely_decimal: str | None = None
    decimal_used: str | None = None
    notices: list[Notice] = field(default_factory=list)

    def note(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def where(self, mask: Bools) -> str:
        return self.rows.describe_rows(np.flatnonzero(mask))

    def show(self, cells: pa.Array, mask: Bools) -> str:
        """The first marked cell and its place: "'?' in row 14 (line 15)"."""
        marked = np.flatnonzero(mask)
        return f"{quote(cells[marked[0]].as_py())} in {self.rows.describe_rows(marked[:1])}"


def numbered_rows(count: int, lines: Ints | None = None, notices: Sequence[Notice] = ()) -> Table:
    return Table({}, np.arange(1, count + 1), lines, notices=tuple(notices))


def clean_name(name: str) -> str:
    """A name as one would type it: composed accents, no padding, no line breaks or invisible spaces.

    What pandas and Dask call an unnamed index is no name.
    """
    if re.fullmatch("__index_level_[0-9]+__|__null_dask_index__", name):
        return ""
    name = unicodedata.normalize("NFC", name).replace("\u200b", "").replace("\xa0", " ")
    return " ".join(part.strip() for part in name.strip().splitlines())


def require_extra(extra: str, module: str, reason: str) -> None:
    if find_spec(module) is None:
        package = module.replace("_", "-")
        raise LofError(f"{reason}. Install lofcli with its `{extra}` extra, or: pip install {package}")


def damaged(name: str, what: str, cause: object) -> LofError:
    reason = quote(str(cause).strip().partition("\n")[0])
    return LofError(
        f"{name} cannot be read as {what}: it is truncated or damaged ({reason}). Copy or export it again."
    )
