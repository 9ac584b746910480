"""What is offered where the rows are subjects' curves, a series with a season, or have random terms."""

import numpy as np
import pandas as pd
import pytest

from lofcli import lack_of_fit


def subjects(spread, baseline=0.0):
    rng = np.random.default_rng(3)
    g, x = np.repeat(np.arange(24), 8), np.tile([0.1, 0.25, 0.5, 1, 2, 4, 8, 16], 24)
    v, k = rng.lognormal([[2], [0]], [[spread / 4], [spread]], (2, 24))[:, g]
    return pd.DataFrame({"who": g, "x": x, "y": baseline + v * x / (k + x) + 0.05 * rng.normal(size=len(g))})


def test_subjects_that_differ_are_offered_their_own_curves_first():
    frame, own = subjects(1.0), "y ~ v[who]*x/(k[who] + x)"
    assert lack_of_fit(frame, "y ~ v*x/(k + x)", cluster="who", boot=99).advice[0].formula == own
    first = lack_of_fit(frame, "y ~ v*x/(k + x)", cluster="who", boot=99, suggest=True).suggestions[0]
    assert (first.formula, first.change, first.passes) == (own, "k and v for each who", True)
    assert lack_of_fit(frame, own, **first.options).p_value == first.p_value


def test_subjects_that_are_alike_are_not():
    result = lack_of_fit(subjects(0.0, baseline=1.0), "y ~ v*x/(k + x)", cluster="who", boot=99)
    assert result.advice
    assert not any("[who]" in advice.formula for advice in result.advice)


def test_a_season_is_offered_at_its_own_period():
    t = np.arange(240.0)
    y = t / 100 + 2 * np.sin(2 * np.pi * t / 12) + np.random.default_rng(0).normal(size=240)
    (advice, *_) = lack_of_fit({"t": t, "y": y}, "y ~ t", time="t", boot=99).advice
    assert advice.formula == "y ~ t + sin(2*pi*t/12) + cos(2*pi*t/12)"
    assert advice.gain == pytest.approx(2 / 3, abs=0.08)


def test_random_terms_stay_in_the_formula():
    (advice, *_) = lack_of_fit(subjects(0.2), "y ~ x + (1 | who)", boot=99).advice
    assert advice.formula.endswith(" + (1 | who)")
    assert "cluster" not in advice.options
