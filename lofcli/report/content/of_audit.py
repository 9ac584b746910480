"""The lines of a report that only an audit has."""

from lofcli.report.content.figures import number, p_value, percent
from lofcli.report.content.of_misfit import term_name
from lofcli.report.content.outline import Fact, Listing
from lofcli.result import GroupedResult, Result
from lofcli.result.claim import ClaimResult

NAMES_SHOWN = CLASSES_SHOWN = 12
# Recalibrating is advised by itself if it would remove this share of the misfit.
NEARLY_ALL = 0.9


def title(result: Result | GroupedResult) -> str:
    """What was tested, in a few words: a formula, a claim, or the predictions of a mean."""
    settings = result.settings
    if "predicted" not in settings or any(test.result and test.result.claim for test in result.tests):
        return result.formula
    return f"{settings['predicted']} as a prediction of {settings['observed']}"


def fault(result: Result) -> str:
    """What a rejection means, as a sentence without its full stop."""
    if result.claim is None or result.claim.kind == "classes":
        return "The predictions are off"
    return f"The {result.claim.kind} does not cover {100 * (result.claim.claimed or 0):g}% everywhere"


def facts(result: Result, size: str) -> list[Fact]:
    """What was audited, and along which columns. `size` gives the rows."""
    observed, predicted = result.settings["observed"], result.settings["predicted"]
    kind = {"binomial": "probability", "poisson": "expected count"}.get(result.fit.family, "mean")
    what, own = f"{predicted} as the {kind} of {observed}", "the prediction"
    others = [name for name in result.misfit.covariates if name != predicted]
    if result.claim is not None:
        what, others = result.formula, [name for name in others if name in result.settings["on"]]
        own = ", ".join(name for name in result.misfit.covariates if name not in others)
        if len(result.claim.classes) > 2:
            own = "the class's probability, the likeliest class"
    shown = ", ".join(others[:NAMES_SHOWN]) + (
        f" and {len(others) - NAMES_SHOWN:,} more" * (len(others) > NAMES_SHOWN)
    )
    along = ", and ".join(filter(None, [own, shown])) + " alone" * (not others)
    return [Fact("Audit", [what, size], packed=True), Fact("Along", [along])]


def overall(result: Result) -> list[Fact]:
    """How a quantile or an interval fares over all rows."""
    if (claim := result.claim) is None or claim.observed is None:
        return []
    digits = 1 + (min(claim.claimed or 0, 1 - (claim.claimed or 0)) < 0.05)
    covered, below, above = (f"{share:.{digits}%}" for share in (claim.observed, claim.below, claim.above))
    if claim.kind == "quantile":
        return [Fact("Overall", [f"It covers {covered} of the rows, and {above} lie above it."])]
    return [Fact("Overall", [f"It covers {covered} of the rows; {below} lie below it and {above} above."])]


def classes(result: Result) -> list[Listing]:
    """The table of the classes. Of many, it has those with the smallest p-values."""
    if (claim := result.claim) is None or not claim.classes:
        return []
    kept = sorted(claim.classes, key=lambda each: 2 if each.p_adjusted is None else each.p_adjusted)
    rows = [
        [
            each.label if each.label is not None else f"({each.name.removeprefix('the ')})",
            f"{each.rows:,}",
            *(
                f"{share:.1%}" if share >= 0.01 else percent(share)
                for share in (each.predicted, each.observed)
            ),
            p_value(each.p_adjusted, each.draws),
        ]
        for each in claim.classes
        if each in kept[:CLASSES_SHOWN]
    ]
    if left_out := len(claim.classes) - len(rows):
        rows.append([f"and {left_out:,} more", *[""] * 4])
    return [Listing("Classes", ["class", "rows", "predicted", "observed", "adjusted p"], rows)]


def steps(result: Result) -> list[str]:
    """What to do about a rejection."""
    first = ["First check the warnings."] * bool(result.warnings)
    if result.claim is None or result.claim.kind == "classes":
        return first + _for_means(result)
    return first + _for_bounds(result, result.claim)


def _for_bounds(result: Result, claim: ClaimResult) -> list[str]:
    # With ties there are no terms, and a slice must do.
    along = " × ".join(result.misfit.along) if claim.allows_ties else _cause(result)
    if along == result.settings["time"]:
        return [f"Its coverage drifts along {along}. Calibrate it more often, or on more recent rows."]
    if along:
        return [f"Calibrate the {claim.kind} separately along {along}, or let the model adapt to that."]
    return [f"Calibrate the {claim.kind} again, on rows like these."]


def _for_means(result: Result) -> list[str]:
    """What recalibrating would remove of the squared error, and what needs retraining."""
    misfit, whose = result.misfit, f" of {result.details.response_name}" * bool(result.claim)
    recalibrated, bias = misfit.recalibration_share or 0.0, misfit.bias or 0.0
    size = f"{number(100 * abs(bias), 2)} points" if result.fit.family == "binomial" else number(abs(bias), 2)
    slope = (
        ""
        if misfit.calibration_slope is None
        else f", with a calibration slope of {misfit.calibration_slope:.2f}"
    )
    steps = [f"On average the predictions{whose} are {size} too {'high' if bias > 0 else 'low'}{slope}."]
    if not misfit.share:
        return steps
    removes = f"would remove {percent(recalibrated)} of the squared error"
    if recalibrated >= NEARLY_ALL * misfit.share:
        return [*steps, f"Recalibrate: that {removes}."]
    rest = f"{'the other' if recalibrated else 'the'} {percent(misfit.share - recalibrated)}"
    steps.append(f"Recalibrating {removes if recalibrated else 'would hardly help'}.")
    start = f", starting with {cause}" if (cause := _cause(result)) else ""
    return [*steps, f"To remove {rest}, retrain{start}."]


def _cause(result: Result) -> str:
    """The name of the first term that is not along the prediction alone; empty if there is none."""
    own = (result.details.predicted_name,)
    return next((term_name(term) for term in result.misfit.terms if term.along != own), "")
