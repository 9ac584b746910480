"""The first suggested model, drawn over a panel."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lofcli.report.pictures.marks import GREEN, MOST_TICKS, Panel, label, legend_name, level_shifts
from lofcli.result import Result
from lofcli.result.details import Profile

# More dots would hide the data beneath them.
MOST_ROWS = 2_000


def with_suggestion(panel: Panel, result: Result, profile: Profile, less_model: bool = False) -> Panel:
    """The panel with the first suggestion's fitted values drawn over it.

    `profile` gives the horizontal axis. With `less_model`, the rejected model's values are subtracted.
    """
    if not result.suggestions:
        return panel
    first, rows = result.suggestions[0], result.details.shown.rows
    name, formula = "suggested" if first.passes else "closest found", label(first.formula, 70)
    if first.fitted is None:
        return replace(panel, caption=f"{panel.caption} {formula} is on another scale, and is not drawn.")
    _, own, theirs = np.intersect1d(rows, first.rows, assume_unique=True, return_indices=True)
    x, y = profile.column.values[own], first.fitted[theirs] - less_model * result.details.shown.fitted[own]
    levels = np.zeros(len(x), np.intp) if profile.by is None else profile.by.values[own].astype(np.intp)
    x = x + level_shifts(profile)[levels]
    # A suggestion may bring in any column that misfit was sought along.
    is_curve = {*result.misfit.covariates} <= {
        column.name for column in (profile.column, profile.by) if column
    }

    def draw(axes: Axes) -> None:
        panel.draw(axes)
        if not is_curve:
            shown = np.random.default_rng(0).permutation(len(x))[:MOST_ROWS]
            axes.scatter(x[shown], y[shown], 7, GREEN, alpha=0.7, linewidths=0, label=legend_name(name))
            return
        for level in np.unique(levels):
            at, firsts = np.unique(x[levels == level], return_index=True)
            style: dict[str, Any] = {"ls": "--", "linewidth": 2}
            if len(at) < MOST_TICKS or profile.column.kind == "factor":
                style = {"marker": "D", "ms": 4.5, "ls": "" if profile.column.kind == "factor" else ":"}
            axes.plot(at, y[levels == level][firsts], color=GREEN, label=legend_name(name), zorder=4, **style)

    where = "" if is_curve else ", at each row" if len(x) <= MOST_ROWS else f", at {MOST_ROWS:,} random rows"
    what = "what the suggestion changes" if less_model else formula
    return Panel(panel.title, f"{panel.caption} Green is {what}{where}.", draw)
