"""--by: one test for each group, with Holm's adjustment."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lofcli import large
from lofcli.analysis.request import Request
from lofcli.data.files import ReadFailure
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.engine.statistic.pvalues import holm
from lofcli.errors import LofError
from lofcli.explain import cautions
from lofcli.large.groups import Key, StreamedGroups, split
from lofcli.large.passes import Passes
from lofcli.result import Group, GroupedResult
from lofcli.result.details import Details, PerRow
from lofcli.verdict.draws import stages
from lofcli.verdict.single import Extras, describe, rejects
from lofcli.workers.executors import Executor, run_tests


def analyse_groups(
    request: Request,
    table: Table | StreamedGroups,
    executor: Executor,
    extras: Extras,
    keeps_rows: bool = True,
) -> GroupedResult:
    """Test each group of --by. A group that cannot be tested is reported, and stops no other.

    Unless it `keeps_rows`, the result has no values for single rows, which add up to the whole table's size.
    """
    settings = request.settings
    if isinstance(table, Table):
        table = table.complete(settings.by)
        parts = split(table, settings.by)
        count, batches, summed = len(parts), iter([parts]), []
    else:
        summed = [key for key, rows in table.lengths.items() if rows.total() > large.SUMMED_FROM_ROWS]
        count, batches = len(table.lengths), table.gathered(sorted(table.lengths.keys() - summed))
    request = replace(request, family_size=max(request.family_size, count))
    settings = replace(settings, boot=stages(settings, request.family_size)[-1])
    executor.monitor.stage("Groups")
    task, found = partial(_analyse_group, request, extras, keeps_rows), dict[Key, Group]()
    for parts in batches:
        tables = list(parts.values())
        found |= zip(parts, run_tests(executor, task, tables, list(map(len, tables)), "Groups"), strict=True)
    if isinstance(table, StreamedGroups):
        found |= table.each(dict.fromkeys(summed, partial(task, executor=Executor())))
    columns = [table.columns[name] for name in settings.by]
    labels = {key: {c.name: c.label(v) for c, v in zip(columns, key, strict=True)} for key in sorted(found)}
    groups = with_holm([replace(found[key], group=group) for key, group in labels.items()])
    tested = sum(group.result is not None for group in groups)
    warnings = [
        *table.notices,
        *settings.unused(),
        *cautions.too_few_draws(settings.boot, settings.alpha, tested, "groups"),
    ]
    return GroupedResult(
        formula=request.spec.text,
        groups=tuple(groups),
        rows_dropped=table.rows_dropped,
        settings=request.echo(settings),
        warnings=tuple(warnings),
    )


def with_holm(groups: Sequence[Group]) -> list[Group]:
    """Adjust the p-values of a family of tests, and let each verdict rest on the adjusted one."""
    tested = {index: group.result for index, group in enumerate(groups) if group.result is not None}
    family = list(groups)
    for (index, result), adjusted in zip(
        tested.items(), holm([r.p_value for r in tested.values()]), strict=True
    ):
        warnings = [warning for warning in result.warnings if not isinstance(warning, cautions.NearAlpha)]
        if adjusted < 1 and result.p_bootstrap is not None and result.tolerance is None:
            factor = round(adjusted / result.p_bootstrap)
            warnings += cautions.near_alpha(adjusted, result.settings["boot"], result.alpha, factor)
        verdict = rejects(adjusted, result.misfit.share, result.tolerance, result.settings)
        judged = replace(result, reject=verdict, warnings=tuple(warnings))
        if not verdict:
            judged = replace(judged, overturned_by=None, suggestions=(), advice=())
        family[index] = replace(groups[index], result=judged, p_adjusted=adjusted)
    return family


def _analyse_group(
    request: Request, extras: Extras, keeps_rows: bool, table: Table | Passes, executor: Executor
) -> Group:
    """One group's result or refusal, as yet without its labels."""
    try:
        result = describe(request, table, executor, extras)
    except (NeedsWholeTable, ReadFailure):
        raise
    except LofError as error:
        return Group({}, error=str(error))
    return Group({}, result if keeps_rows else replace(result, details=_without_rows(result.details)))


def _without_rows(details: Details) -> Details:
    column = replace(details.profile.column, values=np.empty(0))
    shown = PerRow._make(values[:0].copy() for values in details.shown)
    return replace(
        details, shown=shown, every_row=None, profile=replace(details.profile, column=column, by=None)
    )
