"""Detection of duplicated rows, as distinct from rows that agree by chance."""

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.partition import Partition

# A response with more decimals counts as unrounded: its values would hardly ever agree by chance.
MAX_DECIMALS = 9


@np.errstate(all="ignore")
def find_copies(cells: Partition, response: Floats, recorded: Floats, residuals: Floats) -> Partition | None:
    """The partition into distinct rows, if far more of them repeat than chance allows; otherwise None.

    The rows of each of `cells` agree in all covariates. `recorded` is the response as the file has it, before
    any transformation.
    """
    if cells.size == len(response):
        return None
    values, codes = np.unique(response, return_inverse=True)
    if len(values) <= 2:
        return None
    distinct = Partition.crossing([cells.codes, codes], len(response))
    counts = distinct.totals()
    if not _is_beyond_chance(repeated := int((counts > 1).sum()), 0.0):
        return None
    rows = distinct.members()
    in_cell = cells.totals()[cells.codes[rows]]

    # A chance repeat is likely where the nearest residual is only a few steps of the last digit away.
    order = np.lexsort([response[rows], cells.codes[rows], np.round(response - residuals, 9)[rows]])
    apart = np.abs(np.diff(residuals[rows[order]]))
    gaps = np.empty(len(rows))
    gaps[order] = np.minimum(np.r_[np.inf, apart], np.r_[apart, np.inf])
    as_recorded = recorded[Partition(codes, len(values)).members()]
    steps = last_digit(recorded) / np.abs(np.gradient(as_recorded, values))[codes[rows]]
    by_rounding = steps / np.maximum(gaps, 1e-300)
    # Or where the value is common elsewhere too, as zeros and round numbers are.
    elsewhere = (np.bincount(codes)[codes[rows]] - counts) / np.maximum(len(response) - in_cell, 1)
    by_frequency = 2 * elsewhere * (in_cell - 1)
    chance = np.minimum(np.fmax(by_rounding, by_frequency), 1.0)[in_cell > 1].sum()
    return distinct if _is_beyond_chance(repeated, float(chance)) else None


def _is_beyond_chance(repeated: int, chance: float) -> bool:
    """Whether a count exceeds its expectation by half, plus three Poisson deviations, plus three."""
    return bool(repeated > 1.5 * chance + 3 * np.sqrt(chance) + 3)


def last_digit(values: Floats) -> float:
    """The largest step of which all differences are multiples; 0 where they have too many digits."""
    for decimals in range(MAX_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if np.abs(scaled).max() > 1e12:
            break
        if np.abs(scaled - (whole := np.rint(scaled))).max() < 1e-3 and np.ptp(whole) > 0:
            return float(np.gcd.reduce((whole - whole[0]).astype(np.int64))) / 10.0**decimals
    return 0.0
