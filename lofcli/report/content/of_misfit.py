"""The lines of a report that explain a misfit: how much, what is at fault, and where."""

from lofcli.engine.statistic.pvalues import is_significant
from lofcli.report.content.figures import number, percent
from lofcli.report.content.outline import Fact
from lofcli.result import Misfit, Result, Term

# These limits keep a report to one screen. The JSON has everything.
REGIONS_SHOWN, SLICES_SHOWN, TERMS_SHOWN = 3, 5, 4
NO_SLICE = "No one slice stands out from chance in these rows."
# Recalibrating is advised by itself if it would remove this share of the misfit.
NEARLY_ALL = 0.9


def facts(result: Result) -> list[Fact]:
    """Nothing unless the test found the misfit real."""
    if not is_significant(result.p_value, result.alpha):
        return []
    misfit = result.misfit
    found = [Fact("How much", [_how_much(result)])]
    if misfit.terms and (len(misfit.covariates) > 1 or misfit.along != tuple(misfit.covariates)):
        terms = [f"{_name(term)} {percent(term.share)}" for term in misfit.terms[:TERMS_SHOWN]]
        if rest := misfit.terms[TERMS_SHOWN:]:
            terms.append(f"{len(rest)} more {percent(sum(term.share for term in rest))}")
        found.append(Fact("At fault", terms, packed=True))
    return [*found, Fact("Where", _places(result) or [NO_SLICE])]


def where(result: Result) -> str:
    """The chief place of the misfit, as a sentence; empty if the test found none."""
    if not is_significant(result.p_value, result.alpha):
        return ""
    first = next(iter(_places(result)), NO_SLICE)
    return first if first.endswith(".") else f"Most clearly for {first}."


def audit_steps(result: Result) -> list[str]:
    """What recalibrating would remove of an audit's squared error, and what needs retraining."""
    misfit, steps = result.misfit, ["First check the warnings."] * bool(result.warnings)
    recalibrated, bias = misfit.recalibration_share or 0.0, misfit.bias or 0.0
    size = f"{number(100 * abs(bias), 2)} points" if result.fit.family == "binomial" else number(abs(bias), 2)
    slope = (
        ""
        if misfit.calibration_slope is None
        else f", with a calibration slope of {misfit.calibration_slope:.2f}"
    )
    steps.append(f"On average the predictions are {size} too {'high' if bias > 0 else 'low'}{slope}.")
    if not misfit.share:
        return steps
    removes = f"would remove {percent(recalibrated)} of the squared error"
    if recalibrated >= NEARLY_ALL * misfit.share:
        return [*steps, f"Recalibrate: that {removes}."]
    rest = f"{'the other' if recalibrated else 'the'} {percent(misfit.share - recalibrated)}"
    steps.append(f"Recalibrating {removes if recalibrated else 'would hardly help'}.")
    return [*steps, f"To remove {rest}, retrain{_cause(result)}."]


def _cause(result: Result) -> str:
    causes = (term for term in result.misfit.terms if term.along != (result.settings["predicted"],))
    return next((f", starting with {_name(term)}" for term in causes), "")


def _name(term: Term) -> str:
    return " × ".join(term.along) or "the fitted values"


def _how_much(result: Result) -> str:
    misfit, name = result.misfit, result.details.response_name
    if not misfit.share:
        return f"Too little to measure in plain squared error: at most {number(misfit.rms_high)} in {name}."
    return (
        f"Typically off by {number(misfit.rms)} in {name} ({_bounds(misfit)}). That is "
        f"{percent(misfit.share)} of the squared error."
    )


def _bounds(misfit: Misfit) -> str:
    return f"between {number(misfit.rms_low)} and {number(misfit.rms_high)}"


def _places(result: Result) -> list[str]:
    regions, row = result.misfit.regions, result.misfit.wild_row
    places = []
    if row is not None:
        direction = "low" if row.residual > 0 else "high"
        places.append(f"In {row.where} alone the model is too {direction} by {number(abs(row.residual))}.")
    if result.is_audit:
        return places + [region.description for region in regions[:SLICES_SHOWN]]
    for region in regions[:REGIONS_SHOWN]:
        places.append(f"{'It' if places else 'The model'} is {region.description}.")
    if len(regions) > REGIONS_SHOWN:
        places[-1] = f"{places[-1][:-1]}, etc."
    return places
