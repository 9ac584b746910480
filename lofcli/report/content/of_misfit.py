"""The lines of a report that explain a misfit: how much, what is at fault, and where."""

from lofcli.engine.statistic.pvalues import is_significant
from lofcli.report.content.figures import number, percent
from lofcli.report.content.outline import Fact
from lofcli.result import Result, Term

# These limits keep a report to one screen. The JSON has everything.
REGIONS_SHOWN, SLICES_SHOWN, TERMS_SHOWN = 3, 5, 4
NO_SLICE = "No one slice stands out from chance in these rows."


def facts(result: Result) -> list[Fact]:
    """Nothing unless the test found the misfit real."""
    if not is_significant(result.p_value, result.alpha):
        return []
    misfit = result.misfit
    # With ties, the size is only that of the slices.
    found = [] if result.claim and result.claim.allows_ties else [Fact("How much", [_how_much(result)])]
    if misfit.terms and (len(misfit.covariates) > 1 or misfit.along != tuple(misfit.covariates)):
        terms = [f"{term_name(term)} {percent(term.share)}" for term in misfit.terms[:TERMS_SHOWN]]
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


def term_name(term: Term) -> str:
    return " × ".join(term.along) or "the fitted values"


def _how_much(result: Result) -> str:
    misfit, name = result.misfit, result.details.response_name
    share = f"That is {percent(misfit.share)} of the squared error."
    if result.claim is not None:
        size, low, high = (number(100 * (x or 0), 2) for x in (misfit.rms, misfit.rms_low, misfit.rms_high))
        if not misfit.share:
            return f"For {name}, too little to measure: typically at most {high} points."
        return f"For {name}, typically off by {size} points (between {low} and {high}). {share}"
    size, low, high = map(number, (misfit.rms, misfit.rms_low, misfit.rms_high))
    if not misfit.share:
        return f"Too little to measure in plain squared error: at most {high} in {name}."
    return f"Typically off by {size} in {name} (between {low} and {high}). {share}"


def _places(result: Result) -> list[str]:
    regions, row = result.misfit.regions, result.misfit.wild_row
    places = []
    if row is not None:
        direction = "low" if row.residual > 0 else "high"
        places.append(f"In {row.where} alone the model is too {direction} by {number(abs(row.residual))}.")
    if result.is_audit:
        return places + [region.description for region in regions[:SLICES_SHOWN]]
    for region in regions[:REGIONS_SHOWN]:
        doubt = "probably " if region.low is not None and region.low < 0 else ""
        places.append(f"{'It' if places else 'The model'} is {doubt}{region.description}.")
    if len(regions) > REGIONS_SHOWN:
        places[-1] = f"{places[-1][:-1]}, etc."
    return places
