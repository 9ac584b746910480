"""What an audit takes its outcome and predictions for, in memory and streamed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from large_tables import shrink_thresholds
from samples import codes

from lofcli import LofError
from lofcli import audit as audit_table

ROWS = 3_000


@pytest.fixture(params=["held", "streamed"])
def audit(request, monkeypatch, tmp_path):
    def streamed(frame, *columns, **options):
        frame.to_parquet(tmp_path / "rows.parquet", row_group_size=1_000)
        result = audit_table(tmp_path / "rows.parquet", *columns, boot=99, **options)
        assert "summed_in_cells" in codes(result.notes)
        return result

    if request.param == "held":
        return lambda *given, **options: audit_table(*given, boot=99, **options)
    shrink_thresholds(monkeypatch)
    return streamed


def calibrated(rows=ROWS, slope=1.2, intercept=-1.0):
    rng = np.random.default_rng(1)
    x = rng.normal(size=rows)
    p = 1 / (1 + np.exp(-intercept - slope * x))
    return pd.DataFrame({"x": x, "p": p, "y": (rng.random(rows) < p).astype(int)})


def three_classes():
    rng = np.random.default_rng(2)
    x = rng.normal(size=ROWS)
    odds = np.exp(np.outer(x, [0, 0.8, -0.8]))
    p = odds / odds.sum(axis=1, keepdims=True)
    y = (rng.random((ROWS, 1)) > p.cumsum(axis=1)).sum(axis=1)
    return pd.DataFrame({"x": x, "y": y, "p_0": p[:, 0], "p_1": p[:, 1], "p_2": p[:, 2]})


def assert_passes_as(result, is_event, p):
    deviance = -2 * np.log(np.where(is_event, p, 1 - p)).sum()
    assert (result.fit.family, result.reject) == ("binomial", False)
    assert result.fit.deviance == pytest.approx(deviance)


@pytest.mark.parametrize(("no", "yes"), [(-1, 1), (1, 2), (0, 4), ("no", "yes")])
def test_two_classes_may_have_any_codes(audit, no, yes):
    frame = calibrated()
    result = audit(frame.assign(y=frame.y.map({0: no, 1: yes})), "y", "p")
    assert_passes_as(result, frame.y, frame.p)
    assert f"y = {yes}." in result.notes[0].message


def test_the_mean_of_two_amounts_is_no_probability(audit):
    frame = calibrated(intercept=-3, slope=0.3)
    result = audit(frame.assign(y=5 * frame.y, p=5 * frame.p), "y", "p")
    assert (result.fit.family, result.reject) == ("poisson", False)


def test_a_rare_third_code_is_not_taken_for_one_of_two(audit):
    frame = calibrated().assign(y=lambda f: 2 * f.y - 1)
    frame.loc[1_234, "y"] = 0
    with pytest.raises(LofError, match="--event"):
        audit(frame, "y", "p")


@pytest.mark.parametrize(("no", "yes"), [("stay", "churn"), (1, 0), (2, 1), (True, False)])
def test_the_other_class_is_refused_until_it_is_named(audit, no, yes):
    frame = calibrated()
    coded = frame.assign(y=frame.y.map({0: no, 1: yes}))
    with pytest.raises(LofError, match=f"other class. If so, give --event {yes}"):
        audit(coded, "y", "p")
    assert_passes_as(audit(coded, "y", "p", event=yes), frame.y, frame.p)
    assert_passes_as(audit(coded.rename(columns={"p": f"p_{yes}"}), "y", f"p_{yes}"), frame.y, frame.p)
    insisted = audit(coded, "y", "p", event=no)
    assert insisted.reject
    assert "other_class" in codes(insisted.warnings)


def test_a_name_does_not_choose_the_class_against_the_values():
    frame = calibrated().rename(columns={"p": "model_0"})
    assert_passes_as(audit_table(frame, "y", "model_0", boot=99), frame.y, frame.model_0)


def test_predictions_that_are_far_too_high_are_rejected_and_not_refused(audit):
    result = audit(calibrated(intercept=-3).assign(p=lambda f: f.p**0.1), "y", "p")
    assert result.reject
    assert "other_class" not in codes(result.warnings)


def test_a_group_without_events_keeps_the_event_of_the_table():
    frame = calibrated(400, intercept=-3).assign(g="a")
    frame.loc[:29, ["g", "y"]] = "b", 0
    result = audit_table(frame.assign(y=frame.y.map({0: "no", 1: "yes"})), "y", "p", by="g", boot=99)
    assert_passes_as(result.groups[1].result, 0, frame.p[:30])


@pytest.mark.parametrize("labels", [(0, 1, 2), ("cat", "dog", "fox")])
def test_one_class_of_several(audit, labels):
    frame = three_classes()
    named = frame.assign(y=np.array(labels)[frame.y]).rename(
        columns={f"p_{k}": f"p_{labels[k]}" for k in range(3)}
    )
    assert_passes_as(audit(named, "y", f"p_{labels[1]}", on="x"), frame.y == 1, frame.p_1)
    alone = named[["x", "y"]].assign(p=frame.p_1)
    with pytest.raises(LofError, match="--event"):
        audit(alone, "y", "p")
    assert_passes_as(audit(alone, "y", "p", event=labels[1]), frame.y == 1, frame.p_1)
    compared = audit(alone, f"y == {labels[1]!r}", "p")
    assert_passes_as(compared, frame.y == 1, frame.p_1)
    assert compared.settings["on"] == ["p", "x"]
    assert audit_table(alone, **compared.settings).fit.deviance == pytest.approx(compared.fit.deviance)


@pytest.mark.parametrize(("factor", "reject"), [(1.0, False), (0.75, True), (0.3, True)])
def test_small_counts_stay_counts(factor, reject):
    frame = calibrated().assign(y=lambda f: np.random.default_rng(3).poisson(f.p), p=lambda f: factor * f.p)
    result = audit_table(frame, "y", "p", boot=99)
    assert (result.fit.family, result.reject) == ("poisson", reject)


def test_a_column_wins_over_the_comparison_that_it_is_named_like():
    frame = calibrated(300)
    assert_passes_as(
        audit_table(frame.rename(columns={"y": "x > 0"}), "x > 0", "p", boot=99), frame.y, frame.p
    )


@pytest.mark.parametrize("score", [lambda p: np.log(p / (1 - p)), lambda p: 100 * p, lambda p: p / (1 - p)])
def test_scores_are_refused_unless_the_family_is_given(audit, score):
    frame = calibrated().assign(p=lambda f: score(f.p))
    with pytest.raises(LofError, match="no probability"):
        audit(frame, "y", "p")
    assert audit(frame, "y", "p", family="gaussian").reject


def test_a_linear_probability_model_is_tested_with_a_warning():
    result = audit_table(calibrated(500).assign(p=lambda f: 0.3 + 0.2 * f.x), "y", "p", boot=19)
    assert result.fit.family == "gaussian"
    assert "not_probabilities" in codes(result.warnings)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "quasipoisson"])
def test_a_given_family_overrules(audit, family):
    assert audit(calibrated(), "y", "p", family=family).fit.family == family.removeprefix("quasi")


def test_a_last_digit_beyond_the_range_is_rounding(audit):
    frame = calibrated()
    frame.loc[[7, 8], "p"], frame.loc[[7, 8], "y"] = [1 + 2e-16 * 2, -1e-7], [1, 0]
    result = audit(frame, "y", "p")
    assert_passes_as(result, frame.y, frame.p.clip(0, 1))
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("changes", "observed", "options", "message"),
    [
        ({"p": lambda f: f.p.round()}, "y", {}, "predicted class"),
        ({"y": "no"}, "y", {}, "in every row"),
        ({"y": lambda f: f.y.map({0: "no", 1: "yes"})}, "y", {"event": "yess"}, "Did you mean 'yes'"),
        ({}, "y", {"event": 2}, "not a value of y"),
        ({}, "y", {"event": 1, "family": "poisson"}, "for yes/no outcomes"),
        ({}, "y > 0", {"event": 1}, "Leave --event out"),
        ({}, "y > p", {}, "both name"),
        ({}, "z > 0", {}, "'z'"),
    ],
)
def test_refusals(changes, observed, options, message):
    with pytest.raises(LofError, match=message):
        audit_table(calibrated(200).assign(**changes), observed, "p", **options)


@pytest.mark.parametrize(("p", "y"), [(0.0, 1), (1e-7, 1), (1.0, 0)])
@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"cluster": "g", "on": "x"}])
def test_one_certain_miss_is_named_and_decides_nothing(audit, p, y, options):
    frame = calibrated(slope=2, intercept=-2).assign(g=np.arange(ROWS) // 10)
    frame.loc[16, ["p", "y"]] = p, y
    result = audit(frame, "y", "p", **options)
    assert not result.reject
    assert ["row 17" in w.message for w in result.warnings if w.code == "certain_miss"] == [True]


@pytest.mark.parametrize(("p", "misses"), [(0.0, 1), (1e-7, 1), (1e-5, 1), (0.0, 12)])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_certain_misses_do_not_let_a_real_fault_be_waived(audit, p, misses, family):
    frame = calibrated().assign(branch=np.resize(["a", "b", "c"], ROWS))
    frame.loc[frame.branch == "b", "p"] *= 0.5
    frame.loc[:199, ["p", "y"]] = p, 0
    clean = audit(frame, "y", "p", family=family).misfit.share
    frame.loc[: misses - 1, "y"] = 1
    assert audit(frame, "y", "p", family=family, min_misfit=0.7 * clean).reject


def test_a_dozen_certain_misses_are_a_fault():
    frame = calibrated()
    frame.loc[:299, ["p", "y"]] = 1e-4, 0
    frame.loc[:299:25, "y"] = 1
    assert audit_table(frame, "y", "p", boot=99).misfit.regions[0].direction == "too_low"


def test_event_and_comparison_on_the_command_line_and_in_checks(lofcli):
    frame = calibrated(400)
    frame.assign(y=1 - frame.y).to_csv("flipped.csv", index=False)
    assert lofcli("audit flipped.csv --observed y --predicted p").status == 2
    assert lofcli("audit flipped.csv --observed y --predicted p --event 0 --boot 99").status == 0
    Path("lofcli.toml").write_text(
        '[defaults]\ndata = "flipped.csv"\npredicted = "p"\nboot = 99\n'
        '[[check]]\nname = "a"\nobserved = "y"\nevent = 0\n[[check]]\nname = "b"\nobserved = "y == 0"\n'
    )
    assert lofcli("check").status == 0
