"""The outline of one test, and of one test for each group."""

from dataclasses import replace

from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import Approximation
from lofcli.explain.cautions import TooFewDraws
from lofcli.report.content import (
    figures,
    of_audit,
    of_method,
    of_misfit,
    of_model,
    of_next_step,
    of_tolerance,
)
from lofcli.report.content.figures import counted, number, p_equals, p_value, percent
from lofcli.report.content.outline import Fact, Listing, Outline, Tone
from lofcli.result import Group, GroupedResult, Result

# This limit keeps a report to one screen. The JSON has everything.
WARNINGS_ALIKE = 3
SHORTCUTS = "At this size the test uses approximations, which --format json lists."


def outline(result: Result | GroupedResult, p_adjusted: float | None = None, file: str = "FILE") -> Outline:
    """The report of a result. `file` is the name to use in suggested commands."""
    if isinstance(result, GroupedResult):
        return _groups(result)
    parts = [*of_audit.overall(result), *of_tolerance.facts(result), *of_misfit.facts(result)]
    parts += [Fact("Next", of_next_step.steps(result, file)), *of_audit.classes(result)]
    parts += [*of_model.facts(result), Fact("Notes", _notes([("", result)]))]
    tone: Tone = "rejected" if result.reject else "passed"
    word = "Rejected" if result.reject else "Not rejected"
    if result.tolerance is not None:
        word = of_tolerance.VERDICTS[result.tolerance.outcome]
        tone = "neutral" if result.tolerance.outcome == "undecided" and not result.reject else tone
    return Outline(tone, word, verdict(result, p_adjusted), parts, of_method.details(result))


def with_warnings(
    result: Result | GroupedResult, p_adjusted: float | None = None, file: str = "FILE"
) -> Outline:
    """The report with the warnings first, for a reader who does not see standard error."""
    report = outline(result, p_adjusted, file)
    return replace(report, parts=[Fact("Warnings", warnings_of(result)), *report.parts])


def verdict(result: Result, p_adjusted: float | None = None) -> str:
    """The sentences that state one test's verdict and its basis."""
    p = figures.deciding_p(result, p_adjusted)
    basis = f"({p}, alpha = {result.alpha:g})"
    is_real = is_significant(result.p_value if p_adjusted is None else p_adjusted, result.alpha)
    if result.tolerance is not None:
        misfit = f" Some misfit is real ({p})." if is_real and result.tolerance.outcome != "beyond" else ""
        return f"{of_tolerance.verdict(result, result.tolerance)}{misfit}{_doubt(result)}"
    if result.reject:
        fault = of_audit.fault(result) if result.is_audit else "The model does not fit the data"
        return f"{fault} {basis}.{_doubt(result)}"
    if is_real:
        return (
            f"The misfit is real {basis}, but its share, {percent(result.misfit.share)}, is below "
            f"--min-misfit {result.settings['min_misfit']:g}."
        )
    return f"No evidence of misfit {basis}. {_caveat(result)}"


def _doubt(result: Result) -> str:
    """A sentence on the option that would overturn a rejection; empty if there is none."""
    if (retest := result.overturned_by) is None:
        return ""
    (option,) = retest.options
    kind = {"cluster": "clustered", "time": "serially correlated", "space": "spatially correlated"}[option]
    return (
        f" But the errors look {kind}, and with {figures.flags(retest.options)} it is not rejected "
        f"({p_equals(retest.p_value)})."
    )


def _caveat(result: Result | GroupedResult) -> str:
    if any(isinstance(warning, TooFewDraws) for warning in result.warnings):
        return "That says nothing: with so few draws no misfit could be rejected. Raise --boot."
    if isinstance(result, Result):
        bound = of_tolerance.ruled_out(result)
    else:
        bound = of_tolerance.ruled_out_in_groups(result)
    return bound or "That is not proof of fit: a small departure can go unnoticed."


def groups_verdict(result: GroupedResult) -> str:
    """The sentences that sum up the verdicts of all groups."""
    rejected = sum(group.result is not None and group.result.reject for group in result.groups)
    tested = counted(len(result.groups) - len(result.untested), "group")
    basis = f"(Holm-adjusted, alpha = {result.settings['alpha']:g})"
    sentences = [f"{counted(len(result.untested), 'group')} could not be tested."] if result.untested else []
    if result.settings["tolerance"] is not None:
        sentences += [of_tolerance.tally(result)] * (len(result.untested) < len(result.groups))
    elif rejected:
        sentences.append(f"The model does not fit in {rejected:,} of {tested} {basis}.")
    elif len(result.untested) < len(result.groups):
        sentences.append(f"The model is rejected in none of {tested} {basis}. {_caveat(result)}")
    return " ".join(sentences)


def group_findings(result: GroupedResult) -> list[str]:
    """A sentence for each group that is rejected or untested."""
    return [
        f"{group.label}: {where(group.result) + _doubt(group.result) if group.result else group.error}"
        for group in result.groups
        if group.result is None or group.result.reject
    ]


def where(result: Result) -> str:
    """Where the model is off, or comes closest to its tolerance, as a sentence."""
    return of_tolerance.finding(result, result.tolerance) if result.tolerance else of_misfit.where(result)


def _groups(result: GroupedResult) -> Outline:
    dropped = [f"({counted(result.rows_dropped, 'row')} in no group)"] if result.rows_dropped else []
    header = [", ".join(result.settings["by"]), "rows", "statistic", "p", "adjusted p", "misfit", "verdict"]
    tested = [(group.label, group.result) for group in result.groups if group.result is not None]
    names = result.settings["params"]
    parts: list[Fact | Listing] = [
        Fact(
            "Audit" if any(found.claim for _, found in tested) else "Model",
            [result.formula, *dropped],
            packed=True,
        ),
        Fact("Parameters", [f"{', '.join(names)}, fitted in each group"] if names else []),
        Listing("Groups", header, [_group_row(group) for group in result.groups], (0, 6)),
        Fact("Findings", group_findings(result)),
        Fact("Next", of_next_step.for_many(tested)),
        Fact("Notes", _notes(tested)),
    ]
    if result.settings["compare"] and tested:
        tests = list(dict.fromkeys(name for _, found in tested for name in found.comparisons))
        rows = [
            [label, name, number(other.statistic, 4), p_value(other.p_value)]
            for label, found in tested
            for name in tests
            if (other := found.comparisons.get(name))
        ]
        parts.append(
            Listing("Other tests", ["group", "other test", "statistic", "unadjusted p"], rows, (0, 1))
        )
    if result.untested:
        return Outline("error", "Incomplete", groups_verdict(result), parts)
    if result.reject:
        return Outline("rejected", "Rejected", groups_verdict(result), parts)
    if of_tolerance.undecided(result.tests):
        return Outline("neutral", "Undecided", groups_verdict(result), parts)
    return Outline("passed", "Not rejected", groups_verdict(result), parts)


def _notes(tested: list[tuple[str, Result]]) -> list[str]:
    """Each note once if all groups word it alike, and otherwise for the first few. Shortcuts share a line."""
    by_code: dict[str, list[tuple[str, str]]] = {}
    for label, found in tested:
        for note in found.notes:
            key, message = (
                (SHORTCUTS, SHORTCUTS) if isinstance(note, Approximation) else (note.code, note.message)
            )
            by_code.setdefault(key, []).append((label, message))
    notes = []
    for alike in by_code.values():
        is_shared = len({message for _, message in alike}) == 1
        notes += [alike[0][1]] if is_shared else _first_few([f"{label}: {text}" for label, text in alike])
    return notes


def _group_row(group: Group) -> list[str]:
    label, result = group.value, group.result
    if result is None:
        return [label, *"-----", "error"]
    return [
        label,
        f"{result.n:,}",
        number(result.statistic),
        p_value(result.p_value, result.draws),
        p_value(group.p_adjusted),
        percent(result.misfit.share),
        result.tolerance.outcome if result.tolerance else "rejected" if result.reject else "not rejected",
    ]


def warnings_of(result: Result | GroupedResult) -> list[str]:
    """Every warning's message. One that many groups share is given for the first few only."""
    messages = [warning.message for warning in result.warnings]
    by_code: dict[str, list[str]] = {}
    for group in result.groups if isinstance(result, GroupedResult) else ():
        for warning in () if group.result is None else group.result.warnings:
            by_code.setdefault(warning.code, []).append(f"{group.label}: {warning.message}")
    return messages + [message for alike in by_code.values() for message in _first_few(alike)]


def _first_few(alike: list[str]) -> list[str]:
    shown = alike[:WARNINGS_ALIKE]
    if len(alike) > WARNINGS_ALIKE:
        shown[-1] += f" (And {len(alike) - WARNINGS_ALIKE:,} more like this; --format json has all.)"
    return shown
