"""The whole answer to a request: the verdict and, with --suggest, the models that would fit."""

from collections.abc import Collection
from dataclasses import asdict, replace

import numpy as np

from lofcli.analysis.request import Request
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.large.opening import LoadedTable, StreamedTable
from lofcli.options.reading import ReadOptions
from lofcli.result import GroupedResult, Result, plain
from lofcli.verdict import analyse
from lofcli.verdict.single import Extras, analyse_table
from lofcli.workers.executors import Executor


def answer(
    request: Request,
    data: LoadedTable | StreamedTable,
    reader: ReadOptions,
    executor: Executor,
    outputs: Collection[str] = (),
) -> Result | GroupedResult:
    """Run the test and, if asked, suggest better models.

    `reader` holds what the user said about the file, which a suggested command must say again. `outputs` are
    the kinds of file that will be written.
    """
    extras = Extras(with_pictures="plot" in outputs or "report" in outputs)
    if isinstance(data, StreamedTable):
        try:
            return analyse_table(*data.in_passes(request, executor), executor, extras)
        except NeedsWholeTable as cause:
            request, data = data.whole(request, str(cause), executor.monitor)
    table = data.table
    result = analyse(request, table, executor, replace(extras, other_columns=data.other_columns))
    if not (request.settings.suggest and result.reject):
        return result
    from lofcli.suggest import suggest  # Other runs are spared this import.

    said = {name: plain(value) for name, value in asdict(reader).items() if value not in (None, ())}

    def repaired(found: Result, rows: Table) -> Result:
        offers = suggest(replace(request, family_size=len(result.tests)), rows, found, executor)
        return replace(found, suggestions=tuple(replace(s, options={**s.options, **said}) for s in offers))

    if isinstance(result, Result):
        return repaired(result, table)
    groups = list(result.groups)
    for index, group in enumerate(groups):
        if group.result is not None and group.result.reject:
            rows = table.take(np.flatnonzero(np.isin(table.rows, group.result.details.rows)))
            groups[index] = replace(group, result=repaired(group.result, rows))
    return replace(result, groups=tuple(groups))
