"""The files that a check suite can write: each check's own, and one page for them all."""

from dataclasses import replace

from lofcli.cli import artifacts
from lofcli.cli.files import Outputs
from lofcli.errors import LofError
from lofcli.report.content import of_suite
from lofcli.report.formats import page
from lofcli.suite.config import Suite
from lofcli.suite.outcome import CheckOutcome, SuiteResult


def claim(suite: Suite, outputs: Outputs) -> Suite:
    """Reserve each check's files. A check whose files cannot be written gets an error, and is not run."""
    checks = []
    for check in suite.checks:
        try:
            artifacts.claim(outputs, check.files)
            checks.append(check)
        except LofError as error:
            checks.append(replace(check, error=str(error)))
    return replace(suite, checks=tuple(checks))


def write(outcome: CheckOutcome, command: str) -> CheckOutcome:
    """Write one check's files, and return its outcome, with an error if that failed."""
    check, result = outcome.check, outcome.result
    try:
        if result is not None:
            artifacts.write(result, check.files, check.name, command, outcome.p_adjusted, str(check.data))
    except LofError as error:
        return replace(outcome, error=str(error))
    return outcome


def report_page(suite: SuiteResult, command: str) -> bytes:
    """The HTML page of a suite: a summary, then a section for each check that has a result."""
    sections = [page.PageSection(str(suite.path), of_suite.outline(suite))]
    for outcome in suite.outcomes:
        if outcome.result is not None:
            name, file = outcome.check.name, str(outcome.check.data)
            sections.append(artifacts.section(f"{name} ({file})", outcome.result, outcome.p_adjusted, file))
    return page.render(sections, command).encode()
