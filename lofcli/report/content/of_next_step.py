"""The "Next" part of a report, which says what to do about a rejection."""

import shlex
from collections.abc import Sequence

from lofcli.report.content import figures, of_audit
from lofcli.report.content.figures import counted, p_equals
from lofcli.report.content.outline import COMMAND
from lofcli.result import Result
from lofcli.result.suggestion import NOT_A_FORMULA, Advice, Suggestion

SEARCH = "Add --suggest to search for a model that fits."
NO_ADVICE = "No simple change was found that clearly helps."
NONE_PASSES = "No model passes. The simplest that brings most of the improvement:"
FRESH_DATA = "A model chosen on these data passes more easily. Confirm it on fresh data."
NOTHING = "No repair that could be tested helps. Look for an omitted column, or a fault in the data."


def steps(result: Result, file: str) -> list[str]:
    """The next steps after one test. `file` names the data in suggested commands."""
    if not result.needs_repair:
        return []
    found = []
    if (retest := result.overturned_by) is not None:
        found.append(f"If that describes your data, run again with {figures.flags(retest.options)}.")
    if result.is_audit:
        return [*found, *of_audit.steps(result)]
    if NOT_A_FORMULA in result.notes:
        return found
    if not result.settings["suggest"]:
        for opening, advice in zip(("With", "Or with"), result.advice, strict=False):
            found += [
                f"{_tried(advice, opening)}:",
                f"{advice.formula} {figures.flags(advice.options)}".strip(),
            ]
        return [*found, SEARCH if result.advice else f"{NO_ADVICE} {SEARCH}"]
    if not result.suggestions:
        return [*found, NOTHING]
    passes = result.suggestions[0].passes
    found.append("These pass the test, the simplest first:" if passes else NONE_PASSES)
    for suggestion in result.suggestions:
        found += [_summary(suggestion), _command(suggestion, file)]
    return [*found, FRESH_DATA] if passes else found


def for_many(tested: Sequence[tuple[str, Result]], how: str = SEARCH) -> list[str]:
    """The next steps for those groups or checks that need repair, each given with its label.

    Each gets its first suggestion or piece of advice. `how` tells the user how to ask for suggestions.
    """
    models = [(label, result) for label, result in tested if result.needs_repair and not result.is_audit]
    found = [
        f"{label}: {first.formula} {'passes' if first.passes else 'comes closest'}"
        f"{f', with {figures.flags(first.options)}' if first.options else ''} ({p_equals(first.p_value)})."
        for label, result in models
        for first in result.suggestions[:1]
    ]
    found += [FRESH_DATA] if found else []
    found += [f"{label}: {_tried(first, 'with')}." for label, result in models for first in result.advice[:1]]
    found += [f"{label}: {NOTHING}" for label, r in models if r.settings["suggest"] and not r.suggestions]
    found += [how] if any(not result.settings["suggest"] for _, result in models) else []
    return found


def _summary(suggestion: Suggestion) -> str:
    size = counted(suggestion.parameters, "parameter")
    gain = "" if suggestion.gain is None else f", {_effect(suggestion.gain)}"
    return f"With {suggestion.change} ({size}, {p_equals(suggestion.p_value)}){gain}:"


def _tried(advice: Advice, opening: str) -> str:
    sample = f" in a sample of {advice.sample_rows:,} rows" if advice.sample_rows else ""
    return f"{opening} {advice.change}, {_effect(advice.gain)}{sample}"


def _effect(gain: float) -> str:
    """A gain in words. It can be negative, since a logged response or a family weighs the rows otherwise."""
    return f"the squared residuals {'fall' if gain >= 0 else 'rise'} by {figures.percent(abs(gain))}"


def _command(suggestion: Suggestion, file: str) -> str:
    words = [
        shlex.join(["lofcli", "test", file, "--null", suggestion.formula]),
        figures.flags(suggestion.options),
    ]
    return COMMAND + " ".join(filter(None, words))
