"""The answers to a claim's questions as one result, whose p-value is Bonferroni's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lofcli.analysis.claims.base import ClaimRequest, Question
from lofcli.departure.slices import MOST_SLICES
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import Notice
from lofcli.result import Region, Result
from lofcli.result.tolerance import Tolerance


def gravity(answer: Result) -> tuple[float, float]:
    """Orders the answers: by any tolerance, or else the real misfits by their share and the rest by p."""
    if answer.tolerance is not None:
        rank = ("within", "undecided", "beyond").index(answer.tolerance.outcome)
        return rank, answer.misfit.worst_low if answer.tolerance.slices else answer.misfit.worst_high or 0.0
    is_real = is_significant(answer.p_value, answer.alpha)
    return is_real, answer.misfit.share if is_real else -answer.p_value


def combined(
    request: ClaimRequest, answers: Sequence[tuple[Question, Result]], among: int, boot: int
) -> Result:
    """The first answer, which is the gravest, with the p-value, slices, bounds and notices of them all."""
    settings, results = request.settings, [answer for _, answer in answers]
    first, misfits = results[0], [answer.misfit for answer in results]
    widest = max(misfits, key=lambda misfit: np.inf if misfit.worst_high is None else misfit.worst_high)
    p_value = max(min(among * min(answer.p_value for answer in results), 1.0), bool(boot) / (boot + 1))
    may_reject = settings.tolerance is not None or is_significant(p_value, settings.alpha)
    retests = [answer.overturned_by for answer in results if answer.reject]
    return replace(
        first,
        formula=request.spec.text,
        p_normal=min(among * min(answer.p_normal for answer in results), 1.0),
        p_bootstrap=p_value if boot else None,
        alpha=settings.alpha,
        reject=may_reject and any(answer.reject for answer in results),
        overturned_by=retests[0] if retests and all(retests) else None,
        tolerance=_of_all([answer.tolerance for answer in results if answer.tolerance]),
        misfit=replace(
            first.misfit,
            regions=_clearest([region for misfit in misfits for region in misfit.regions]),
            worst_low=max(misfit.worst_low for misfit in misfits),
            worst_high=widest.worst_high,
            worst_of=widest.worst_of,
        ),
        settings={
            **first.settings,
            **{"on": list(settings.on), "alpha": settings.alpha, "event": settings.event, "boot": boot},
        },
        warnings=_merged([(question, answer.warnings) for question, answer in answers]),
        notes=_merged([(question, answer.notes) for question, answer in answers]),
    )


def _of_all(tolerances: Sequence[Tolerance]) -> Tolerance | None:
    if not tolerances:
        return None
    needed = [each.rows_needed or np.inf for each in tolerances if each.outcome == "undecided"]
    is_known = tolerances[0].outcome == "undecided" and max(needed) < np.inf
    return replace(
        tolerances[0],
        slices=_clearest([region for each in tolerances for region in each.slices]),
        rows_needed=int(max(needed)) if is_known else None,
    )


def _clearest(regions: Sequence[Region]) -> tuple[Region, ...]:
    """The slices that hold most misfit. Those of the likeliest class would only repeat any that name one."""
    named = [region for region in regions if region.label is not None]
    return tuple(sorted(named or regions, key=lambda region: -region.rows * region.size**2)[:MOST_SLICES])


def _merged(notices: Sequence[tuple[Question, Sequence[Notice]]]) -> tuple[Notice, ...]:
    """Each notice once. One that only some questions have names the first of them, and counts the others."""
    shared = [notice for notice in notices[0][1] if all(notice in own for _, own in notices)]
    by_code: dict[str, list[tuple[str, Notice]]] = {}
    for question, own in notices:
        for notice in (notice for notice in own if notice not in shared):
            by_code.setdefault(notice.code, []).append((question.name, notice))
    for (name, notice), *others in by_code.values():
        if more := len({other for other, _ in others} - {name}):
            name += f", and likewise {more} more"
        shared.append(replace(notice, message=f"For {name}: {notice.message}"))
    return tuple(shared)
