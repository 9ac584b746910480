"""A pooled model of the errors, which steadies the variances of slices that are too small to show their own.

It is fitted to what the departure leaves of the residuals, since misfit would widen its own bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from lofcli.analysis.fit_model import FittedModel
from lofcli.analysis.weigh_evidence import Evidence
from lofcli.arrays import Floats
from lofcli.departure.estimate import Departure, Function
from lofcli.departure.rows import Rows
from lofcli.engine.draws.autoregression import beyond
from lofcli.engine.draws.serial import Serial
from lofcli.engine.fit.families import LINKS, Family
from lofcli.engine.fit.generalized import Outcome
from lofcli.engine.partition import Partition
from lofcli.engine.statistic.pvalues import is_significant

# A shape of the variance is dropped if another's log likelihood is higher by this much: about a 1% test.
REFUTED = 3.3
# The noise of a blank does not vanish with its level, so a level counts as at least this share of the mean.
LEAST_LEVEL = 0.02
# A prediction of exactly 0 or 1 is moved this far in, so that it has a variance and a link.
EDGE = 1e-12
# Cells' means that leave under this share of the variance are more than chance would often give.
MISSED_JUMP = 0.7
# Sample skewness beyond this rests on one row, whose slice shows it in its own scatter.
MOST_SKEW = 8.0


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The errors' moments in any rows of a table, in multiples of `unit`, with weights over `heaviest`.

    The variance is the largest of the shapes that the data allow, each times its entry of `scales`.
    """

    family: Family
    is_binary: bool
    departure: Function | None
    unit: float
    heaviest: float
    level: float
    free: float
    scales: Floats
    skew: float = 0.0
    correlation: float = 0.0  # of two rows in a bucket

    @classmethod
    def of(
        cls, rows: Rows, outcome: Outcome, departure: Departure | None, cells: Partition, is_shape_given: bool
    ) -> "Noise":
        """Without a `departure` the misfit counts as noise, as it must in a sample of the rows.

        `cells` are those of the column most at fault.
        """
        rank = departure.span.rank + rows.absorbed_rank if departure else 0
        noise = cls(
            family=outcome.family,
            is_binary=outcome.is_binary,
            departure=departure.function if departure else None,
            unit=float(np.abs(rows.residuals).max()),
            heaviest=float(rows.weights.max()),
            level=float(np.abs(rows.mean).mean()) or 1.0,
            free=max(len(rows) - rank, 1),
            scales=np.ones(1),
        )
        left, free = _pure_error(rows, noise.left(rows), noise.free, cells)
        noise = replace(noise, free=free)
        if not noise.is_binary:
            shapes = noise._shapes(rows)
            scales = np.mean(left**2 / shapes, axis=1) + 1e-30 / shapes.mean(axis=1)
            losses = noise.free / 2 * (np.log(scales) + np.log(shapes).mean(axis=1))
            is_kept = (losses <= losses.min() + REFUTED) & (not is_shape_given)
            # It was fitted to these rows, so it must win.
            is_kept[0] = is_shape_given or losses.argmin() == 0
            noise = replace(noise, scales=scales * is_kept)
        z = left / np.sqrt(noise.variance(rows))
        z /= np.sqrt(np.mean(z**2)) or 1.0
        skew, by_chance = float(np.mean(z**3)), (6 / len(z)) ** 0.5
        noise = replace(noise, skew=float(np.sign(skew) * np.clip(abs(skew) - by_chance, 0, MOST_SKEW)))
        if not rows.are_clustered:
            return noise
        sizes = rows.buckets.totals()
        count = int(np.count_nonzero(sizes))
        free = max(count - (departure.span.rank if departure else 1), count / 2)
        between = np.sum(rows.buckets.weighted(z).totals() ** 2) * count / free - len(z)
        return replace(noise, correlation=float(np.clip(between / (sizes @ (sizes - 1) or np.inf), 0, 1)))

    def left(self, rows: Rows) -> Floats:
        return (rows.residuals - (self.departure.at(rows) if self.departure else 0.0)) / self.unit

    def variance(self, rows: Rows) -> Floats:
        if self.is_binary:
            return self.family.variance(self._mean(rows)) / self.unit**2
        return np.asarray((self.scales[:, None] * self._shapes(rows)).max(axis=0))

    def third_moment(self, rows: Rows, variance: Floats) -> Floats:
        """From the family where it has one, since rare events cannot show theirs."""
        family, mean = self.family, self._mean(rows)
        if family.name == "gaussian":
            return np.asarray(self.skew * variance**1.5)
        return variance**2 * self.unit * (family.linear + 2 * family.square * mean) / family.variance(mean)

    def fit_terms(self, rows: Rows) -> tuple[Floats, Floats]:
        """The mean's derivatives in the parameters (n × rank), and each row's weight in the fit."""
        link, mean = LINKS[self.family.link], self._mean(rows)
        if not rows.jacobian.shape[1]:
            return rows.jacobian, rows.weights
        # `Rows` has a floor under the link's slope, which the fit has not.
        slope = np.abs(link.slope(link.of_mean(mean))) / rows.slope
        return rows.jacobian * slope[:, None], rows.weights / self.heaviest / self.family.variance(mean)

    def _mean(self, rows: Rows) -> Floats:
        return np.asarray(np.clip(rows.mean, self.family.low + EDGE * self.level, self.family.high - EDGE))

    def _shapes(self, rows: Rows) -> Floats:
        """The test's variances; those of the family and weights; and these times the level or its square."""
        level = np.hypot(rows.mean / self.level, LEAST_LEVEL)
        own = self.family.variance(self._mean(rows)) * self.heaviest / (rows.weights * rows.sampled)
        return np.array([rows.variance / self.unit**2, own, own * level, own * level**2])


def _pure_error(rows: Rows, left: Floats, free: float, cells: Partition) -> tuple[Floats, float]:
    """Residuals scaled to the errors' variance, and their degrees of freedom.

    They are taken about the cells' means if the rows of a cell are replicates, or if the departure has
    missed a jump from cell to cell.
    """
    plain, sizes, w = left * (len(rows) / free) ** 0.5, cells.totals(), rows.weights / rows.weights.max()
    if rows.are_clustered or sizes.min() < 2:
        return plain, free
    some = cells.members()[cells.codes]
    are_replicates = all(np.allclose(own, own[some], 1e-12, 0) for own in rows.columns.values())
    spent = 0 if are_replicates else len(rows) - free
    if (within := len(rows) - cells.size - spent) < min(free, len(rows)) / 3:
        return plain, free
    centred = cells.weighted(w).centred(left)
    centred *= np.sqrt(sizes / (sizes - 1) * (within + spent) / within)[cells.codes]
    is_better = (are_replicates and centred.any()) or 0 < w @ centred**2 < MISSED_JUMP * (w @ plain**2)
    return (centred, within) if is_better else (plain, free)


def autoregression(model: FittedModel, evidence: Evidence, rows: Rows, departure: Departure) -> Serial:
    """The errors' autoregression beside the departure."""
    assert model.timeline is not None
    tested = evidence.assumption.error_model
    # Without a misfit, a fine departure is only the errors' own drift, and would leave too little of it.
    if isinstance(tested, Serial) and not is_significant(evidence.p_value, evidence.plan.settings.alpha):
        return tested
    span, spread = departure.span, np.sqrt(rows.variance)
    functions = replace(departure.function, coefficients=span.coefficients(np.eye(span.rank))).at(rows)
    flexible = np.linalg.qr(functions / spread[:, None])[0]
    left = beyond(flexible, rows.residuals / spread) * (len(rows) / max(len(rows) - span.rank, 1)) ** 0.5
    fit = replace(evidence.scaled.fit, residuals=left)
    # Misfit can only have raised the test's order, and further lags would mirror what the departure removed.
    most, seasons = (evidence.errors.order or 0) + 1, evidence.assumption.seasons
    return Serial.of(fit, flexible, model.timeline, seasons=seasons, axes=model.axes, most=most)
