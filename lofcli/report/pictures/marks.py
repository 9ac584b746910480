"""The elements of panels: axes that suit a column, rows as dots, and profiles as curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import LogLocator

from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.report.content.outline import printable
from lofcli.result.details import MOST_DOTS, Profile

MOST_TICKS = 16  # more labels would overlap in a panel's width
MOST_BINS = 40  # more would show finer detail, but with noisier means
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#7b5ea7", "#6e7781"
LEVEL_COLOURS = (BLUE, "#e69f00", "#cc79a7", "#000000", "#56b4e9", "#8c564b")
DENSITY = LinearSegmentedColormap.from_list("density", ["#e6e9ec", "#8c959f"])
LEGEND_WIDTH = 62  # the characters that fit above a panel


@dataclass(frozen=True)
class Panel:
    """One plot: its title, a caption on how to read it, and the function that draws it."""

    title: str
    caption: str
    draw: Callable[[Axes], None]


def label(text: str, width: int = 40) -> str:
    """Text made printable, and shortened to `width` characters."""
    text = printable(text)
    return text if len(text) <= width else text[: width - 1] + "…"


def legend(axes: Axes) -> None:
    """Add a legend of the marks named by `legend_name`. It goes above the plot, where it hides nothing."""
    named = ((str(mark.get_label()), mark) for mark in axes.get_children())
    marks = {name[1:]: mark for name, mark in named if name.startswith(" ")}
    lengths = sorted((len(name) + 6 for name in marks), reverse=True)
    columns = max(int((np.cumsum(lengths) <= LEGEND_WIDTH).sum()), 1)
    if marks:
        axes.legend(marks.values(), marks, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)


def legend_name(name: str) -> str:
    """The label that puts a mark in `legend`.

    It starts with a space, because matplotlib would skip a user's name that starts with an underscore.
    """
    return f" {label(name, 50)}" if name else ""


def level_ticks(axes: Axes, places: Floats, names: Sequence[str]) -> None:
    """Name a factor's levels on the horizontal axis, thinned and slanted if they are crowded."""
    step = -(-len(places) // MOST_TICKS)
    names = [label(name, 24) for name in names[::step]]
    is_crowded = len(names) * (max(map(len, names)) + 1) > 48
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(places[::step], names, **slant)


def set_x_axis(axes: Axes, profile: Profile) -> None:
    """Set up the horizontal axis for a profile. Call it first, so that margins are taken on its scale."""
    column, start = profile.column, profile.log_from
    axes.set_xlabel(label(column.name) + " (log scale)" * (start is not None))
    if column.kind == "time":
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif column.kind in ("factor", "boolean"):
        levels = np.rint(profile.positions)
        level_ticks(axes, levels, [column.label(level) for level in levels])
        axes.set_xlim(levels[0] - 0.6, levels[-1] + 0.6)
    elif start is not None:
        high, has_zero = np.nanmax(column.values), np.nanmin(column.values) == 0
        decades = np.log10(high / start)
        if has_zero:
            axes.set_xscale("symlog", linthresh=start, linscale=decades / 7)
        else:
            axes.set_xscale("log")
        steps = (1, 2, 5) if decades < 2.2 else (1, 3) if decades < 3.2 else (1,)
        ticks = LogLocator(subs=steps, numticks=8).tick_values(start, high)
        ticks = [0.0] * int(has_zero) + [tick for tick in ticks if 0.9 * start <= tick <= 1.1 * high]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    else:
        axes.locator_params("x", nbins=7, integer=bool((profile.positions % 1 == 0).all()))


def _colours(profile: Profile, alone: str) -> Sequence[str]:
    return [alone] if profile.by is None else LEVEL_COLOURS[: len(profile.values)]


def level_shifts(profile: Profile) -> Floats:
    """The horizontal offset of each curve, which sets them side by side over a factor's levels."""
    count = len(profile.values)
    return (np.arange(count) - (count - 1) / 2) * (0.7 / count if _is_factor(profile.column) else 0.0)


def _is_factor(column: Column) -> bool:
    return column.kind in ("factor", "boolean")


def dots(axes: Axes, profile: Profile, y: Floats, bin_weights: Floats | None = None) -> None:
    """Draw the rows: as dots, as means in bins if weights are given, or as a density if there are many."""
    x, by = profile.column.values, profile.by
    levels = np.zeros(len(x), np.intp) if by is None else by.values.astype(np.intp)
    is_known = ~np.isnan(x)
    x, y, levels = x[is_known], y[is_known], levels[is_known]
    shifts, shades = level_shifts(profile), np.array(_colours(profile, GREY))
    if bin_weights is not None:
        for level, (shift, shade) in enumerate(zip(shifts, shades, strict=True)):
            own = levels == level
            if own.any():
                at, means = _binned(x[own], y[own], bin_weights[is_known][own], _is_factor(profile.column))
                axes.scatter(at + shift, means, 20, shade, alpha=0.75, linewidths=0)
        return
    if _is_factor(profile.column):
        x = x + shifts[levels] + np.random.default_rng(0).uniform(-0.22, 0.22, len(x)) / len(shifts)
    if len(x) <= MOST_DOTS:
        size, opacity = (18, 0.55) if len(x) <= 400 else (6, 0.3)
        axes.scatter(x, y, size, shades[levels], alpha=opacity, linewidths=0)
        return
    scale = axes.xaxis.get_transform()
    counts, across, up = np.histogram2d(scale.transform(x), y, (120, 80))
    across, counts = scale.inverted().transform(across), np.ma.masked_equal(counts.T, 0)
    axes.pcolormesh(across, up, counts, cmap=DENSITY, norm=LogNorm(), rasterized=True)


def allowance(axes: Axes, profile: Profile, allowed: Floats) -> None:
    """Shade what a tolerance allows about zero, from its size in each row."""
    x, is_factor = profile.column.values, _is_factor(profile.column)
    is_known = ~np.isnan(x)
    at, size = _binned(
        x[is_known], allowed[is_known], np.ones(is_known.sum()), is_factor or len(np.unique(x)) <= MOST_BINS
    )
    look: dict[str, Any] = {
        "color": GREEN,
        "alpha": 0.15,
        "lw": 0,
        "label": legend_name("tolerance"),
        "zorder": 0,
    }
    if is_factor:
        at, size = np.add.outer(at, [-0.5, 0.5]).ravel(), np.repeat(size, 2)
    else:
        at, size = np.r_[np.nanmin(x), at, np.nanmax(x)], np.r_[size[0], size, size[-1]]
    axes.fill_between(at, -size, size, **look)


def _binned(x: Floats, y: Floats, weights: Floats, is_factor: bool) -> tuple[Floats, Floats]:
    """The weighted means of x and y in bins of about equal size, or at each value if there are few."""
    count = int(np.clip(len(x) ** 0.5 / 2, 3, MOST_BINS))
    edges = np.unique(x)
    if len(edges) > count and not is_factor:
        edges = np.unique(np.quantile(x, np.arange(1, count + 1) / count, method="lower"))
    bins = np.searchsorted(edges, x)
    mass = np.bincount(bins, weights)
    return np.bincount(bins, weights * x) / mass, np.bincount(bins, weights * y) / mass


def curves(axes: Axes, profile: Profile, colour: str, name: str) -> None:
    """Draw each curve with its band. One that is known only at its positions has a dot at each."""
    is_factor, shades = _is_factor(profile.column), _colours(profile, colour)
    style: dict[str, Any] = {"linewidth": 2.2}
    if not profile.is_continuous:
        size = 7 if len(profile.positions) <= MOST_TICKS else 3
        style = {"marker": "o", "ms": size, "mec": "white", "mew": size / 10, "ls": "" if is_factor else ":"}
    for level, (values, shade, shift) in enumerate(
        zip(profile.values, shades, level_shifts(profile), strict=True)
    ):
        is_drawn = np.isfinite(values)
        x = profile.positions[is_drawn] + shift
        axes.plot(
            x,
            values[is_drawn],
            color=shade,
            label=legend_name(profile.labels[level] or name),
            zorder=3,
            **style,
        )
        if profile.band is None:
            continue
        low, high = profile.band[:, level, is_drawn]
        look: dict[str, Any] = {
            "color": shade,
            "label": legend_name("95% band" * (profile.by is None)),
            "zorder": 0.5,
        }
        if profile.is_continuous:
            axes.fill_between(x, low, high, alpha=0.2 / len(shades) ** 0.4, linewidth=0, **look)
        else:
            axes.vlines(x, low, high, alpha=0.25, linewidth=min(11, 220 / profile.values.size), **look)
