"""--compare: other lack-of-fit tests, calibrated on the same bootstrap multipliers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.own_fit import own_draws
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats
from lofcli.engine.axes import distinct_rows
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.engine.statistic.comparisons import (
    F_TESTS,
    FOR_YES_OR_NO,
    Icm,
    NotApplicable,
    Stute,
    Zheng,
    hosmer_lemeshow,
    le_cessie,
    mandel,
    pure_error,
    reset,
)
from lofcli.engine.statistic.pvalues import bootstrap_p_value
from lofcli.engine.statistic.searches import Escanciano, LavergnePatilea, OrderSelection
from lofcli.engine.summary import Summary, summarise, tiles_of
from lofcli.result import Comparison
from lofcli.workers.executors import Executor

# These statistics have no unit, so they are not scaled back to the response's.
STUDENTIZED = ("zheng", "order_selection")


def compare(
    model: FittedModel, evidence: Evidence, executor: Executor
) -> tuple[dict[str, Comparison], dict[str, str]]:
    """The tests that ran, and the reason for each that did not. Zheng's and later ones use the user's fit."""
    settings, axes = evidence.plan.settings, model.axes
    own = Scaled.of(model.problem, model.fit)
    done: dict[str, Comparison] = {}
    skipped: dict[str, str] = {}

    for name, statistics in evidence.rivals.items():
        if name != "min_p":
            done[name] = _calibrated(statistics)
        elif settings.boot:
            done[name] = Comparison(min(map(bootstrap_p_value, statistics)), bootstrap_p_value(statistics))
        else:
            skipped[name] = "it needs the bootstrap"

    source, space = evidence.procedure.resampler, evidence.assumption.residual_space
    if evidence.assumption.error_model is None:
        source = own_draws(own, evidence)
        space = ResidualSpace(own.fit.jacobian_basis, own.root_weights, None, own.fit.effects)
    summaries: dict[str, Summary] = _applicable(
        skipped,
        zheng=lambda: Zheng(axes),
        icm=lambda: Icm(axes),
        stute=lambda: Stute(axes, own.fit.fitted),
        escanciano=lambda: Escanciano(axes),
        lavergne_patilea=lambda: LavergnePatilea(axes),
        order_selection=lambda: OrderSelection(axes, space),
    )
    tested = source.error_model.tested(source.fit.residuals[:, None])
    values = summarise(list(summaries.values()), tiles_of(tested), 1)
    if summaries and settings.boot:
        draws, _ = source.summarise(list(summaries.values()), settings.boot, executor, "Other tests", False)
        values = [np.concatenate(pair) for pair in zip(values, draws, strict=True)]
    for name, statistics in zip(summaries, values, strict=True):
        done[name] = _calibrated(
            statistics, 1.0 if name in STUDENTIZED or evidence.assumption.error_model else own.unit
        )

    outcome = model.outcome
    if evidence.errors.model not in ("independent", "normal"):
        names = (*F_TESTS, *FOR_YES_OR_NO) if outcome.is_binary else F_TESTS
        return done, skipped | dict.fromkeys(names, "it assumes independent errors")
    if outcome.is_binary:
        classical = _applicable(
            skipped,
            hosmer_lemeshow=lambda: Comparison(*hosmer_lemeshow(outcome, model.fit)),
            le_cessie=lambda: Comparison(*le_cessie(outcome, model.fit)),
        )
        return done | classical, skipped | dict.fromkeys(F_TESTS, "it assumes normal errors")
    if model.fit.effects is not None:
        return done, skipped | dict.fromkeys(F_TESTS, "it does not allow for absorbed effects")
    cells = distinct_rows(model.covariates, len(model.table))
    classical = _applicable(
        skipped,
        mandel=lambda: Comparison(*mandel(own.fit, own.root_weights, axes)),
        reset=lambda: Comparison(*reset(own.fit, own.root_weights)),
        pure_error=lambda: Comparison(*pure_error(own.fit, own.root_weights, cells)),
    )
    return done | classical, skipped


def _applicable(skipped: dict[str, str], **tests: Callable[[], Any]) -> dict[str, Any]:
    """Run each test, and record in `skipped` why any does not apply."""
    found = {}
    for name, test in tests.items():
        try:
            found[name] = test()
        except NotApplicable as reason:
            skipped[name] = str(reason)
    return found


def _calibrated(statistics: Floats, unit: float = 1.0) -> Comparison:
    return Comparison(
        float(statistics[0]) * unit, bootstrap_p_value(statistics) if len(statistics) > 1 else None
    )
