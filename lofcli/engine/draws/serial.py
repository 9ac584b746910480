"""Errors that follow an autoregression, whose order, seasons and coefficients are estimated from the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.axes import Axis
from lofcli.engine.draws.autoregression import MAX_ORDER, Autoregression, Timeline, beyond, innovations_of
from lofcli.engine.draws.base import ErrorModel
from lofcli.engine.draws.buckets import BUCKETS, BUCKETS_FROM_ROWS, bucket_sums, deal, take_out, with_signs
from lofcli.engine.draws.clustered import Clustered
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.draws.seasons import Seasons, beside_season, with_waves
from lofcli.engine.fit.model import Fit
from lofcli.engine.partition import BucketedResiduals, Partition
from lofcli.engine.summary import Summary
from lofcli.workers.executors import Executor

# Lags of the seasonal autoregression, in cycles. Few series have cycles enough for more.
SEASONAL_ORDER = 2
# A covariate shows a wave if the means at its values hold this share of the wave's squares.
SHOWS_WAVE = 0.8
# With this many degrees of freedom for the variance of a mean, the coefficients can be taken as known.
AMPLE_FREE = 100


@dataclass(frozen=True, kw_only=True)
class Serial(ErrorModel):
    """An autoregressive sieve bootstrap with wild innovations.

    Each draw flips the innovations' signs, and filters them with coefficients drawn about their estimates.
    `factors` whiten in turn: a seasonal autoregression if there is one, and then that of successive rows.
    With enough series, `panel` makes the errors instead, which needs no autoregression to be right.

    Fixed waves are in neither the autoregression nor the draws, where they would hide other misfit. They
    count as misfit if a covariate shows them, and are otherwise set aside.
    """

    factors: tuple[Autoregression, ...]
    seasons: Seasons
    waves: Floats  # n × periods: each fitted wave in the weighted residuals
    are_waves_misfit: bool
    innovations: Floats
    model_basis: Floats  # whitened and orthonormal, as is the next
    with_waves: Floats
    seed: int
    panel: Clustered | None
    has_wide_effects: bool

    @classmethod
    def of(
        cls,
        fit: Fit,
        flexible: Floats,
        timeline: Timeline,
        *,
        seasons: Seasons,
        axes: Sequence[Axis],
        most: int = MAX_ORDER,
        seed: int = 0,
        panel: Clustered | None = None,
    ) -> "Serial":
        """Estimate the autoregression from what `flexible` leaves of the residuals.

        That is an orthonormal basis (n × m) of the model and of gentle bends, which must not count as
        correlation. It has at `most` so many lags, beside any seasonal ones.
        """
        residuals = fit.residuals[:, None]
        factors = _estimate(timeline, seasons.lag, residuals, with_waves(flexible, seasons.waves), most)
        model_basis = np.linalg.qr(_whiten(factors, fit.jacobian_basis))[0]
        extended = with_waves(model_basis, [_whiten(factors, wave) for wave in seasons.waves])
        waves = _fitted_waves(seasons, flexible, residuals)
        return cls(
            factors=factors,
            seasons=seasons,
            waves=waves,
            are_waves_misfit=any(_shows(axis, waves.sum(axis=1), timeline) for axis in axes),
            # Those of the model itself: the flexible fit's are smallest just where a bend would be sought.
            innovations=innovations_of(_whiten(factors, residuals), extended)[:, 0],
            model_basis=model_basis,
            with_waves=extended,
            seed=seed,
            panel=panel,
            has_wide_effects=fit.effects is not None,
        )

    @property
    def persistence(self) -> float:
        """The sum of the coefficients, which is 1 for a random walk."""
        return 1 - float(np.prod([np.prod(1 - factor.partials) for factor in self.factors]))

    @property
    def free(self) -> float:
        """The degrees of freedom of a mean's variance, as the autoregression gives it."""
        # The long-run standard deviation goes as 1 / Π(1 − partial), and a t variable's has variance 1 / 2ν.
        relative = np.concatenate([factor.uncertainty / (1 - factor.partials) for factor in self.factors])
        return 1 / (1 / len(self.innovations) + 2 * float(relative @ relative))

    def errors(self, draws: range) -> Floats:
        if self.panel is not None:
            return self.panel.errors(draws)
        block = Multipliers("rademacher", self.seed, len(self.innovations)).batch(draws)
        block *= self.innovations[:, None]
        for offset, factor in enumerate(reversed(self.factors)):
            shocks = Multipliers("normal", self.seed + offset, len(factor.partials)).batch(draws)
            block = factor.colour(block, shocks)
        return block

    def tested(self, residuals: Floats) -> Floats:
        """The scores Σ⁻¹u of generalized least squares. Projecting them whitens a smoother's basis too."""
        whitened = _whiten(self.factors, residuals)
        noise = beyond(self.with_waves, whitened)
        scale = np.sqrt(np.einsum("ij,ij->j", noise, noise) / len(noise))
        seen = beyond(self.model_basis, whitened) if self.are_waves_misfit else noise
        return self._scores(seen / np.where(scale > 0, scale, 1.0))

    def spread(self, directions: Floats) -> Floats:
        """The standard deviation of the errors' product with each column. Waves set aside add to it."""
        loadings = reduce(lambda block, factor: factor.colour_transposed(block), self.factors, directions)
        of_waves = 0.0 if self.are_waves_misfit else self.waves.sum(axis=1) @ directions
        of_noise = np.linalg.norm(loadings, axis=0) * np.sqrt(np.mean(self.innovations**2))
        return np.asarray(np.hypot(of_noise, of_waves))

    def visibility(self, bends: Floats) -> Floats:
        """The noncentrality that the test would get from each of these columns, were it misfit."""
        whitened = beyond(self.model_basis, _whiten(self.factors, bends))
        return np.asarray(np.sum(whitened**2, axis=0) / np.mean(self.innovations**2))

    @cached_property
    def stretches(self) -> Partition | None:
        """Where draws go by bucket, runs of rows in time order, longer than the autoregression's reach."""
        if self.panel or self.has_wide_effects:
            return None
        timeline = self.factors[-1].timeline
        reach = len(self.factors[-1].partials) + len(self.factors[0].partials) * (self.seasons.lag or 0)
        rows = len(timeline.order)
        if rows < max(BUCKETS_FROM_ROWS, BUCKETS * reach) or self.free < AMPLE_FREE:
            return None
        return Partition.of(np.argsort(timeline.order) // reach)

    def shortcut(self, fit: Fit, count: int, executor: Executor) -> Callable[[Summary], Floats] | None:
        """Draws that give one sign to the innovations of each bucket of stretches.

        A stretch's innovations make scores in itself and in the stretch before, so the even and the odd
        stretches are scored apart.
        """
        if (stretches := self.stretches) is None:
            return None
        places, at = deal(stretches.size + 1), stretches.codes
        shocks = self.innovations / np.sqrt(np.mean(self.innovations**2))
        scores = self._scores(shocks[:, None] * (at[:, None] % 2 == np.arange(2))).T
        blocks = [
            BucketedResiduals(Partition(places[at + (at % 2 != parity)], BUCKETS), own)
            for parity, own in enumerate(scores)
        ]
        basis = self.model_basis if self.are_waves_misfit else self.with_waves
        coefficients = basis.T @ BucketedResiduals(Partition(places[at], BUCKETS), shocks)
        signs = Multipliers("rademacher", self.seed, BUCKETS).first(count)
        return partial(_summarise, blocks, self._scores(basis), coefficients, signs, executor)

    def _scores(self, whitened: Floats) -> Floats:
        return reduce(lambda block, factor: factor.whiten_transposed(block), self.factors[::-1], whitened)


def _summarise(
    blocks: Sequence[BucketedResiduals],
    basis: Floats,
    coefficients: Floats,
    signs: Floats,
    executor: Executor,
    summary: Summary,
) -> Floats:
    sums = [np.add(*own) for own in zip(*(bucket_sums(summary, block) for block in blocks), strict=True)]
    take_out(summary, sums, basis, coefficients)
    return with_signs(summary, sums, signs, executor)


def _whiten(factors: Sequence[Autoregression], block: Floats) -> Floats:
    return reduce(lambda whitened, factor: factor.whiten(whitened), factors, block)


def _estimate(
    timeline: Timeline, lag: int | None, residuals: Floats, flexible: Floats, most: int
) -> tuple[Autoregression, ...]:
    """The autoregression, after a seasonal one at any `lag`. Each is fitted to what the other leaves."""
    remainder = beyond(flexible, residuals)
    if lag is None:
        return (Autoregression.of(timeline, remainder, flexible, most),)

    def left_by(other: Autoregression) -> tuple[Floats, Floats]:
        removed = np.linalg.qr(other.whiten(flexible))[0]
        return beyond(removed, other.whiten(remainder)), removed

    cycles = timeline.of_season(lag)
    season = Autoregression.of(cycles, *left_by(beside_season(timeline, cycles, remainder)), SEASONAL_ORDER)
    return season, Autoregression.of(timeline, *left_by(season), most)


def _fitted_waves(seasons: Seasons, flexible: Floats, residuals: Floats) -> Floats:
    """Each wave (n × periods) as least squares fits it to the residuals."""
    if not seasons.waves:
        return residuals[:, :0]
    functions = np.hstack(seasons.waves)
    coefficients = np.linalg.lstsq(beyond(flexible, functions), residuals[:, 0], rcond=1e-6)[0]
    return np.asarray((functions * coefficients).reshape(len(functions), len(seasons.waves), -1).sum(axis=2))


def _shows(axis: Axis, wave: Floats, timeline: Timeline) -> bool:
    """Whether the wave is a function of this covariate, as of the time itself or of the month."""
    if not wave.any():
        return False
    steps = np.diff(axis.codes[np.argsort(timeline.times)])
    if ((steps >= 0).all() or (steps <= 0).all()) and 2 * axis.size > len(np.unique(timeline.times)):
        return True
    (means,) = axis.partition.squares_between(wave[:, None])
    return axis.size <= len(wave) / 2 and bool(means > SHOWS_WAVE * (wave @ wave))
