"""The dependence check: whether the errors look clustered, serial or spatial, and so explain a rejection."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from lofcli.analysis import examine
from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.model_errors import MOSTLY_ALONE
from lofcli.analysis.names import is_called_time
from lofcli.analysis.read_space import likely_coordinates, points_of
from lofcli.analysis.request import Request, default_on
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Ints
from lofcli.data.table import Column
from lofcli.engine.axes import distinct_rows
from lofcli.engine.draws.blocks import nearness_order
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import LofError, Notice
from lofcli.explain import design
from lofcli.explain.design import FEW_LEVELS, MANY_LEVELS, groups_of
from lofcli.explain.omitted import offer_covariate
from lofcli.explain.other_columns import OtherColumns
from lofcli.explain.remainder import Remainder
from lofcli.options.kinds import comma_list
from lofcli.result import Retest
from lofcli.workers.executors import Executor

# The chance, over all columns together, that independent errors give a strong clue, and a weak one. A strong
# one can warn by itself, and a weak one only if the retest overturns the rejection.
STRONG, WEAK = 0.002, 0.12
# Round floors on the groups and on the ordered rows for a usable z.
FEWEST_GROUPS, FEWEST_IN_ORDER = 5, 20
# Serial errors inflate a variance by about twice the product of their lag-1 correlation and a covariate's.
# Below this product, the faint likeness of neighbours that many surveys have cannot explain a rejection.
LEAST_PRODUCT = 0.1
# Above this many rows, a second test would need the whole of a large table.
RETEST_ROWS = 200_000


@dataclass(frozen=True, kw_only=True)
class _Clue:
    """A clue that the errors are dependent, and the option that allows for it."""

    option: str
    columns: tuple[Column, ...]  # none for the file's order
    z: float  # standard normal for independent errors
    mimics_misfit: bool = False  # a rough misfit would give the clue too
    is_file_order: bool = False  # and nothing else says that it is a time
    is_too_coarse: bool = False  # the clusters are so few that the retest would pass most wrong models


def check_dependence(
    request: Request,
    model: FittedModel,
    evidence: Evidence,
    executor: Executor,
    others: OtherColumns | None,
    total_rows: int,
) -> tuple[list[Notice], Retest | None]:
    """Warnings that name an option or else an omitted covariate, and a retest that does not reject.

    `model` may be fitted to some runs of a large table, which has `total_rows`.
    """
    if model.clusters is not None or model.timeline is not None:
        return [], None
    search = _Search(request, model, evidence, others)
    clues = [*search.cluster_clues(), *search.time_clues(), *search.space_clues()]
    # The first of equals is the likeliest meant.
    best = (
        max((s for s in clues if s.option == o), key=_strength, default=None)
        for o in ("cluster", "time", "space")
    )
    leading = sorted(filter(None, best), key=_strength, reverse=True)
    warnings, overturning = list[Notice](), None
    for clue in leading:
        # Clusters and a time mimic each other, whereas the regions of a map do not rule out its distances.
        is_outdone = clue.option != "space" and clue.z < 0.7 * leading[0].z
        if is_outdone or clue.z < _critical(WEAK, len(clues)) or (warnings and clue.is_file_order):
            continue
        is_retested = total_rows <= RETEST_ROWS and not clue.is_file_order
        retest = _retest(request, model, clue, executor) if is_retested else None
        overturns = retest is not None and not is_significant(retest.p_value, request.settings.alpha)
        retest = retest and replace(retest, p_value=min(request.among * retest.p_value, 1.0))
        explains = overturns and not clue.is_too_coarse
        if explains or (
            clue.z > _critical(STRONG, len(clues)) and (retest is None or not clue.mimics_misfit)
        ):
            warnings.append(_warning(clue, retest, overturns, model))
            overturning = overturning or (retest if explains else None)
    # Dependent errors make any levels seem to differ, and an audit has no model to refit.
    if warnings or request.predicted:
        return warnings, overturning
    return offer_covariate(request, model, search.differing_categories(), total_rows), None


def _strength(clue: _Clue) -> float:
    return round(clue.z, 6)


def _critical(level: float, count: int) -> float:
    """The value that the largest of `count` z-scores exceeds with at most this chance."""
    # Clusters and a time are both sought, so even a lone score gets only half of the chance.
    return NormalDist().inv_cdf(1 - level / max(count, 2))


class _Search:
    """Scores each grouping and each order of the rows that the columns make plausible."""

    def __init__(
        self, request: Request, model: FittedModel, evidence: Evidence, others: OtherColumns | None
    ) -> None:
        table, taken = model.table, {*request.covariates, *request.spec.left.columns, *request.roles}
        unused = others.at(table.rows) if others else []
        unused += [column for name, column in table.columns.items() if name not in taken]
        self.model, self.evidence, self.rows = model, evidence, len(table)
        self.unused = [column for column in unused if not np.isnan(column.values).any()]
        self.covariates = [table.columns[axis.name] for axis in model.covariates]
        self.responses = [table.columns[name] for name in request.spec.left.columns]
        self.cells, self.in_file = distinct_rows(model.covariates, len(table)), np.argsort(table.rows)
        self.groupings = list(self._groupings())

    @cached_property
    def remainder(self) -> Remainder:
        return Remainder(self.model, self.evidence)

    def cluster_clues(self) -> Iterator[_Clue]:
        for columns, groups in self.groupings:
            is_ordered = columns[0].kind == "number" and not self._is_covariate(columns[0])
            if (z := self.remainder.grouped(groups, is_ordered)) is None:
                continue
            if not (self._mimics_misfit(columns, groups) and self.remainder.is_mostly_smooth(groups)):
                yield self._cluster_clue(columns, groups, z)

    def time_clues(self) -> Iterator[_Clue]:
        for columns, order in self._orders():
            if (z := self.remainder.correlated(order)) is None:
                continue
            along = [c for c in self.covariates if design.is_monotone(c.values[order])]
            if any(map(_is_time, columns)) or any(design.may_be_time(c, self.in_file) for c in along):
                yield _Clue(option="time", columns=columns, z=z, mimics_misfit=bool(along))
            elif not design.is_monotone(self.model.table.rows[order]):
                if not self._is_sorted(order):
                    yield _Clue(option="time", columns=columns, z=z)
            elif not along and (blocks := self._clusters_in_blocks()):
                # A file that is sorted by cluster looks serial, and clusters allow for any correlation.
                yield self._cluster_clue(*blocks, z)
            elif self._could_cause_rejection(order) and not self._is_sorted(order):
                yield _Clue(option="time", columns=columns, z=z, is_file_order=True)

    def space_clues(self) -> Iterator[_Clue]:
        for columns in likely_coordinates([*self.covariates, *self.unused]):
            order = nearness_order(points_of(columns))
            if self.rows >= FEWEST_IN_ORDER and (z := self.remainder.correlated(order)) is not None:
                # With nothing else to look along, the retest has four blocks.
                is_all = {axis.name for axis in self.model.axes} <= {column.name for column in columns}
                mimics_misfit = any(map(self._is_covariate, columns))
                yield _Clue(
                    option="space", columns=columns, z=z, mimics_misfit=mimics_misfit, is_too_coarse=is_all
                )

    def differing_categories(self) -> list[Column]:
        """The unused columns of few levels whose means clearly differ, the clearest first."""
        scored = [
            (z, column)
            for column in self.unused
            if 1 < (groups := groups_of(column)).size < min(MANY_LEVELS, self.rows / 2)
            and not self._are_constant_in(groups)
            and (z := self.remainder.grouped(groups, are_ordered=False)) is not None
        ]
        scored.sort(key=lambda pair: -round(pair[0], 6))
        return [column for z, column in scored if z > _critical(STRONG, len(scored))]

    def _groupings(self) -> Iterator[tuple[tuple[Column, ...], Partition]]:
        """The groups of each label, then the replicates. A column that repeats another's is skipped."""
        errors = self.evidence.scaled.fit.residuals
        found = list[tuple[tuple[Column, ...], Partition]]()
        for column in self.unused:
            groups = groups_of(column)
            if design.labels_units(column, groups, self.in_file, errors) or (
                self._are_constant_in(groups) and self._may_label_replicates(column, groups)
            ):
                found.append(((column,), groups))
        # A few levels of one covariate among several are where misfit is sought, rather than clusters.
        shared: list[tuple[tuple[Column, ...], Partition]] = [
            ((column,), axis.partition)
            for column, axis in zip(self.covariates, self.model.covariates, strict=True)
            if axis.size >= MANY_LEVELS
        ]
        # Among factors there is no smooth pattern to tell such scatter from.
        if all(axis.is_graded for axis in self.model.covariates):
            shared.append((tuple(self.covariates), self.cells))
        seen = set[int]()
        for columns, groups in [*found, *(pair for pair in shared if design.are_replicates(*pair))]:
            is_usable = FEWEST_GROUPS <= groups.size <= MOSTLY_ALONE * self.rows
            if is_usable and _is_new(groups.by_first_row().codes, seen):
                yield columns, groups

    def _may_label_replicates(self, column: Column, groups: Partition) -> bool:
        """Whether it is no mere recoding of a covariate, such as its logarithm or square."""
        is_label = column.kind != "number" or design.is_whole(column)
        return is_label and design.are_replicates(self.covariates, groups)

    def _orders(self) -> Iterator[tuple[tuple[Column, ...], Ints]]:
        """The columns that could be a time, the likeliest first, and then the order of the file."""
        if self.rows < FEWEST_IN_ORDER:
            return
        seen, columns = set[int](), [*self.covariates, *self.unused]
        for column in sorted(columns, key=lambda c: (c.kind != "time", not _is_time(c))):
            if design.may_be_time(column, self.in_file):
                order = np.argsort(column.values)
                if _is_new(order, seen) & _is_new(order[::-1], seen):
                    yield (column,), order
        if _is_new(self.in_file, seen):
            yield (), self.in_file

    def _cluster_clue(self, columns: tuple[Column, ...], groups: Partition, z: float) -> _Clue:
        return _Clue(
            option="cluster",
            columns=columns,
            z=z,
            mimics_misfit=self._mimics_misfit(columns, groups),
            # The means of replicates are tested as a tiny table, which keeps its power.
            is_too_coarse=groups.size < FEW_LEVELS and not self._are_constant_in(groups),
        )

    def _clusters_in_blocks(self) -> tuple[tuple[Column, ...], Partition] | None:
        """The finest grouping by which the file is sorted."""
        found = (
            (columns, groups)
            for columns, groups in self.groupings
            if design.is_in_blocks(groups, self.in_file) and not self._mimics_misfit(columns, groups)
        )
        return max(found, key=lambda pair: pair[1].size, default=None)

    def _is_sorted(self, order: Ints) -> bool:
        """Whether the order comes from sorting by a column that does not give the rows their times."""
        columns = [*self.covariates, *self.unused]
        # A year with its month dates each row. A year alone, in a pooled survey, does not.
        calendar = [column for column in columns if _is_time(column)]
        if Partition.crossing((groups_of(column).codes for column in calendar), self.rows).size == self.rows:
            columns = [column for column in columns if not _is_time(column)]
        return any(
            design.is_sorted_by(column, order) and not design.may_be_time(column, order)
            for column in (*self.responses, *columns)
        )

    def _could_cause_rejection(self, order: Ints) -> bool:
        of_covariates = max(design.lag_correlation(axis.z[axis.codes[order]]) for axis in self.model.axes)
        return of_covariates * design.lag_correlation(self.remainder.values[order]) > LEAST_PRODUCT

    def _mimics_misfit(self, columns: Sequence[Column], groups: Partition) -> bool:
        return self._are_constant_in(groups) or self._is_covariate(columns[0])

    def _is_covariate(self, column: Column) -> bool:
        return any(column.name == covariate.name for covariate in self.covariates)

    def _are_constant_in(self, groups: Partition) -> bool:
        """Whether the rows of each group agree in all covariates."""
        return groups.lies_within(self.cells)


def _is_time(column: Column) -> bool:
    return column.kind == "time" or is_called_time(column.name)


def _is_new(codes: Ints, seen: set[int]) -> bool:
    count = len(seen)
    seen.add(hash(codes.tobytes()))
    return len(seen) > count


def _retest(request: Request, model: FittedModel, clue: _Clue, executor: Executor) -> Retest | None:
    """The test with the option that a clue suggests; None if that is refused."""
    table, columns = model.table, clue.columns
    names = tuple(column.name for column in columns)
    value = names[0] if clue.option == "time" else list(names)
    changed = request.changed(
        **{clue.option: names[0] if clue.option == "time" else names},
        boot=request.settings.boot or 999,
        compare=False,
    )
    if clue.option == "space" and request.settings.on == request.spec.covariates:
        changed = changed.changed(on=default_on(request.spec, names))
    table = replace(table, columns={**table.columns, **dict(zip(names, columns, strict=True))})
    try:
        p_value = examine(changed, table, executor)[1].p_value
    except LofError:
        return None
    return Retest({clue.option: value}, p_value)


def _warning(clue: _Clue, retest: Retest | None, overturns: bool, model: FittedModel) -> Notice:
    names = [column.name for column in clue.columns]
    option = f"--{clue.option} {shlex.quote(comma_list(names))}"
    remedy = f"Use {option}" if names else "Add a column that numbers the rows, and name it with --time"
    if retest is not None:
        remedy += f": the model is then {'not' if overturns else 'still'} rejected (p = {retest.p_value:.3g})"
    if overturns and clue.is_too_coarse:
        remedy += f", but with under {FEW_LEVELS} clusters the test finds little"
    listed = " and ".join(names)
    if clue.option == "space":
        found = f"Rows that are near in {listed} have similar errors, which makes false rejections likely."
        return Notice("spatial_correlation", f"{found} {remedy}.")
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
