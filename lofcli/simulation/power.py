"""Size and power on a user's own design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt
from typing import Any, NamedTuple, get_args

import numpy as np

from lofcli.analysis import examine
from lofcli.analysis.fit_model import fit_model
from lofcli.analysis.model_errors import model_errors
from lofcli.analysis.request import Request
from lofcli.arrays import Floats
from lofcli.data.table import Table
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.multipliers import GROUP
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.fit.model import FITTED_EXACTLY, hc2_residuals
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.statistic.pvalues import is_significant
from lofcli.errors import LofError, Notice
from lofcli.explain.cautions import too_few_draws
from lofcli.explain.diagnostics import RowByRow
from lofcli.explain.misfit import explain_misfit
from lofcli.formula import evaluate_expression
from lofcli.formula.reading import warnings_about_bar
from lofcli.result import SCHEMA_VERSION, Errors, plain
from lofcli.result.tolerance import Answer
from lofcli.simulation.replication import replicate
from lofcli.tolerance import bound_misfit
from lofcli.verdict.single import rejects
from lofcli.workers.executors import Executor


@dataclass(frozen=True)
class Rate:
    """The rejection rate at one amplitude.

    `rms` is the size of what the model cannot absorb of the departure, in the response's units. With a
    tolerance, the last three fields are the rates of its outcomes.
    """

    amplitude: float
    rms: float
    reps: int
    failed: int
    rejection_rate: float
    std_error: float
    within: float | None = None
    undecided: float | None = None
    beyond: float | None = None


class _Verdict(NamedTuple):
    is_rejected: bool
    outcome: str | None  # of any tolerance


@dataclass(frozen=True)
class Power:
    """The result of a power simulation. `size` and `power` repeat the rates at amplitudes 0 and 1."""

    formula: str
    departure: str
    n: int
    alpha: float
    error_sd: float
    errors: Errors
    size: float
    power: float | None
    rates: tuple[Rate, ...]
    settings: dict[str, Any]
    warnings: tuple[Notice, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"schema_version": SCHEMA_VERSION, **plain(self)}


@dataclass(frozen=True, kw_only=True)
class _Design:
    """What a sample is simulated from.

    Its errors are `error_sd` times draws from `error_model`, from `pool`, or else from the normal law.
    """

    request: Request
    table: Table
    mean: Floats
    departure: Floats
    error_sd: Floats
    pool: Floats | None
    error_model: ErrorModel | None
    outcome: Outcome
    dispersion: float


def simulate_power(
    request: Request,
    table: Table,
    departure: str,
    amplitudes: Sequence[float],
    reps: int,
    sd: float | None,
    executor: Executor,
) -> Power:
    """Count rejections in samples from the fitted model plus each amplitude times the departure."""
    settings = request.settings
    model = fit_model(request, table.complete(table.columns))
    fit, shape = model.fit, evaluate_expression(departure, model.table)
    own = Scaled.of(model.problem, fit)
    unabsorbed = _rms(fit.unexplained(shape * own.root_weights) / own.root_weights)
    if unabsorbed <= 1e-9 * _rms(shape) and model.problem.is_linear:
        raise LofError(
            f"The model absorbs the departure {departure} exactly, so there is nothing to detect. "
            "Give a shape that the model lacks."
        )
    warnings = [*model.warnings, *settings.unused(), *too_few_draws(settings.boot, settings.alpha)]

    outcome = model.outcome
    warnings += warnings_about_bar(request.spec, model.table, outcome)
    if not outcome.is_plain and (sd is not None or model.clusters or model.timeline):
        raise LofError(
            "With --family or --link, responses are drawn independently from the family. "
            "Leave out --sd, --cluster, --time and wide absorbed effects."
        )
    assumption = model_errors(settings, model)[0]
    scaled, drawn = assumption.scaled, assumption.error_model
    error_sd, pool = 1 / scaled.root_weights, None
    if sd is not None:
        error_sd = sd / model.problem.full_root_weights
        drawn = None if assumption.summary.model == "normal" else drawn
    elif drawn is None:
        pool = _error_pool(scaled)
    if sd is None and is_significant(
        examine(request, model.table, executor.local())[1].p_value, settings.alpha
    ):
        message = (
            "The model does not fit these data, so its residuals overstate the errors and the power is "
            "understated. Give the errors' standard deviation with --sd."
        )
        warnings.append(Notice("model_rejected", message))

    design = _Design(
        request=request,
        table=model.table,
        mean=fit.fitted,
        departure=shape,
        error_sd=error_sd,
        pool=pool,
        error_model=drawn,
        outcome=outcome,
        dispersion=model.totals.dispersion,
    )
    verdicts = replicate(partial(_verdict, design), dict.fromkeys(sorted({0.0, *amplitudes}), reps), executor)
    rates = {a: _rate(a, abs(a) * unabsorbed, found) for a, found in verdicts.items()}
    if failed := sum(rate.failed for rate in rates.values()):
        message = (
            f"{failed:,} samples could not be tested, and are left out. Set --bounds, or simplify the model."
        )
        warnings.append(Notice("samples_failed", message))
    return Power(
        formula=request.spec.text,
        departure=departure,
        n=len(shape),
        alpha=settings.alpha,
        error_sd=_rms(error_sd),
        errors=assumption.summary,
        size=rates[0.0].rejection_rate,
        power=rates[1.0].rejection_rate if 1.0 in rates else None,
        rates=tuple(rates.values()),
        settings={**request.echo(settings), "reps": reps, "sd": sd},
        warnings=tuple(warnings),
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _error_pool(scaled: Scaled) -> Floats:
    """The standardized residuals, with mean 0 and variance 1."""
    fit = scaled.fit
    pool = hc2_residuals(fit.residuals, fit.leverages)[1 - fit.leverages > FITTED_EXACTLY]
    return np.asarray((pool - pool.mean()) / (pool.std() or 1.0))


def _verdict(design: _Design, amplitude: float, number: int) -> _Verdict | str:
    """The verdict on one sample, or why it could not be tested. Amplitudes share their errors."""
    settings, rows = design.request.settings, len(design.mean)
    rng = np.random.default_rng([settings.seed, number])
    errors = rng.normal(size=rows) if design.pool is None else rng.choice(design.pool, rows)
    if design.error_model is not None:
        errors = design.error_model.errors(range(GROUP * number, GROUP * (number + 1)))[:, 0]
    response = design.mean + amplitude * design.departure + design.error_sd * errors
    if not design.outcome.is_plain:
        with np.errstate(all="ignore"):
            truth = design.outcome.at(design.mean + amplitude * design.departure)
        if not np.isfinite(truth.mean).all():
            return "The departure takes the mean out of the family's range."
        response = truth.family.sample(rng, truth.mean, truth.weights, design.dispersion)
    request = design.request.changed(seed=int(rng.integers(2**63)))
    try:
        model, evidence = examine(request, design.table, Executor(), response)
        diagnostics, share, tolerance = RowByRow(request, model, evidence, Executor()), 0.0, None
        if settings.tolerance is not None:
            tolerance = bound_misfit(request, diagnostics, explain_misfit(diagnostics, None)).tolerance
        elif settings.min_misfit:
            share = explain_misfit(diagnostics, None).misfit.share
    except LofError as error:
        return str(error)
    is_rejected = rejects(evidence.p_value, share, tolerance, settings.to_dict())
    return _Verdict(is_rejected, tolerance.outcome if tolerance else None)


def _rate(amplitude: float, rms: float, verdicts: Sequence[_Verdict | str]) -> Rate:
    tested = [verdict for verdict in verdicts if isinstance(verdict, _Verdict)]
    if not tested:
        raise LofError(f"No sample with amplitude {amplitude:g} could be tested. {verdicts[0]}")
    rate = sum(verdict.is_rejected for verdict in tested) / len(tested)
    outcomes = [verdict.outcome for verdict in tested if verdict.outcome]
    rates = {name: outcomes.count(name) / len(outcomes) for name in get_args(Answer) if outcomes}
    error = sqrt(rate * (1 - rate) / len(tested))
    return Rate(
        amplitude,
        rms,
        reps=len(tested),
        failed=len(verdicts) - len(tested),
        rejection_rate=rate,
        std_error=error,
        **rates,
    )
