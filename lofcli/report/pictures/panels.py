"""The panels that show a result, each with a caption on how to read it."""

import textwrap
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from lofcli.data.table import Column
from lofcli.report.content import figures
from lofcli.report.pictures import marks
from lofcli.report.pictures.marks import BLUE, GREY, ORANGE, PURPLE, Panel, label, legend_name
from lofcli.report.pictures.suggested import with_suggestion
from lofcli.result import Result
from lofcli.result.details import PictureData, Profile

# More dots would not change the look of a Q-Q plot, and would only enlarge the file.
MOST_QUANTILES = 1_000


def panels(result: Result) -> list[Panel]:
    """The panels that suit this result, the most informative first."""
    data = result.details.pictures
    assert data is not None
    needs_bins = result.is_audit or (data.is_binary and data.model is None)
    # A claim of one coverage for all rows has no diagram of its reliability.
    found = [] if _is_coverage(result) else [_reliability(result, data) if needs_bins else _fit(result, data)]
    if result.is_audit and result.misfit.regions:
        found.append(_slices(result))
    found.append(_departure(result, data))
    if data.pair is not None:
        found.append(_heat_map(result, data.pair))
    found += [_trend(result, data, profile) for profile in data.covariates]
    if data.spread is not None:
        found.append(_spread(result, data, data.spread))
        if result.fit.family == "gaussian":
            found.append(_quantiles(result, data))
    return found


def _is_coverage(result: Result) -> bool:
    return result.claim is not None and result.claim.kind != "classes"


def _fit(result: Result, data: PictureData) -> Panel:
    """The panel of the data and the fitted curve, or of observed against fitted values."""
    shown, model = result.details.shown, data.model
    if model is None:
        ends = np.linspace(shown.fitted.min(), shown.fitted.max(), 2)
        model = Profile(Column("fitted values", shown.fitted), None, ends, ends[None], True)
        title, caption = (
            "Observed against fitted",
            "If the model fits, the rows scatter evenly about the line.",
        )
    else:
        what = "the observed shares, in bins of rows," if data.is_binary else "the rows"
        title, caption = "Data and model", f"If the model fits, {what} scatter evenly about it."
        if not model.is_continuous:
            caption += " Large dots are the model, which is known only there."

    def draw(axes: Axes) -> None:
        marks.set_x_axis(axes, model)
        marks.dots(axes, model, shown.fitted + shown.residuals, data.weights if data.is_binary else None)
        marks.curves(axes, model, BLUE, "model")
        axes.set_ylabel(label(result.details.response_name))
        _in_response_units(result, axes.yaxis, *([] if data.model else [axes.xaxis]))

    return with_suggestion(Panel(title, caption, draw), result, model)


def _in_response_units(result: Result, *scales: Axis) -> None:
    """Label these axes in percent if the response is a proportion."""
    for scale in scales if result.fit.family == "binomial" else ():
        scale.set_major_formatter(
            lambda share, _: f"{round(100 * share, 9) + 0.0:g}%".replace("-", "\N{MINUS SIGN}")
        )


def _reliability(result: Result, data: PictureData) -> Panel:
    """The reliability diagram: observed against predicted means, in bins of the prediction."""
    bins = data.reliability
    predicted = bins.positions

    def draw(axes: Axes) -> None:
        axes.plot(predicted, predicted, color=BLUE, linewidth=1.5, label=legend_name("as predicted"))
        if bins.band is not None:
            low, high = predicted + bins.band[:, 0]
            axes.vlines(predicted, low, high, BLUE, alpha=0.25, linewidth=6, label=legend_name("95% band"))
        axes.plot(
            predicted, predicted + bins.values[0], "o", ms=5, color=ORANGE, label=legend_name("observed")
        )
        axes.set(xlabel="predicted", ylabel=f"observed {label(result.details.response_name, 30)}")
        _in_response_units(result, axes.xaxis, axes.yaxis)

    caption = (
        f"Each dot is the mean of one of {figures.counted(len(predicted), 'bin')} of rows. Above the line "
        "the predictions are too low, and below it too high."
    )
    return with_suggestion(Panel("Reliability", caption, draw), result, bins)


def _slices(result: Result) -> Panel:
    """The panel of the predicted and observed mean in each slice that an audit found."""
    regions, name = result.misfit.regions, label(result.details.response_name)
    if result.claim and result.claim.classes:
        name = "share of the class"

    def draw(axes: Axes) -> None:
        places = -np.arange(len(regions))
        predicted, observed = np.array([(r.predicted, r.observed) for r in regions], dtype=float).T
        axes.hlines(places, 0, 1, "#e6e9ec", linewidth=1, transform=axes.get_yaxis_transform())
        axes.hlines(places, predicted, observed, GREY, linewidth=1.5)
        axes.plot(predicted, places, "o", color=BLUE, label=legend_name("predicted"))
        axes.plot(observed, places, "o", color=ORANGE, label=legend_name("observed"))
        for place, region in zip(places, regions, strict=True):
            where = label(region.description.partition(f"{region.where}: ")[0] + region.where, 100)
            words = textwrap.fill(f"{where}: {figures.counted(region.rows, 'row')}", 62)
            axes.text(
                0, place + 0.16, words, transform=axes.get_yaxis_transform(), fontsize=8.5, linespacing=1
            )
        room = max(3 - len(regions), 0) / 2
        axes.set(yticks=[], ylim=(0.6 - len(regions) - room, 0.8 + room))
        axes.set_xlabel(name if result.claim else f"mean {name}")
        axes.spines["left"].set_visible(False)
        if result.fit.family != "gaussian":
            axes.set_xlim(0, 1.08 * max(*predicted, *observed))
        _in_response_units(result, axes.xaxis)

    caption = "The clearest first. They were sought out in these rows, so expect smaller gaps in new ones."
    return Panel("Slices where it is off", caption, draw)


def _residuals(
    result: Result, data: PictureData, profile: Profile, title: str, caption: str, name: str
) -> Panel:
    """A panel of the residuals along one column, with a curve through them called `name`."""
    residuals, is_binned = data.residuals[profile.column.name], data.is_binned
    if is_binned and profile.is_continuous:
        caption += " Small dots are means of bins of rows."
    if result.claim and result.claim.allows_ties:
        caption += " With ties, only one side of zero is a fault."
    if tolerance := result.tolerance:
        caption += " Green is the tolerance for a slice's mean."
    if missing := int(np.isnan(profile.column.values).sum()):
        count = "rows" if result.details.every_row else figures.counted(missing, "row")
        caption += f" Not shown: {count} with no value."

    def draw(axes: Axes) -> None:
        marks.set_x_axis(axes, profile)
        axes.axhline(0, color="black", linewidth=0.7)
        if profile.is_continuous or not is_binned:
            marks.dots(axes, profile, residuals, data.weights if is_binned else None)
        if tolerance:
            sizes = np.abs(result.details.shown.fitted) if tolerance.relative else np.ones(len(residuals))
            marks.allowance(axes, profile, tolerance.value * sizes)
        marks.curves(axes, profile, ORANGE if profile is result.details.profile else PURPLE, name)
        axes.set_ylabel(
            f"{label(result.details.response_name, 24)}: observed − claimed"
            if result.claim
            else "observed − model"
        )
        # Where the model matches every mean, rounding must not set the scale.
        least = float(residuals.std() / len(residuals) ** 0.5)
        axes.update_datalim([(0, -least), (0, least)], updatex=False)
        _in_response_units(result, axes.yaxis)

    return Panel(title, caption, draw)


def _departure(result: Result, data: PictureData) -> Panel:
    """The panel of the estimated departure from the model, along the column at fault."""
    profile = result.details.profile
    caption = "Above zero the model is too low, and below it too high."
    if _is_coverage(result):
        caption = "Above zero it covers more than it claims, and below zero less."
    if profile.band is not None:
        caption += " The band is what chance gives."
        caption += (
            "" if result.needs_repair else " The test picks the largest departure, so it may stray a little."
        )
    title = f"Departure along {label(profile.column.name, 28)}"
    panel = _residuals(result, data, profile, title, caption, "departure")
    # Over the data, a small repair can be lost in the width of the line.
    is_one_curve = (
        data.model is not None and data.model.column is profile.column and not (data.model.by or profile.by)
    )
    return with_suggestion(panel, result, profile, less_model=True) if is_one_curve else panel


def _trend(result: Result, data: PictureData, profile: Profile) -> Panel:
    """The panel of the residuals' trend along a further covariate."""
    name = "trend" if profile.is_continuous else "mean"
    place = "near zero" if profile.band is None else "mostly in the band"
    caption = f"If the model fits, the {name} stays {place}."
    return _residuals(
        result, data, profile, f"Residuals along {label(profile.column.name, 28)}", caption, name
    )


def _heat_map(result: Result, pair: Profile) -> Panel:
    """The heat map of the departure over the pair of covariates at fault."""
    by = pair.by
    assert by is not None

    def draw(axes: Axes) -> None:
        reach = np.nanmax(np.abs(pair.values)) or 1.0
        across, up = (np.arange(size + 1) - 0.5 for size in pair.values.shape[::-1])
        cells = axes.pcolormesh(across, up, pair.values, cmap="RdBu_r", vmin=-1.2 * reach, vmax=1.2 * reach)
        _in_response_units(result, axes.figure.colorbar(cells, ax=axes, label="departure").ax.yaxis)
        if pair.band is not None:
            rows, columns = np.nonzero((pair.values < pair.band[0]) | (pair.values > pair.band[1]))
            axes.plot(
                columns,
                rows,
                "o",
                ms=4,
                color="black",
                mec="white",
                mew=0.5,
                label=legend_name("outside its 95% band"),
            )
        marks.level_ticks(axes, pair.positions, pair.column.levels)
        axes.set_yticks(range(len(by.levels)), [label(level, 24) for level in by.levels])
        axes.set(xlabel=label(pair.column.name), ylabel=label(by.name), facecolor="#c9ced4")
        axes.tick_params(labelsize=8)

    caption = "Where it is red the model is too low, and where blue too high."
    caption += " Grey cells have no rows." * bool(np.isnan(pair.values).any())
    return Panel(f"Departure by {label(pair.column.name, 15)} and {label(by.name, 15)}", caption, draw)


def _spread(result: Result, data: PictureData, spread: Profile) -> Panel:
    """The scale-location plot: √|standardized residual| against the fitted values."""
    sizes = np.sqrt(np.abs(data.standardized))

    def draw(axes: Axes) -> None:
        marks.set_x_axis(axes, spread)
        marks.dots(axes, spread, sizes)
        axes.axhline(sizes.mean(), color="black", linewidth=0.7)
        marks.curves(axes, replace(spread, values=spread.values.clip(0)), PURPLE, "typical size")
        axes.set_ylabel("√|standardized residual|")

    expected = "is even" if result.fit.family == "gaussian" else f"is as the {result.fit.family} family says"
    return Panel(
        "Spread", f"Level if the noise {expected}. A slope is no misfit: only the mean is tested.", draw
    )


def _quantiles(result: Result, data: PictureData) -> Panel:
    """The normal Q-Q plot, with a line through the quartiles and a pointwise 95% band."""
    ordered = np.sort(data.standardized)
    count, normal = len(ordered), NormalDist()
    # Even in the quantiles, so that a large table keeps every row of its tails.
    thinned = [normal.cdf(z) * count for z in np.linspace(-5.5, 5.5, MOST_QUANTILES)]
    ranks = np.arange(count) if count <= MOST_QUANTILES else np.unique(np.array(thinned, np.intp))
    shares = (ranks + 0.625) / (count + 0.25)  # Blom's plotting positions
    z = np.array([normal.inv_cdf(share) for share in shares])
    low, high = np.quantile(ordered, [0.25, 0.75])
    slope = (high - low) / (2 * normal.inv_cdf(0.75))
    line = (low + high) / 2 + slope * z
    reach = 1.96 * slope * np.sqrt(shares * (1 - shares) / count * 2 * np.pi) * np.exp(z * z / 2)

    def draw(axes: Axes) -> None:
        axes.plot(z, line, color=PURPLE, linewidth=1.5, label=legend_name("normal noise"))
        axes.fill_between(
            z, line - reach, line + reach, color=PURPLE, alpha=0.18, lw=0, label=legend_name("its 95% range")
        )
        axes.scatter(z, ordered[ranks], 18 if count <= 400 else 8, GREY, alpha=0.7, linewidths=0)
        axes.set(xlabel="normal quantile", ylabel="standardized residual")

    use = "On so few rows the test assumes it" if result.errors.noise else "The test does not need it"
    return Panel(
        "Normal quantiles", f"Normal noise follows the line; outliers leave it at the ends. {use}.", draw
    )
