"""--by: one test for each group, with Holm's adjustment."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lofcli.analysis import advice
from lofcli.analysis.request import Request
from lofcli.analysis.single import describe, rejects
from lofcli.data.table import Table
from lofcli.engine.partition import Partition
from lofcli.engine.pvalues import holm
from lofcli.errors import LofError
from lofcli.execution import Executor
from lofcli.limits import MAX_GROUPS
from lofcli.result import Group, GroupedResult

Part = tuple[Mapping[str, str], Table]


def analyse_groups(request: Request, table: Table, executor: Executor) -> GroupedResult:
    settings = request.settings
    table = table.complete(settings.by)
    parts = _split(table, settings.by)
    if executor.is_remote or max(len(part) for _, part in parts) <= len(table) / executor.jobs:
        groups = executor.map(_analyse_alone, request, parts, "Groups")
    else:
        # One group is most of the work, so the workers share each bootstrap instead.
        groups = [_analyse_group(request, part, executor) for part in parts]

    tested = {index: group.result for index, group in enumerate(groups) if group.result is not None}
    p_values = [result.p_value for result in tested.values()]
    for (index, result), adjusted in zip(tested.items(), holm(p_values), strict=True):
        factor = max(round(adjusted / result.p_value), 1) if result.p_value else 1
        near = advice.near_alpha(adjusted, settings.boot, settings.alpha, factor) if adjusted < 1 else []
        verdict = rejects(adjusted, result.misfit.share, settings)
        result = replace(result, reject=verdict, warnings=(*result.warnings, *near))
        groups[index] = replace(groups[index], result=result, p_adjusted=adjusted)
    warnings = [
        *table.notices,
        *settings.unused(),
        *advice.too_few_draws(settings.boot, settings.alpha, len(tested), "groups"),
    ]
    echoed = {**settings.to_dict(), **request.reader_settings}
    return GroupedResult(request.spec.text, tuple(groups), table.rows_dropped, echoed, tuple(warnings))


def _split(table: Table, by: tuple[str, ...]) -> list[Part]:
    if not len(table):
        raise LofError(f"No row is left to test. {table.notices[-1].message}")
    columns = [table.columns[name] for name in by]
    cells = Partition.crossing((np.unique(c.values, return_inverse=True)[1] for c in columns), len(table))
    if cells.size > MAX_GROUPS:
        raise LofError(
            f"--by {','.join(by)} makes {cells.size:,} groups; the limit is {MAX_GROUPS:,}. "
            "Name a column with fewer distinct values."
        )
    bare = replace(table, rows_dropped=0, notices=())
    members = np.split(np.argsort(cells.codes, kind="stable"), np.cumsum(np.bincount(cells.codes))[:-1])
    return [({c.name: c.label(c.values[rows[0]]) for c in columns}, bare.take(rows)) for rows in members]


def _analyse_alone(request: Request, part: Part) -> Group:
    return _analyse_group(request, part, Executor())


def _analyse_group(request: Request, part: Part, executor: Executor) -> Group:
    labels, table = part
    try:
        return Group(labels, describe(request, table, executor))
    except LofError as error:
        return Group(labels, error=str(error))
