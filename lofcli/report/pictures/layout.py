"""Lay panels out: on one sheet for --plot, or as separate images for an HTML page."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure, SubFigure

from lofcli.report.content import figures, of_audit
from lofcli.report.formats.page import Gallery, PageSection, Picture
from lofcli.report.pictures.internals import internals
from lofcli.report.pictures.marks import Panel, label, legend
from lofcli.report.pictures.panels import panels
from lofcli.result import GroupedResult, Result

# Together these keep a sheet to 12 panels, which can still be read on one screen.
MOST_GROUPS, PANELS_OF_GROUP = 6, 2
# In inches: a panel, and a line of its caption.
WIDTH, HEIGHT, LINE = 4.7, 3.2, 0.17
CHARACTERS = 74  # in a line of a caption: as many as fit in WIDTH
MUTED = "#57606a"
STYLE: Any = {
    # A name with dollar signs is a name, not a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "font.size": 9.5,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.borderaxespad": 0.1,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "svg.hashsalt": "lofcli",
}
# Without a date, the same result gives the same bytes.
UNDATED: dict[str, Any] = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Sheet(Figure):
    """A figure that Jupyter shows although pyplot was never imported, and that keeps its style when drawn."""

    def draw(self, renderer: RendererBase) -> None:
        with _styled():  # tick labels are made only now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return _saved(self, "png", 100)


def sheet(result: Result | GroupedResult, kind: str, p_adjusted: float | None = None) -> bytes:
    """All panels in one file of this kind: png, svg or pdf."""
    with _styled():
        return _saved(sheet_figure(result, p_adjusted), kind, 100)


def sheet_figure(result: Result | GroupedResult, p_adjusted: float | None = None) -> Figure:
    """All panels in one figure."""
    with _styled():
        title = label(of_audit.title(result), 130)
        if isinstance(result, Result):
            shown = panels(result)
            title, columns = f"{title}: {_verdict(result, p_adjusted)}", 2 if len(shown) in (2, 4) else 3
        else:
            shown = [
                replace(panel, title=heading if panel is own[0] else f"\n{panel.title}")
                for heading, _, own in _tests(result)
                for panel in own
            ]
            columns = 4 if len(shown) > 6 else 2
        rows = max(-(-len(shown) // columns), 1)
        title, footer = textwrap.fill(title, 42 * columns), textwrap.fill(note(result), CHARACTERS * columns)
        captions = [textwrap.wrap(panel.caption, CHARACTERS) for panel in shown]
        lines = max(map(len, captions), default=0)
        height = rows * (HEIGHT + LINE * (lines + 3)) + 2 * LINE * (title + footer).count("\n") + 0.6
        figure = Sheet(figsize=(columns * (WIDTH + 0.2), height), layout="constrained")
        figure.get_layout_engine().set(w_pad=0.1, h_pad=0.08)  # type: ignore[union-attr, call-arg]
        figure.suptitle(title, x=0.01, ha="left", fontsize=13, weight="bold")
        figure.supxlabel(footer, x=0.01, ha="left", fontsize=8.5, color=MUTED)
        places = figure.subfigures(rows, columns, squeeze=False, hspace=0.02).flat
        for place, panel, caption in zip(places, shown, captions, strict=False):
            place.suptitle(panel.title, x=0.02, ha="left", fontsize=10.5, weight="bold")
            # Of one length, so that the plots of a row line up.
            padded = "\n".join(caption + [" "] * (lines - len(caption)))
            place.supxlabel(padded, x=0.02, ha="left", fontsize=8.5, color=MUTED)
            _draw(place, panel)
        return figure


def illustrated(section: PageSection, result: Result | GroupedResult) -> PageSection:
    """A page's section with its images: one gallery for the test, or one for each group that is shown."""
    with _styled():
        galleries = [
            Gallery(heading, _pictures(own), _pictures(internals(test)))
            for heading, test, own in _tests(result)
        ]
    return replace(section, galleries=galleries, note=note(result))


def note(result: Result | GroupedResult) -> str:
    """A footnote on what the pictures leave out, and where their bands come from."""
    data = [test.details.pictures for _, test in _strongest(result) if test.details.pictures]
    notes = []
    if isinstance(result, GroupedResult):
        total = figures.counted(len(result.groups), "group")
        notes.append(f"{len(data)} of {total}, the strongest evidence of misfit first.")
    elif left_out := data[0].covariates_left_out:
        notes.append(f"Covariates come in order of misfit, and the last {left_out:,} got no panel.")
    elif len(data[0].covariates) > 1:
        notes.append("Covariates come in order of misfit.")
    if isinstance(result, Result) and (matched := data[0].covariates_matched):
        notes.append(f"No panel for {label(', '.join(matched), 80)}: the model has a mean for each level.")
    if any(test.details.every_row for _, test in _strongest(result)):
        notes.append(
            "Single rows, the spread and the quantiles are those of a sample; means are of all rows."
        )
    if count := min((test.band_draws for test in data), default=0):
        notes.append(f"At each point, a band holds 95% of {count} draws of the same curve under the model.")
    return " ".join(notes)


def _strongest(result: Result | GroupedResult) -> list[tuple[str, Result]]:
    """The tests to draw, each with its heading: the only one, or the groups with the most evidence."""
    if isinstance(result, Result):
        return [("", result)]
    tested = [
        (f"{label(group.label, 44)}:\n{_verdict(group.result, group.p_adjusted)}", group.result)
        for group in result.groups
        if group.result is not None
    ]
    return sorted(tested, key=lambda pair: (pair[1].p_value, -pair[1].misfit.share))[:MOST_GROUPS]


def _tests(result: Result | GroupedResult) -> list[tuple[str, Result, list[Panel]]]:
    """The heading, the result and the panels of each test to draw."""
    most = None if isinstance(result, Result) else PANELS_OF_GROUP
    return [(heading, test, panels(test)[:most]) for heading, test in _strongest(result)]


def _verdict(result: Result, p_adjusted: float | None) -> str:
    p = figures.deciding_p(result, p_adjusted)
    if result.tolerance is not None:
        return f"tolerance {result.settings['tolerance']}: {result.tolerance.outcome} (n = {result.n:,})"
    return f"{'rejected' if result.reject else 'not rejected'} ({p}, n = {result.n:,})"


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _pictures(shown: Sequence[Panel]) -> list[Picture]:
    pictures = []
    for panel in shown:
        _draw(figure := Figure(figsize=(WIDTH, HEIGHT), layout="constrained"), panel)
        pictures.append(Picture(panel.title, panel.caption, _saved(figure, "png", 170)))
    return pictures


def _draw(place: Figure | SubFigure, panel: Panel) -> None:
    panel.draw(axes := place.add_subplot())
    legend(axes)


def _saved(figure: Figure, kind: str, dpi: int) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi, metadata=UNDATED[kind])
    return content.getvalue()
