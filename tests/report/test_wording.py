"""Rounded numbers in a sentence agree with each other."""

import numpy as np
import pytest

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
