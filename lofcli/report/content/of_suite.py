"""The outline of a check suite."""

from lofcli.report.content import of_next_step, of_test, of_tolerance
from lofcli.report.content.figures import counted, p_value, percent
from lofcli.report.content.outline import Fact, Listing, Outline
from lofcli.result import GroupedResult
from lofcli.suite.outcome import CheckOutcome, SuiteResult

SEARCH = "Set suggest = true in a check to search for a model that fits."


def outline(suite: SuiteResult) -> Outline:
    """The report of `lofcli check`: a table of the checks, then the rejections and errors."""
    header = ["check", "status", "rows", "adjusted p" if suite.holm else "p", "misfit"]
    rows = [_row(outcome) for outcome in suite.outcomes]
    undecided = [o for o in suite.outcomes if o.status == "passed" and of_tolerance.undecided(o.tests)]
    tested = [
        (", ".join(filter(None, [outcome.check.name, test.label])), test.result)
        for outcome in suite.outcomes
        for test in outcome.tests
        if test.result is not None
    ]
    parts: list[Fact | Listing] = [
        Listing("Checks", header, rows, text_columns=(0, 1)),
        Fact("Rejected", _named_findings([o for o in suite.outcomes if o.status == "rejected"])),
        Fact("Errors", _named_findings([o for o in suite.outcomes if o.status == "error"])),
        Fact("Undecided", _named_findings(undecided)),
        Fact("Next", of_next_step.for_many(tested, SEARCH)),
    ]
    if suite.count("error"):
        return Outline("error", "Incomplete", tally(suite), parts)
    if suite.count("rejected"):
        return Outline("rejected", "Rejected", tally(suite), parts)
    is_certified = not undecided and all(o.check.settings.tolerance for o in suite.outcomes)
    return Outline(
        "passed", "Passed", tally(suite) + " A pass is not proof of fit." * (not is_certified), parts
    )


def tally(suite: SuiteResult) -> str:
    """A sentence that counts the checks by status."""
    return (
        f"{counted(len(suite.outcomes), 'check')}{', Holm-adjusted' if suite.holm else ''}: "
        f"{suite.count('passed'):,} passed, {suite.count('rejected'):,} rejected, "
        f"{suite.count('error'):,} could not be tested."
    )


def findings(outcome: CheckOutcome) -> list[str]:
    """Sentences on what a check found, the most important first."""
    result = outcome.result
    errors = [] if outcome.error is None else [outcome.error]
    if result is None:
        return errors
    if isinstance(result, GroupedResult):
        return [*errors, of_test.groups_verdict(result), *of_test.group_findings(result)]
    return [*errors, f"{of_test.verdict(result, outcome.p_adjusted)} {of_test.where(result)}".strip()]


def _named_findings(outcomes: list[CheckOutcome]) -> list[str]:
    return [f"{outcome.check.name}: {line}" for outcome in outcomes for line in findings(outcome)]


def _row(outcome: CheckOutcome) -> list[str]:
    """A check's row of the table. With groups, it has the p-value and misfit of the worst."""
    status: str = "rejected (advisory)" if outcome.is_advisory else outcome.status
    tested = [(test.p_adjusted, test.result) for test in outcome.tests if test.result is not None]
    if not tested:
        return [outcome.check.name, status, *"---"]
    if outcomes := {result.tolerance.outcome for _, result in tested if result.tolerance}:
        status += f": {next(word for word in ('beyond', 'undecided', 'within') if word in outcomes)}"
    adjusted, worst = min(tested, key=lambda test: (test[0] or test[1].p_value, -test[1].misfit.share))
    shown = p_value(worst.p_value, worst.draws) if adjusted is None else p_value(adjusted)
    rows = sum(result.n for _, result in tested)
    return [outcome.check.name, status, f"{rows:,}", shown, percent(worst.misfit.share)]
