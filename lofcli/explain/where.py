"""Findings in the covariates' own units: where the model is off, and what h̃ means."""

from collections.abc import Sequence

import numpy as np

from lofcli.analysis.fit_model import Sample
from lofcli.analysis.weigh_evidence import Evidence, Finding
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.engine.smoothers.series import degree_of
from lofcli.explain.scan import LEAST_Z, Box, find_regions
from lofcli.result import Extent, Region

WIDTHS_SHOWN = 2


def axes_of(finding: Finding, sample: Sample) -> list[tuple[Axis, Column]]:
    """At most two axes that a finding lies along, each with its column; a numeric one comes first."""
    axes = [axis for axis in sample.axes if axis.name in finding.ladder.along][:2]
    if not axes:
        axis = Axis.of_fitted(sample.fit.fitted)
        return [(axis, Column(axis.name, sample.fit.fitted))]
    axes.sort(key=lambda axis: axis.is_factor or axis.size == 2)
    return [(axis, sample.table.columns[axis.name]) for axis in axes]


def regions(
    along: Sequence[tuple[Axis, Column]], h: float, sample: Sample, evidence: Evidence
) -> list[Region]:
    residuals = sample.problem.response - sample.fit.fitted
    found: list[Region] = []
    for box in find_regions([axis for axis, _ in along], h, residuals, evidence.scaled.root_weights**2):
        if found and _could_be_chance(box, along, evidence):
            continue
        parts = [
            _extent(column, low, high)
            for (axis, column), (low, high) in zip(along, box.limits, strict=True)
            if len(along) == 1 or (low, high) != (axis.values[0], axis.values[-1])
        ]
        direction = "too low" if box.mean > 0 else "too high"
        where = " and ".join(words for _, words in parts) or "all rows"
        description = f"{direction} for {where} (by {_rough(abs(box.mean))})"
        extents = tuple(extent for extent, _ in parts)
        found.append(Region(direction.replace(" ", "_"), abs(box.mean), extents, description))
    return found


def _could_be_chance(box: Box, along: Sequence[tuple[Axis, Column]], evidence: Evidence) -> bool:
    """The scan takes rows as independent. Correlated errors are one-sided over longer stretches."""
    if evidence.noise is None:
        return False
    weights = evidence.scaled.root_weights.copy()
    for (axis, _), (low, high) in zip(along, box.limits, strict=True):
        weights *= ((low <= axis.values) & (axis.values <= high))[axis.codes]
    means = weights @ evidence.noise / (weights @ weights)
    return bool(abs(box.mean) < LEAST_Z * np.sqrt(np.mean(means**2)))


def _extent(column: Column, low: float, high: float) -> tuple[Extent, str]:
    name = column.name
    if column.kind in ("factor", "boolean") and low == high:
        return Extent(name, level=column.label(low)), f"{name} = {column.label(low)}"
    first, last = (_rounded(column, value, high - low) for value in (low, high))
    words = f"{name} = {first}" if low == high else f"{name} between {first} and {last}"
    return Extent(name, low, high), words


def _rough(size: float) -> str:
    return f"{float(f'{size:.2g}'):g}"


def _rounded(column: Column, value: float, span: float) -> str:
    """With enough digits to tell the ends of the span apart."""
    if column.kind != "number":
        return column.label(value)
    digits = 6 if span == 0 else 3 + int(np.clip(np.ceil(np.log10(max(abs(value) / span, 1)) - 1), 0, 12))
    return column.label(float(f"{value:.{max(digits, len(f'{abs(value):.0f}'))}g}"))


def meaning_of_h(sample: Sample, evidence: Evidence) -> str:
    view = evidence.strongest
    finding = view.best
    axes = [axis for axis in evidence.plan.axes if axis.name in finding.ladder.along]
    numeric = [axis for axis in axes if not axis.is_factor]
    if view.name == "custom":
        return "the label of your matrix"
    if view.name == "cells" or (axes and not numeric):
        return f"one mean for each value of {', '.join(axis.name for axis in axes)}"
    if view.name in ("pairs", "surface") and finding.h == 1:
        return "plain products of two covariates"
    widths = [
        f"{_rough(_typical_width(axis, finding.h))}{_unit(sample, axis)} in {axis.name}"
        for axis in (numeric or [Axis.of_fitted(sample.fit.fitted)])[:WIDTHS_SHOWN]
    ]
    detail = f"about {' and '.join(widths)}{', etc.' if len(numeric) > WIDTHS_SHOWN else ''}"
    if view.name in ("trend", "poly"):
        return f"degree {degree_of(finding.h)}, detail of {detail}"
    return f"detail of {detail}"


def _unit(sample: Sample, axis: Axis) -> str:
    column = sample.table.columns.get(axis.name)
    return " days" if column is not None and column.kind == "time" else ""


def _typical_width(axis: Axis, h: float) -> float:
    """The median width, in the covariate's units, of a window of length h on the unit scale."""
    starts = np.linspace(axis.z[0], max(axis.z[-1] - h, axis.z[0]), 33)
    return float(
        np.median(np.interp(starts + h, axis.z, axis.values) - np.interp(starts, axis.z, axis.values))
    )
