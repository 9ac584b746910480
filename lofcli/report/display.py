"""A result as Python shows it: as text, as HTML for a notebook, as a figure and as DataFrames."""

import io
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console

from lofcli.errors import LofError
from lofcli.report.content import of_audit, of_test
from lofcli.report.formats import page, terminal
from lofcli.result import Group, GroupedResult, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AnyResult = Result | GroupedResult
SLICE_FIELDS = ("where", "direction", "size", "low", "high", "rows", "predicted", "observed")
CLAIM_FIELDS = {"quantile": (), "interval": ("below", "above"), "classes": ("label", "confused_with")}
TEST_FIELDS = ("n", "statistic", "p_value", "p_adjusted", "reject", "share", "rms", "tolerance", "error")


def text(result: AnyResult) -> str:
    outline = of_test.with_warnings(result)
    # Rich would otherwise display the text itself in Jupyter, and colour it under FORCE_COLOR.
    console = Console(file=io.StringIO(), force_jupyter=False, force_terminal=False, color_system=None)
    return terminal.render(outline, console, result.details if isinstance(result, Result) else None).rstrip()


def line(result: AnyResult) -> str:
    size = f"n={result.n}" if isinstance(result, Result) else f"groups={len(result.groups)}"
    verdict = f"reject={result.reject}, pvalue={pvalue(result):.3g}"
    return f"{type(result).__name__}({of_audit.title(result)!r}, {verdict}, {size})"


def html(result: AnyResult) -> str:
    section = page.PageSection(of_audit.title(result), of_test.with_warnings(result))
    if find_spec("matplotlib") and _has_pictures(result):
        from lofcli.report.pictures.layout import illustrated

        section = illustrated(section, result)
    return page.fragment(section)


def figure(result: AnyResult) -> "Figure":
    if not find_spec("matplotlib"):
        raise LofError("plot() needs matplotlib. Install lofcli with its `plot` extra.")
    if not _has_pictures(result):
        raise LofError("There is nothing to plot: no group could be tested.")
    from lofcli.report.pictures.layout import sheet_figure

    return sheet_figure(result)


def pvalue(result: AnyResult) -> float:
    if isinstance(result, Result):
        return result.p_value
    return min((g.p_adjusted for g in result.groups if g.p_adjusted is not None), default=float("nan"))


def slices(result: AnyResult) -> pd.DataFrame:
    def rows(group: Group) -> Iterable[Sequence[Any]]:
        regions = group.result.misfit.regions if group.result else ()
        return ([getattr(region, name) for name in fields] for region in regions)

    kinds = {group.result.claim.kind for group in result.tests if group.result and group.result.claim}
    fields = [*SLICE_FIELDS, *(name for kind in kinds for name in CLAIM_FIELDS[kind])]
    return _frame(result, fields, rows)


def terms(result: AnyResult) -> pd.DataFrame:
    def rows(group: Group) -> Iterable[Sequence[Any]]:
        return ((term.along, term.share) for term in (group.result.misfit.terms if group.result else ()))

    return _frame(result, ("along", "share"), rows)


def summary(result: AnyResult) -> pd.DataFrame:
    def rows(group: Group) -> Iterable[Sequence[Any]]:
        if (test := group.result) is None:
            return [[None] * (len(TEST_FIELDS) - 1) + [group.error]]
        verdict = (test.n, test.statistic, test.p_value, group.p_adjusted, test.reject)
        return [
            (*verdict, test.misfit.share, test.misfit.rms, test.tolerance and test.tolerance.outcome, None)
        ]

    frame = _frame(result, TEST_FIELDS, rows).astype({"n": "Int64", "reject": "boolean"})
    if result.settings["tolerance"] is None:
        frame = frame.drop(columns="tolerance")
    return frame.drop(columns=["p_adjusted", "error"]) if isinstance(result, Result) else frame


def _frame(
    result: AnyResult, fields: Sequence[str], rows: Callable[[Group], Iterable[Sequence[Any]]]
) -> pd.DataFrame:
    """The rows of every test. Groups go in the index, where their names cannot clash with the fields'."""
    found = [(tuple(group.group.values()), row) for group in result.tests for row in rows(group)]
    frame = pd.DataFrame([row for _, row in found], columns=list(fields))
    if isinstance(result, GroupedResult):
        index = pd.MultiIndex.from_tuples([labels for labels, _ in found], names=result.settings["by"])
        frame.index = index if index.nlevels > 1 else index.get_level_values(0)
    return frame


def _has_pictures(result: AnyResult) -> bool:
    return any(group.result and group.result.details.pictures for group in result.tests)
