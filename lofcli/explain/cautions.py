"""Warnings about how far a verdict can be trusted. Each names a remedy."""

from collections.abc import Iterator
from math import ceil, sqrt

import numpy as np

from lofcli.analysis.fit_model import Sample
from lofcli.analysis.weigh_evidence import Evidence, Finding
from lofcli.arrays import Floats, Ints
from lofcli.engine.statistic.pvalues import is_at_floor, is_significant
from lofcli.errors import Notice
from lofcli.explain.how_much import Departure
from lofcli.limits import MAX_DRAWS

NEAR_ALPHA, TOO_FEW_DRAWS = "p_near_alpha", "boot_too_small"
SERIAL_Z = 3.0
# Entries of the sign-flipped copies that show what smoothing alone does to the correlation.
REFERENCE_ENTRIES = 2**20
DOMINANT_SHARE = 0.4


def advise(sample: Sample, evidence: Evidence, departure: Departure) -> Iterator[Notice]:
    yield from _about_resolution(sample, evidence)
    yield from _about_order(sample, evidence)
    yield from _about_one_row(sample, evidence, departure)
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
    return [Notice(TOO_FEW_DRAWS, message)]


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
    return [Notice(NEAR_ALPHA, message)]


def _about_resolution(sample: Sample, evidence: Evidence) -> Iterator[Notice]:
    settings = evidence.plan.settings
    if settings.boot == 0:
        yield Notice(
            "normal_p_value",
            "With --boot 0 the verdict rests on the asymptotic normal p-value, which rejects true models too "
            "often. Leave --boot out for a verdict with the stated error rate.",
        )
    free = len(sample.table) - sample.fit.tangent.shape[1]
    # The signs can fall in only about 2^free ways, and each view needs several of them beyond its own.
    if len(evidence.views) * 0.5 ** (free - 2) > settings.alpha:
        yield Notice(
            "small_sample",
            f"{len(sample.table)} rows leave {free} degrees of freedom, too few to reach alpha = "
            f"{settings.alpha:g} reliably: not rejecting says little. Add data.",
        )


def _about_order(sample: Sample, evidence: Evidence) -> Iterator[Notice]:
    rows = sample.table.rows
    slots = np.full(rows.max() + 1, -1)
    slots[rows] = np.arange(len(rows))
    in_file_order = slots[slots >= 0]
    residuals = evidence.scaled.fit.residuals[in_file_order]
    if abs(_lag_z(residuals)) < SERIAL_Z or _is_sorted_by_response(sample, in_file_order):
        return
    # In a file sorted by a covariate, misfit looks like correlation: judge what smoothing leaves.
    finding = max(evidence.strongest.best, evidence.views[0].best, key=lambda f: _least_explained(f).max())
    steps = [(finding.ladder.smoother, int(_least_explained(finding).argmax()))]
    # Cosines follow a steep bend badly at its ends, so the polynomial trend comes off first.
    steps[:0] = [(view.best.ladder.smoother, -1) for view in evidence.views if view.name == "trend"]

    def unexplained(block: Floats) -> Floats:
        for smoother, level in steps:
            neighbours, leverages = smoother.smooth(level, block)
            block = block * (1 - leverages[:, None]) - neighbours
        return block

    remainder = unexplained(evidence.scaled.fit.residuals[:, None])
    copies = int(np.clip(REFERENCE_ENTRIES // len(rows), 1, 32))
    flipped = unexplained(np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), copies)) * remainder)
    expected = np.mean([_lag_z(copy) for copy in flipped[in_file_order].T])
    if abs(_lag_z(remainder[in_file_order, 0]) - expected) > SERIAL_Z * sqrt(1 + 1 / copies):
        yield Notice(
            "serial_correlation",
            "The residuals are serially correlated in file order (lag-1 correlation "
            f"{residuals[1:] @ residuals[:-1] / (residuals @ residuals):.2f}). The test assumes independent "
            "errors, and may reject a true model. "
            "Add the lagged response or the missing trend, or thin the rows.",
        )


def _least_explained(finding: Finding) -> Floats:
    """T_h less one deviation: a lighter penalty than the test's, so that less misfit is left over."""
    return finding.levels.t - finding.levels.deviations.sd


def _lag_z(series: Floats) -> float:
    """Standard normal for independent terms, whatever their variances."""
    products = series[1:] * series[:-1]
    return float(products.sum() / (sqrt(products @ products) or 1.0))


def _is_sorted_by_response(sample: Sample, order: Ints) -> bool:
    """Such an order lines the residuals up by itself."""

    def is_sorted(values: Floats | Ints) -> bool:
        return bool(np.ptp(np.sign(np.diff(values[order]))) < 2)

    return is_sorted(sample.problem.response) and not any(is_sorted(axis.codes) for axis in sample.covariates)


def _about_one_row(sample: Sample, evidence: Evidence, departure: Departure) -> Iterator[Notice]:
    squares, t = evidence.scaled.fit.residuals**2, evidence.strongest.best.t
    row = int(departure.contributions.argmax())
    is_rejected = is_significant(evidence.p_value, evidence.plan.settings.alpha)
    if is_rejected and len(squares) >= 20 and departure.contributions[row] > DOMINANT_SHARE * t > 0:
        effect = "dominates the statistic"
    elif squares.max() > np.clip(14 / len(squares), 1 / 3, 0.85) * squares.sum():
        row = int(squares.argmax())
        effect = f"holds {squares[row] / squares.sum():.0%} of the squared residuals, and dominates the test"
    else:
        return
    yield Notice(
        "dominant_row",
        f"One row {effect}: {sample.table.describe_rows(np.array([row]))}. "
        "Check it, and run again without it.",
    )
