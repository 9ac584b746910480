"""Warnings come when they should, and not otherwise."""

from importlib import import_module

import numpy as np
from samples import bend, codes, table

from lofcli import LofError, lack_of_fit
from lofcli.explain.cautions import near_alpha, too_few_draws


def warned(frame, null="y ~ x1", **options):
    return {warning.code: warning.message for warning in lack_of_fit(frame, null, **options).warnings}


def test_ordinary_data_draw_no_warning():
    assert warned(table()) == warned(table(departure=bend)) == {}


def test_a_dominant_row_is_named_as_the_file_numbers_it():
    frame = table()
    frame.loc[3, "y"] = np.nan
    frame.loc[41, "y"] += 25
    assert "row 42" in warned(frame)["dominant_row"]


def test_too_few_draws_names_the_number_needed():
    assert "--boot 99 " in warned(table(), boot=98, alpha=0.01)["boot_too_small"]
    assert too_few_draws(99, 0.01) == too_few_draws(999, 0.05, 50) == []
    assert "--boot 1019 " in too_few_draws(999, 0.05, 51)[0].message


def test_a_p_value_within_monte_carlo_error_of_alpha():
    p_value = lack_of_fit(table(), "y ~ x1").p_bootstrap
    assert "--boot 9999" in warned(table(), alpha=p_value + 0.001)["p_near_alpha"]
    assert near_alpha(0.03, 999, 0.05) == near_alpha(0.01, 99, 0.05) == []


def test_without_a_bootstrap_the_normal_p_value_decides():
    result = lack_of_fit(table(departure=bend), "y ~ x1", boot=0)
    assert (result.reject, result.p_bootstrap, result.views[0].critical_value) == (True, None, None)
    assert codes(result.warnings) == ["normal_p_value"]


def test_the_papers_bootstrap_on_a_handful_of_rows_comes_with_a_warning():
    assert "small_sample" in warned(table(5), multiplier="mammen")
    assert "small_sample" not in warned(table(15), multiplier="mammen")


def test_an_option_without_effect_is_pointed_out():
    assert "--smoother kernel" in warned(table(), kernel="cauchy")["option_unused"]


def test_a_constant_covariate_is_pointed_out():
    assert "k" in warned(table().assign(k=1), on=["x1", "k"])["constant_covariate"]


def test_pairs_that_are_left_out_are_counted(monkeypatch):
    monkeypatch.setattr("lofcli.engine.smoothers.interactions.MAX_PAIRS", 4)
    assert "4 of 10 pairs" in warned(table(p=5), "y ~ .", boot=19)["pairs_capped"]


def test_a_failure_to_standardize_is_reported(monkeypatch):
    def fail(*_):
        raise LofError("no convergence")

    monkeypatch.setattr(import_module("lofcli.analysis.even_variances"), "standardize", fail)
    result = lack_of_fit(table(), "y ~ x1")
    assert codes(result.warnings) == ["standardize_failed"]
    assert result.statistic == lack_of_fit(table(), "y ~ x1", standardize=False).statistic
