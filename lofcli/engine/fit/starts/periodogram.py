"""Starting frequencies for a sine or cosine, whose optima are too narrow for a random search to find."""

import numpy as np

from lofcli.arrays import Floats

# Bounds the length of the FFT, at about four million points.
MAX_CYCLES = 50_000
# Frequencies tried per cycle over the range. A peak is about one cycle wide, so none is stepped over.
OVERSAMPLING = 8
# The highest peak may be an alias, a harmonic or another wave of the model, so several are proposed.
PEAKS = 8


def candidate_frequencies(x: Floats, signal: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random frequencies, in cycles over the range of x: most at periodogram peaks, and the rest low."""
    slow: Floats = 0.1 * 50 ** rng.random(count)
    finite = np.isfinite(x)
    x, signal = x[finite], signal[finite]
    levels = np.unique(x)
    if len(levels) < 4:
        return slow
    position = (x - levels[0]) / (levels[-1] - levels[0])
    # On a regular grid faster waves are aliases of slower ones. The median gap ignores breaks in the record.
    limit = min(
        0.5 * float((levels[-1] - levels[0]) / np.median(np.diff(levels))), 20 * len(levels), MAX_CYCLES
    )
    cells = 1 << int(OVERSAMPLING * limit).bit_length()
    centred = position - position.mean()
    signal = signal / (np.abs(signal).max() or 1)
    detrended = signal - signal.mean() - centred * (centred @ signal) / (centred @ centred)
    binned = np.bincount(np.rint(position * cells).astype(np.intp), detrended)
    power = np.abs(np.fft.rfft(binned, OVERSAMPLING * cells)[: int(OVERSAMPLING * limit) + 1]) ** 2
    power = np.append(power, 0)  # a wave near the limit merges with its alias into a peak at the very end
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    if not len(peaks):
        return slow.clip(max=limit)
    peaks = peaks[np.argsort(-power[peaks])[:PEAKS]]
    heights = np.sqrt(power[peaks])
    chosen = rng.choice(peaks, count, p=heights / heights.sum()) / OVERSAMPLING
    # The strongest peak may be a harmonic of the wave that the parameter describes.
    chosen = chosen / rng.choice([1, 2, 3], count, p=[0.85, 0.1, 0.05]) + rng.normal(0, 0.1, count)
    # Mirrored, since the limit itself is a saddle from which no descent moves.
    chosen = limit - np.abs(limit - chosen)
    return np.where(rng.random(count) < 0.75, np.abs(chosen), slow).clip(max=limit)
