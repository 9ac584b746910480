"""What the selected bandwidth h̃ means, in the covariates' own units."""

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.weigh_evidence import CombinedEvidence
from lofcli.departure.slices import Ridge
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers.base import Ladder
from lofcli.engine.smoothers.interactions import TRIPLE_DEGREE
from lofcli.engine.smoothers.series import degree_of
from lofcli.explain.regions import rough

WIDTHS_SHOWN = 2


def meaning_of_h(shown: ShownRows, evidence: CombinedEvidence) -> str:
    """The size of detail at which the strongest view saw most, as a phrase."""
    view = evidence.strongest
    finding = view.best
    axes = [axis for axis in evidence.plan.axes if axis.name in finding.ladder.along]
    numeric = [axis for axis in axes if not axis.is_factor]
    if view.name == "custom":
        return "the label of your matrix"
    if view.name == "ridges":
        return f"a shape along {ridge_of(finding.ladder).name}"
    if view.name == "plateau":
        return f"a trend in {axes[0].name} that levels off"
    if view.name == "cells" or (axes and not numeric):
        return f"one mean for each value of {', '.join(axis.name for axis in axes)}"
    if view.name in ("pairs", "surface") and finding.h == 1:
        return "plain products of two covariates"
    if view.name == "pairs" and finding.h == 1 / TRIPLE_DEGREE:
        return "plain products of three covariates"
    widths = [
        f"{rough(_typical_width(axis, finding.h))}{_unit(shown, axis)} in {axis.name}"
        for axis in (numeric or [Axis.of_fitted(shown.outcome.mean)])[:WIDTHS_SHOWN]
    ]
    detail = f"about {' and '.join(widths)}{', etc.' if len(numeric) > WIDTHS_SHOWN else ''}"
    if view.name in ("trend", "poly"):
        return f"degree {degree_of(finding.h)}, detail of {detail}"
    return f"detail of {detail}"


def _unit(shown: ShownRows, axis: Axis) -> str:
    column = shown.table.columns.get(axis.name)
    return " days" if column is not None and column.kind == "time" else ""


def _typical_width(axis: Axis, h: float) -> float:
    """The median width, in the covariate's units, of a window of length h on the unit scale."""
    starts = np.linspace(axis.z[0], max(axis.z[-1] - h, axis.z[0]), 33)
    return float(
        np.median(np.interp(starts + h, axis.z, axis.values) - np.interp(starts, axis.z, axis.values))
    )


def ridge_of(ladder: Ladder) -> Ridge:
    """The sum that a ridge runs along, with its slopes rounded as its name shows them."""
    slopes = (float(f"{slope / ladder.slopes[0]:.2g}") for slope in ladder.slopes)
    return Ridge(dict(zip(ladder.along, slopes, strict=True)))
