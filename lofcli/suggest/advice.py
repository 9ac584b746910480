"""Advice after a rejection: plain changes for the misfit's leading terms, each refitted to find its gain."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.analysis.request import Request
from lofcli.arrays import Ints
from lofcli.data.table import Table
from lofcli.errors import LofError
from lofcli.formula.syntax import Node
from lofcli.large.passes import Passes
from lofcli.large.pilot import draw_pilot_sample
from lofcli.result import Result
from lofcli.result.suggestion import Advice
from lofcli.suggest import moves, shapes
from lofcli.suggest.drafts import Draft, Repair
from lofcli.suggest.gain import gain_of, on_scale_of
from lofcli.suggest.requests import options_of
from lofcli.suggest.rows import positions, without_extremes
from lofcli.suggest.screen import Fitted, Score, Screen
from lofcli.suggest.search import MOST, by_criterion, frontier, most_improved, predicted
from lofcli.suggest.subjects import subject_curves

# Every rejected run pays for advice, so it looks at few covariates and refits for few sets of them.
SUSPECTS, REFITTED, ADVISED = 4, 3, 2
# A change that removes less than this part of the misfit, or of the best change's gain, is a distraction.
TRIVIAL = 0.15
# The normal deviate that a gain must reach. About ten changes compete, so this is a level near 5% for all.
BEYOND_CHANCE = 2.6
# The gap in BIC that is usually called very strong evidence.
DECISIVE = 10.0


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A change that was refitted, and whose gain is more than chance."""

    fit: Fitted
    gain: float


@np.errstate(all="ignore")
def advise(request: Request, source: Table | Passes, result: Result) -> tuple[Advice, ...]:
    """Up to two changes, each to the user's own model, the largest gain first."""
    try:
        table, rows = _tried_rows(request, source, result)
        screen = Screen(request, rows, result, SUSPECTS, is_tested=False)
        trials = sorted(_trials(screen, table, result), key=lambda trial: -trial.gain)
        curves, start = subject_curves(screen), screen.fit(screen.original)
        # Most of its gain is the subjects' scatter and no misfit, so it is not held against the others.
        first = _refitted(screen, start, [curves.draft]) if curves and start else []
    except (LofError, np.linalg.LinAlgError):  # a sample of the rows may not bear the user's model
        return ()
    least = TRIVIAL * max([result.misfit.share, *(trial.gain for trial in trials)])
    advice = []
    for trial in [*first, *(trial for trial in trials if trial.gain >= least)][:ADVISED]:
        changed = screen.request_for(trial.fit.draft)
        advice.append(
            Advice(
                change=screen.writer.change(trial.fit.draft),
                formula=changed.spec.text,
                options=options_of(changed),
                gain=trial.gain,
                sample_rows=len(rows) if len(rows) < result.n else None,
            )
        )
    return tuple(advice)


def _tried_rows(request: Request, source: Table | Passes, result: Result) -> tuple[Table, Table]:
    """Rows that hold each column's extremes, and the rows to refit on. They differ for a large table."""
    if isinstance(source, Table):
        table = source.take(positions(source.rows, result.details.shown.rows))
    else:
        table = draw_pilot_sample(request, source)
    return table, table if len(table) == result.n else without_extremes(table)


def _trials(screen: Screen, table: Table, result: Result) -> Iterator[Trial]:
    """The simplest good change for each promising set of covariates, the scale and a curve's groups."""
    original, start, misfit = screen.original, screen.fit(screen.original), result.misfit
    if start is None:
        return
    scores: dict[frozenset[str], list[Score]] = {}
    for score in sorted(predicted(screen, _plain_moves(screen, table), original), key=by_criterion):
        repair = score.draft.repairs[-1]
        # A move may come with a lower term, such as a code as a factor, and must not take its credit.
        base = screen.fit(score.draft.minus(repair))
        if base is None or not base.draft.repairs or base not in most_improved([base, score], start):
            scores.setdefault(repair.columns.union(*(n.columns for n in repair.by)), []).append(score)
    found = {
        columns: _refitted(screen, start, [frontier(most_improved(scores[columns], start))[0].draft])
        for columns in list(scores)[:REFITTED]
    }
    for term in misfit.terms[:ADVISED]:
        trials = found.setdefault(frozenset(term.along), [])
        # Splines load a slow library, so one is tried only where simpler shapes leave much of a term.
        is_left = term.share > TRIVIAL * misfit.share and all(t.gain < MOST * term.share for t in trials)
        if len(term.along) == 1 and term.along[0] in screen.numeric and is_left:
            splines = moves.splines_in(term.along[0], original, table)
            trials += _refitted(
                screen, start, [b.plus(r) for b, r in splines if r.shape in shapes.PLAIN][-1:]
            )
    for trials in found.values():
        yield from _simplest(trials)
    if frozenset() in found or len(screen.request.covariates) == 1:
        scaled = [d for d in moves.other_scales(original, table, screen.outcome) if d.is_plain(original)]
        logged = [moves.log_log(draft, table, screen.codes) for draft in scaled]
        yield from _simplest(_refitted(screen, start, [*scaled, *logged]))
    for name, periods in screen.periods.items():
        wave = Repair(shapes.WAVE, (Node("name", name),), values=periods[:1])
        yield from _refitted(screen, start, [original.plus(wave)])
    if original.is_nonlinear:
        groups = [factor for factor in screen.factors if screen.may_differ_by(factor, start)]
        yield from _simplest(_refitted(screen, start, moves.widened_curves((), groups[:1], original)))


def _plain_moves(screen: Screen, table: Table) -> Iterator[moves.Move]:
    """The everyday changes that projection can score."""
    draft = screen.original
    yield from moves.combinations_of(screen.numeric, screen.factors, draft)
    for name in screen.numeric:
        yield from moves.powers_in(name, draft, table)
        yield from moves.logarithm_of(name, draft, table)


def _refitted(screen: Screen, start: Fitted, drafts: Sequence[Draft]) -> list[Trial]:
    """Fit the drafts, and keep those whose gain over the user's model, `start`, is more than chance."""
    own, order = screen.outcome, positions(screen.table.rows, screen.model.table.rows)
    trials = []
    for fit in filter(None, map(screen.fit, drafts)):
        mean = on_scale_of(screen.original.left, fit.draft.left, fit.mean[order])
        if mean is None:
            continue
        before, after = own.observed - own.mean, own.observed - mean
        gain, added = gain_of(before, after, own.prior), fit.parameters - start.parameters
        # By chance alone, the cut in the sum of squares is a chi-square in the added parameters, times the
        # errors' variance along the change. That is estimated by HC3, which discounts a row that fits itself.
        scores = own.weights * (before - after) * after / (1 - fit.leverages[order]).clip(1e-3)
        sums = np.bincount(_independent_groups(screen), scores) / (own.weights @ before**2)
        deviate = np.sqrt(2) * gain / np.linalg.norm(sums) - np.sqrt(2 * max(added, 1) - 1)  # Fisher's
        # Where a response needs logging, a few rows hold most of the squares, so the likelihood decides.
        is_likelier = fit.draft.left != screen.original.left and fit.criterion < start.criterion - DECISIVE
        if deviate > BEYOND_CHANCE or is_likelier:
            trials.append(Trial(fit=fit, gain=gain))
    return trials


def _independent_groups(screen: Screen) -> Ints:
    """A label for each row of the user's fit: its cluster, its stretch of √n rows in time, or its own."""
    model, n = screen.model, len(screen.table)
    if model.clusters is not None:
        return model.clusters.partition.codes
    return np.arange(n) if model.timeline is None else np.argsort(model.timeline.order) // math.isqrt(n)


def _simplest(trials: Sequence[Trial]) -> list[Trial]:
    """The trial with the fewest parameters among those with most of the best gain, if there is any."""
    good = [trial for trial in trials if trial.gain >= MOST * max(other.gain for other in trials)]
    return sorted(good, key=lambda trial: (trial.fit.parameters, -trial.gain))[:1]
