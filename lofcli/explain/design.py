"""What the columns show of how the data were collected: sampled units, replicates, and a time."""

from collections.abc import Sequence

import numpy as np

from lofcli.analysis.names import TIME_WORDS, is_called_identifier, is_called_time, is_called_unit
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column
from lofcli.engine.partition import Partition

# With fewer clusters than the first, a test that allows for them finds little. Categories such as occupation
# or month seldom have as many levels as the second.
FEW_LEVELS, MANY_LEVELS = 12, 20
# A balanced design may have lost rows from a quarter of its groups.
BALANCED_SHARE = 0.75
# The tails of a count or a measurement hold values that occur once. Few subjects have only one row.
MOST_ALONE = 0.1
# Twelve values in an arbitrary order have a lag-1 correlation above this about once in a hundred times.
FOLLOWS_ORDER = 0.5
# Where a file is sorted within stretches, nine steps in ten go one way: this share more than the other way.
SORTED_EXCESS = 0.8


def groups_of(column: Column) -> Partition:
    """The rows grouped by value, in ascending order. Missing values form one group."""
    return Partition.of(np.unique(column.values, return_inverse=True)[1])


def labels_units(column: Column, groups: Partition, in_file: Ints, errors: Floats) -> bool:
    """Whether the column may label subjects, batches or the like, and is no category, count or measurement.

    `in_file` puts the rows in the file's order.
    """
    is_named, is_sorted = is_called_unit(column.name), is_in_blocks(groups, in_file)
    is_laid_out = is_sorted or is_balanced(groups)
    if not is_named and groups.size < (FEW_LEVELS if is_laid_out else MANY_LEVELS):
        return False
    if column.kind != "number":
        return True
    if not is_whole(column):
        return False
    if is_balanced(groups) or is_called_identifier(column.name) or (is_named and is_sorted):
        return True
    # Labels are numbered arbitrarily, whereas neighbouring amounts have like effects and frequencies.
    if lag_correlation(groups.weighted(errors).totals() / np.sqrt(groups.totals())) > FOLLOWS_ORDER:
        return False
    return is_sorted or not (_has_graded_sizes(groups) or _has_lone_rows(groups))


def are_replicates(columns: Sequence[Column], groups: Partition) -> bool:
    """Whether rows share these covariates' values by design, and not by rounding or counting."""
    if is_balanced(groups) or any(column.kind == "time" for column in columns):
        return True
    return not (all(map(is_whole, columns)) or _has_lone_rows(groups) or _has_graded_sizes(groups))


def may_be_time(column: Column, in_file: Ints) -> bool:
    """Whether the column has no ties, and is a date, is named as a time, or rises in even steps."""
    if column.kind not in ("number", "time") or not (steps := np.diff(np.sort(column.values))).all():
        return False
    # The name alone will do for `time`, and not for `response_time` or `hours_worked`.
    if column.kind == "time" or column.name.casefold() in {*TIME_WORDS, "t"}:
        return True
    is_even = np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.5
    return bool(is_even) or (is_called_time(column.name) and is_monotone(column.values[in_file]))


def is_sorted_by(column: Column, order: Ints) -> bool:
    """Whether this order sorts the column, if only in stretches, or keeps its equal values together."""
    groups = groups_of(column)
    # Values that mostly differ are together in any order.
    if 1 < groups.size <= len(order) / 2 and is_in_blocks(groups, order):
        return True
    steps = np.sign(np.diff(column.values[order]))
    return column.kind != "factor" and bool(abs(steps.sum()) > SORTED_EXCESS * np.count_nonzero(steps))


def is_in_blocks(groups: Partition, order: Ints) -> bool:
    """Whether the rows of each group are adjacent in this order."""
    return bool(np.count_nonzero(np.diff(groups.codes[order])) < groups.size)


def is_balanced(groups: Partition) -> bool:
    """Whether most groups have the same size, of two rows or more."""
    return bool(np.bincount(np.bincount(groups.codes))[2:].max(initial=0) >= BALANCED_SHARE * groups.size)


def is_monotone(values: Floats | Ints) -> bool:
    return bool(np.ptp(np.sign(np.diff(values))) < 2)


def lag_correlation(values: Floats) -> float:
    """The correlation of successive values; 0 if they are all equal."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))


def is_whole(column: Column) -> bool:
    return bool((column.values == np.rint(column.values)).all())


def _has_graded_sizes(groups: Partition) -> bool:
    return lag_correlation(np.log(groups.totals())) > FOLLOWS_ORDER


def _has_lone_rows(groups: Partition) -> bool:
    return bool(np.mean(groups.totals() == 1) > MOST_ALONE)
