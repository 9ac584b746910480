"""The audit of a quantile, an interval or classes: one yes/no audit for each question of the claim."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from lofcli import large
from lofcli.analysis.claims.base import Adjusted, ClaimRequest, Question
from lofcli.analysis.request import Request
from lofcli.data.table import Table
from lofcli.errors import LofError, Note
from lofcli.explain.diagnostics import Diagnostics
from lofcli.result import Result
from lofcli.verdict.claim_rows import ClaimRows
from lofcli.verdict.combine import combined, gravity
from lofcli.verdict.draws import finest_among, is_resolved, stages

if TYPE_CHECKING:
    from lofcli.large.passes import Passes

# Of several questions, most show with so few draws that they are far from a rejection.
SCREENING_DRAWS = 199


class Asking(NamedTuple):
    """How one test is run: with the first number of `draws` that resolves its p-value.

    It may find fault on one `side` only.
    """

    draws: Sequence[int]
    with_pictures: bool
    side: int = 0


Describe = Callable[[Request, "Table | Passes", Asking], tuple[Result, Diagnostics]]


def describe_claim(
    request: ClaimRequest, table: "Table | Passes", describe: Describe, with_pictures: bool
) -> Result:
    """Ask each question by `describe`, and combine the answers. The gravest gives the size and pictures."""
    settings, rows = request.settings, ClaimRows(request, table)
    (tally,) = rows.tallies([()])
    questions, notices = request.claim.questions(tally, rows.total)
    among, draws = len(questions), stages(settings, request.family_size)
    if settings.min_misfit and questions[0].side:
        raise LofError(f"{notices[-1].message} --min-misfit cannot measure that. Use --tolerance instead.")
    if not (settings.on or all(question.along or question.is_moot for question in questions)):
        raise LofError(
            "The prediction is the same in every row, and there is no other column to look for misfit "
            "along. Add a feature, or the time."
        )

    def ask(at: int, counts: Sequence[int], may_draw: bool = True) -> Result:
        asking = Asking(counts, with_pictures and may_draw, questions[at].side)
        asked = request.asking(questions[at], among)
        answer, diagnostics = describe(asked, rows.posed(questions[at]), asking)
        # The tested rows can have columns that the test derived, such as the place in a season.
        tested = rows if diagnostics.total else ClaimRows(request, diagnostics.sample.table)
        return _in_own_terms(tested, questions[at], answer)

    if among == 1:
        answers = {0: ask(0, draws)}
    else:
        finest = finest_among(settings, request.family_size, among, tally.rows)
        # From sums, the draws cost little beside the passes that a second try would repeat.
        is_summed = tally.rows > large.SUMMED_FROM_ROWS
        counts = [finest] if is_summed else sorted({min(SCREENING_DRAWS, draws[0]), *draws})
        answers = {at: ask(at, counts, may_draw=False) for at in range(among) if not questions[at].is_moot}
        while more := _more_draws(answers[at := _strongest(answers)], draws[0], finest):
            answers[at] = ask(at, more)
    order = sorted(answers, key=lambda at: gravity(answers[at]), reverse=True)
    leading, boot = order[0], answers[order[0]].settings["boot"]
    if with_pictures and answers[leading].details.pictures is None:
        answers[leading] = ask(leading, [boot])

    ranked = [(questions[at], answers[at]) for at in order]
    result = combined(request, ranked, among, min(max(boot, draws[0]), draws[-1]))
    notices += request.claim.about_errors(result.errors)
    p_values = [_adjusted(answers.get(at), among) for at in range(among)]
    claim = request.claim.result(tally, questions, p_values, leading)
    return replace(
        result,
        claim=replace(claim, draws=min(p_values[_strongest(answers)].draws, result.settings["boot"])),
        warnings=(*(notice for notice in notices if not isinstance(notice, Note)), *result.warnings),
        notes=(*(notice for notice in notices if isinstance(notice, Note)), *result.notes),
    )


def _adjusted(answer: Result | None, among: int) -> Adjusted:
    if answer is None:
        return Adjusted(1.0)
    return Adjusted(min(among * answer.p_value, 1.0), max((answer.settings["boot"] + 1) // among - 1, 0))


def _strongest(answers: dict[int, Result]) -> int:
    return min(answers, key=lambda at: (answers[at].p_value, -answers[at].misfit.share))


def _more_draws(answer: Result, usual: int, finest: int) -> list[int]:
    """The further numbers of draws for the smallest p-value, which is the one that is multiplied."""
    used = answer.settings["boot"]
    is_settled = used >= usual and is_resolved(answer.p_value, used)
    return [] if is_settled else [count for count in sorted({usual, finest}) if count > used]


def _in_own_terms(rows: ClaimRows, question: Question, answer: Result) -> Result:
    """An answer whose slices say on which side an interval misses, or which classes are confused."""
    tolerance, count = answer.tolerance, len(answer.misfit.regions)
    if regions := [*answer.misfit.regions, *(tolerance.slices if tolerance else ())]:
        pairs = zip(regions, rows.tallies([region.extents for region in regions]), strict=True)
        regions = [rows.request.claim.explained(region, question, tally) for region, tally in pairs]
    if tolerance:
        closest = replace(tolerance.closest, of=question.name)
        tolerance = replace(tolerance, slices=tuple(regions[count:]), closest=closest)
    return replace(
        answer,
        misfit=replace(answer.misfit, regions=tuple(regions[:count])),
        tolerance=tolerance,
        details=replace(answer.details, response_name=question.name),
    )
