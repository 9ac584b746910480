"""From a table and a formula to a result. `single.analyse_table` shows the whole test."""

from lofcli.analysis.groups import analyse_groups
from lofcli.analysis.request import Request
from lofcli.analysis.single import analyse_table
from lofcli.data.table import Table
from lofcli.execution import Executor
from lofcli.result import GroupedResult, Result

__all__ = ["Request", "analyse"]


def analyse(request: Request, table: Table, executor: Executor) -> Result | GroupedResult:
    return (analyse_groups if request.settings.by else analyse_table)(request, table, executor)
