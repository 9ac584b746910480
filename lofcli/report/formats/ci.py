"""A check suite for CI systems: JUnit XML and GitHub annotations."""

import os
from pathlib import Path
from xml.etree import ElementTree

from lofcli.report.content.of_suite import findings, tally
from lofcli.report.content.of_test import warnings_of
from lofcli.report.content.of_tolerance import undecided
from lofcli.report.content.outline import printable
from lofcli.suite.outcome import CheckOutcome, SuiteResult


def junit(suite: SuiteResult) -> bytes:
    """The suite as JUnit XML. A rejection is a failure, or skipped if it is advisory."""
    advisory = sum(outcome.is_advisory for outcome in suite.outcomes)
    totals = {
        "name": "lofcli",
        "tests": str(len(suite.outcomes)),
        "failures": str(suite.count("rejected") - advisory),
        "errors": str(suite.count("error")),
        "time": f"{sum(outcome.seconds for outcome in suite.outcomes):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    cases = ElementTree.SubElement(root, "testsuite", totals, skipped=str(advisory))
    for outcome in suite.outcomes:
        # No `file` attribute: the schema of Jenkins' xUnit plugin refuses it.
        name, seconds = printable(outcome.check.name), f"{outcome.seconds:.3f}"
        case = ElementTree.SubElement(cases, "testcase", name=name, classname="lofcli", time=seconds)
        lines = _lines(outcome)
        if outcome.status == "passed":
            detail = ElementTree.SubElement(case, "system-out")
        elif outcome.is_advisory:
            detail = ElementTree.SubElement(case, "skipped", message=f"Advisory: {lines[0]}")
        else:
            tag = "failure" if outcome.status == "rejected" else "error"
            detail = ElementTree.SubElement(case, tag, message=lines[0], type=outcome.status)
        detail.text = "\n".join(lines)
        if outcome.result is not None and (warnings := warnings_of(outcome.result)):
            ElementTree.SubElement(case, "system-err").text = "\n".join(map(printable, warnings))
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document + b"\n"


def annotations(suite: SuiteResult) -> str:
    """The suite as GitHub workflow commands, which annotate each check's line in the suite's file."""
    commands, file = [], _from_repository_root(suite.path)
    for outcome in suite.outcomes:
        check = outcome.check
        place = {"file": file, "line": check.line, "title": f"lofcli: {check.name}"}
        properties = ",".join(f"{key}={_property(str(value))}" for key, value in place.items() if value)
        if outcome.status != "passed" or undecided(outcome.tests):
            level = "warning" if outcome.status == "passed" or outcome.is_advisory else "error"
            commands.append(f"::{level} {properties}::{'%0A'.join(map(_message, _lines(outcome)))}")
        for warning in [] if outcome.result is None else warnings_of(outcome.result):
            commands.append(f"::warning {properties}::{_message(warning)}")
    return "\n".join([*commands, tally(suite), ""])


def _from_repository_root(path: Path) -> str:
    """The path by which GitHub knows a file, whatever the working directory."""
    whole = path.parent.resolve() / path.name
    roots = [folder for folder in whole.parents if os.path.exists(folder / ".git")]
    if workspace := os.environ.get("GITHUB_WORKSPACE"):  # Without Git, a checkout is an unpacked archive.
        roots.append(Path(workspace).resolve())
    return next((whole.relative_to(root) for root in roots if root in whole.parents), path).as_posix()


def _lines(outcome: CheckOutcome) -> list[str]:
    return [printable(line) for finding in findings(outcome) for line in finding.split("\n")]


def _message(text: str) -> str:
    """Escape the message of a workflow command."""
    return printable(text).replace("%", "%25")


def _property(text: str) -> str:
    """Escape a property of a workflow command."""
    return _message(text).replace(":", "%3A").replace(",", "%2C")
