"""`lofcli power`."""

import math
from dataclasses import asdict, fields, replace
from typing import Any

from lofcli.cli.options import NULL, DataFile, formats, with_options
from lofcli.cli.streams import warn, write, write_json, write_outline
from lofcli.limits import MAX_REPLICATIONS
from lofcli.options import KEYWORDS, parse_options
from lofcli.options.declaration import everyday
from lofcli.options.kinds import POSITIVE, TEXT, Kind, checked, whole

FORMAT = formats("text", "json", "csv", "markdown")
# Each sample is a whole test, so it gets few draws. With 199, alpha = 0.01 and 0.05 are exact.
DRAWS = 199
REWORDED = {
    "boot": replace(KEYWORDS["boot"], help=f"Bootstrap draws for each sample. Default: {DRAWS}."),
    "suggest": replace(KEYWORDS["suggest"], panel=None),  # It does nothing here.
}

_NUMBERS = checked(
    "numbers with commas between them, as in 0.5,1,2",
    lambda numbers: all(map(math.isfinite, numbers)),
    lambda listed: [float(part) for part in listed.split(",")],
)
DEPARTURE = everyday(TEXT, "EXPR", 'What the truth adds to the model, such as "0.5*x^2".')
OWN = {
    "amplitudes": everyday(
        Kind(_NUMBERS), "LIST", "Multiples to try. Default: 0.5,1,2.", default=(0.5, 1.0, 2.0)
    ),
    "reps": everyday(whole(1, MAX_REPLICATIONS), "N", "Samples for each amplitude.", default=400),
    "sd": everyday(POSITIVE, "S", "Use normal errors of this size, not resampled residuals."),
}


@with_options(
    {"null": NULL, "departure": DEPARTURE}, OWN, KEYWORDS, REWORDED, FORMAT, without=("by", "compare")
)
def power(file: DataFile, *, null: str, departure: str, **options: Any) -> None:
    """Estimate the size and power of the test on your own design.

    lofcli power calibration.csv --null signal~conc --departure "-0.002*conc^2"

    Keeps the table's covariates, simulates responses from the fitted model plus a multiple of the departure,
    and counts how often the test rejects. Amplitude 0, which gives the size, is always included. With
    --tolerance it counts how often the model is shown to be within it, and beyond it.
    """
    from lofcli.analysis.request import Request
    from lofcli.cli.progress import watched
    from lofcli.data.source import open_source
    from lofcli.formula import expression_columns
    from lofcli.report.content import of_simulation
    from lofcli.report.formats import records
    from lofcli.simulation.power import Rate, simulate_power

    form = options.pop("format", "text")
    amplitudes, reps, sd = (options.pop(name, option.default) for name, option in OWN.items())
    settings, reader = parse_options({"boot": DRAWS, **options})

    with watched(options, processes=True) as (executor, _):
        source = open_source(file, reader)
        also = expression_columns(departure, source.columns)
        request, table = Request.plan(source, null, settings).read(source, also)
        result = simulate_power(request, table, departure, amplitudes, reps, sd, executor)

    if form == "json":
        write_json(result.to_dict())
    elif form == "csv":
        columns = [field.name for field in fields(Rate) if getattr(result.rates[0], field.name) is not None]
        write(records.as_csv(columns, map(asdict, result.rates)))
    else:
        write_outline(of_simulation.power_outline(result), form)
    warn(warning.message for warning in result.warnings)
