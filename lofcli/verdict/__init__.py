"""From a request to its result, for one table or for each of its groups."""

from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.result import GroupedResult, Result
from lofcli.verdict.groups import analyse_groups
from lofcli.verdict.single import NO_EXTRAS, Extras, analyse_table
from lofcli.workers.executors import Executor


def analyse(
    request: Request, table: Table, executor: Executor, extras: Extras = NO_EXTRAS
) -> Result | GroupedResult:
    """Test a table in memory, as a whole or for each group of --by."""
    return (analyse_groups if request.settings.by else analyse_table)(request, table, executor, extras)
