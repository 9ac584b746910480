"""`lofcli test`."""

import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from lofcli.cli.options import NULL, DataFile, formats, with_options
from lofcli.cli.status import finish
from lofcli.cli.streams import print_problem, warn, write, write_json, write_outline
from lofcli.options import KEYWORDS, parse_options
from lofcli.options.running import EXIT, FILES
from lofcli.options.settings import Settings
from lofcli.result import Result

if TYPE_CHECKING:
    from lofcli.data.source import Source
    from lofcli.large.opening import Opened
    from lofcli.workers.executors import Monitor

FORMAT = formats("text", "json", "csv", "markdown")


@with_options({"null": NULL}, KEYWORDS, FORMAT, FILES, EXIT)
def test(context: typer.Context, file: DataFile, *, null: str, **options: Any) -> None:
    """Test whether a regression model fits a table.

    lofcli test calibration.csv --null "signal ~ a + b*conc"

    Fits the model, looks for a pattern in its residuals at every scale, and says where the
    model is too high or too low. FILE is a table, a folder of Parquet files, an s3:// or
    https:// address, or - for standard input.
    """
    from lofcli.large.opening import open_test

    run_test(context, file, lambda source, *rest: open_test(source, null, *rest), options)


def run_test(
    context: typer.Context,
    file: str,
    load: "Callable[[Source, Settings, Monitor], Opened]",
    options: dict[str, Any],
) -> None:
    """Run `test` or `audit`: open the file with `load`, test it, write the outputs and set the status."""
    from lofcli.answer import answer
    from lofcli.cli import artifacts
    from lofcli.cli.files import Outputs
    from lofcli.cli.progress import watched
    from lofcli.data.address import without_secrets
    from lofcli.data.source import open_source
    from lofcli.report.content import of_test
    from lofcli.report.formats import records

    form, exit_zero = options.pop("format", "text"), options.pop("exit_zero", False)
    files = {name: options.pop(name) for name in FILES if name in options}
    settings, reader = parse_options(options)
    artifacts.claim(Outputs([file]), files)

    with watched(options) as (executor, announced):
        request, data = load(open_source(file, reader), settings, executor.monitor)
        result = answer(request, data, reader, executor, files)

    # What is printed or saved must not hold the password or the signature of an address.
    file, command = without_secrets(file), shlex.join(map(without_secrets, context.obj))
    if form == "json":
        write_json(result.to_dict())
    elif form == "csv":
        write(records.summary(result), as_utf8=True)
    else:
        write_outline(
            of_test.outline(result, file=file), form, result.details if isinstance(result, Result) else None
        )
    warn(message for message in of_test.warnings_of(result) if message not in announced)
    untested = [group for group in result.tests if group.result is None]
    if untested:
        others = f" ({len(untested) - 1:,} more could not be tested.)" if len(untested) > 1 else ""
        print_problem("error", f"{untested[0].label}: {untested[0].error}{others}")
    title = "standard input" if file == "-" else file
    artifacts.write(result, files, title, command, file=file)
    finish(result.reject and not exit_zero, bool(untested))
