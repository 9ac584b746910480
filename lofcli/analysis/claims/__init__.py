"""Audits of quantiles, intervals and class probabilities.

Each such claim says how often something happens, so it is posed as one or more questions, and each question
is an ordinary yes/no audit of columns that are derived row by row. `base.py` has that mechanism.
"""

from dataclasses import replace

from lofcli.analysis.claims.base import Claim, ClaimRequest
from lofcli.analysis.claims.bounds import Bounds
from lofcli.analysis.claims.classes import Classes
from lofcli.analysis.request import Request
from lofcli.errors import LofError
from lofcli.options.audited import Audited
from lofcli.options.settings import Settings


def with_claim(request: Request, audited: Audited, predicted: tuple[str, ...]) -> ClaimRequest:
    """An audit's request, with the claim that the options make for the columns `predicted`."""
    claim: Claim
    if (level := audited.quantile or audited.coverage) is None:
        claim = Classes(spec=request.spec, header=request.header, columns=predicted)
    elif len(predicted) > 1:
        raise LofError("With a quantile or an interval, --predicted is one column of numbers. Name one.")
    elif request.settings.event is not None:
        raise LofError("--event is for classes, and not for a quantile or an interval. Leave it out.")
    else:
        columns = (*filter(None, [audited.lower, audited.upper]), *predicted)
        claim = Bounds(
            spec=request.spec,
            header=request.header,
            columns=tuple(dict.fromkeys(columns)),
            level=level,
            lower=audited.lower,
            upper=audited.upper or predicted[0],
        )
    planned = ClaimRequest(**vars(request), audited=audited, claim=claim)
    spec = replace(request.spec, text=_in_words(audited))
    return replace(planned, spec=spec, settings=_for_probabilities(request.settings))


def _in_words(audited: Audited) -> str:
    """The claim in words, which stand in for a formula."""
    if audited.coverage:
        claim = f"{audited.lower} to {audited.upper} as the {100 * audited.coverage:g}% interval"
    elif audited.quantile:
        claim = f"{audited.predicted} as the {audited.quantile:g} quantile"
    else:
        claim = f"{audited.predicted} as the class probabilities"
    return f"{claim} of {audited.observed}"


def _for_probabilities(settings: Settings) -> Settings:
    """The settings of a yes/no audit whose tolerance is in points."""
    if not settings.may_detect_family and settings.family != "binomial":
        raise LofError(
            "A quantile, an interval or classes are audited whatever the outcome's distribution, so --family "
            "does not apply. Leave it out."
        )
    if settings.allowance and settings.allowance[0] >= 1:
        raise LofError(
            "For a quantile, an interval or classes, --tolerance is in points of probability and not in the "
            "outcome's units. For 5 points, give 0.05."
        )
    return replace(settings, family="binomial", tolerance=settings.allowance and settings.allowance[0])
