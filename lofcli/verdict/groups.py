"""--by: one test for each group, with Holm's adjustment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.pvalues import holm
from lofcli.errors import LofError
from lofcli.explain import cautions
from lofcli.limits import MAX_GROUPS
from lofcli.result import Group, GroupedResult
from lofcli.verdict.draws import stages
from lofcli.verdict.single import Extras, describe, rejects
from lofcli.workers.executors import Executor, run_tests

Part = tuple[Mapping[str, str], Table]


def analyse_groups(request: Request, table: Table, executor: Executor, extras: Extras) -> GroupedResult:
    """Test each group of --by. A group that cannot be tested is reported, and stops no other."""
    settings = request.settings
    table = table.complete(settings.by)
    parts = _split(table, settings.by)
    request = replace(request, family_size=max(request.family_size, len(parts)))
    settings = replace(settings, boot=stages(settings, request.family_size)[-1])
    task = partial(_analyse_group, request, extras)
    groups = with_holm(run_tests(executor, task, parts, [len(part) for _, part in parts], "Groups"))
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


def count_tests(request: Request, table: Table) -> int:
    """The number of groups, which is 1 without --by."""
    return _cells(table.complete(request.settings.by), request.settings.by).size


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


def _cells(table: Table, by: tuple[str, ...]) -> Partition:
    labelings = (np.unique(table.columns[name].values, return_inverse=True)[1] for name in by)
    return Partition.crossing(labelings, len(table))


def _split(table: Table, by: tuple[str, ...]) -> list[Part]:
    columns, cells = [table.columns[name] for name in by], _cells(table, by)
    if cells.size > MAX_GROUPS:
        raise LofError(
            f"--by {','.join(by)} makes {cells.size:,} groups; the limit is {MAX_GROUPS:,}. "
            "Name a column with fewer distinct values."
        )
    bare = replace(table, rows_dropped=0, notices=())
    members = np.split(np.argsort(cells.codes, kind="stable"), np.cumsum(np.bincount(cells.codes))[:-1])
    return [({c.name: c.label(c.values[rows[0]]) for c in columns}, bare.take(rows)) for rows in members]


def _analyse_group(request: Request, extras: Extras, part: Part, executor: Executor) -> Group:
    labels, table = part
    try:
        return Group(labels, describe(request, table, executor, extras))
    except LofError as error:
        return Group(labels, error=str(error))
