"""The seasons of a series: fixed waves in its residuals, and correlation at the lag of a season."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lofcli.arrays import Floats
from lofcli.engine.draws.autoregression import Autoregression, Timeline, beyond
from lofcli.engine.smoothers.bases import orthonormal

# The lags of quarters, working days, days, months, hours, half hours, weeks, and a week's hours. Unlike other
# lags, they pay no penalty for having been searched for.
USUAL_LAGS = (4, 5, 7, 12, 24, 48, 52, 168)
# With fewer cycles, a season or a wave cannot be told from a bend.
FEWEST_CYCLES = 3
# Enough for the harmonics of two seasons. Each wave has four functions, and needs this many rows.
MOST_WAVES, ROWS_PER_WAVE = 10, 20
# Seasons are sought after an autoregression of at most this order, which is too short to absorb them.
SHORT_ORDER = 2
# Times are rounded to this fraction of a step for the periodogram, which is padded by the second factor.
FINENESS, PADDING = 4, 2
# A peak must stand out from this many Fourier frequencies on each side.
NEIGHBOURS = 10
# A series with more steps than this for each row is mostly gaps, and is not searched.
MOST_STEPS_PER_ROW = 8


@dataclass(frozen=True, kw_only=True)
class Seasons:
    """What repeats in a series. `waves` holds the weighted functions (n × 4) of each of the `periods`."""

    lag: int | None = None
    periods: tuple[float, ...] = ()  # in the unit of the times
    waves: tuple[Floats, ...] = ()


def find_seasons(timeline: Timeline, residuals: Floats, flexible: Floats, root_weights: Floats) -> Seasons:
    """The fixed waves and the seasonal lag that Schwarz's criterion prefers.

    Waves are added one at a time, each at the highest peak of the periodogram. `flexible` (n × m) is an
    orthonormal basis of what is to count as neither.
    """
    rows, clock = len(residuals), (timeline.times - timeline.times.min()) / timeline.step
    if clock.max() > MOST_STEPS_PER_ROW * rows:
        return Seasons()
    periods, waves, candidates = list[float](), list[Floats](), []
    while True:
        left = beyond(flexible, residuals[:, None])
        # A second lag would absorb a clean wave.
        innovations = Autoregression.by_burg(timeline, left, 1).whiten(left)[:, 0]
        has_room = len(waves) < min(MOST_WAVES, (rows - flexible.shape[1]) // ROWS_PER_WAVE)
        frequency = _peak(clock, innovations) if has_room else None
        lags = _likely_lags(timeline, left)
        if frequency is None and not (waves or lags):
            return Seasons()
        criterion, lag = _best_correlation(timeline, left, flexible, lags)
        found = Seasons(lag=lag, periods=tuple(periods), waves=tuple(waves))
        candidates.append((criterion + 4 * len(waves) * np.log(rows), found))
        if frequency is None:
            return min(candidates, key=lambda pair: pair[0])[1]
        # The products with time take up an error in the frequency, and a wave that grows.
        pair = np.array([np.sin(2 * np.pi * frequency * clock), np.cos(2 * np.pi * frequency * clock)])
        waves.append((np.vstack([pair, pair * (clock / clock.max() - 0.5)]) * root_weights).T)
        periods.append(timeline.step / frequency)
        flexible = with_waves(flexible, waves[-1:])


def with_waves(basis: Floats, waves: Sequence[Floats]) -> Floats:
    """An orthonormal basis (n × m), extended by these waves."""
    return np.hstack([basis, orthonormal(np.hstack(waves).T, [basis.T], 1e-6).T]) if waves else basis


def _peak(clock: Floats, innovations: Floats) -> float | None:
    """The cycles per step at the periodogram's highest peak, unless chance gives one as high."""
    gridded = np.bincount(np.rint(FINENESS * clock).astype(np.intp), innovations)
    size = 1 << (PADDING * len(gridded)).bit_length()
    heights = np.abs(np.fft.rfft(gridded, size)[: size // (2 * FINENESS) + 2])
    first = int(FEWEST_CYCLES * size / len(gridded))
    is_top = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
    tops, reach = np.flatnonzero(is_top) + 1, NEIGHBOURS * size // len(gridded)
    for at in sorted(tops[tops >= first], key=lambda at: -heights[at])[:MOST_WAVES]:
        # Slowly wandering errors raise all low frequencies alike.
        nearby = np.median(heights[max(at - reach, 1) : at + reach]) ** 2 / np.log(2)
        # An ordinate is exponential, so the highest of n/2 passes this about once in a hundred times.
        if heights[at] ** 2 > (np.log(len(clock)) + 4) * max(innovations @ innovations, nearby):
            break
    else:
        return None
    before, top, after = heights[at - 1 : at + 2]
    shift = np.clip((after - before) / (2 * max(2 * top - before - after, 1e-12 * top)), -1, 1)
    return float((at + shift) * FINENESS / size)


def _best_correlation(
    timeline: Timeline, values: Floats, removed: Floats, lags: Mapping[int, float]
) -> tuple[float, int | None]:
    """Schwarz's criterion of the best model of the correlation, and its seasonal lag if it has one.

    The choice is by restricted likelihood, since a season's slow swings are mostly in what was `removed`.
    """
    rows, found = len(values), []
    for lag, search in [(None, 0.0), *lags.items()]:
        both, cost = np.hstack([removed, values]), search
        if lag is not None:
            cycles = timeline.of_season(lag)
            season = Autoregression.by_burg(cycles, beside_season(timeline, cycles, values).whiten(values), 1)
            if not season.order:
                continue
            both, cost = season.whiten(both), cost + season.cost
        rest = Autoregression.by_burg(timeline, both[:, -1:])
        logs = 2 * np.log(np.abs(np.diagonal(np.linalg.qr(rest.whiten(both), mode="r"))).clip(1e-150))
        criterion = rows * logs[-1] + cost + rest.cost
        found.append((criterion + np.sum(logs[:-1] - logs[-1]), float(criterion), lag))
    return min(found, key=lambda each: each[0])[1:]


def beside_season(timeline: Timeline, cycles: Timeline, values: Floats) -> Autoregression:
    """A short autoregression of what a seasonal one leaves. Alone, it would absorb a short season."""
    innovations = Autoregression.by_burg(timeline, values, 1).whiten(values)
    season = Autoregression.by_burg(cycles, innovations, 1)
    return Autoregression.by_burg(timeline, season.whiten(values), SHORT_ORDER)


def _likely_lags(timeline: Timeline, values: Floats) -> dict[int, float]:
    """The lags at which innovations are most clearly correlated, each with the penalty for finding it."""
    span, found = int(timeline.ticks.max()) + 1, {}
    lags = np.arange(USUAL_LAGS[0], span // FEWEST_CYCLES + 1)
    if not len(lags):
        return {}
    penalties = np.where(np.isin(lags, USUAL_LAGS), 0.0, 2 * np.log(len(lags)))
    series, size = timeline.series, 1 << (span + int(lags[-1])).bit_length()
    short = Autoregression.by_burg(timeline, values, SHORT_ORDER)
    # Two lags can mimic a season of four, so the innovations of one lag are searched too.
    for own in [short, Autoregression.by_burg(timeline, values, 1)][: max(short.order, 1)]:
        innovations, laid_out = own.whiten(values)[:, 0], np.zeros((2, series.max() + 1, span))
        laid_out[:, series, timeline.ticks] = innovations, innovations**2
        products, squares = np.fft.irfft((np.abs(np.fft.rfft(laid_out, size)) ** 2).sum(axis=1))[:, lags]
        z = products / np.sqrt(np.maximum(squares, 1e-9 * np.sum(innovations**4)) + 1e-300)
        # Schwarz's criterion will ask for twice this.
        if (gains := np.maximum(z, 0) ** 2 - penalties).max() > np.log(len(values)) / 2:
            found[int(lags[gains.argmax()])] = float(penalties[gains.argmax()])
    return found
