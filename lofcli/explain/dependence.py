"""The dependence check: whether the errors look clustered or serial, and that would explain a rejection."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from lofcli.analysis import examine
from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.names import words_of
from lofcli.analysis.request import Request
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column
from lofcli.engine.axes import distinct_rows
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import LofError, Notice
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.remainder import Remainder
from lofcli.result import Retest
from lofcli.workers.executors import Executor

# The chance, over all columns together, that independent errors give a strong clue, and a weak one. A strong
# one can warn by itself, and a weak one only if the retest overturns the rejection.
STRONG, WEAK = 0.002, 0.12
# Round floors: the groups and the ordered rows for a usable z, and the levels at which a covariate may be a
# cluster.
FEWEST_GROUPS, MANY_LEVELS, FEWEST_IN_ORDER = 5, 20, 20
# Above this many rows, a second test would need the whole of a large table.
RETEST_ROWS = 200_000
_TIME_UNITS = (
    "time",
    "timestamp",
    "datetime",
    "date",
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "hour",
    "period",
)
_TIME_WORDS = {*_TIME_UNITS, *(f"{unit}s" for unit in _TIME_UNITS)}


@dataclass(frozen=True)
class _Clue:
    """A clue that the errors are dependent, and the option that allows for it.

    `z` is standard normal for independent errors. If `mimics_misfit`, a rough misfit would give the clue too.
    """

    option: str
    columns: tuple[Column, ...]  # none for the file's order
    z: float
    mimics_misfit: bool
    is_file_order: bool = False  # and nothing else says that it is a time


def check_dependence(
    request: Request,
    model: FittedModel,
    evidence: Evidence,
    executor: Executor,
    others: OtherColumns | None,
    total_rows: int,
) -> tuple[list[Notice], Retest | None]:
    """Warnings that name --cluster or --time, and the test with that option if it would not reject.

    `model` may be fitted to some runs of a large table, which has `total_rows`.
    """
    if model.clusters is not None or model.timeline is not None:
        return [], None
    clues = _clues(request, model, evidence, others)
    if not clues:
        return [], None
    strong, weak = (NormalDist().inv_cdf(1 - level / len(clues)) for level in (STRONG, WEAK))
    # The first of equals is the likeliest meant.
    best = (
        max((s for s in clues if s.option == o), key=_strength, default=None) for o in ("cluster", "time")
    )
    leading = sorted(filter(None, best), key=_strength, reverse=True)
    warnings, overturning = list[Notice](), None
    for clue in leading:
        if clue.z < max(weak, 0.7 * leading[0].z) or (warnings and clue.is_file_order):
            continue
        retest = _retest(request, model, clue, executor) if total_rows <= RETEST_ROWS else None
        overturns = retest is not None and not is_significant(retest.p_value, request.settings.alpha)
        if overturns or (clue.z > strong and (retest is None or not clue.mimics_misfit)):
            warnings.append(_warning(clue, retest, overturns, model))
            overturning = overturning or (retest if overturns and clue.columns else None)
    return warnings, overturning


def _strength(clue: _Clue) -> float:
    return round(clue.z, 6)


def _clues(
    request: Request, model: FittedModel, evidence: Evidence, others: OtherColumns | None
) -> list[_Clue]:
    """A z-score for each grouping and each order that the columns offer."""
    table = model.table
    unused = [replace(c, values=c.values[table.rows - 1]) for c in (others.load() if others else [])]
    unused += [
        column
        for name, column in table.columns.items()
        if name not in {*request.covariates, *request.spec.left.columns, *request.roles}
    ]
    covariates = [table.columns[axis.name] for axis in model.covariates]
    complete = [column for column in unused if not np.isnan(column.values).any()]
    groupings = list(_groupings(model, complete, covariates))
    orders = list(_orders(model, complete, covariates))
    if not groupings and not orders:
        return []
    remainder, cells = Remainder(model, evidence), distinct_rows(model.covariates, len(table))

    def mimics_misfit(columns: Sequence[Column], groups: Partition) -> bool:
        is_constant = Partition.crossing([groups.codes, cells.codes], len(table)).size == groups.size
        return is_constant or columns[0].name in request.covariates

    clues = [
        _Clue("cluster", columns, z, mimics_misfit(columns, groups))
        for columns, groups in groupings
        if (z := remainder.grouped(groups, _is_quantity(columns[0], request))) is not None
        and not (mimics_misfit(columns, groups) and remainder.is_mostly_smooth(groups))
    ]
    # A file that is sorted by cluster looks serial, and whole clusters allow for any correlation within them.
    in_file = np.argsort(table.rows)
    sorted_by = [
        (groups.size, columns)
        for columns, groups in groupings
        if np.count_nonzero(np.diff(groups.codes[in_file])) < groups.size
        and not mimics_misfit(columns, groups)
    ]
    for columns, order in orders:
        if (z := remainder.correlated(order)) is None:
            continue
        along = [axis for axis in model.covariates if _is_monotone(axis.codes[order])]
        if along or not _is_monotone(table.rows[order]) or any(map(_is_called_time, columns)):
            # Row numbers that follow a replicated covariate are the order of the design, not of time.
            if any(map(_is_called_time, columns)) or all(axis.size == len(table) for axis in along):
                clues.append(_Clue("time", columns, z, bool(along)))
        elif sorted_by:
            clues.append(_Clue("cluster", max(sorted_by, key=lambda pair: pair[0])[1], z, False))
        else:
            clues.append(_Clue("time", columns, z, False, is_file_order=True))
    return clues


def _groupings(
    model: FittedModel, unused: Sequence[Column], covariates: Sequence[Column]
) -> Iterator[tuple[tuple[Column, ...], Partition]]:
    """Each column's own groups, then the replicates. A column that repeats another's groups is skipped."""
    rows, seen = len(model.table), set[int]()
    # A measurement with decimals is no label, however often its values repeat.
    labels = [c for c in unused if c.kind != "number" or (c.values == np.rint(c.values)).all()]
    found = [((c,), Partition.of(np.unique(c.values, return_inverse=True)[1])) for c in labels]
    # A few levels of one covariate among several are where misfit is sought, rather than clusters.
    found += [
        ((column,), Partition(axis.codes, axis.size))
        for column, axis in zip(covariates, model.covariates, strict=True)
        if axis.size >= MANY_LEVELS
    ]
    # Among factors there is no smooth pattern to tell such scatter from.
    is_smooth = not any(axis.is_factor or axis.size == 2 for axis in model.covariates)
    replicates = [(tuple(covariates), distinct_rows(model.covariates, rows))] if is_smooth else []
    for columns, groups in [*found, *replicates]:
        if FEWEST_GROUPS <= groups.size <= 0.8 * rows and _is_new(groups.by_first_row().codes, seen):
            yield columns, groups


def _orders(
    model: FittedModel, unused: Sequence[Column], covariates: Sequence[Column]
) -> Iterator[tuple[tuple[Column, ...], Ints]]:
    """The columns that could be a time, the likeliest first, and then the order of the file."""
    if len(model.table) < FEWEST_IN_ORDER:
        return
    in_file, seen = np.argsort(model.table.rows), set[int]()
    untied = [c for c, axis in zip(covariates, model.covariates, strict=True) if axis.size == len(in_file)]
    columns = [column for column in [*untied, *unused] if column.kind in ("number", "time")]
    for column in sorted(columns, key=lambda c: (c.kind != "time", not _is_called_time(c))):
        steps = np.diff(np.sort(column.values))
        is_even = np.mean(np.abs(steps - np.median(steps)) < 0.1 * np.median(steps)) > 0.5
        # The name alone will do for `time`, and not for `response_time` or `hours_worked`.
        is_time = column.kind == "time" or column.name.casefold() in {*_TIME_WORDS, "t"}
        if steps.all() and (is_even or is_time or _is_monotone(column.values[in_file])):
            order = np.argsort(column.values)
            if _is_new(order, seen) & _is_new(order[::-1], seen):
                yield (column,), order
    if _is_new(in_file, seen):
        yield (), in_file


def _is_called_time(column: Column) -> bool:
    words = words_of(column.name)
    return column.kind == "time" or words == ["t"] or not _TIME_WORDS.isdisjoint(words)


def _is_quantity(column: Column, request: Request) -> bool:
    return column.kind == "number" and column.name not in request.covariates


def _is_new(codes: Ints, seen: set[int]) -> bool:
    count = len(seen)
    seen.add(hash(codes.tobytes()))
    return len(seen) > count


def _is_monotone(values: Floats | Ints) -> bool:
    return bool(np.ptp(np.sign(np.diff(values))) < 2)


def _retest(request: Request, model: FittedModel, clue: _Clue, executor: Executor) -> Retest | None:
    """The test with the option that a clue suggests; None if that is refused."""
    table = model.table
    columns = clue.columns or (Column("\0", table.rows.astype(float)),)
    names = tuple(column.name for column in columns)
    value = names if clue.option == "cluster" else names[0]
    changed = request.changed(**{clue.option: value}, boot=request.settings.boot or 999, compare=False)
    table = replace(table, columns={**table.columns, **dict(zip(names, columns, strict=True))})
    try:
        p_value = examine(changed, table, executor)[1].p_value
    except LofError:
        return None
    return Retest({clue.option: list(names) if clue.option == "cluster" else value}, p_value)


def _warning(clue: _Clue, retest: Retest | None, overturns: bool, model: FittedModel) -> Notice:
    names = [column.name for column in clue.columns]
    option = f"--{clue.option} {shlex.quote(','.join(f'`{n}`' if ',' in n else n for n in names))}"
    remedy = f"Use {option}" if names else "Add a column that numbers the rows, and name it with --time"
    if retest is not None:
        remedy += f": the model is then {'not' if overturns else 'still'} rejected (p = {retest.p_value:.3g})"
    listed = " and ".join(names)
    if clue.option == "time":
        found = f"The errors look serially correlated {f'along {listed}' if names else 'in file order'}"
        doubt = (
            " Along a covariate, that cannot be fully told from a rough misfit." if clue.mimics_misfit else ""
        )
        return Notice("serial_correlation", f"{found}, which makes false rejections likely.{doubt} {remedy}.")
    if set(names) <= {axis.name for axis in model.covariates}:
        found = (
            f"Rows with the same {listed} scatter together, with no smooth pattern. Replicates that share a "
            "preparation, a batch or a subject would do this even if the model were right."
        )
    else:
        found = f"Rows with the same {listed} have similar errors, which makes false rejections likely."
        remedy += f". Or, if {listed} has an effect that you care about, add it to the model"
    return Notice("clustered_errors", f"{found} {remedy}.")
