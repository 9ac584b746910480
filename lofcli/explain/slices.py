"""For an audit: the slices of the table in which the predictions are off, and columns that know too much."""

from itertools import combinations
from math import log, sqrt

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.weigh_evidence import CombinedEvidence
from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.partition import Partition
from lofcli.errors import Notice
from lofcli.explain.diagnostics import Diagnostics
from lofcli.explain.how_much import MARGIN
from lofcli.explain.scan import Box, coarse_cells, find_regions
from lofcli.explain.where import region_of
from lofcli.result import Region

MOST_SLICES = 5
# The columns with most evidence, which are also scanned in pairs, and the further pairs with most.
LEADING_COLUMNS, LEADING_PAIRS = 4, 3
CELLS_IN_PAIR = 12
MOST_PAIR_SLICES = 1_000_000
# A pair has many more slices to choose from than one column, so it must stand out more: in z².
PRICE_OF_PAIR = 5.0
LEAK_LEAVES = 0.15


def find_slices(diagnostics: Diagnostics) -> list[Region]:
    """The clearest first. Each is sought in what those before it leave unexplained."""
    sample = diagnostics.sample
    candidates, widths = zip(*_candidates(sample, diagnostics.evidence), strict=True)
    alongs = [[(axis, sample.table.columns[axis.name]) for axis in axes] for axes in candidates]
    # About the largest z that chance gives, among a few hundred slices for each column.
    threshold = sqrt(2 * log(500 * len(sample.axes)))

    def score(box: Box) -> float:
        return box.z**2 if len(box.axes) == 1 else box.z**2 / MARGIN - PRICE_OF_PAIR

    found, corrected = list[Region](), list[Box]()
    for _ in range(MOST_SLICES):
        grounds = zip(diagnostics.binned_residuals(alongs, corrected), widths, strict=True)
        boxes = ((find_regions(ground, h, 1, CELLS_IN_PAIR)[0], ground) for ground, h in grounds)
        best, ground = max(boxes, key=lambda pair: score(pair[0]))
        if found and (score(best) < threshold**2 or ground.could_be_chance(best)):
            break
        region = region_of(best, ground, is_slice=True)
        # A slice that is off only after others were corrected would read as a contradiction.
        if not found or (region.direction == "too_low") == (best.mean * np.mean(sample.outcome.slope) > 0):
            found.append(region)
        corrected.append(best)
    return found


def _candidates(sample: ShownRows, evidence: CombinedEvidence) -> list[tuple[list[Axis], float]]:
    axes = {axis.name: axis for axis in sample.axes}
    findings = sorted((f for view in evidence.views for f in view.findings), key=lambda f: -f.statistic)
    alone: dict[str, float] = {}
    for finding in findings:
        if len(finding.ladder.along) == 1:
            alone.setdefault(finding.ladder.along[0], finding.h)
    leading = list(alone or axes)[:LEADING_COLUMNS]
    pairs = [f.ladder.along for f in findings if len(f.ladder.along) == 2][:LEADING_PAIRS]
    names = {tuple(sorted(pair)) for pair in [*pairs, *combinations(leading, 2)]}

    def cells(axis: Axis) -> int:
        return axis.size if axis.is_factor else CELLS_IN_PAIR**2 // 2

    paired = [sorted((axes[a], axes[b]), key=lambda axis: not axis.is_factor) for a, b in sorted(names)]
    singles = [([axes[name]], alone.get(name, 0.5)) for name in leading]
    return singles + [(pair, 0.5) for pair in paired if cells(pair[0]) * cells(pair[1]) <= MOST_PAIR_SLICES]


def find_leaks(sample: ShownRows, predicted: str) -> list[Notice]:
    """Columns from which the outcome, or the prediction's error, can be read off."""
    observed = sample.outcome.observed
    errors = observed - sample.outcome.mean
    names = [
        axis.name
        for axis in sample.axes
        if axis.name != predicted
        for cells in [coarse_cells(axis, max(min(len(errors) // 4, 200), 2))]
        if min(_scatter(cells, observed), _scatter(cells, errors)) < LEAK_LEAVES * errors.var()
    ]
    return [
        Notice(
            "likely_leak",
            f"{name} all but gives the outcome away, which is a likely leak: no prediction can match a "
            "column that is known only afterwards. If so, list the other columns in --on.",
        )
        for name in names
    ]


def _scatter(cells: Partition, values: Floats) -> float:
    within = values - (cells.weighted(values).totals() / np.maximum(cells.totals(), 1))[cells.codes]
    return float(within @ within) / (len(values) - cells.size) if len(values) > cells.size else np.inf
