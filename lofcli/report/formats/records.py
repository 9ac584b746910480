"""Results as CSV: one row for each test, or one for each row of the data."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lofcli.report.content.outline import printable
from lofcli.result import Group, GroupedResult, Result

# New columns go at the end.
COLUMNS = (
    *("group", "formula", "n", "rows_dropped", "statistic", "h_selected", "gamma", "view"),
    *("p_normal", "p_bootstrap", "p_adjusted", "alpha", "reject"),
    *("misfit_share", "misfit_rms", "misfit_along", "warnings", "error"),
)
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text)
    return "'" * is_formula + printable(text)


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    def cell(value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        return inert(value) if isinstance(value, str) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([columns, *([cell(row.get(name)) for name in columns] for row in rows)])
    return text.getvalue()


def summary(result: Result | GroupedResult) -> str:
    return as_csv(COLUMNS, ({"formula": result.formula, **_summary_row(test)} for test in result.tests))


def _summary_row(test: Group) -> dict[str, Any]:
    row = {**test.to_dict(), "group": test.value}
    if test.result is not None:
        misfit = test.result.misfit
        row |= {
            "misfit_share": misfit.share,
            "misfit_rms": misfit.rms,
            "misfit_along": ":".join(misfit.along),
        }
        row["warnings"] = " ".join(warning.code for warning in test.result.warnings)
    return row


def residuals(result: Result | GroupedResult, as_parquet: bool) -> bytes:
    """Each tested row in the source's order: its number, fitted value, residual and estimated departure."""
    import numpy as np
    import pyarrow as pa

    tested = [(test.value, test.result.details) for test in result.tests if test.result is not None]
    sources = {"row": "rows", "fitted": "fitted", "residual": "residuals", "departure": "departure"}
    columns = {
        name: np.concatenate([getattr(details, source) for _, details in tested] or [[]])
        for name, source in sources.items()
    }
    if isinstance(result, GroupedResult):
        labels = pa.array([label if as_parquet else inert(label) for label, _ in tested], pa.string())
        columns["group"] = labels.take(np.repeat(np.arange(len(tested)), [len(d.rows) for _, d in tested]))
    table, sink = pa.table(columns).sort_by("row"), io.BytesIO()
    if as_parquet:
        from pyarrow import parquet

        parquet.write_table(table, sink)
    else:
        from pyarrow import csv as arrow_csv

        sink.write(f"{','.join(columns)}\n".encode())
        arrow_csv.write_csv(table, sink, arrow_csv.WriteOptions(include_header=False))
    return sink.getvalue()
