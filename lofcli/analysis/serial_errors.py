"""Fit the model of errors that are correlated along --time, and say what it found."""

from dataclasses import replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.data.table import Column
from lofcli.engine.axes import Axis
from lofcli.engine.draws.clustered import SIGNS_FROM_CLUSTERS, Clustered
from lofcli.engine.draws.seasons import Seasons, find_seasons
from lofcli.engine.draws.serial import Serial
from lofcli.engine.fit.standardize import Scaled
from lofcli.engine.smoothers.residual_space import ResidualSpace
from lofcli.errors import LofError
from lofcli.options.settings import Settings
from lofcli.result.model import Errors, Wave

# A round floor on the successive pairs for an autocorrelation.
FEWEST_STEPS = 10
# Smooth terms per covariate that are removed before the autoregression is fitted. More would absorb real
# correlation, and fewer would let a bend pass for it.
SERIAL_BENDS = 3
# A test of one direction at 5% finds a noncentrality below this less than four times in five.
VISIBLE = 8.0
# In cycles over the whole series. A wave that drifts this much loses 3% of its squares.
DRIFT = 0.1
# A wave counts as a harmonic of one whose period is up to this many times as long.
HARMONICS = 6
DAYS_IN_YEAR = 365.25


def serial_errors(
    settings: Settings, model: FittedModel, scaled: Scaled, summary: Errors
) -> tuple[Serial, Errors]:
    """The fitted error model, and the `summary` with its figures. A series that is too short is refused."""
    timeline, fit, clusters = model.timeline, scaled.fit, model.cluster_partition
    assert timeline is not None
    space = ResidualSpace(fit.jacobian_basis, scaled.root_weights, None, fit.effects)
    has_panel = clusters is not None and clusters.size >= SIGNS_FROM_CLUSTERS
    if not has_panel and (steps := min(int(timeline.pairs(1)[0]), space.free)) < FEWEST_STEPS:
        raise LofError(
            f"There are too few rows to estimate a correlation along {settings.time}: it takes at least "
            f"{len(model.table) + FEWEST_STEPS - steps:,}, in unbroken runs. Add data, or leave --time out."
        )
    panel = Clustered.of(fit, clusters, settings.seed) if clusters and has_panel else None
    axes = sorted(model.axes, key=lambda axis: axis.name)
    flexible = space.with_powers(axes, SERIAL_BENDS, max(space.free // 8, 1))
    seasons = Seasons() if panel else find_seasons(timeline, fit.residuals, flexible, scaled.root_weights)
    serial = Serial.of(fit, flexible, timeline, seasons=seasons, axes=axes, seed=settings.seed, panel=panel)
    summary = replace(summary, model="serial", order=serial.factors[-1].order)
    if panel is not None:
        return serial, summary  # Its draws and standard errors rest on its clusters.
    own = model.problem.weighted(serial.waves.T / scaled.root_weights)
    shares = np.minimum(np.sum(own**2, axis=1) / model.fit.rss, 1.0)
    periods = [_rounded(period, float(np.ptp(timeline.times))) for period in serial.seasons.periods]
    waves = sorted(map(Wave, periods, shares.tolist()), key=lambda wave: -wave.share)
    bends = flexible[:, fit.jacobian_basis.shape[1] :] * fit.rss**0.5
    return serial, replace(
        summary,
        season=serial.seasons.lag,
        waves=tuple(waves),
        are_waves_misfit=serial.are_waves_misfit,
        is_blind=bool((serial.visibility(bends) < VISIBLE).any()),
        persistence=serial.persistence,
    )


def _rounded(period: float, span: float) -> float:
    """The period as a year of days, or in as few digits as keep the wave in step over the series."""
    candidates = [DAYS_IN_YEAR, *(float(f"{period:.{digits}g}") for digits in range(1, 18))]
    return next(short for short in candidates if abs(span / short - span / period) <= DRIFT)


def with_season(model: FittedModel, errors: Errors, time: str | None) -> FittedModel:
    """The model with the place in a fixed wave as a further axis, if that wave is misfit.

    No spline in time would resolve the wave, whereas the explanation and the pictures can follow this axis.
    """
    if not (model.timeline and errors.waves and errors.are_waves_misfit):
        return model
    largest = errors.waves[0].period
    # The largest wave may be a harmonic of the season.
    multiples = ((wave.period / largest, wave.period) for wave in errors.waves)
    period = max(
        own for times, own in multiples if abs(times - np.clip(round(times), 1, HARMONICS)) < 0.01 * times
    )
    # To a hundredth of a step, so that the same month of each year has one value.
    digits = 2 - int(np.floor(np.log10(model.timeline.step)))
    places = np.round(np.round(model.timeline.times % period, digits) % period, digits)
    column = Column(f"{time} mod {period:.10g}", places)
    if time not in model.table.columns:  # several columns count steps, of which January is the first
        column = Column(f"step of {period:.10g}", places := places + 1)
    if column.name in model.table.columns or (axis := Axis.ranked(column.name, places)).size < 2:
        return model
    table = replace(model.table, columns={**model.table.columns, column.name: column})
    return replace(model, table=table, axes=(*model.axes, axis))
