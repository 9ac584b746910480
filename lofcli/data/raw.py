"""The types that all readers share: columns as stored, and the context in which each gets its type."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from importlib.util import find_spec
from typing import Protocol

import numpy as np
import pyarrow as pa

from lofcli.arrays import Bools, Floats, Ints
from lofcli.data.table import Table
from lofcli.errors import LofError, Notice, quote
from lofcli.options.reading import ReadOptions

# The cells in which the first list of a column is sought.
FIRST_CELLS = 1_000

ReaderSettings = dict[str, str | int | list[str] | None]


class NeedsWholeTable(LofError):
    """The table cannot be read exactly in pieces. The message is what it has, such as 'several tables'."""


@dataclass(frozen=True)
class RawColumns:
    """Columns as stored, by their position in the header. `rows` has no columns, and only numbers the rows.

    `notices` concern one column each. `codes` are the numbers behind a column of value labels, row by row.
    """

    arrays: dict[int, pa.ChunkedArray]
    rows: Table
    notices: dict[int, list[Notice]] = field(default_factory=dict)
    codes: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The columns to stream, with their header positions. Only an optional one may have no position."""

    positions: dict[str, int | None]
    labels: Collection[str]
    hashed: Collection[str]
    optional: Collection[str]


class Reader(Protocol):
    """One table in one format, which gives its columns as stored.

    `names` has one entry per stored column, empty for an unnamed one. `options` are the user's, completed by
    what was detected. `likely_decimal` is the decimal mark that the source as a whole points to. `advice`
    says what to try when the names are not the expected ones.
    """

    names: tuple[str, ...]
    options: ReadOptions
    likely_decimal: str | None = None
    advice: str = ""

    def read(self, positions: Sequence[int]) -> RawColumns: ...

    def first_cells(self, position: int) -> pa.ChunkedArray:
        """The start of a column, to see cheaply whether it holds lists. It may be empty if it cannot."""
        return pa.chunked_array([], pa.null())


@dataclass
class ColumnContext:
    """What the conversion of one column needs to know, and what it reports back.

    With `counts`, the cells are representatives of a streamed column, each of which stands for that many
    rows.
    """

    name: str
    rows: Table
    options: ReadOptions
    likely_decimal: str | None = None
    counts: Ints | None = None
    decimal_used: str | None = None
    dates_used: str | None = None
    """'pattern' for --date-format, or what comes first in a date: 'day', 'month' or 'year'."""
    holds_times: bool = False
    """Whether the values are seconds, made of times of day or of elapsed times."""
    notices: list[Notice] = field(default_factory=list)

    def note(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def count(self, mask: Bools) -> int:
        """The number of rows that the marked cells stand for."""
        return int(mask.sum() if self.counts is None else self.counts[mask].sum())

    def where(self, mask: Bools) -> str:
        """The rows of the marked cells, in words."""
        return self.rows.describe_rows(np.flatnonzero(mask), self.count(mask))

    def require_order(self) -> None:
        """Refuse to stream the column, because the rule that follows needs all its rows in order."""
        if self.counts is not None:
            raise NeedsWholeTable(
                f"times of day in column '{self.name}' whose meaning depends on their order"
            )

    def show(self, cells: pa.Array, mask: Bools) -> str:
        """The first marked cell and its place: "'?' in row 14 (line 15)"."""
        marked = np.flatnonzero(mask)
        return f"{quote(cells[marked[0]].as_py())} in {self.rows.describe_rows(marked[:1])}"


def numbered_rows(count: int, lines: Ints | None = None, notices: Sequence[Notice] = ()) -> Table:
    return Table({}, np.arange(1, count + 1), lines, notices=tuple(notices))


def clean_name(name: str) -> str:
    """A column name as one would type it: composed accents, no padding, line breaks or invisible spaces.

    The placeholder that pandas or Dask stores for an unnamed index becomes empty.
    """
    if re.fullmatch("__index_level_[0-9]+__|__null_dask_index__", name):
        return ""
    name = unicodedata.normalize("NFC", name).replace("\u200b", "").replace("\xa0", " ")
    return " ".join(part.strip() for part in name.strip().splitlines())


def require_extra(extra: str, module: str, reason: str) -> None:
    """Refuse, naming the extra to install, if an optional module is missing."""
    if find_spec(module) is None:
        package = module.replace("_", "-")
        raise LofError(f"{reason}. Install lofcli with its `{extra}` extra, or: pip install {package}")


@contextmanager
def refusing_failures(name: str) -> Iterator[None]:
    """Turn an I/O error or a lack of memory into a refusal that names the source."""
    try:
        yield
    except OSError as error:
        raise LofError(f"Cannot read {error.filename or name}: {error.strerror or error}.") from None
    except MemoryError:
        raise LofError(f"There is not enough memory to read {name}. Test a sample of its rows.") from None


def decimals_notices(names: dict[str, str]) -> list[Notice]:
    """A notice if columns were read with different decimal marks. `names` maps each mark to a column."""
    if len(names) < 2:
        return []
    message = (
        f"Column '{names['.']}' was read with a decimal point, but '{names[',']}' with a "
        "decimal comma. If the file has one decimal mark, set --decimal."
    )
    return [Notice("decimals_differ", message)]


def repeating_settings(
    options: ReadOptions, likely_decimal: str | None, used: Collection[str]
) -> ReaderSettings:
    """The options that would repeat a read, with the decimal mark that the columns `used` if they agree."""
    decimals: Collection[str | None] = used or [likely_decimal]
    decimal = options.decimal or (next(iter(decimals)) if len(decimals) == 1 else None)
    return {**asdict(options), "decimal": decimal, "na": list(options.na)}


def damaged(name: str, what: str, cause: object) -> LofError:
    """The refusal of a file that cannot be parsed in the format `what`."""
    reason = quote(str(cause).strip().partition("\n")[0])
    return LofError(
        f"{name} cannot be read as {what}: it is truncated or damaged ({reason}). Copy or export it again."
    )
