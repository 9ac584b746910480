"""The `lofcli simulate` command."""

from dataclasses import asdict, fields
from typing import Any

from lofcli.cli.options import formats, with_options
from lofcli.cli.streams import write, write_json, write_outline
from lofcli.limits import MAX_REPLICATIONS
from lofcli.options import KEYWORDS, parse_options
from lofcli.options.declaration import everyday
from lofcli.options.kinds import whole
from lofcli.options.running import WORKERS

FORMAT = formats("text", "json", "csv", "markdown")
TABLE = everyday(whole(1), "N", "The table, from 1 to 5.")
_REPS = "Samples for each row. Default: the paper's 5000 under the null and 1000 otherwise."
REPS = {"reps": everyday(whole(1, MAX_REPLICATIONS), "N", _REPS)}


@with_options({"table": TABLE}, REPS, {"seed": KEYWORDS["seed"]}, FORMAT, WORKERS)
def simulate(*, table: int, reps: int | None = None, **options: Any) -> None:
    """Repeat an experiment of Guerre and Lavergne (2005).

    lofcli simulate --table 1 --reps 100

    Runs the simulation behind one of the paper's five tables, and shows each rejection rate beside the
    published one.
    """
    from lofcli.cli.progress import watched
    from lofcli.report.content import of_simulation
    from lofcli.report.formats import records
    from lofcli.simulation.tables import Cell, reproduce

    form = options.pop("format", "text")
    with watched(options, processes=True) as (executor, _):
        result = reproduce(table, reps, parse_options(options)[0].seed, executor)

    if form == "json":
        write_json(result.to_dict())
    elif form == "csv":
        rows = ({"table": table, **asdict(cell)} for cell in result.cells)
        write(records.as_csv(["table", *(field.name for field in fields(Cell))], rows))
    else:
        write_outline(of_simulation.reproduction_outline(result), form)
