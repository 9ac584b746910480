"""Whether rows that agree in the test's columns agree in the file's other columns too."""

from collections.abc import Sequence
from dataclasses import replace

from lofcli.analysis.group_rows import DuplicateRows
from lofcli.analysis.request import Request
from lofcli.data.table import Column, Table
from lofcli.engine.partition import Partition
from lofcli.errors import Notice
from lofcli.explain.design import groups_of
from lofcli.explain.other_columns import OtherColumns

# Enough columns to recognise the rows as different, and few enough for one line.
COLUMNS_SHOWN = 3


def with_repeats_compared(
    warnings: Sequence[Notice], request: Request, table: Table, others: OtherColumns | None
) -> list[Notice]:
    """The warnings, with what the other columns show added to the one about repeated rows."""
    return [
        replace(warning, message=warning.message + _comparison(request, table, others))
        if isinstance(warning, DuplicateRows)
        else warning
        for warning in warnings
    ]


def _comparison(request: Request, table: Table, others: OtherColumns | None) -> str:
    """Sentences with a leading space; empty if the columns that could tell the rows apart were not read."""
    used = [column for name, column in table.columns.items() if name in request.columns]
    unused = [column for name, column in table.columns.items() if name not in request.columns]
    unused += others.at(table.rows) if others else []
    alike = Partition.crossing((groups_of(column).codes for column in used), len(table))

    def repeats(columns: Sequence[Column]) -> int:
        codes = [alike.codes, *(groups_of(column).codes for column in columns)]
        return len(table) - Partition.crossing(codes, len(table)).size

    # Most decide, since a table of distinct things may hold a few true copies, and the other way round.
    if 2 * repeats(unused) < repeats([]):
        names = [column.name for column in unused if column.name and repeats([column]) < repeats([])]
        listed = ", ".join(names[:COLUMNS_SHOWN]) + (", etc." if len(names) > COLUMNS_SHOWN else "")
        return f" Most of them differ in other columns{f' ({listed})' if names else ''}."
    if not set(filter(None, request.header)) <= {column.name for column in (*used, *unused)}:
        return ""
    agree = "Most agree in the file's other columns too." if unused else "The file has no other columns."
    return f" {agree} If they are copies, as from a bad join, remove them."
