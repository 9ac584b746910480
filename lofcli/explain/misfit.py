"""A result's `misfit`: how much, what is at fault and where, all read off one estimate of the departure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.weigh_evidence import CombinedEvidence
from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.departure.basis import Block
from lofcli.departure.estimate import Departure, estimate_departure
from lofcli.departure.rows import Rows
from lofcli.departure.slices import Slice, find_slices
from lofcli.engine.axes import FITTED
from lofcli.engine.fit.families import Family
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.explain.calibration import calibration_slope
from lofcli.explain.diagnostics import Diagnostics
from lofcli.explain.meaning_of_h import ridge_of
from lofcli.explain.regions import region_of
from lofcli.result import Misfit, Region, Term

# The test's strongest ladders that are measured on all rows, in case a sample is too small to show them.
LEADS = 4


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """`along` names the columns of the leading term, with FITTED for the prediction."""

    misfit: Misfit
    departure: Departure
    along: tuple[str, ...]
    pieces: int
    factors: Mapping[str, bool]  # the columns that were looked along, and whether each is a factor
    describe: Callable[[Slice], Region]


def explain_misfit(diagnostics: Diagnostics, predicted: str | None, may_search: bool = True) -> Explanation:
    """Terms are searched for, and slices named, only if the test finds the misfit real."""
    shown, evidence, totals = diagnostics.sample, diagnostics.evidence, diagnostics.residual_totals
    alpha, outcome = evidence.plan.settings.alpha, shown.outcome
    is_real = may_search and is_significant(evidence.p_value, alpha)
    rows, total = diagnostics.plain_rows(is_real)
    factors = {FITTED if axis.name == predicted else axis.name: axis.is_factor for axis in shown.axes}
    # Absorbed effects put each level's errors into its fitted values.
    if not predicted and len(shown.covariates) > 1 and shown.problem.absorbed is None:
        factors[FITTED] = False
    departure = estimate_departure(
        rows,
        factors,
        is_real=is_real,
        alpha=alpha,
        crosses_prediction=bool(predicted) or not outcome.is_plain,
        leads=_leads(evidence, predicted, list(factors)),
        total=total,
    )
    columns = {**shown.table.columns, FITTED: Column(predicted or FITTED, outcome.mean)}
    ridge = ridge_of(evidence.strongest.best.ladder) if evidence.strongest.name == "ridges" else None
    if ridge:
        columns[ridge.name] = Column(ridge.name, ridge.at(diagnostics.shown_rows))
    describe = partial(region_of, columns=columns, family=outcome.family.name, is_audit=bool(predicted))
    terms = _terms(departure, shown, predicted)
    rms, low, high = (
        float(np.sqrt(min(share, 1.0) * totals.squares / totals.weight))
        for share in (departure.size, departure.low, departure.high)
    )
    misfit = Misfit(
        share=min(departure.size, 1.0),
        rms=rms,
        rms_low=min(low, rms),
        rms_high=high,
        terms=terms,
        along=terms[0].along if terms else tuple(axis.name for axis in shown.axes if len(shown.axes) == 1),
        covariates={
            a.name: min(sum((t.share for t in terms if a.name in t.along), 0.0), 1.0) for a in shown.axes
        },
        regions=tuple(map(describe, find_slices(departure, rows, alpha, total, ridge) if is_real else ())),
    )
    if predicted:
        misfit = replace(
            misfit,
            recalibration_share=min(departure.of_prediction, 1.0),
            bias=-totals.total / totals.weight,
            calibration_slope=calibration_slope(rows, outcome.family),
        )
    along = next(filter(None, [*departure.terms, *list(departure.pieces)[::-1]]), (next(iter(factors)),))
    return Explanation(
        misfit=misfit,
        departure=departure,
        along=along,
        pieces=departure.pieces.get(along, 1),
        factors=factors,
        describe=describe,
    )


def departure_at(departure: Departure, rows: Rows, family: Family) -> Floats:
    """The departure in each row, shrunk to its estimated size, and kept within the range of the mean."""
    values = departure.function.at(rows) * departure.shrinkage
    return np.asarray(np.clip(values, family.low - rows.mean, family.high - rows.mean))


def _leads(evidence: CombinedEvidence, predicted: str | None, names: list[str]) -> list[Block]:
    findings = sorted(
        (f for view in evidence.views for f in view.findings), key=lambda f: -round(f.statistic, 6)
    )
    leads = []
    for finding in findings:
        along = {FITTED if name == predicted else name for name in finding.ladder.along} or {FITTED}
        if len(along) <= 2 and along <= {*names}:
            # A wave needs about two straight pieces for each cosine or bin that resolves it.
            pieces = 2 ** int(np.ceil(np.log2(max((3 - len(along)) / finding.h, 1)) - 1e-9))
            leads.append(Block(tuple(name for name in names if name in along), pieces))
    return list(dict.fromkeys(leads))[:LEADS]


def _terms(departure: Departure, shown: ShownRows, predicted: str | None) -> tuple[Term, ...]:
    """The departure's terms under the names that the user knows, in the order of the columns."""
    names, shares = [axis.name for axis in shown.axes], dict[tuple[str, ...], float]()
    for along, share in departure.terms.items():
        own = [name for name in names if name in along]
        # Beside a link, a term times a function of the prediction is that term on another scale.
        if predicted and (not own or (FITTED in along and shown.outcome.is_plain)):
            own.append(predicted)
        key = tuple(own or names[: len(shown.covariates) == 1])
        shares[key] = shares.get(key, 0.0) + share / max(departure.size, 1.0)
    return tuple(Term(along, shares[along]) for along in sorted(shares, key=lambda along: -shares[along]))
