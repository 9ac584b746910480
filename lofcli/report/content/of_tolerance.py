"""The lines of a report on the worst slice: what a pass rules out, and the answer to --tolerance."""

from collections.abc import Iterable
from math import ceil, floor, log10

from lofcli.engine.statistic.pvalues import is_significant
from lofcli.report.content.figures import counted, number, percent
from lofcli.report.content.outline import Fact, Listing
from lofcli.result import Group, GroupedResult, Result
from lofcli.result.tolerance import Deviation, Tolerance

VERDICTS = {"within": "Within tolerance", "beyond": "Beyond tolerance", "undecided": "Undecided"}

_ONE_OF_MANY = "Among so many slices an interval can lie outside by chance, so beyond takes a wider one."


def ruled_out(result: Result) -> str | None:
    """What a pass shows, in a sentence or two; None if the errors allow no bound."""
    high, coverage = result.misfit.worst_high, result.misfit.worst_of
    if high is None or coverage is None:
        return None
    # A bound is wide beside the response's spread, and beside a high level it would still look narrow.
    is_telling = coverage.level and not result.claim and (not coverage.is_wide or high > coverage.level / 10)
    relative = f" ({percent(high / coverage.level)} of the level)" if coverage.level and is_telling else ""
    sample = f", to judge by {coverage.sample_rows:,} of the rows" if coverage.sample_rows else ""
    limit = _amount(result, _rounded_up(high))
    bound = f"{_slice(result)} {_is_off(result)} by more than {limit}{relative}{sample}."
    return f"That says little: the data show only that no {bound}" if coverage.is_wide else f"No {bound}"


def ruled_out_in_groups(result: GroupedResult) -> str | None:
    """What a pass shows of every group; None unless all were tested, and have bounds on like slices."""
    tests = [group.result for group in result.groups if group.result]
    coverages = [test.misfit.worst_of for test in tests if test.misfit.worst_of]
    if len(coverages) < len(result.groups) or len({coverage.share for coverage in coverages}) != 1:
        return None
    high = _rounded_up(max(test.misfit.worst_high or 0.0 for test in tests))
    sample = ", to judge by samples of the rows" * any(coverage.sample_rows for coverage in coverages)
    limit = _amount(tests[0], high)
    bound = f"no group has a {_slice(tests[0])} that {_is_off(tests[0])} by more than {limit}{sample}."
    is_wide = any(coverage.is_wide for coverage in coverages)
    return f"That says little: the data show only that {bound}" if is_wide else f"N{bound[1:]}"


def verdict(result: Result, found: Tolerance) -> str:
    """The sentences that answer --tolerance."""
    limit = f"{100 * found.value:g}% of its prediction" if found.relative else _amount(result, found.value)
    excess = f"{_slice(result)} {_is_off(result)} by more than {limit} (alpha = {result.alpha:g})."
    if found.outcome == "within":
        return f"No {excess}"
    if found.outcome == "beyond":
        return f"A {excess}"
    needed = "Nor can they tell how many rows would decide."
    if found.rows_needed:
        unit = ", from more clusters," if result.errors.clusters else ""
        needed = f"About {found.rows_needed:,} rows{unit} would decide, where there are {result.n:,}" + (
            "." if is_significant(result.p_value, result.alpha) else ", or more if the model is off."
        )
    fails = " With --certify that fails." * result.reject
    return f"The data cannot tell whether a {excess} {needed}{fails}"


def tally(result: GroupedResult) -> str:
    """A sentence that counts the groups by outcome."""
    outcomes = [
        test.result.tolerance.outcome for test in result.tests if test.result and test.result.tolerance
    ]
    counts = ", ".join(
        f"{outcomes.count(outcome):,} {outcome}" for outcome in VERDICTS if outcome in outcomes
    )
    return (
        f"Against a tolerance of {result.settings['tolerance']}, of {counted(len(outcomes), 'group')}: "
        f"{counts} (alpha = {result.settings['alpha']:g})."
    )


def undecided(tests: Iterable[Group]) -> bool:
    """Whether the tolerance of any of these tests is undecided."""
    return any(t.result and t.result.tolerance and t.result.tolerance.outcome == "undecided" for t in tests)


def finding(result: Result, found: Tolerance) -> str:
    """The slice that decides, as a sentence."""
    if found.slices:
        return f"Most clearly{' for' if result.is_audit else ', the model is'} {found.slices[0].description}."
    return _closest(result, found)


def facts(result: Result) -> list[Fact | Listing]:
    """The slices that decide, and the table of a replicated design's levels."""
    if (found := result.tolerance) is None:
        return []
    parts: list[Fact | Listing] = [Fact("Closest", [_closest(result, found)])]
    if found.slices:
        said = "{}" if result.is_audit else "The model is {}."
        parts = [Fact("Beyond", [said.format(region.description) for region in found.slices])]
    if found.levels:
        interval = f"{max(1 - 2 * result.alpha, 0):.0%} interval"
        header = ["level", "rows", "predicted", "deviation", "percent", interval, "outcome"]
        parts.append(Listing("Levels", header, [_level(each, found) for each in found.levels], (0, 6)))
    shown = (*found.levels, found.closest)
    if any(own.outcome == "undecided" and max(own.low, -own.high) > own.allowed for own in shown):
        parts.append(Fact("Undecided", [_ONE_OF_MANY]))
    if (coverage := result.misfit.worst_of) and not coverage.has_boxes and len(result.misfit.covariates) > 1:
        parts.append(Fact("Slices", ["Each lies along one column. To cover pairs, name fewer with --on."]))
    return parts


def _slice(result: Result) -> str:
    assert result.misfit.worst_of is not None
    return f"slice of {100 * result.misfit.worst_of.share:g}% of the rows"


def _is_off(result: Result) -> str:
    if result.claim is None:
        return "is off"
    if result.claim.kind == "classes":
        return "has a class that is off"
    return (
        "falls short in coverage"
        if result.claim.allows_ties and result.claim.kind == "interval"
        else "is off in coverage"
    )


def _amount(result: Result, size: float) -> str:
    return f"{100 * size:g} points" if result.fit.family == "binomial" else f"{size:g}"


def _rounded_up(bound: float) -> float:
    """To two digits, so that it is still a bound."""
    step = 10.0 ** (floor(log10(bound or 1.0)) - 1)
    return ceil(bound / step) * step


def _closest(result: Result, found: Tolerance) -> str:
    own, unit = found.closest, 100 if result.fit.family == "binomial" else 1
    size = _in_percent(own.deviation, own) if found.relative else f"{_signed(unit * own.deviation)}"
    points = " points" * (unit == 100 and not found.relative)
    where = f"{own.of}, {own.where}" if own.of else own.where
    return (
        f"For {where} ({counted(own.rows, 'row')}), observed less predicted is {size}{points} "
        f"({_interval(own, found, unit)})."
    )


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def _in_percent(value: float, own: Deviation) -> str:
    share = value / abs(own.predicted) if own.predicted else float("inf")
    # Ten times the prediction or more comes of a prediction that is as good as zero.
    return f"{share:+.{1 if abs(share) >= 0.001 else 2}%}" if abs(share) < 10 else "-"


def _interval(own: Deviation, found: Tolerance, unit: int = 1) -> str:
    ends = [_in_percent(end, own) for end in (own.low, own.high)]
    if not found.relative or "-" in ends:
        ends = [_signed(unit * end) for end in (own.low, own.high)]
    return " to ".join(ends)


def _level(own: Deviation, found: Tolerance) -> list[str]:
    sizes = [number(own.predicted, 4), _signed(own.deviation), _in_percent(own.deviation, own)]
    return [own.where, f"{own.rows:,}", *sizes, _interval(own, found), own.outcome]
