"""From the bounds of all slices to within, beyond or undecided."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.departure.slices import Limit, Slice
from lofcli.engine.axes import FITTED
from lofcli.errors import Notice
from lofcli.result import Region
from lofcli.result.tolerance import Answer, Deviation, Tolerance
from lofcli.tolerance.means import SliceMeans

# So many slices are named, out of so many of the worst.
MOST_SLICES, CANDIDATES = 6, 200
# A prediction is near zero below this share of the typical one.
NEAR_ZERO = 0.05
# The forecast of rows leaves this chance that noise alone keeps a slice undecided.
UNLUCKY = 0.2
# The multiples of the rows that are tried. Past the last, a slice is as good as on the edge.
GROWTHS = np.geomspace(1.25, 10_000, 100)
# Past this multiple of what a true model needs, a forecast rests on a margin far below its own noise.
FARTHEST = 30


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """Slices against a tolerance. `alpha_beyond` is alpha shared among the tests of a family."""

    means: SliceMeans
    value: float
    relative: bool
    alpha: float
    alpha_beyond: float
    has_misfit: bool  # whether the test finds any; otherwise the departure is mostly noise
    describe: Callable[[Slice], Region]

    @property
    def allowed(self) -> Floats:
        predicted = self.means.predicted
        return self.value * (np.abs(predicted) if self.relative else np.ones(len(predicted)))

    def tolerance(self, has_levels: bool) -> Tolerance:
        means, allowed = self.means, self.allowed
        at_most, at_least = means.at_most(self.alpha), means.at_least(self.alpha_beyond)
        low, high = means.bounds(self.alpha)
        is_within = (at_most <= allowed) | means.is_matched
        is_beyond = (at_least > allowed) & ~means.is_matched

        def outcome_of(at: int | slice) -> Answer:
            return "beyond" if is_beyond[at].any() else "within" if is_within[at].all() else "undecided"

        def deviation(at: int) -> Deviation:
            region = self._region(at, 0.0)
            return Deviation(
                where=region.where,
                extents=region.extents,
                rows=region.rows,
                predicted=float(means.predicted[at]),
                deviation=float(means.deviation[at]),
                low=float(low[at]),
                high=float(high[at]),
                allowed=float(allowed[at]),
                outcome=outcome_of(at),
            )

        outcome = outcome_of(slice(None))
        with np.errstate(divide="ignore", invalid="ignore"):
            strain = np.where(means.is_matched, -np.inf, (at_least if is_beyond.any() else at_most) / allowed)
        ranked = np.argsort(-strain, kind="stable")
        # The cells of the one covariate follow the slice of all rows.
        levels = range(1, len(means.slices.grids[1].sides[0].lows) + 1) if has_levels else ()
        return Tolerance(
            value=self.value,
            relative=self.relative,
            outcome=outcome,
            rows_needed=self._rows_needed(at_most, at_least) if outcome == "undecided" else None,
            closest=deviation(ranked[0]),
            slices=self._apart([int(at) for at in ranked if is_beyond[at]], at_least),
            levels=tuple(deviation(int(at)) for at in np.flatnonzero(np.isin(means.numbers, levels))),
        )

    def faults(self, alpha: float) -> tuple[Region, ...]:
        """The slices that are shown to be off at all, the one with most misfit first."""
        at_least = self.means.at_least(alpha)
        ranked = np.argsort(-self.means.rows * at_least**2, kind="stable")
        return self._apart([int(at) for at in ranked if at_least[at] > 0], at_least)

    def _region(self, at: int, reach: float) -> Region:
        means = self.means
        found = Slice(
            limits=means.slices.limits(int(means.numbers[at])),
            rows=round(means.rows[at]),
            predicted=float(means.predicted[at]),
            observed=float(means.predicted[at] + means.deviation[at]),
            reach=reach or 1.0,
            gain=0.0,
        )
        return self.describe(found)

    def _apart(self, ranked: list[int], at_least: Floats) -> tuple[Region, ...]:
        """The worst slice, and the next along the same columns that share no rows with those before."""
        limits = {at: self.means.slices.limits(int(self.means.numbers[at])) for at in ranked[:CANDIDATES]}
        chosen = list[int]()
        # A box of two columns is easier to act on than one of a column and the prediction.
        for at in sorted(limits, key=lambda at: any(limit.name == FITTED for limit in limits[at][1:])):
            if all(_are_apart(limits[at], limits[other]) for other in chosen):
                chosen.append(at)
        reaches = np.abs(self.means.deviation) - at_least
        return tuple(self._region(at, float(reaches[at])) for at in chosen[:MOST_SLICES])

    def _rows_needed(self, at_most: Floats, at_least: Floats) -> int | None:
        """Rows that would likely decide, if the true departure is the estimated one, or none."""
        means, is_open = self.means, ~self.means.is_matched
        size, allowed = means.fault(means.deviation)[is_open], self.allowed[is_open]
        error = means.errors.max(axis=0)[is_open]
        likely = means.fault(means.departure)[is_open] * self.has_misfit

        def growth_to_decide(true_size: Floats) -> float:
            for growth in GROWTHS:
                room, other_side = (allowed - true_size) * growth**0.5, (allowed + true_size) * growth**0.5
                misses = _tail((room - at_most[is_open] + size) / error)
                misses += _tail((other_side - at_most[is_open] + size) / error)
                unshown = _tail((-room - size + at_least[is_open]) / error)
                if min(misses.sum(), unshown.min()) < UNLUCKY:
                    return float(growth)
            return np.inf

        if (growth := growth_to_decide(likely)) >= FARTHEST * growth_to_decide(0 * likely):
            return None
        return int(float(f"{growth * means.rows[0]:.2g}"))

    def near_zero(self, found: Tolerance) -> list[Notice]:
        """A warning if a relative tolerance fails where it allows next to nothing."""
        closest, predicted = found.closest, self.means.predicted
        crosses = predicted.min() < 0 < predicted.max()
        is_small = abs(closest.predicted) < NEAR_ZERO * np.abs(predicted).mean()
        if not self.relative or found.outcome == "within" or not (is_small or crosses):
            return []
        message = (
            f"The prediction {'is near' if is_small else 'crosses'} zero, where a tolerance in percent "
            f"allows next to nothing: only {closest.allowed:.2g} for {closest.where}. Give --tolerance in "
            "the response's units, or leave out rows such as blanks. If the noise grows with the level, give "
            "--weights."
        )
        return [Notice("tolerance_near_zero", message)]


def _are_apart(first: Sequence[Limit], second: Sequence[Limit]) -> bool:
    """Whether two slices lie along the same columns, and share no rows."""
    return [a.name for a in first] == [b.name for b in second] and not all(
        (a.low <= b.high and b.low <= a.high) or (np.isnan(a.low) and np.isnan(b.low))
        for a, b in zip(first, second, strict=True)
    )


def _tail(z: Floats) -> Floats:
    """The normal upper tail, by Page's logistic formula, which spares importing SciPy."""
    z = z.clip(-10, 10)
    return np.asarray(1 / (1 + np.exp(1.5976 * z + 0.070566 * z**3)))
