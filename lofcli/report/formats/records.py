"""Results as CSV: one row for each test, or one for each row of the data."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, BinaryIO

from lofcli.report.content.outline import printable
from lofcli.result import Group, GroupedResult, Result

# New columns go at the end.
COLUMNS = (
    *("group", "formula", "n", "rows_dropped", "statistic", "h_selected", "gamma", "view"),
    *("p_normal", "p_bootstrap", "p_adjusted", "alpha", "reject"),
    *("misfit_share", "misfit_rms", "misfit_along", "warnings", "error"),
    *("worst_low", "worst_high", "tolerance_outcome", "rows_needed"),
)
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def spreadsheet_safe(text: str) -> str:
    """Escape text so that a spreadsheet will not run it as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text)
    return "'" * is_formula + printable(text)


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Rows as CSV text with a header. A missing value is an empty cell."""

    def cell(value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        return spreadsheet_safe(value) if isinstance(value, str) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([columns, *([cell(row.get(name)) for name in columns] for row in rows)])
    return text.getvalue()


def summary(result: Result | GroupedResult) -> str:
    """The output of --format csv: one row for each test or group."""
    return as_csv(COLUMNS, ({"formula": result.formula, **_summary_row(test)} for test in result.tests))


def _summary_row(test: Group) -> dict[str, Any]:
    row = {**test.to_dict(), "group": test.value}
    if test.result is not None:
        misfit = test.result.misfit
        row.update(misfit_share=misfit.share, misfit_rms=misfit.rms, misfit_along=":".join(misfit.along))
        row.update(worst_low=misfit.worst_low, worst_high=misfit.worst_high)
        if tolerance := test.result.tolerance:
            row.update(tolerance_outcome=tolerance.outcome, rows_needed=tolerance.rows_needed)
        row["warnings"] = " ".join(warning.code for warning in test.result.warnings)
    return row


def write_residuals(
    result: Result | GroupedResult, as_parquet: bool, progress: Callable[[int], None], sink: BinaryIO
) -> None:
    """Write each tested row's number, fitted value, residual and departure, in the source's order."""
    from pyarrow import csv as arrow_csv
    from pyarrow import parquet

    tables, done = _per_row(result, as_parquet), 0
    first = next(tables)
    if as_parquet:
        writer = parquet.ParquetWriter(sink, first.schema, use_dictionary=["group"])
    else:
        sink.write(f"{','.join(first.column_names)}\n".encode())
        writer = arrow_csv.CSVWriter(
            sink, first.schema, write_options=arrow_csv.WriteOptions(include_header=False)
        )
    with writer:
        for table in chain([first], tables):
            writer.write_table(table)
            progress(done := done + len(table))


def _per_row(result: Result | GroupedResult, as_parquet: bool) -> Iterator[Any]:
    """The rows for `write_residuals` as Arrow tables: one for each chunk of a large table, or else one."""
    import numpy as np
    import pyarrow as pa

    names = ["row", "fitted", "residual", "departure"]
    if isinstance(result, Result) and result.details.every_row is not None:
        yield from (pa.table(list(chunk), names=names) for chunk in result.details.every_row())
        return
    tested = [(test.value, test.result.details.whole) for test in result.tests if test.result is not None]
    columns = {
        name: np.concatenate([rows[at] for _, rows in tested] or [np.empty(0)])
        for at, name in enumerate(names)
    }
    if isinstance(result, GroupedResult):
        labels = [label if as_parquet else spreadsheet_safe(label) for label, _ in tested]
        groups = np.repeat(np.arange(len(tested)), [len(values.rows) for _, values in tested])
        columns["group"] = pa.array(labels, pa.string()).take(groups)
    yield pa.table(columns).sort_by("row")
