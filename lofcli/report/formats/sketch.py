"""A text plot of the residuals and the estimated departure, for the terminal."""

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.report.content.figures import number
from lofcli.result.details import Details

ZERO, RESIDUAL = "─", "·"
CURVES = "●○×+#%"
# These quantiles of the residuals set the vertical scale, so that outliers do not flatten the plot.
TAILS = (0.01, 0.99)
MOST_POINTS = 300  # about as many as the plot has characters; more would fill it
ZOOM = 1.5  # a zoomed plot reaches this multiple of the largest departure, which leaves room for residuals
SKEWED = 0.35  # a median this far from mid-range leaves half the rows in 15% of the width


def sketch(details: Details, width: int, height: int, zoom: bool) -> list[str]:
    """Lines of at most `width` characters: a title, the plot, the axis labels and any legend.

    With `zoom` the departure sets the vertical scale, and residuals beyond it are left out.
    """
    profile = details.profile
    column, means = profile.column, profile.values
    known = np.flatnonzero(~np.isnan(column.values))
    shown = known[:: max(len(known) // MOST_POINTS, 1)]
    x, residuals = column.values[shown], details.shown.residuals[shown]
    departure, spread = np.nanmax(np.abs(means)), np.abs(np.quantile(residuals, TAILS)).max()
    reach = max(min(spread, ZOOM * departure) if zoom else spread, departure) or 1.0
    ticks = [number(reach, 2), "0", number(-reach, 2)]
    margin = max(map(len, ticks))
    columns, rows = width - margin - 1, (height - 2) | 1
    low, high = np.nanmin(column.values), np.nanmax(column.values)

    # Most rows of a skewed covariate would share a few columns, so it is laid out by rank.
    is_by_rank = column.kind == "number" and abs((np.median(x) - low) / (high - low or 1.0) - 0.5) > SKEWED
    inner = np.quantile(x, np.linspace(0, 1, 21), method="nearest")
    knots = np.unique([low, *inner, high]) if is_by_rank else [low, high]
    places = np.linspace(0, columns - 1, len(knots))

    def across(values: Floats) -> Ints:
        return np.rint(np.interp(values, knots, places)).astype(np.intp)

    def down(values: Floats) -> Ints:
        return np.asarray(np.rint((1 - np.clip(values / reach, -1, 1)) / 2 * (rows - 1)).astype(np.intp))

    canvas = np.full((rows, columns), " ")
    canvas[rows // 2] = ZERO
    is_shown = np.abs(residuals) <= reach * rows / (rows - 1)
    canvas[down(residuals[is_shown]), across(x[is_shown])] = RESIDUAL
    for mark, mean in zip(CURVES, means, strict=False):
        positions, mean = profile.positions[np.isfinite(mean)], mean[np.isfinite(mean)]
        at = across(positions)
        if column.kind != "factor" and len(positions) > 2:
            at = np.arange(at[0], at[-1] + 1)
            mean = np.interp(at, np.interp(positions, knots, places), mean)
        canvas[down(mean), at] = mark

    labels = {0: ticks[0], rows // 2: ticks[1], rows - 1: ticks[2]}
    first, last = (
        number(end, 4) if column.kind == "number" else column.label(end)[:10] for end in (low, high)
    )
    name = f"{column.name} (by rank)" if is_by_rank else column.name
    name = name if len(first + name + last) + 2 <= columns else ""
    legend = [f"{mark} {label}" for mark, label in zip(CURVES, profile.labels, strict=False) if label]
    title = f"{RESIDUAL} residuals  {CURVES[0]} departure"
    return [
        title.rjust(min(margin + 1 + len(title), width)),
        *(f"{labels.get(row, ''):>{margin}}│{''.join(cells)}" for row, cells in enumerate(canvas)),
        f"{'':{margin}} {first}{name:^{max(columns - len(first + last), 1)}}{last}",
        *(f"{'':{margin}} {entry}" for entry in legend),
    ]
