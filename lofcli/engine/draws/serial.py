"""Errors that follow an autoregression, whose order and coefficients are estimated from the data."""

from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.draws.autoregression import Filter, Timeline
from lofcli.engine.draws.base import ErrorModel, of_length
from lofcli.engine.draws.clustered import Clustered
from lofcli.engine.draws.multipliers import Multipliers
from lofcli.engine.fit.model import FITTED_EXACTLY, Fit

# The order is capped, and each lag needs this many pairs of rows: more lags would mostly add noise.
MAX_ORDER = 26
PAIRS_PER_LAG = 7
# Rounds of the bias correction. Each costs a simulation, and changes less than the one before.
CORRECTIONS = 3
# Entries of the simulated series that show the estimates' bias and spread.
SIMULATED_ENTRIES = 2**16


@dataclass(frozen=True, kw_only=True)
class Serial(ErrorModel):
    """An autoregressive sieve bootstrap with wild innovations.

    Each draw flips the innovations' signs, and filters them with coefficients drawn about their estimates.
    `partials` has one lag more than `order`, for a lag that the data were too few to show. With enough
    series, `panel` makes the errors instead, which needs no autoregression to be right.
    """

    timeline: Timeline
    order: int
    partials: Floats
    uncertainty: Floats
    innovations: Floats
    filter: Filter
    jacobian_basis: Floats  # whitened and orthonormal, in the timeline's order
    seed: int
    panel: Clustered | None

    @classmethod
    def of(
        cls, fit: Fit, flexible: Floats, timeline: Timeline, seed: int, panel: Clustered | None
    ) -> "Serial":
        """Estimate the autoregression from what `flexible` leaves of the residuals.

        That is an orthonormal basis (n × m) of the model and of gentle bends, which must not count as
        correlation.
        """
        flexible = flexible[timeline.order]
        remainder = _beyond(flexible, fit.residuals[timeline.order, None])
        order, partials, uncertainty = _estimate(timeline, remainder, flexible)
        filter_ = timeline.filter(partials)
        jacobian_basis = _whitened_basis(filter_, fit.jacobian_basis[timeline.order])
        # Those of the model itself: the flexible fit's are smallest just where a bend would be sought.
        innovations = _innovations(filter_, fit.residuals[timeline.order, None], jacobian_basis)[:, 0]
        return cls(
            timeline=timeline,
            order=order,
            partials=partials,
            uncertainty=uncertainty,
            innovations=innovations,
            filter=filter_,
            jacobian_basis=jacobian_basis,
            seed=seed,
            panel=panel,
        )

    @property
    def persistence(self) -> float:
        """The sum of the coefficients, which is 1 for a random walk."""
        return 1 - float(np.prod(1 - self.partials))

    def errors(self, draws: range) -> Floats:
        if self.panel is not None:
            return self.panel.errors(draws)
        block = Multipliers("rademacher", self.seed, len(self.innovations)).batch(draws)
        shocks = Multipliers("normal", self.seed, len(self.partials)).batch(draws)
        partials = _stationary(self.partials[:, None] + self.uncertainty[:, None] * shocks, len(block))
        coloured = self.timeline.filter(partials).colour((block.T * self.innovations).reshape(-1, 1))
        block[self.timeline.order] = coloured.reshape(len(draws), -1).T
        return block

    def tested(self, residuals: Floats) -> Floats:
        """The scores Σ⁻¹u at the generalized least-squares fit. Projecting them whitens a smoother's basis
        too.
        """
        whitened = _beyond(self.jacobian_basis, self.filter.whiten(residuals[self.timeline.order]))
        scores = np.empty_like(residuals)
        scores[self.timeline.order] = self.filter.whiten_transposed(of_length(whitened, len(whitened)))
        return scores

    def spread(self, directions: Floats) -> Floats:
        """The standard deviation of the errors' product with each column."""
        loadings = self.filter.colour(directions[self.timeline.order], transposed=True)
        return np.asarray(np.linalg.norm(loadings, axis=0) * np.sqrt(np.mean(self.innovations**2)))


def _estimate(timeline: Timeline, remainder: Floats, flexible: Floats) -> tuple[int, Floats, Floats]:
    """The order, and the partial autocorrelations with their standard errors.

    Removing a fit biases them down. They are corrected until simulated series give the raw ones.
    """
    rows = len(remainder)
    pairs = timeline.pairs(MAX_ORDER)
    pairs = pairs[: max(np.count_nonzero(pairs >= PAIRS_PER_LAG * np.arange(1, MAX_ORDER + 1)), 1)]
    raw = timeline.partials(remainder, len(pairs))[:, 0]
    raw = raw[: _order(_stationary(raw, rows), pairs) + 3]
    # Its own stream: the estimates belong to the data, and must not change with --seed.
    signs = np.random.default_rng(0).choice(
        [-1.0, 1.0], (rows, int(np.clip(SIMULATED_ENTRIES // rows, 32, 256)))
    )
    corrected = _stationary(raw, rows)
    for _ in range(CORRECTIONS):
        partials = corrected[: _order(corrected, pairs) + 1]
        filter_ = timeline.filter(partials)
        series = filter_.colour(signs * _innovations(filter_, remainder, _whitened_basis(filter_, flexible)))
        simulated = timeline.partials(_beyond(flexible, series), len(raw))
        truth = np.r_[partials, np.zeros(len(raw) - len(partials))]
        corrected = _stationary(truth + raw - simulated.mean(axis=1), rows)
    order = _order(corrected, pairs)
    return order, corrected[: order + 1], simulated.std(axis=1)[: order + 1]


def _order(partials: Floats, pairs: Ints) -> int:
    """The order of the autoregression that Schwarz's criterion (BIC) chooses."""
    gains = -pairs[: len(partials)] * np.log1p(-(partials**2)) - np.log(pairs[0] + 1)
    return int(np.argmax(np.r_[0, np.cumsum(gains)]))


def _stationary(partials: Floats, rows: int) -> Floats:
    """The partial autocorrelations, kept strictly between −1 and 1."""
    limit = 1 - 1 / (2 * rows)
    return np.clip(partials, -limit, limit)


def _whitened_basis(filter_: Filter, basis: Floats) -> Floats:
    return np.linalg.qr(filter_.whiten(basis))[0]


def _innovations(filter_: Filter, residuals: Floats, basis: Floats) -> Floats:
    """The whitened residuals with the HC2 correction. `basis` is that of the fit, whitened."""
    free = np.maximum(1 - (basis**2).sum(axis=1, keepdims=True), FITTED_EXACTLY)
    return np.asarray(_beyond(basis, filter_.whiten(residuals)) / np.sqrt(free))


def _beyond(basis: Floats, block: Floats) -> Floats:
    """The columns of a block, less their projection on an orthonormal basis."""
    return block - basis @ (basis.T @ block)
