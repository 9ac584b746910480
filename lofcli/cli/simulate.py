"""`lofcli simulate`."""

from dataclasses import asdict, fields
from typing import Annotated, Any

import typer

from lofcli.cli import options as shared
from lofcli.cli.streams import write, write_json, write_outline
from lofcli.settings import parse_options

FORMATS = ("text", "json", "csv", "markdown")


@shared.with_options({"seed": shared.MODEL_OPTIONS["seed"]}, shared.RUNNING_OPTIONS)
def simulate(
    table: Annotated[int, typer.Option(metavar="N", help="The table, from 1 to 5.", show_default=False)],
    reps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Samples for each row. Default: the paper's 5000 under the null and 1000 otherwise.",
            show_default=False,
        ),
    ] = None,
    form: Annotated[str | None, shared.format_option(FORMATS)] = None,
    **options: Any,
) -> None:
    """Repeat an experiment of Guerre and Lavergne (2005).

    Runs the simulation behind one of the paper's five tables, and shows each rejection rate beside the
    published one.
    """
    from lofcli.cli.progress import watched
    from lofcli.report import of_simulation, records
    from lofcli.simulation.tables import Cell, reproduce

    form = shared.checked_format(form, FORMATS)
    settings, _ = parse_options({"seed": options["seed"]})
    with watched(options["jobs"], options["scheduler"], processes=True) as (executor, _):
        result = reproduce(table, reps, settings.seed, executor)

    if form == "json":
        write_json(result.to_dict())
    elif form == "csv":
        rows = ({"table": table, **asdict(cell)} for cell in result.cells)
        write(records.as_csv(["table", *(field.name for field in fields(Cell))], rows))
    else:
        write_outline(of_simulation.reproduction_outline(result), form)
