"""`lofcli test`."""

import shlex
from typing import Annotated, Any

import typer

from lofcli.cli import options as shared
from lofcli.cli.status import finish
from lofcli.cli.streams import complain, warn, write, write_json, write_outline
from lofcli.result import Result
from lofcli.settings import parse_options

FORMATS = ("text", "json", "csv", "markdown")


@shared.with_options(
    shared.MODEL_OPTIONS,
    shared.FILE_OPTIONS,
    shared.EXIT_OPTIONS,
    shared.RUNNING_OPTIONS,
    shared.READING_OPTIONS,
    shared.METHOD_OPTIONS,
)
def test(
    context: typer.Context,
    file: shared.DataFile,
    null: shared.Null,
    form: Annotated[str | None, shared.format_option(FORMATS)] = None,
    **options: Any,
) -> None:
    """Test whether a regression model fits a table.

    Fits the model by least squares, looks for a pattern in its residuals at every scale, and says where the
    model is too high or too low. Only FILE and --null are needed.
    """
    from lofcli.analysis import Request, analyse
    from lofcli.cli import artifacts
    from lofcli.cli.files import Outputs
    from lofcli.cli.progress import watched
    from lofcli.data.source import open_source
    from lofcli.report import of_test, records

    form = shared.checked_format(form, FORMATS)
    files = {name: path for name in shared.FILE_OPTIONS if (path := options.pop(name))}
    exit_zero, jobs, scheduler = map(options.pop, ("exit_zero", "jobs", "scheduler"))
    settings, reader = parse_options(shared.joined_lists(options))
    artifacts.claim(Outputs([file]), files)

    with watched(jobs, scheduler) as (executor, announced):
        request, table = Request.load(open_source(file, reader), null, settings)
        result = analyse(request.for_outputs(files), table, executor)

    if form == "json":
        write_json(result.to_dict())
    elif form == "csv":
        write(records.summary(result), as_utf8=True)
    else:
        write_outline(of_test.outline(result), form, result.details if isinstance(result, Result) else None)
    warn(message for message in of_test.warnings_of(result) if message not in announced)
    untested = [group for group in result.tests if group.result is None]
    if untested:
        others = f" ({len(untested) - 1:,} more could not be tested.)" if len(untested) > 1 else ""
        complain("error", f"{untested[0].label}: {untested[0].error}{others}")
    artifacts.write(result, files, "standard input" if file == "-" else file, shlex.join(context.obj))
    finish(result.reject and not exit_zero, bool(untested))
