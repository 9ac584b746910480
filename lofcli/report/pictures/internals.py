"""The panels that show how the test decided: the choice of h, and the bootstrap distribution."""

import numpy as np
from matplotlib.axes import Axes

from lofcli.report.content import figures
from lofcli.report.pictures.marks import BLUE, GREY, ORANGE, Panel, legend_name
from lofcli.result import Result


def internals(result: Result) -> list[Panel]:
    return [_criterion(result), _bootstrap(result)]


def _criterion(result: Result) -> Panel:
    """The panel of T_h and the penalized criterion against h."""
    levels = result.strongest_view.levels
    chosen = [level.h for level in levels].index(result.h_selected)

    def draw(axes: Axes) -> None:
        axes.plot([level.t for level in levels], ":", color=GREY, marker=".", label=legend_name("T"))
        axes.plot(
            [level.criterion for level in levels], color=BLUE, marker="o", label=legend_name("criterion")
        )
        name = legend_name(f"chosen h = {figures.bandwidth(result.h_selected)}")
        axes.plot(chosen, levels[chosen].criterion, "o", color=ORANGE, markersize=9, label=name)
        ticks = range(chosen % (step := -(-len(levels) // 7)), len(levels), step)
        axes.set_xticks(ticks, [figures.bandwidth(levels[tick].h) for tick in ticks])
        axes.set(xlabel="h (coarse to fine)", xlim=(-0.5, len(levels) - 0.5))
        axes.margins(y=0.1)

    caption = (
        "T is the misfit seen at each scale h. Less a penalty it is the criterion, whose peak chooses h."
    )
    return Panel(f"Choice of h, {result.view} view", caption, draw)


def _bootstrap(result: Result) -> Panel:
    """The panel of the observed statistic within its distribution under the null hypothesis."""
    draws, critical = result.details.draws, result.strongest_view.critical_value

    def draw(axes: Axes) -> None:
        axes.set(xlabel="statistic", yticks=[])
        axes.spines["left"].set_visible(False)
        if len(draws):
            low, high = np.quantile(draws, [0, 0.995])
            axes.hist(draws.clip(max=high), 40, color=GREY, alpha=0.6)
        else:
            low, high = -4, 4
            z = np.linspace(low, high)
            axes.fill_between(z, np.exp(-z * z / 2), color=GREY, alpha=0.6)
        if critical is not None:
            axes.axvline(
                critical, color="black", ls="--", label=legend_name(f"critical {figures.number(critical)}")
            )
        # A statistic far out in the tail would squeeze the draws into one bar.
        edge = high + 1.5 * (high - low or 1.0)
        name = f"observed {figures.number(result.statistic)}"
        name += " (off the scale)" if result.statistic > edge else ""
        axes.axvline(min(result.statistic, edge), color=ORANGE, linewidth=2.5, label=legend_name(name))

    source = figures.counted(len(draws), "bootstrap draw") if len(draws) else "Normal approximation"
    caption = "Grey is this view's statistic if the model fits. Further right is stronger evidence of misfit."
    return Panel(source, caption, draw)
