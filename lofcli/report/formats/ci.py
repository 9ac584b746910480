"""A check suite for CI systems: JUnit XML and GitHub annotations."""

from xml.etree import ElementTree

from lofcli.report.content.of_suite import findings, tally
from lofcli.report.content.of_test import warnings_of
from lofcli.report.content.outline import printable
from lofcli.suite.outcome import CheckOutcome, SuiteResult


def junit(suite: SuiteResult) -> bytes:
    """A rejection is a failure, and a check that could not be tested is an error."""
    totals = {
        "name": "lofcli",
        "tests": str(len(suite.outcomes)),
        "failures": str(suite.count("rejected")),
        "errors": str(suite.count("error")),
        "time": f"{sum(outcome.seconds for outcome in suite.outcomes):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    cases = ElementTree.SubElement(root, "testsuite", totals, skipped="0")
    for outcome in suite.outcomes:
        case = ElementTree.SubElement(
            cases, "testcase", name=printable(outcome.check.name), classname="lofcli"
        )
        case.attrib |= {"file": printable(str(suite.path)), "time": f"{outcome.seconds:.3f}"}
        lines = _lines(outcome)
        if outcome.status == "passed":
            detail = ElementTree.SubElement(case, "system-out")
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
    commands = []
    for outcome in suite.outcomes:
        check = outcome.check
        place = {"file": suite.path, "line": check.line, "title": f"lofcli: {check.name}"}
        properties = ",".join(f"{key}={_property(str(value))}" for key, value in place.items() if value)
        if outcome.status != "passed":
            level = "warning" if outcome.status == "rejected" and check.exit_zero else "error"
            commands.append(f"::{level} {properties}::{'%0A'.join(map(_message, _lines(outcome)))}")
        for warning in [] if outcome.result is None else warnings_of(outcome.result):
            commands.append(f"::warning {properties}::{_message(warning)}")
    return "\n".join([*commands, tally(suite), ""])


def _lines(outcome: CheckOutcome) -> list[str]:
    return [printable(line) for finding in findings(outcome) for line in finding.split("\n")]


def _message(text: str) -> str:
    return printable(text).replace("%", "%25")


def _property(text: str) -> str:
    return _message(text).replace(":", "%3A").replace(",", "%2C")
