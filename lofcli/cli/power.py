"""`lofcli power`."""

import math
from dataclasses import asdict, fields, replace
from typing import Annotated, Any

import typer

from lofcli.cli import options as shared
from lofcli.cli.streams import warn, write, write_json, write_outline
from lofcli.errors import LofError
from lofcli.settings import parse_options

FORMATS = ("text", "json", "csv", "markdown")
SIMULATION = "Simulation"
DRAWS = 199
BOOT = replace(shared.MODEL_OPTIONS["boot"], help=f"Bootstrap draws for each sample. Default: {DRAWS}.")


@shared.with_options(
    {**shared.MODEL_OPTIONS, "boot": BOOT},
    shared.RUNNING_OPTIONS,
    shared.READING_OPTIONS,
    shared.METHOD_OPTIONS,
    without=("by", "compare"),
)
def power(
    file: shared.DataFile,
    departure: Annotated[
        str,
        typer.Option(
            metavar="EXPR",
            help='What the truth adds to the model, in the columns and the response\'s units: "0.5*x^2".',
            rich_help_panel=SIMULATION,
            show_default=False,
        ),
    ],
    null: shared.Null,
    amplitudes: Annotated[
        str,
        typer.Option(metavar="LIST", help="Multiples of the departure to try.", rich_help_panel=SIMULATION),
    ] = "0.5,1,2",
    reps: Annotated[
        int, typer.Option(metavar="N", help="Samples for each amplitude.", rich_help_panel=SIMULATION)
    ] = 400,
    sd: Annotated[
        float | None,
        typer.Option(
            "--sd",
            metavar="S",
            help="Use normal errors with this standard deviation. Default: resample the residuals.",
            rich_help_panel=SIMULATION,
            show_default=False,
        ),
    ] = None,
    form: Annotated[str | None, shared.format_option(FORMATS)] = None,
    **options: Any,
) -> None:
    """Estimate the size and power of the test on your own design.

    Keeps the table's covariates, simulates responses from the fitted model plus a multiple of the departure,
    and counts how often the test rejects. Amplitude 0, which gives the size, is always included.
    """
    from lofcli.analysis import Request
    from lofcli.cli.progress import watched
    from lofcli.data.source import open_source
    from lofcli.formula import expression_columns
    from lofcli.report import of_simulation, records
    from lofcli.simulation.power import Rate, simulate_power

    form, multiples = shared.checked_format(form, FORMATS), _numbers(amplitudes)
    if sd is not None and not 0 < sd < math.inf:
        raise LofError(f"--sd must be a number above 0, not {sd}.")
    jobs, scheduler = options.pop("jobs"), options.pop("scheduler")
    options["boot"] = DRAWS if options["boot"] is None else options["boot"]
    settings, reader = parse_options(shared.joined_lists(options))

    with watched(jobs, scheduler, processes=True) as (executor, _):
        source = open_source(file, reader)
        request, table = Request.load(
            source, null, settings, also=expression_columns(departure, source.columns)
        )
        result = simulate_power(request, table, departure, multiples, reps, sd, executor)

    if form == "json":
        write_json(result.to_dict())
    elif form == "csv":
        write(records.as_csv([field.name for field in fields(Rate)], map(asdict, result.rates)))
    else:
        write_outline(of_simulation.power_outline(result), form)
    warn(warning.message for warning in result.warnings)


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise LofError(f"--amplitudes must be numbers with commas between them, as in 0.5,1,2, not {text!r}.")
    return numbers
