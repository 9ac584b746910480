"""The sentences of a report say no more than the result, and their rounded numbers agree."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lofcli import lack_of_fit
from lofcli.result.wording import told_apart


def test_a_pair_gets_no_more_digits_than_its_gap_needs():
    assert told_apart(113.2, 96.1, as_percent=False) == ("113", "96.1")
    assert told_apart(0.1212, 0.2834, as_percent=True) == ("12%", "28%")
    assert told_apart(0.9, 0.9, as_percent=True) == ("90%", "90%")


def test_subtracting_the_printed_pair_gives_the_gap():
    rng = np.random.default_rng(0)
    for level, share in zip(10 ** rng.uniform(-4, 7, 500), 10 ** rng.uniform(-6, 1, 500), strict=True):
        low, high = (float(text.replace(",", "")) for text in told_apart(level, level * (1 + share), False))
        assert high - low == pytest.approx(level * share, rel=0.1)


@pytest.mark.parametrize(
    ("at_lag", "said"),
    [
        ({}, "Errors allowed to be correlated along t (no lag stands out)"),
        ({1: 0.6}, "Errors correlated along t (autoregression of order 1)"),
        ({12: 0.7}, "Errors correlated along t (a season of 12 steps)"),
    ],
)
def test_a_series_is_called_correlated_only_at_the_lags_that_were_found(at_lag, said):
    rng = np.random.default_rng(0)
    x, shocks = rng.normal(size=(2, 600))
    errors = lfilter([1], [1, *(-at_lag.get(lag, 0) for lag in range(1, 13))], shocks)
    result = lack_of_fit({"t": np.arange(600), "x": x, "y": x + errors}, "y ~ x", time="t", boot=99)
    assert said in " ".join(str(result).split())
