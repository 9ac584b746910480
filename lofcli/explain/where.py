"""Findings in the covariates' own units: where the model is off, and what h̃ means."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.weigh_evidence import CombinedEvidence, Finding
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers.interactions import TRIPLE_DEGREE
from lofcli.engine.smoothers.series import degree_of
from lofcli.explain.scan import BinnedResiduals, Box, find_regions
from lofcli.result import Extent, Region

WIDTHS_SHOWN = 2


@dataclass(frozen=True)
class Sum(Column):
    """The sum of some columns, each times its slope."""

    terms: Mapping[str, float] = field(default_factory=dict)


def axes_of(finding: Finding, sample: ShownRows) -> list[tuple[Axis, Column]]:
    """At most three axes that a finding lies along, each with its column; a numeric one comes first."""
    axes = [axis for axis in sample.axes if axis.name in finding.ladder.along][:3]
    if len(finding.ladder.slopes) > 2:
        column = _summed(finding, sample)
        return [(replace(Axis.of_fitted(column.values), name=column.name), column)]
    if not axes:
        axis = Axis.of_fitted(sample.outcome.mean)
        return [(axis, Column(axis.name, sample.outcome.mean))]
    axes.sort(key=lambda axis: axis.is_factor or axis.size == 2)
    return [(axis, sample.table.columns[axis.name]) for axis in axes]


def _summed(finding: Finding, sample: ShownRows) -> Sum:
    """The sum that a ridge runs along, with its slopes rounded as its name shows them."""
    ladder, axes = finding.ladder, {axis.name: axis for axis in sample.axes}
    terms = {n: float(_rough(s / ladder.slopes[0])) for n, s in zip(ladder.along, ladder.slopes, strict=True)}
    words = (f"{'−' if s < 0 else '+'} {f'{abs(s):g} ' * (abs(s) != 1)}{n}" for n, s in terms.items())
    values = np.sum([s * axes[n].values[axes[n].codes] for n, s in terms.items()], axis=0)
    return Sum(" ".join(words).removeprefix("+ "), values, terms=terms)


def regions(ground: BinnedResiduals, h: float) -> list[Region]:
    boxes = find_regions(ground, h)
    return [region_of(box, ground) for box in boxes if box is boxes[0] or not ground.could_be_chance(box)]


def region_of(box: Box, ground: BinnedResiduals, is_slice: bool = False) -> Region:
    parts = [
        _extent(column, axis, low, high, is_slice)
        for axis, column, (low, high) in zip(box.axes, ground.columns, box.limits, strict=True)
        if len(box.axes) == 1 or (low, high) != (axis.values[0], axis.values[-1])
    ]
    outcome, inside = ground.outcome, box.rows()
    predicted, observed = (
        float(np.average(values[inside], weights=outcome.weights[inside]))
        for values in (outcome.mean, outcome.observed)
    )
    difference = box.mean if outcome.is_plain and not is_slice else observed - predicted
    direction = "too low" if difference > 0 else "too high"
    where = " and ".join(words for _, words in parts) or "all rows"
    first, second = _told_apart(predicted, observed, outcome.family.name == "binomial")
    size = f"by {_rough(abs(difference))}" if outcome.is_plain else f"predicts {first}, observed {second}"
    description, rows = f"{direction} for {where} ({size})", round(ground.counts[inside].sum())
    if is_slice:
        description = f"{where}: {rows:,} row{'s' * (rows > 1)}, predicted {first}, observed {second}"
    extents = tuple(extent for extent, _ in parts)
    return Region(
        direction.replace(" ", "_"), abs(difference), extents, description, rows, predicted, observed
    )


def _told_apart(first: float, second: float, as_percent: bool) -> tuple[str, str]:
    unit, sign = (100, "%") if as_percent else (1, "")
    size = max(abs(first), abs(second)) / max(abs(first - second), 1e-300)
    digits = int(np.clip(np.ceil(np.log10(max(size, 1)) + 0.7), 2, 12))
    one, other = (f"{float(f'{unit * value:.{digits}g}'):,.12g}{sign}" for value in (first, second))
    return one, other


def _extent(column: Column, axis: Axis, low: float, high: float, is_slice: bool) -> tuple[Extent, str]:
    name, smallest = column.name, np.nanmin(column.values)
    if high < smallest:
        return Extent(name), f"{name} is missing"
    if column.kind in ("factor", "boolean") and low == high:
        return Extent(name, level=column.label(low)), f"{name} = {column.label(low)}"
    gaps, low = " or missing" if low < smallest else "", max(low, smallest)
    first, last = (_rounded(column, value, high - low) for value in (low, high))
    words = f"= {first}" if low == high else f"between {first} and {last}"
    if is_slice and low < high and (low == smallest) != (high == axis.values[-1]):
        words = f"up to {last}" if low == smallest else f"from {first} up"
    return Extent(name, low, high), f"{name} {words}{gaps}"


def _rough(size: float) -> str:
    return f"{float(f'{size:.2g}'):g}"


def _rounded(column: Column, value: float, span: float) -> str:
    """With enough digits to tell the ends of the span apart."""
    if column.kind != "number":
        return column.label(value)
    digits = 6 if span == 0 else 3 + int(np.clip(np.ceil(np.log10(max(abs(value) / span, 1)) - 1), 0, 12))
    return column.label(float(f"{value:.{max(digits, len(f'{abs(value):.0f}'))}g}"))


def meaning_of_h(sample: ShownRows, evidence: CombinedEvidence) -> str:
    view = evidence.strongest
    finding = view.best
    axes = [axis for axis in evidence.plan.axes if axis.name in finding.ladder.along]
    numeric = [axis for axis in axes if not axis.is_factor]
    if view.name == "custom":
        return "the label of your matrix"
    if view.name == "ridges":
        return f"a shape along {_summed(finding, sample).name}"
    if view.name == "plateau":
        return f"a trend in {axes[0].name} that levels off"
    if view.name == "cells" or (axes and not numeric):
        return f"one mean for each value of {', '.join(axis.name for axis in axes)}"
    if view.name in ("pairs", "surface") and finding.h == 1:
        return "plain products of two covariates"
    if view.name == "pairs" and finding.h == 1 / TRIPLE_DEGREE:
        return "plain products of three covariates"
    widths = [
        f"{_rough(_typical_width(axis, finding.h))}{_unit(sample, axis)} in {axis.name}"
        for axis in (numeric or [Axis.of_fitted(sample.outcome.mean)])[:WIDTHS_SHOWN]
    ]
    detail = f"about {' and '.join(widths)}{', etc.' if len(numeric) > WIDTHS_SHOWN else ''}"
    if view.name in ("trend", "poly"):
        return f"degree {degree_of(finding.h)}, detail of {detail}"
    return f"detail of {detail}"


def _unit(sample: ShownRows, axis: Axis) -> str:
    column = sample.table.columns.get(axis.name)
    return " days" if column is not None and column.kind == "time" else ""


def _typical_width(axis: Axis, h: float) -> float:
    """The median width, in the covariate's units, of a window of length h on the unit scale."""
    starts = np.linspace(axis.z[0], max(axis.z[-1] - h, axis.z[0]), 33)
    return float(
        np.median(np.interp(starts + h, axis.z, axis.values) - np.interp(starts, axis.z, axis.values))
    )
