"""--compare: the other tests, on the same multipliers."""

from collections.abc import Callable

import numpy as np

from lofcli.analysis.evidence import Evidence
from lofcli.analysis.gathering import resampled
from lofcli.analysis.sample import Sample
from lofcli.arrays import Floats
from lofcli.engine.axes import distinct_rows
from lofcli.engine.comparisons import Icm, NotApplicable, Stute, Zheng, pure_error, reset
from lofcli.engine.pvalues import bootstrap_p_value
from lofcli.engine.standardize import Scaled
from lofcli.engine.summary import Summary, summarise, tiles_of
from lofcli.execution import Executor
from lofcli.result import Comparison


def compare(
    sample: Sample, evidence: Evidence, executor: Executor
) -> tuple[dict[str, Comparison], dict[str, str]]:
    """The tests that ran, and the reason for each that did not. Zheng's and later ones use the user's fit."""
    settings, axes = evidence.plan.settings, sample.axes
    own = Scaled.of(sample.problem, sample.fit)
    done: dict[str, Comparison] = {}
    skipped: dict[str, str] = {}

    for name, statistics in evidence.rivals.items():
        if name != "min_p":
            done[name] = _calibrated(statistics)
        elif settings.boot:
            done[name] = Comparison(min(map(bootstrap_p_value, statistics)), bootstrap_p_value(statistics))
        else:
            skipped[name] = "it needs the bootstrap"

    builders: dict[str, Callable[[], Summary]] = {
        "zheng": lambda: Zheng(axes),
        "icm": lambda: Icm(axes),
        "stute": lambda: Stute(axes, own.fit.fitted),
    }
    summaries = {}
    for name, build in builders.items():
        try:
            summaries[name] = build()
        except NotApplicable as reason:
            skipped[name] = str(reason)
    values = summarise(list(summaries.values()), tiles_of(own.fit.residuals[:, None]), 1)
    if summaries and settings.boot:
        draws = resampled(list(summaries.values()), own, settings, executor, "Other tests")
        values = [np.concatenate(pair) for pair in zip(values, draws, strict=True)]
    for name, statistics in zip(summaries, values, strict=True):
        done[name] = _calibrated(statistics, 1.0 if name == "zheng" else own.unit)

    classical: dict[str, Callable[[], tuple[float, float]]] = {
        "reset": lambda: reset(own.fit, own.root_weights),
        "pure_error": lambda: pure_error(
            own.fit, own.root_weights, distinct_rows(sample.covariates, len(sample.table))
        ),
    }
    for name, test in classical.items():
        try:
            done[name] = Comparison(*test())
        except NotApplicable as reason:
            skipped[name] = str(reason)
    return done, skipped


def _calibrated(statistics: Floats, unit: float = 1.0) -> Comparison:
    return Comparison(
        float(statistics[0]) * unit, bootstrap_p_value(statistics) if len(statistics) > 1 else None
    )
