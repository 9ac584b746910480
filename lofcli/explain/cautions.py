"""Warnings about how far a verdict can be trusted. Each names a remedy."""

from collections.abc import Iterator
from math import ceil, sqrt

import numpy as np

from lofcli.analysis.pilot_sample import ShownRows
from lofcli.analysis.weigh_evidence import CombinedEvidence, Evidence
from lofcli.engine.draws.clustered import SIGNS_FROM_CLUSTERS
from lofcli.engine.statistic.pvalues import is_at_floor, is_significant
from lofcli.errors import Notice
from lofcli.explain.residual_totals import OneRow, ResidualTotals
from lofcli.formula.syntax import quote
from lofcli.limits import MAX_DRAWS
from lofcli.result import Errors, WildRow

# Round rules of thumb: the rows for a usable autocorrelation, and the events for a test with some power.
SERIAL_ROWS, FEW_EVENTS = 50, 10
# Rows times 1 − persistence is about the number of independent stretches, which must not be a handful.
FEWEST_SWINGS = 10
# A pair's term is split between its two rows, so one row can hold little more than half of T_h.
DOMINANT_SHARE = 0.4


class TooFewDraws(Notice):
    """The warning that nothing can be rejected. A family of tests replaces it with its own."""


class NearAlpha(Notice):
    """The warning that another seed could change the verdict. A family of tests replaces it with its own."""


def advise(shown: ShownRows, evidence: CombinedEvidence) -> Iterator[Notice]:
    """The warnings about one test."""
    if evidence.plan.settings.boot == 0:
        yield Notice(
            "normal_p_value",
            "With --boot 0 the verdict rests on the asymptotic normal p-value, which rejects true models too "
            "often. Leave --boot out for a verdict with the stated error rate.",
        )
    if isinstance(evidence, Evidence):
        yield from _about_few_signs(evidence)
    yield from _about_errors(shown, evidence)
    if failed := evidence.refits_failed:
        yield Notice(
            "refits_failed",
            f"{failed:,} of {evidence.plan.settings.boot:,} bootstrap refits did not converge, and their "
            "linear approximation was used. The data may barely determine the model: set --bounds, or "
            "simplify it.",
        )


def too_few_draws(boot: int, alpha: float, tests: int = 1, kind: str = "") -> list[Notice]:
    """A warning if the smallest bootstrap p-value, adjusted for this many tests, is above alpha."""
    if boot == 0 or is_significant(tests / (boot + 1), alpha):
        return []
    needed = ceil(tests / alpha - 1 - 1e-9)
    remedy = f"Use --boot {needed} or more." if needed <= MAX_DRAWS else "Raise --alpha."
    among = f" among {tests:,} {kind}" if tests > 1 else ""
    message = f"With {boot:,} draws nothing can be rejected at alpha = {alpha:g}{among}. {remedy}"
    return [TooFewDraws("boot_too_small", message)]


def near_alpha(p_value: float, boot: int, alpha: float, tests: int = 1) -> list[Notice]:
    """A warning if a p-value that was multiplied by `tests` is within two standard errors of alpha."""
    level, raw = alpha / tests, p_value / tests
    if boot == 0 or too_few_draws(boot, level) or abs(raw - level) > 2 * sqrt(level * (1 - level) / boot):
        return []
    # At the floor the normal approximation is poor, and the exact chance is simple.
    if is_at_floor(raw, boot) and (1 - level) ** boot < 0.025:
        return []
    message = (
        f"The p-value, {p_value:.3g}, is within Monte Carlo error of alpha = {alpha:g}, so another seed "
        f"could change the verdict. Use more draws, such as --boot {min(10 * (boot + 1) - 1, MAX_DRAWS)}."
    )
    return [NearAlpha("p_near_alpha", message)]


def _about_few_signs(evidence: Evidence) -> Iterator[Notice]:
    """Warn if the wild bootstrap of so few rows cannot reach alpha."""
    settings, (rows, rank) = evidence.plan.settings, evidence.scaled.fit.jacobian_basis.shape
    free = rows - rank
    # The signs can fall in only about 2^free ways, and each view needs several of them beyond its own.
    if evidence.assumption.error_model is None and len(evidence.views) * 0.5 ** (free - 2) > settings.alpha:
        yield Notice(
            "small_sample",
            f"{rows} rows leave {free} degrees of freedom, too few to reach alpha = "
            f"{settings.alpha:g} reliably: not rejecting says little. Add data.",
        )


def _about_errors(shown: ShownRows, evidence: CombinedEvidence) -> Iterator[Notice]:
    """Warn where the errors' model leaves the test with little power or a rough p-value."""
    errors, rows, outcome = evidence.errors, shown.totals.rows, shown.outcome
    is_passed = not is_significant(evidence.p_value, evidence.plan.settings.alpha)
    if evidence.plan.settings.noise != "auto" and errors.noise is None:
        message = "--noise is for tables too small to show how the spread varies, and has no effect here."
        yield Notice("option_unused", f"{message} Leave it out.")
    rarer = int(min(shown.totals.events, rows - shown.totals.events))
    if is_passed and outcome.is_binary and rarer < FEW_EVENTS:
        message = f"The rarer outcome occurs in only {rarer} of the rows: not rejecting says little."
        yield Notice("small_sample", f"{message} Add data.")
    yield from _about_dispersion(shown, evidence)
    most = max((way.clusters for way in errors.ways), default=SIGNS_FROM_CLUSTERS)
    if is_passed and errors.model != "serial" and not errors.noise and most < SIGNS_FROM_CLUSTERS:
        unit, remedy = "clusters", "Add clusters."
        if errors.model == "spatial":
            unit, remedy = "blocks", "Add places, or let --on name only columns that do not follow the map."
        yield Notice(
            "small_sample",
            f"With {most} {unit}, only a misfit that nearly all of them share can be found: not rejecting "
            f"says little. {remedy}",
        )
    if not is_passed and evidence.plan.settings.space and not shown.totals.rank:
        yield Notice(
            "spatial_level",
            "Errors that are correlated across much of the map shift its overall level, which the blocks "
            "cannot fully allow for, so this p-value may be too small. To set the level aside, use "
            "lofcli test with a formula such as 'y ~ offset(predicted)', and name the features with --on.",
        )
    if errors.persistence is None:
        return
    if errors.waves:
        yield _about_waves(errors, str(evidence.plan.settings.time), shown)
    if rows < SERIAL_ROWS:
        yield Notice(
            "small_sample",
            f"{rows} rows are few to estimate a serial correlation from, so the p-value is rough. Add data.",
        )
    elif rows * (1 - errors.persistence) < FEWEST_SWINGS:
        yield Notice(
            "persistent_errors",
            "The errors wander almost like a random walk, or the misfit is rough enough to look so. The "
            "p-value is then unreliable either way. Model the changes from one time to the next instead.",
        )
    elif is_passed and errors.is_blind:
        yield Notice(
            "persistent_errors",
            "The errors stay correlated for so long that the test would miss a bend as large as all the "
            "residuals: not rejecting says little. Add a longer series, or model the changes from one time "
            "to the next.",
        )


def _about_waves(errors: Errors, time: str, shown: ShownRows) -> Notice:
    """The warning about the largest fixed wave, with the terms that would take it up."""
    wave, column = errors.waves[0], shown.table.columns.get(time)
    period, remedy = f"{wave.period:.10g} steps", "Add a term for the season to the model."
    if column is not None and column.kind != "factor":
        period = f"{wave.period:.10g} {'days' if column.kind == 'time' else f'in {time}'}"
        angle = f"2*pi*{quote(time)}/{wave.period:.10g}".removesuffix("/1")
        remedy = f"The terms sin({angle}) and cos({angle}) would take it up."
    effect = "" if errors.are_waves_misfit else " No covariate shows it, so the test sets it aside."
    return Notice(
        "seasonal_wave",
        f"The residuals have a fixed wave with a period of {period}, which is {wave.share:.0%} of their "
        f"squares.{effect} {remedy}",
    )


def _about_dispersion(shown: ShownRows, evidence: CombinedEvidence) -> Iterator[Notice]:
    """Warn of overdispersion that is both beyond chance and large enough to matter."""
    if evidence.plan.settings.is_quasi:
        return
    outcome, squares = shown.outcome, shown.fit.residuals**2
    if outcome.family.name not in ("poisson", "binomial") or outcome.is_binary or not len(shown.fit.theta):
        return
    free = shown.totals.free
    if shown.totals.dispersion > max(1 + 3 * sqrt(2 / free), 1 + 2 * squares.std() / sqrt(free), 1.2):
        effect = "The test allows for that"
        if evidence.errors.model in ("independent", "normal"):
            effect += f", but the standard errors are {sqrt(shown.totals.dispersion):.2g} times too small"
            effect += f". --family quasi{outcome.family.name} corrects them"
        remedy = " For better estimates use --family negbin." if outcome.family.name == "poisson" else ""
        yield Notice(
            "overdispersion",
            f"The variance about the fit is {shown.totals.dispersion:.3g} times what --family "
            f"{outcome.family.name} implies (overdispersion). {effect}.{remedy}",
        )


def find_wild_row(
    shown: ShownRows, evidence: CombinedEvidence, totals: ResidualTotals
) -> tuple[WildRow | None, list[Notice]]:
    """The row that dominates the sum of squares or the statistic, if one does, with its warning."""
    found, share = totals.largest, totals.largest.tested_square / totals.tested_squares
    if not shown.outcome.is_binary and share > np.clip(14 / shown.totals.rows, 1 / 3, 0.85):
        effect = f"holds {share:.0%} of the squared residuals, and dominates the test"
    elif isinstance(evidence, Evidence) and (row := _row_behind_rejection(evidence)) is not None:
        found = OneRow.at(row, shown.table, shown.outcome, evidence.scaled.fit.residuals)
        effect = "dominates the statistic"
    else:
        return None, []
    where = found.table.describe_rows(np.array([0]))
    warning = Notice("dominant_row", f"One row {effect}: {where}. Check it, and run again without it.")
    return WildRow(row=int(found.table.rows[0]), residual=found.residual, where=where), [warning]


def _row_behind_rejection(evidence: Evidence) -> int | None:
    residuals, finding = evidence.scaled.fit.residuals, evidence.strongest.best
    if len(residuals) < 20 or not is_significant(evidence.p_value, evidence.plan.settings.alpha):
        return None
    terms = residuals * finding.ladder.smoother.smooth(finding.level, residuals[:, None])[0][:, 0]
    return int(terms.argmax()) if terms.max() > DOMINANT_SHARE * terms.sum() > 0 else None
