"""A beam search over drafts: many steps are scored by projection, and the best few are fitted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TypeVar

import numpy as np

from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.suggest import moves
from lofcli.suggest.drafts import Draft
from lofcli.suggest.screen import Fitted, Score, Screen
from lofcli.workers.executors import Monitor

# The depth and width of the search. Time grows with both, and more repairs are hard to read.
STEPS = 3
BEAM = 2
# So many covariates get every shape; the others only slopes and products.
SHAPED = 4
# Scores by projection are approximate, so this many of the best are fitted in full.
FITTED_PER_DRAFT = 4
# Standard deviations of a chi-square that count as misfit. It only steers the search, so it can be lenient.
BENT = 2.5
# A simpler model is preferred while it brings this part of the best one's improvement.
MOST = 0.8

S = TypeVar("S", bound=Score)
by_criterion, by_lenient = attrgetter("criterion"), attrgetter("lenient")


def search(screen: Screen, monitor: Monitor) -> list[Fitted]:
    """Every draft that was fitted, best first.

    Misfit would pass for variance, so only the best drafts of a first search can tell how to weight the rows.
    """
    fits = _beam_search(screen, monitor)
    leaders = {fit.draft.left: fit for fit in reversed(fits)}
    changed = [left for left, fit in leaders.items() if screen.adopt_variance_weights(fit)]
    if changed and (screen.original.left in changed or fits[0].draft.left in changed):
        return _beam_search(screen, monitor)
    return fits


def _beam_search(screen: Screen, monitor: Monitor) -> list[Fitted]:
    original = screen.fit(screen.original)
    if original is None:
        return []
    rescaled = _fitted(screen, moves.other_scales(original.draft, screen.table, screen.outcome))
    found = {fit.draft.changes: fit for fit in (original, *rescaled)}
    logged = [moves.log_log(fit.draft, screen.table, screen.codes) for fit in found.values()]
    rescaled += _fitted(screen, (draft for draft in logged if draft.repairs))
    found |= {fit.draft.changes: fit for fit in rescaled}
    beam = [original]
    for step in monitor.counted("Searching for a model", range(STEPS), STEPS):
        improved, best = [], min(found.values(), key=by_criterion) if step else original
        bent = [name for name in screen.numeric[:SHAPED] if _is_bent(best, screen.table.columns[name])]
        bent = bent or list(() if step else screen.numeric[:1])
        for parent in beam:
            for child in _children(screen, parent, bent):
                is_new = found.setdefault(child.draft.changes, child) is child
                if is_new and child.criterion < parent.criterion:
                    improved.append(child)
        beam = _next_beam(sorted(improved, key=by_criterion), screen.original)
        if not step:  # A root or a reciprocal of the response is hard enough to read without more repairs.
            beam += [
                f for f in rescaled if f.draft.left.kind != "product" and not f.draft.left.is_call("sqrt")
            ]
    return sorted((fit for fit in found.values() if not is_alike(fit, original)), key=by_criterion)


def _next_beam(ranked: Sequence[Fitted], original: Draft) -> list[Fitted]:
    """The drafts to extend: the best, the best plain one, and the best without a spline, which mimics all."""
    rigid = [fit for fit in ranked if not fit.draft.has_spline()][:BEAM]
    # Each step from a curve of the user's takes a search for its parameters, so only the best goes on.
    rigid[1:] = [fit for fit in rigid[1:] if not fit.draft.is_nonlinear]
    plain = [fit for fit in ranked if fit.draft.is_plain(original) and not fit.draft.is_nonlinear]
    return list(dict.fromkeys([*ranked[:1], *rigid, *plain[:1]]))


def frontier(scores: Iterable[S]) -> list[S]:
    """The scores that beat all others with no more parameters, simplest first."""
    best: list[S] = []
    for score in sorted(scores, key=attrgetter("parameters", "criterion")):
        if not best or score.criterion < best[-1].criterion:
            best.append(score)
    return best


def most_improved(scores: Sequence[S], start: Score) -> list[S]:
    """The scores that improve on the criterion of `start` by most of what the best does."""
    best = min(score.criterion for score in scores)
    return [s for s in scores if s.criterion <= best + (1 - MOST) * max(start.criterion - best, 0)]


def is_alike(first: Fitted, second: Fitted) -> bool:
    """Whether two drafts are one model in two spellings: their fits differ by a fraction of one error."""
    if (first.parameters, first.draft.scale) != (second.parameters, second.draft.scale):
        return False
    gap = first.plane.residuals - second.plane.residuals
    return bool(gap @ gap < 0.1 * (first.plane.residuals**2).mean())


def _children(screen: Screen, parent: Fitted, bent: Sequence[str]) -> list[Fitted]:
    """The best drafts one repair away, fitted. Shapes that need tuning are tried only where `bent`."""
    draft, table = parent.draft, screen.table
    steps = [*moves.combinations_of(screen.numeric, screen.factors, draft)]
    for name in (name for name in screen.numeric[:SHAPED] if not draft.has_spline(name)):
        steps += moves.terms_in(name, draft, table, tuned=name in bent)
        if name in bent and draft.scale == screen.original.scale and not screen.is_empirical:
            steps += moves.curves_in(name, draft, table)
    scores = [
        score
        for score in predicted(screen, steps, draft)
        if (score.criterion < parent.criterion or score.lenient < parent.lenient or draft == screen.original)
        and screen.writer.formula(score.draft)
    ]
    chosen = [*sorted(scores, key=by_criterion)[:FITTED_PER_DRAFT], *frontier(scores)]
    chosen += sorted(scores, key=by_lenient)[:1]
    chosen += frontier(score for score in scores if score.draft.is_plain(screen.original))
    chosen = [score for score in chosen if score.criterion < parent.criterion or not score.draft.is_nonlinear]
    drafts = [_retuned(screen, child) for child in dict.fromkeys(score.draft for score in chosen)]
    grouped = [factor for factor in screen.factors if screen.may_differ_by(factor, parent)]
    return _fitted(screen, [*drafts, *moves.widened_curves(bent, grouped, draft)])


def _is_bent(fit: Fitted, column: Column) -> bool:
    """Whether the residuals' means over stretches of a column differ, or only a spline has evened them."""
    if fit.draft.has_spline(column.name):
        return True
    plane, axis = fit.plane, Axis.ranked(column.name, column.values)
    for count in (3, 5, 8, 16, 32, 64):
        cells = np.unique(axis.cells(count), return_inverse=True)[1]
        sums = np.bincount(cells, plane.root_weights * plane.residuals)
        chi_square = (sums**2 / np.bincount(cells, plane.root_weights**2)).sum() / (plane.residuals**2).mean()
        freedom = max(len(sums) - 2, 1)
        if chi_square > freedom + BENT * np.sqrt(2 * freedom):
            return True
    return False


def _retuned(screen: Screen, draft: Draft) -> Draft:
    """The draft with its earlier knots and rates tuned again, since the last step may have moved them."""
    if draft.is_nonlinear or not any(repair.values for repair in draft.repairs[:-1]):
        return draft
    for repair in [repair for repair in draft.repairs if repair.values] * 2:
        for score in predicted(screen, [(draft.minus(repair), repair)], draft):
            tuned = score.draft.repairs[-1]
            draft = replace(draft, repairs=tuple(tuned if old == tuned else old for old in draft.repairs))
    return draft


def predicted(screen: Screen, steps: Iterable[moves.Move], near: Draft) -> list[Score]:
    """The scores of some steps by projection, without fitting them."""
    scores, last, base = [], None, None
    for draft, repair in steps:
        if draft is not last:
            last, base = draft, screen.base(draft, near)
        if base and repair not in draft.repairs and (score := screen.predict(base, repair)):
            scores.append(score)
    return scores


def _fitted(screen: Screen, drafts: Iterable[Draft]) -> list[Fitted]:
    return sorted(filter(None, map(screen.fit, drafts)), key=by_criterion)
