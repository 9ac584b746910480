"""For an audit, the columns that give the outcome away."""

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.arrays import Floats
from lofcli.engine.partition import Partition
from lofcli.errors import Notice
from lofcli.explain.local_means import coarse_cells

# An honest feature seldom leaves less than this share of the errors' variance within its cells.
LEAK_LEAVES = 0.15


def find_leaks(shown: ShownRows, predicted: str) -> list[Notice]:
    """Columns from which the outcome, or the prediction's error, can be read off."""
    observed = shown.outcome.observed
    errors = observed - shown.outcome.mean
    # An outcome that hardly varies is constant in any cells, and its errors are only the prediction.
    if observed.var() <= LEAK_LEAVES * errors.var():
        return []
    names = [
        axis.name
        for axis in shown.axes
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
    within = cells.centred(values)
    return float(within @ within) / (len(values) - cells.size) if len(values) > cells.size else np.inf
