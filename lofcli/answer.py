"""The whole answer to a request: the verdict and, after a rejection, how to improve the model."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from lofcli.analysis.request import Request
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import Note
from lofcli.large.groups import StreamedGroups, group_cells
from lofcli.large.opening import LoadedTable, StreamedTable
from lofcli.large.passes import Passes
from lofcli.options.reading import ReadOptions
from lofcli.result import GroupedResult, Result, plain
from lofcli.result.suggestion import NOT_A_FORMULA
from lofcli.verdict import analyse
from lofcli.verdict.groups import analyse_groups
from lofcli.verdict.single import Extras, analyse_table
from lofcli.workers.executors import Executor, Monitor

# Advice is a line for each group, so only this many of the most clearly rejected get it.
ADVISED_GROUPS = 10


def answer(
    request: Request,
    data: LoadedTable | StreamedTable,
    reader: ReadOptions,
    executor: Executor,
    outputs: Collection[str] = (),
) -> Result | GroupedResult:
    """Run the test. After a rejection, try a few changes to the model or, if asked, search for one that fits.

    `reader` holds what the user said about the file, which a suggested command must say again. `outputs` are
    the kinds of file that will be written.
    """
    extras = Extras(with_pictures="plot" in outputs or "report" in outputs)
    said = {name: plain(value) for name, value in asdict(reader).items() if value not in (None, ())}
    if isinstance(data, StreamedTable):
        try:
            streamed, passes = data.in_passes(request, executor)
            if streamed.settings.by:
                groups = StreamedGroups.of(streamed, passes)
                keeps_rows = bool(outputs) or streamed.settings.suggest
                grouped = analyse_groups(streamed, groups, executor, extras, keeps_rows)
                return _groups_improved(streamed, groups, grouped, said, executor)
            found = analyse_table(streamed, passes, executor, extras)
            return _improved(streamed, _noting_no_search(found), said, executor, passes)
        except NeedsWholeTable as cause:
            request, data = data.whole(request, str(cause), executor.monitor)
    result = analyse(request, data.table, executor, replace(extras, other_columns=data.other_columns))
    if isinstance(result, Result):
        return _improved(
            replace(request, family_size=1), _noting_no_search(result), said, executor, data.table
        )
    return _groups_improved(request, data.table, result, said, executor)


def count_tests(request: Request, data: LoadedTable | StreamedTable, executor: Executor) -> int:
    """The number of groups, which is 1 without --by."""
    if not (by := request.settings.by):
        return 1
    if isinstance(data, StreamedTable):
        try:
            return len(StreamedGroups.of(*data.in_passes(request, executor)).lengths)
        except NeedsWholeTable as cause:
            _, data = data.whole(request, str(cause), Monitor())
    return group_cells(data.table.complete(by), by)[0].size


def _noting_no_search(result: Result, p_adjusted: float | None = None) -> Result:
    """The result, with a note if --suggest passes over a misfit that is real but not shown to matter."""
    is_real = is_significant(result.p_value if p_adjusted is None else p_adjusted, result.alpha)
    if not result.settings.get("suggest") or not is_real or result.needs_repair:
        return result
    flag = "--min-misfit" if result.tolerance is None else "--tolerance"
    message = f"--suggest did not search, as the misfit is not shown to matter. Leave out {flag} to search."
    return replace(result, notes=(*result.notes, Note("not_searched", message)))


def _groups_improved(
    request: Request,
    table: Table | StreamedGroups,
    result: GroupedResult,
    said: Mapping[str, Any],
    executor: Executor,
) -> GroupedResult:
    """The result with advice for the most clearly rejected groups, or with suggestions for all those."""
    request = replace(request, family_size=len(result.groups))
    groups = [
        replace(group, result=_noting_no_search(group.result, group.p_adjusted)) if group.result else group
        for group in result.groups
    ]
    rejected = [(at, group.result) for at, group in enumerate(groups) if group.result and group.result.reject]
    rejected.sort(key=lambda pair: (pair[1].p_value, -pair[1].misfit.share))
    chosen = dict(rejected if request.settings.suggest else rejected[:ADVISED_GROUPS])
    if isinstance(table, Table):
        improved: Iterator[Result] = (
            _improved(request, found, said, executor, table) for found in chosen.values()
        )
    else:
        keys = list(table.lengths)
        tasks = {
            keys[at]: partial(_improved, request, found, said, Executor()) for at, found in chosen.items()
        }
        improved = iter(table.each(tasks).values())
    for at, found in zip(chosen, improved, strict=True):
        groups[at] = replace(groups[at], result=found)
    return replace(result, groups=tuple(groups))


def _improved(
    request: Request, result: Result, said: Mapping[str, Any], executor: Executor, table: Table | Passes
) -> Result:
    """A rejection with its suggestions or its advice, whose options include what was `said` of the file."""
    if not result.needs_repair or result.is_audit:  # an audit has no formula to change
        return result
    if request.spec.supplied is not None:
        return replace(result, notes=(*result.notes, NOT_A_FORMULA))
    # Another model may have its response on another scale, where the tolerance means nothing.
    request = request.changed(tolerance=None, certify=False)
    # A run that passes is spared these imports.
    from lofcli.suggest import suggest
    from lofcli.suggest.advice import advise

    executor.monitor.stage("Trying changes to the model")
    if request.settings.suggest:
        offers = suggest(request, table, result, executor)
        return replace(result, suggestions=tuple(replace(s, options={**s.options, **said}) for s in offers))
    advice = advise(request, table, result)
    return replace(result, advice=tuple(replace(a, options={**a.options, **said}) for a in advice))
