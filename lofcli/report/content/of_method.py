"""The technical part of a report: the statistic, h̃, both p-values, the levels of h, and other tests."""

from lofcli.analysis.rare_events import FEW_EVENTS
from lofcli.engine.statistic.comparisons import F_TESTS, FOR_YES_OR_NO
from lofcli.engine.statistic.pvalues import is_at_floor, is_significant
from lofcli.report.content import figures
from lofcli.report.content.figures import counted, number, p_equals, p_value
from lofcli.report.content.outline import Fact, Listing
from lofcli.result import Result, ViewResult

MEANING = (
    "The test looks for a pattern in the residuals at each scale h, in several views. T_h is the pattern "
    "found, v_h what chance gives, and h̃ (>) the scale that stands out. The {} p-value decides."
)
WITH_TIES = (
    "With ties the claim is an inequality. The p-value is that of the slice that breaks it most clearly, "
    "adjusted for the number of slices, and no less than that of the usual test."
)


def details(result: Result) -> list[Fact | Listing]:
    """The facts and tables that show how the test decided."""
    draws, view, claim = result.draws, result.strongest_view, result.claim
    if claim is not None and claim.allows_ties:
        return [Fact("Method", [WITH_TIES])]
    method, tests = [MEANING.format("bootstrap" if draws else "normal")], _tests(result)
    if tests > 1:
        method.append(
            f"The verdict's p-value is the smallest of {tests} such tests, times {tests}. The details are "
            f"those of {result.details.response_name}."
        )
    p_values = [f"normal {p_equals(result.p_normal)} (asymptotic)"]
    if result.p_bootstrap is not None:
        floor = "floor of " if is_at_floor(result.p_bootstrap, draws) else ""
        basis = f" ({floor}{counted(draws, 'draw')})" * (tests == 1)
        p_values.insert(0, f"bootstrap {p_equals(result.p_value, draws)}{basis}")
    facts = [
        Fact("Method", method),
        Fact("Statistic", [f"{number(result.statistic)} in the {view.name} view{_along(view)}"]),
        Fact("Scale", [f"h̃ = {figures.bandwidth(result.h_selected)}: {result.h_meaning}"]),
        Fact("P-values", p_values, packed=True),
    ]
    return [*facts, *_views(result), _levels(result), *_comparisons(result)]


def _tests(result: Result) -> int:
    """The number of tests that share the verdict."""
    return sum(each.p_adjusted is not None for each in result.claim.classes) or 1 if result.claim else 1


def _along(view: ViewResult) -> str:
    is_located = len(view.covariates) == 1 or view.name in ("surface", "ridges")
    return f" along {' × '.join(view.covariates)}" if is_located else ""


def _views(result: Result) -> list[Fact]:
    """The p-value of each view, with a remark if one is significant alone but the combined test is not."""
    if len(result.views) == 1:
        return []
    p_values = [view.p_bootstrap or view.p_normal for view in result.views]
    items = [
        f"{v.name} {p_equals(p, result.settings['boot'])}"
        for v, p in zip(result.views, p_values, strict=True)
    ]
    is_own = _tests(result) == 1 and FEW_EVENTS not in result.notes
    if is_own and is_significant(min(p_values), result.alpha) > is_significant(result.p_value, result.alpha):
        items.append(
            f"Looking {len(p_values)} ways, chance alone gives p-values this small in "
            f"{figures.percent(result.p_value)} of samples, which is the verdict's p. It is a near miss: "
            "more data would settle it."
        )
    return [Fact("Views", items, packed=True)]


def _levels(result: Result) -> Listing:
    """The table of T_h at each h, for the strongest view and for the additive view, which has all scales."""
    shown = [result.strongest_view]
    shown += [view for view in result.views if view.name == "additive" != result.view]
    rows = [
        [
            view.name if level is view.levels[0] else "",
            figures.bandwidth(level.h),
            *map(number, (level.t, level.v, level.v_diff, level.criterion)),
        ]
        for view in shown
        for level in view.levels
    ]
    marked = [level.h for level in shown[0].levels].index(result.h_selected)
    return Listing("Levels of h", ["view", "h", "T_h", "v_h", "v_h,h0", "criterion"], rows, marked=marked)


def _comparisons(result: Result) -> list[Fact | Listing]:
    """The results of --compare, and the tests that it left out."""
    rows = [
        [name, number(found.statistic, 4), p_value(found.p_value, draws)]
        for name, found in result.comparisons.items()
        for draws in [0 if name in (*F_TESTS, *FOR_YES_OR_NO) else result.settings["boot"]]
    ]
    skipped = [f"{name}: {reason}" for name, reason in result.comparisons_skipped.items()]
    listing = [Listing("Other tests", ["other test", "statistic", "p-value"], rows)] if rows else []
    return [*listing, Fact("Left out", skipped)]
