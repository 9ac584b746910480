"""The `lofcli check` command."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from lofcli.cli.options import formats, with_options
from lofcli.cli.status import finish
from lofcli.cli.streams import print_problem, warn, write, write_json, write_outline
from lofcli.options.declaration import everyday, parsed
from lofcli.options.kinds import FILE, SWITCH, Kind, texts
from lofcli.options.running import EXIT, FILES, WORKERS

FORMAT = formats("text", "json", "markdown", "github")
_NAME = Kind(texts, typed=list[str])
OWN = {
    "only": everyday(_NAME, "NAME", "Run this check alone. May be repeated."),
    "holm": everyday(SWITCH, "", "Hold the chance of any false rejection in the suite to alpha."),
    "junit": everyday(FILE, "FILE", "Write JUnit XML."),
}
SuiteFile = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", help="Default: lofcli.toml, or else pyproject.toml.")
]


@with_options({}, OWN, FORMAT, FILES, EXIT, WORKERS, without=("plot", "residuals"))
def check(context: typer.Context, file: SuiteFile = None, **options: Any) -> None:
    """Run many named tests from one TOML file.

    lofcli check lofcli.toml --only calibration

    FILE is lofcli.toml by default, or else pyproject.toml. Each check has a name, a data file relative to
    FILE, a null formula, and any option of lofcli test, spelt with underscores. A defaults table applies to
    all checks. One broken check does not stop the others.
    """
    from lofcli.cli import artifacts, suite_artifacts
    from lofcli.cli.files import Outputs, save
    from lofcli.cli.progress import watched
    from lofcli.report.content import of_suite, of_test
    from lofcli.report.formats import ci
    from lofcli.suite.config import load_suite
    from lofcli.suite.run import run_suite

    suite = load_suite(file)
    outputs = Outputs([suite.path, *suite.inputs])
    suite = replace(suite.only(options.get("only", [])), holm=options.get("holm", suite.holm))
    options = {**suite.run_options, **options}
    form = parsed(FORMAT, options).get("format", "text")
    report, junit = options.get("report"), options.get("junit")
    if junit:
        outputs.claim("--junit", junit)
    files = {"report": report} if report else {}
    artifacts.claim(outputs, files)

    with watched(options) as (executor, _):
        result = run_suite(suite_artifacts.claim(suite, outputs), executor, files)
    command = shlex.join(context.obj)
    result = replace(result, outcomes=tuple(suite_artifacts.write(one, command) for one in result.outcomes))

    if form == "json":
        write_json(result.to_dict())
    elif form == "github":
        write(ci.annotations(result), as_utf8=True)
    else:
        write_outline(of_suite.outline(result), form)
    for outcome in result.outcomes if form != "github" else ():
        if outcome.result is not None:
            warn(f"{outcome.check.name}: {message}" for message in of_test.warnings_of(outcome.result))
        if outcome.status == "error":
            print_problem("error", f"{outcome.check.name}: {' '.join(of_suite.findings(outcome)[:2])}")
    if junit:
        save(junit, ci.junit(result))
    if report:
        save(report, suite_artifacts.report_page(result, command))
    is_rejected = any(outcome.reject and not outcome.check.exit_zero for outcome in result.outcomes)
    finish(is_rejected and not options.get("exit_zero"), result.count("error") > 0)
