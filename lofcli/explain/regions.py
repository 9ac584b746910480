"""Slices in words, with their limits in the covariates' own units."""

from collections.abc import Mapping

import numpy as np

from lofcli.data.table import Column
from lofcli.departure.slices import Limit, Slice
from lofcli.result import Extent, Region
from lofcli.result.wording import told_apart


def region_of(found: Slice, columns: Mapping[str, Column], *, family: str, is_audit: bool) -> Region:
    """`columns` has a column for each name in the slice's limits."""
    parts = [_extent(columns[limit.name], limit) for limit in found.limits]
    where = " and ".join(words for _, words in parts) or "all rows"
    size = abs(found.observed - found.predicted)
    direction = "too low" if found.observed > found.predicted else "too high"
    low, high = size - found.reach, size + found.reach
    unit, points = (100, " points") if family == "binomial" else (1, "")
    digits = int(np.clip(np.ceil(np.log10(size / found.reach)) + 1, 2, 6)) if size and found.reach else 2
    amount = f"{rough(unit * size, digits)} ± {rough(unit * found.reach)}{points}"
    predicted, observed = told_apart(found.predicted, found.observed, family == "binomial")
    if is_audit:
        description = (
            f"{where}: {found.rows:,} rows, predicted {predicted}, observed {observed} (off by {amount})"
        )
    elif family == "gaussian":
        description = f"{direction} for {where} (by {amount})"
    else:
        description = f"{direction} for {where} (predicts {predicted}, observed {observed}, off by {amount})"
    return Region(
        direction=direction.replace(" ", "_"),
        size=size,
        extents=tuple(extent for extent, _ in parts),
        description=description,
        rows=found.rows,
        predicted=found.predicted,
        observed=found.observed,
        low=low,
        high=high,
        where=where,
        amount=amount,
    )


def rough(size: float, digits: int = 2) -> str:
    return f"{float(f'{size:.{digits}g}'):,.12g}" if 1e-4 <= abs(size) < 1e7 else f"{size:.{digits}g}"


def _extent(column: Column, limit: Limit) -> tuple[Extent, str]:
    name, low, high = column.name, limit.low, limit.high
    if np.isnan(low):
        return Extent(name), f"{name} is missing"
    if column.kind in ("factor", "boolean"):
        return Extent(name, level=column.label(low)), f"{name} = {column.label(low)}"
    first, last = (_rounded(column, value, high - low) for value in (low, high))
    words = f"up to {last}" if limit.is_lowest else f"from {first} up"
    if first == last or not (limit.is_lowest or limit.is_highest):
        words = f"= {first}" if first == last else f"between {first} and {last}"
    return Extent(name, low, high, slopes=limit.slopes), f"{name} {words}"


def _rounded(column: Column, value: float, span: float) -> str:
    """With enough digits to tell the ends of the span apart."""
    if column.kind != "number":
        return column.label(value)
    # Three digits of the value, or of the span where that is larger, and more where the ends lie close.
    size = min(max(abs(value), span / 10), 10 * span) if span else abs(value) / 1_000
    return column.label(round(value, max(2 - int(np.floor(np.log10(size or 1.0))), 0)) + 0.0)
