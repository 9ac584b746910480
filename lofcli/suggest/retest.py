"""Choose finalists among the fitted drafts, and put them to the user's own test."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from lofcli.analysis import examine
from lofcli.analysis.request import Request
from lofcli.data.files import ReadFailure
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.table import Table
from lofcli.errors import LofError
from lofcli.formula.syntax import Node
from lofcli.large.passes import Passes
from lofcli.result import Result
from lofcli.result.details import PerRow
from lofcli.result.suggestion import Suggestion
from lofcli.suggest.drafts import Draft
from lofcli.suggest.gain import gain_over, on_scale_of
from lofcli.suggest.moves import splines_in
from lofcli.suggest.requests import options_of
from lofcli.suggest.rows import as_loaded
from lofcli.suggest.screen import UNSOUND, Fitted, Screen
from lofcli.suggest.search import SHAPED, by_lenient, frontier, is_alike, most_improved
from lofcli.verdict.single import Extras, describe
from lofcli.workers.executors import Executor

# A retest is a whole test, so few are run, among the few best drafts.
OFFERED, MAX_RETESTS, RIVALS = 3, 7, 5
# Gaps in the criterion: as good as the best, and still a rival to it.
TIED, CLOSE = 2.0, 8.0
# A draft that the criterion ranks lower must pass a quick test with room to spare.
QUICK_DRAWS, COMFORTABLE = 99, 0.2
# A statistic of this many times the largest of the quick draws is all but sure to fail the whole test too.
GROSS = 5.0


class Rejected(NamedTuple):
    """The user's test, with the `source` that retests read.

    Gains are measured in `table`, which is a sample if the source is streamed. `own` is the user's fit there.
    """

    result: Result
    own: PerRow
    table: Table
    source: Table | Passes


def offers(
    screen: Screen, fits: Sequence[Fitted], rejected: Rejected, executor: Executor
) -> tuple[Suggestion, ...]:
    """Retest the most promising `fits`, which come best first. Return those that pass.

    If none does, return the simplest that brings most of the improvement, and a plain one if that can.
    """
    best, response, alpha = fits[0], screen.original.left, screen.request.settings.alpha
    seen: list[Fitted] = []
    tested: dict[Fitted, Suggestion] = {}
    passed: list[Fitted] = []
    quick: dict[Fitted, float] = {}

    def consider(fit: Fitted, needed: float) -> None:
        if len(passed) == OFFERED or len(seen) == MAX_RETESTS or any(is_alike(fit, other) for other in seen):
            return
        if fit not in quick:
            quick[fit] = _quick_p_value(screen, fit.draft, executor)
        if quick[fit] <= needed:
            return
        seen.append(fit)
        if suggestion := retested(screen, fit.draft, rejected, executor):
            tested[fit] = suggestion
            passed.extend([fit] * suggestion.passes)

    start = screen.fit(screen.original) or best
    good = most_improved(fits, start)
    plain = frontier(fit for fit in good if fit.draft.is_plain(screen.original))
    by_simplicity = partial(_simplicity, screen, plain)
    for fit in sorted(dict.fromkeys([*_finalists(fits, response), *plain]), key=by_simplicity):
        if not any(_adds_nothing(fit, other, response) for other in passed):
            is_favoured = fit.criterion < best.criterion + TIED or (screen.is_empirical and fit in plain)
            consider(fit, alpha / 5 if is_favoured else COMFORTABLE)
    for fit in chain(plain, _reserves(screen, fits)):
        if passed:
            break
        consider(fit, alpha)
    if passed:
        return tuple(tested[fit] for fit in sorted(passed, key=by_simplicity))
    for fit in [fit for fit in (*plain, *frontier(good)) if fit.lenient < start.lenient][:OFFERED]:
        if nearest := tested.get(fit) or retested(screen, fit.draft, rejected, executor):
            return (nearest,)
    return ()


def _simplicity(screen: Screen, plain: Sequence[Fitted], fit: Fitted) -> tuple[bool, float, float]:
    """A sort key. For an empirical model, plain drafts come first.

    Otherwise an odd shape counts as over a parameter more, unless it clearly beats all those `plain`.
    """
    has_rival = any(other.criterion < fit.criterion + CLOSE for other in plain)
    is_later = screen.is_empirical and not fit.draft.is_plain(screen.original)
    return is_later, fit.parameters + 1.5 * fit.draft.oddities * has_rival, fit.criterion


def _finalists(fits: Sequence[Fitted], response: Node) -> list[Fitted]:
    """The drafts to retest: the best, its rivals and the steps that lead to them.

    The best draft that keeps the user's response is among them too.
    """
    best = fits[0]
    rivals = [fit for fit in (*fits[:RIVALS], *frontier(fits)) if fit.criterion < best.criterion + CLOSE]
    steps = [fit for fit in fits if any(fit.draft.changes < rival.draft.changes for rival in rivals)]
    unscaled = [fit for fit in fits if fit.draft.left == response and fit.parameters >= best.parameters]
    return rivals + steps + unscaled[:1]


def _reserves(screen: Screen, fits: Sequence[Fitted]) -> Iterator[Fitted]:
    """The drafts to try if no finalist passes: the next best, larger models, and then ever finer splines."""
    yield from dict.fromkeys([*fits[:RIVALS], *sorted(fits, key=by_lenient)[:RIVALS]])
    for name in screen.numeric[:2]:
        for base, spline in splines_in(name, fits[0].draft, screen.table):
            yield from filter(None, [screen.fit(base.plus(spline))])


def _adds_nothing(fit: Fitted, passed: Fitted, response: Node) -> bool:
    """Whether a draft is larger and worse than one that passed, and does not restore the user's response."""
    restores = fit.draft.left == response != passed.draft.left
    return fit.parameters > passed.parameters and fit.criterion > passed.criterion + TIED and not restores


def _quick_p_value(screen: Screen, draft: Draft, executor: Executor) -> float:
    """A draft's p-value from a few draws on the searched rows."""
    executor.monitor.stage("Testing a suggestion")
    try:
        request = screen.request_for(draft, frozen=not draft.is_nonlinear)
        request = request.changed(boot=QUICK_DRAWS, refit="linear")
        few = tuple(name for name in screen.numeric if name in request.settings.on)[:SHAPED]
        if few and len(request.settings.on) >= 2 * SHAPED:
            # The cost of a test grows with the pairs of covariates, and a gross misfit shows in a few.
            views = examine(request.changed(on=few), screen.table, executor)[1].views
            if any(view.statistics[0] > GROSS * view.statistics[1:].max() > 0 for view in views):
                return 0.0
        return examine(request, screen.table, executor)[1].p_value
    except (LofError, np.linalg.LinAlgError):
        return 1.0  # a sample may not bear the test, as a series with gaps does not, so the retest decides


def retested(screen: Screen, draft: Draft, rejected: Rejected, executor: Executor) -> Suggestion | None:
    """The suggestion from a full test of a draft; None if that is refused or the fit has a new defect."""
    executor.monitor.stage("Testing a suggestion")

    def tested(free: bool) -> tuple[Request, Result]:
        request = screen.request_for(draft, free=free)
        return request, describe(
            request, as_loaded(request, rejected.source), executor, Extras(explains=False)
        )

    try:
        try:
            # A knot that was placed on a sample is too rough for the whole table, so it is fitted again.
            request, again = tested(free=len(screen.table) < rejected.result.n)
        except NeedsWholeTable:  # a stream cannot be searched for a step, so that stays where it is
            request, again = tested(free=False)
    except ReadFailure:
        raise
    except (LofError, np.linalg.LinAlgError):
        return None
    if (again.fit.defects - rejected.result.fit.defects) & UNSOUND:
        return None
    rows, mean, *_ = again.details.whole if isinstance(rejected.source, Table) else again.details.shown
    fitted = on_scale_of(screen.original.left, draft.left, mean)
    gain = None if fitted is None else gain_over(screen.request, rejected.table, rejected.own, rows, fitted)
    return Suggestion(
        formula=again.formula,
        options=options_of(request),
        p_value=again.p_value,
        parameters=len(again.fit.parameters),
        passes=not again.reject,
        change=screen.writer.change(draft),
        gain=gain,
        rows=rows,
        fitted=fitted,
    )
