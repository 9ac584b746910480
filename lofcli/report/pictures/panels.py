"""Four panels for each test: the fit, the departure, the choice of h, and the bootstrap."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure

from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.report.content import figures
from lofcli.report.content.outline import printable
from lofcli.result import Group, GroupedResult, Result
from lofcli.result.details import Details

MOST_GROUPS = 6
MOST_DOTS = 5_000
MOST_TICKS = 20
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#6e7781"
COLOURS = (ORANGE, BLUE, "#009e73", "#cc79a7", "#e69f00", "#000000")
DENSITY = LinearSegmentedColormap.from_list("density", ["#eef0f2", "#a4acb5"])
STYLE: Any = {
    # A name with dollar signs is a name, not a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "svg.hashsalt": "lofcli",
}
UNDATED: dict[str, Any] = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def draw(result: Result | GroupedResult, kind: str, p_adjusted: float | None = None) -> bytes:
    """The picture as a file of this kind: png, svg or pdf."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = _single(result, p_adjusted) if isinstance(result, Result) else _grouped(result)
        content = io.BytesIO()
        figure.savefig(content, format=kind, dpi=120, metadata=UNDATED[kind])
    return content.getvalue()


def _label(text: str, width: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def _verdict(result: Result, p_adjusted: float | None) -> str:
    p = figures.deciding_p(result, p_adjusted)
    return f"{'rejected' if result.reject else 'not rejected'} ({p}, n = {result.n:,})"


def _single(result: Result, p_adjusted: float | None) -> Figure:
    figure = Figure(figsize=(10.5, 7.5), layout="constrained")
    title = f"{_label(result.formula, 130)}: {_verdict(result, p_adjusted)}"
    figure.suptitle(textwrap.fill(title, 100), fontweight="bold")
    _panels(result, list(figure.subplots(2, 2).flat))
    return figure


def _worst_groups(result: GroupedResult) -> list[tuple[Group, Result]]:
    tested = [(group, group.result) for group in result.groups if group.result is not None]
    return sorted(tested, key=lambda pair: (pair[1].p_value, -pair[1].misfit.share))[:MOST_GROUPS]


def _grouped(result: GroupedResult) -> Figure:
    shown = _worst_groups(result)
    figure = Figure(figsize=(15, 0.6 + 3.1 * max(len(shown), 1)), layout="constrained")
    which = "" if len(shown) == len(result.groups) else " with the strongest evidence of misfit"
    title = (
        f"{_label(result.formula, 80)}: {len(shown)} of {figures.counted(len(result.groups), 'group')}{which}"
    )
    figure.suptitle(title, fontweight="bold")
    layout = figure.add_gridspec(max(len(shown), 1), 1)
    for index, (group, found) in enumerate(shown):
        strip = figure.add_subfigure(layout[index])
        strip.suptitle(
            f"{_label(group.label, 80)}: {_verdict(found, group.p_adjusted)}",
            x=0.005,
            ha="left",
            weight="bold",
        )
        _panels(found, list(strip.subplots(1, 4)))
    return figure


def _panels(result: Result, axes: Sequence[Axes]) -> None:
    _fit(axes[0], result.details)
    _departure(axes[1], result.details)
    _criterion(axes[2], result)
    _bootstrap(axes[3], result)


def _points(axes: Axes, x: Floats, y: Floats, column: Column | None) -> None:
    """Dots, or their density where dots would be a blot."""
    if column is not None and column.kind == "factor":
        x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
    if len(x) <= MOST_DOTS:
        size, opacity = (16, 0.6) if len(x) <= 400 else (6, 0.35)
        axes.scatter(x, y, size, GREY, alpha=opacity, linewidths=0)
    else:
        counts, across, up = np.histogram2d(x, y, (160, 110))
        axes.pcolormesh(
            across, up, np.ma.masked_equal(counts.T, 0), cmap=DENSITY, norm=LogNorm(), rasterized=True
        )


def _along(axes: Axes, column: Column) -> None:
    axes.set_xlabel(_label(column.name))
    if column.kind == "time":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        locator = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif column.kind in ("factor", "boolean"):
        levels = np.unique(column.values)
        levels = levels[:: -(-len(levels) // MOST_TICKS)]
        labels = [_label(column.label(level), 14) for level in levels]
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len("".join(labels)) > 30 else {}
        axes.set_xticks(levels, labels, **slant)
    elif (low := column.values.min()) > 0 and np.median(column.values) < 0.08 * column.values.max():
        # Most rows of so skewed a covariate would otherwise sit on the left edge.
        axes.set_xscale("log")
        axes.set_xlim(low / 1.2, column.values.max() * 1.2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")


def _fit(axes: Axes, details: Details) -> None:
    response, column = details.fitted + details.residuals, details.covariate
    axes.set_title("Data and fit")
    axes.set_ylabel(_label(details.response_name))
    if not details.fit_is_curve:
        _points(axes, details.fitted, response, None)
        ends = [details.fitted.min(), details.fitted.max()]
        axes.plot(ends, ends, color=BLUE)
        axes.set_xlabel("fitted values")
        return
    _points(axes, column.values, response, column)
    x, first = np.unique(column.values, return_index=True)
    shown = np.unique(np.linspace(0, len(x) - 1, min(len(x), MOST_DOTS)).astype(int))
    axes.plot(
        x[shown], details.fitted[first[shown]], "_" if column.kind == "factor" else "-", color=BLUE, ms=18
    )
    _along(axes, column)


def _departure(axes: Axes, details: Details) -> None:
    column, x = details.covariate, details.positions
    limits = None
    if len(details.residuals) > MOST_DOTS:
        reach = max(np.nanmax(np.abs([curve.mean, *(curve.band or ())])) for curve in details.curves)
        # Among so many rows a small departure would be lost, so the curve is drawn without them.
        if 0 < 8 * reach < np.abs(details.residuals).max():
            limits = (-1.5 * reach, 1.5 * reach)
    if limits is None:
        _points(axes, column.values, details.residuals, column)
    else:
        axes.set_ylim(limits)
    axes.axhline(0, color="black", linewidth=0.7)
    handles: list[Any] = []
    for curve, colour in zip(details.curves, COLOURS, strict=False):
        handles += axes.plot(
            x, curve.mean, "o" if column.kind == "factor" else "-", color=colour, linewidth=2
        )
    labels = [_label(curve.label) or "local mean" for curve in details.curves]
    for curve, colour in zip(details.curves, COLOURS if len(labels) > 1 else [BLUE], strict=False):
        if curve.band is None:
            continue
        if column.kind == "factor":
            band: Any = axes.vlines(x, *curve.band, color=colour, alpha=0.3, linewidth=9)
        else:
            band = axes.fill_between(
                x, *curve.band, color=colour, alpha=0.25 / len(labels) ** 0.5, linewidth=0
            )
        if curve is details.curves[0]:
            handles.append(band)
    axes.legend(handles, [*labels, "95% band if the model fits"][: len(handles)])
    axes.set_title("Departure from the model")
    axes.set_ylabel("residual" if limits is None else "mean residual")
    _along(axes, column)


def _criterion(axes: Axes, result: Result) -> None:
    levels = result.strongest_view.levels
    chosen = [level.h for level in levels].index(result.h_selected)
    axes.plot([level.t for level in levels], ":", color=GREY, marker=".", label="T")
    axes.plot(
        [level.criterion for level in levels], color=BLUE, marker="o", label="criterion: T less its penalty"
    )
    label = f"chosen h = {figures.bandwidth(result.h_selected)}"
    axes.plot(chosen, levels[chosen].criterion, "o", color=ORANGE, markersize=11, label=label)
    ticks = range(chosen % (step := -(-len(levels) // 7)), len(levels), step)
    axes.set_xticks(ticks, [figures.bandwidth(levels[tick].h) for tick in ticks])
    axes.set(xlabel="h (coarse to fine)", xlim=(-0.5, len(levels) - 0.5))
    axes.margins(y=0.1)
    axes.set_title(f"Choice of h, {result.view} view")
    axes.legend()


def _bootstrap(axes: Axes, result: Result) -> None:
    draws, critical = result.details.draws, result.strongest_view.critical_value
    axes.set(xlabel="statistic", yticks=[])
    axes.spines["left"].set_visible(False)
    if len(draws):
        axes.set_title(f"{figures.counted(len(draws), 'bootstrap draw')} if the model fits")
        low, high = np.quantile(draws, [0, 0.995])
        axes.hist(draws.clip(max=high), 40, color=GREY, alpha=0.6)
    else:
        axes.set_title("Normal approximation if the model fits")
        low, high = -4, 4
        z = np.linspace(low, high)
        axes.fill_between(z, np.exp(-z * z / 2), color=GREY, alpha=0.6)
    if critical is not None:
        axes.axvline(
            critical, color="black", linestyle="--", label=f"critical value {figures.number(critical)}"
        )
    # A statistic far out in the tail would squeeze the draws into one bar.
    edge = high + 1.5 * (high - low or 1.0)
    label = (
        f"observed {figures.number(result.statistic)}{' (off the scale)' if result.statistic > edge else ''}"
    )
    axes.axvline(min(result.statistic, edge), color=ORANGE, linewidth=2.5, label=label)
    axes.legend(loc="upper center")
    axes.margins(y=0.3)
