"""Audits of quantiles, intervals and classes, against counts made by hand and against ordinary audits."""

import numpy as np
import pandas as pd
import pytest
from large_tables import as_folder, shrink_thresholds
from samples import codes
from scipy import special, stats

from lofcli import LofError, audit
from lofcli.analysis.audit import load_audit, plan_audit
from lofcli.analysis.claims.bounds import ABOVE
from lofcli.data.source import Source, frame_source
from lofcli.options.audited import Audited
from lofcli.options.settings import Settings
from lofcli.result import Extent
from lofcli.verdict.claim_rows import ClaimRows

QUICK = {"boot": 99, "jobs": 1}
INTERVAL = {"observed": "y", "lower": "lo", "upper": "hi", "coverage": 0.9, **QUICK}
ANIMALS = np.array(["cat", "dog", "fox"])
COLUMNS = [f"p_{name}" for name in ANIMALS]


def amounts(n=600, shift=2.0):
    """The interval is right up to an age of 60. Above it, y lies higher by `shift`."""
    rng = np.random.default_rng(0)
    age, centre = rng.uniform(20, 80, n), rng.normal(size=n)
    y = centre + rng.normal(size=n) + shift * (age > 60)
    return pd.DataFrame({"age": age, "y": y, "lo": centre - 1.645, "hi": centre + 1.645})


def counts(n=600, factor=1.0, tail=0.05):
    rng = np.random.default_rng(1)
    age = rng.uniform(20, 80, n)
    bounds = {"lo": stats.poisson.ppf(tail, age / 20), "hi": stats.poisson.ppf(1 - tail, age / 20)}
    return pd.DataFrame({"age": age, "y": rng.poisson(age / 20 * np.where(age > 60, factor, 1)), **bounds})


def animals(n=600, swapped=0.9):
    """Above an age of 60, this share of the dogs are foxes."""
    rng = np.random.default_rng(2)
    age, probabilities = rng.uniform(20, 80, n), special.softmax(rng.normal(size=(n, 3)), axis=1)
    y = (rng.random((n, 1)) > probabilities.cumsum(axis=1)).sum(axis=1)
    y[(y == 1) & (age > 60) & (rng.random(n) < swapped)] = 2
    return pd.DataFrame(
        {"age": age, "animal": ANIMALS[y], **dict(zip(COLUMNS, probabilities.T, strict=True))}
    )


def rows_in(frame, region):
    for extent in region.extents:
        frame = frame[frame[extent.covariate].between(extent.low, extent.high)]
    return frame


def test_an_interval_names_the_slice_and_the_side_of_its_misses():
    frame = amounts()
    result = audit(frame, **INTERVAL)
    worst = result.misfit.regions[0]
    rows = rows_in(frame, worst)
    assert (result.reject, worst.direction, worst.rows) == (True, "too_high", len(rows))
    assert 57 < worst.extents[0].low < 63
    assert (worst.predicted, worst.observed) == pytest.approx((0.9, rows.y.between(rows.lo, rows.hi).mean()))
    assert (worst.below, worst.above) == pytest.approx(((rows.y < rows.lo).mean(), (rows.y > rows.hi).mean()))
    assert result.claim.observed == pytest.approx(frame.y.between(frame.lo, frame.hi).mean())
    # The width is constant but for its last bits.
    assert list(result.misfit.covariates) == ["interval centre", "age"]
    assert not audit(amounts(shift=0), **INTERVAL).reject


def test_an_interval_is_examined_along_its_width():
    frame = amounts(shift=0).drop(columns="age")
    change = np.random.default_rng(3).uniform(-1, 1, len(frame))
    result = audit(frame.assign(lo=frame.lo - change, hi=frame.hi + change), **INTERVAL)
    assert (result.reject, result.misfit.along) == (True, ("interval width",))


def test_a_slice_along_a_ridge_is_tallied_in_its_own_rows():
    frame = amounts().assign(z=np.arange(600.0))
    options = Audited(observed="y", lower="lo", upper="hi", coverage=0.9)
    rows = ClaimRows(
        *load_audit(*plan_audit(frame_source(frame), options, Settings(on=("age", "z"), family="binomial")))
    )
    (tally,) = rows.tallies([[Extent("age − 0.1 z", 10, 40, slopes={"age": 1, "z": -0.1})]])
    inside = frame[(frame.age - 0.1 * frame.z).between(10, 40)]
    assert (tally.rows, tally.counts[ABOVE]) == (len(inside), (inside.y > inside.hi).sum())


def test_an_interval_that_never_covers_has_no_leak_and_some_doubt():
    result = audit(amounts(100).assign(y=np.arange(100) + 50.5**0.5), **INTERVAL)
    (region,) = result.misfit.regions
    assert (result.warnings, region.observed) == ((), pytest.approx(0))
    assert region.low < 0.87


def test_a_quantile_says_which_way_it_is_off():
    result = audit(amounts(), "y", "hi", quantile=0.95, on="age", **QUICK)
    assert result.reject
    assert result.misfit.regions[0].description.endswith("the quantile is too low")
    assert not audit(amounts(shift=0), "y", "hi", quantile=0.95, on="age", **QUICK).reject
    everywhere = audit(amounts(shift=0), "y", "hi", quantile=0.7, on="age", **QUICK)
    assert [region.where for region in everywhere.misfit.regions] == ["all rows"]
    assert "Calibrate the quantile again" in str(everywhere)


@pytest.mark.parametrize("tail", [0.05, 1e-9])
def test_a_discrete_outcome_may_be_covered_more_often(tail):
    result = audit(counts(tail=tail), **INTERVAL)
    assert result.claim.observed > 0.94
    assert (result.reject, result.misfit.regions, result.misfit.share) == (False, (), 0)
    assert "ties_allowed" in codes(result.notes)
    assert audit(counts(tail=tail), **INTERVAL, tolerance=0.02).tolerance.outcome != "beyond"


def test_a_discrete_outcome_may_not_be_covered_less_often():
    frame = counts(factor=2.5)
    result = audit(frame, **INTERVAL, tolerance=0.05)
    assert (result.tolerance.outcome, result.p_value) == ("beyond", 0.01)
    assert {region.direction for region in result.misfit.regions} == {"too_high"}
    with pytest.raises(LofError, match="Use --tolerance"):
        audit(frame, **INTERVAL, min_misfit=0.01)


@pytest.mark.parametrize(("offset", "is_wrong"), [(0, False), (0.6, False), (2, True), (-2, True)])
def test_ties_excuse_a_quantile_no_further_than_they_reach(offset, is_wrong):
    frame = counts()
    median = stats.poisson.ppf(0.5, frame.age / 20) + offset
    assert audit(frame, "y", median, quantile=0.5, on="age", **QUICK).reject == is_wrong


def test_crossed_bounds_are_named_and_count_as_misses():
    frame = amounts(shift=0)
    frame.loc[[4, 9], ["lo", "hi"]] = frame.loc[[4, 9], ["hi", "lo"]].to_numpy()
    result = audit(frame, **INTERVAL)
    assert "lo is above hi in rows 5, 10." in result.warnings[0].message
    assert result.claim.observed == pytest.approx(frame.y.between(frame.lo, frame.hi).mean())
    with pytest.raises(LofError, match="Swap --lower and --upper"):
        audit(frame, **INTERVAL | {"lower": "hi", "upper": "lo"})


def test_a_backtest_allows_for_runs_of_misses_and_points_them_out():
    frame = amounts(shift=0).assign(day=range(600))
    errors = np.convolve(np.random.default_rng(4).normal(size=604), np.full(5, 5**-0.5), "valid")
    result = audit(frame.assign(y=frame.lo + 1.645 + errors), **INTERVAL, time="day")
    assert (result.reject, "misses_in_runs" in codes(result.warnings)) == (False, True)
    assert "misses_in_runs" not in codes(audit(frame, **INTERVAL, time="day").warnings)


def test_a_backtest_finds_a_season():
    frame = amounts(shift=0).assign(day=range(600))
    frame["y"] += 3 * (frame.day % 12 < 2)
    result = audit(frame, **INTERVAL, time="day")
    worst = result.misfit.regions[0]
    assert (result.reject, worst.extents[0].covariate, worst.rows) == (True, "day mod 12", 100)
    assert worst.above == pytest.approx((frame.y > frame.hi)[frame.day % 12 < 2].mean())


def test_rows_without_a_bound_or_a_weight_are_left_out():
    frame = amounts().assign(w=np.arange(600) % 3)
    frame.loc[1, "hi"] = np.nan
    result, kept = audit(frame, **INTERVAL, weights="w"), frame.dropna()
    assert (result.n, result.rows_dropped) == (399, 201)
    assert "no value for hi: row 2." in result.warnings[0].message
    assert result.claim.above == pytest.approx(np.average(kept.y > kept.hi, weights=kept.w))


def test_classes_name_what_is_confused_with_what():
    frame = animals()
    result = audit(frame, "animal", COLUMNS, **QUICK)
    dog = next(region for region in result.misfit.regions if region.label == "dog")
    rows = rows_in(frame, dog)
    assert (result.reject, result.pvalue, dog.direction, dog.confused_with) == (True, 0.01, "too_high", "fox")
    assert (dog.predicted, dog.observed) == pytest.approx((rows.p_dog.mean(), (rows.animal == "dog").mean()))
    assert [each.rows for each in result.claim.classes[:3]] == frame.animal.value_counts()[ANIMALS].tolist()
    assert "confused_with" in result.slices()


def test_the_p_value_of_classes_is_the_least_times_their_number():
    frame = animals(swapped=0)
    result = audit(frame, "animal", COLUMNS, **QUICK)
    alone = [audit(frame, "animal", COLUMNS, event=name, **QUICK).pvalue for name in ANIMALS]
    adjusted = [each.p_adjusted for each in result.claim.classes]
    assert min(alone) > 0.2
    assert adjusted[:3] == pytest.approx(np.minimum(4 * np.array(alone), 1))
    assert (result.reject, result.pvalue) == (False, min(adjusted))


def test_a_tolerance_is_in_points_for_every_class():
    frame = animals(1_500)
    beyond = audit(frame, "animal", COLUMNS, tolerance="10%", **QUICK).tolerance
    assert (beyond.value, beyond.relative, beyond.outcome) == (0.1, False, "beyond")
    assert {region.label for region in beyond.slices} - {None} == {"dog", "fox"}
    assert audit(frame, "animal", COLUMNS, tolerance=0.8, certify=True, **QUICK).tolerance.outcome == "within"


def test_very_many_classes_are_pooled_with_a_warning(monkeypatch):
    monkeypatch.setattr("lofcli.analysis.claims.classes.MOST_CLASSES", 1)
    frame = animals(swapped=0)
    result = audit(frame, "animal", COLUMNS, **QUICK)
    tested = [each for each in result.claim.classes if each.p_adjusted is not None]
    assert [each.kind for each in tested] == ["class", "likeliest", "others"]
    assert (tested[0].rows + tested[2].rows, codes(result.warnings)) == (600, ["classes_pooled"])


def test_a_class_that_is_never_predicted_is_only_wrong_if_it_happens():
    frame = animals(swapped=0).assign(p_owl=0.0)
    assert not audit(frame, "animal", [*COLUMNS, "p_owl"], **QUICK).reject
    frame.loc[:40, "animal"] = "owl"
    result = audit(frame, "animal", [*COLUMNS, "p_owl"], **QUICK)
    assert (result.reject, "certain_miss" in codes(result.warnings)) == (True, True)


@pytest.mark.parametrize(("rows", "options"), [(400, {"cluster": "g"}), (400, {"time": "t"}), (10_000, {})])
def test_a_rare_event_need_not_happen(rows, options):
    x = np.random.default_rng(5).uniform(size=rows)
    frame = pd.DataFrame({"x": x, "p": x * 2 / rows, "y": 0, "g": np.arange(rows) // 8, "t": range(rows)})
    result = audit(frame, "y", "p", on="x", family="binomial", **options, **QUICK)
    assert (result.reject, "few_events" in codes(result.notes)) == (False, True)
    assert audit(
        frame.assign(p=x * 150 / rows), "y", "p", on="x", family="binomial", **options, **QUICK
    ).reject


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"p_cat": 0.5}, {}, "do not add up to 1 in rows 1, 2"),
        ({"p_cat": 1, "p_dog": 0, "p_fox": 0}, {}, "only 0 and 1"),
        ({"p_cat": 50}, {}, "outside 0 to 1"),
        ({"p_cat": "high"}, {}, "needs numbers in p_cat"),
        ({}, {"predicted": COLUMNS[:2]}, "named after the class 'fox'"),
        ({}, {"event": "owl"}, "none of the classes"),
        ({}, {"classes": "cat,dog"}, "2 distinct labels, for 3"),
        ({}, {"classes": "cat,dog,owl"}, "'fox', which is not among"),
        ({}, {"predicted": "p_cat", "classes": "cat"}, "with --event"),
        ({}, {"tolerance": 5}, "For 5 points, give 0.05"),
        ({}, {"family": "poisson"}, "--family does not apply"),
        ({}, {"quantile": 0.5}, "one column of numbers"),
        ({}, {"predicted": "p_cat", "quantile": 0.5}, "needs an outcome with an order"),
        ({}, {"predicted": "p_cat", "quantile": 90}, "between 0 and 1"),
        ({}, {"predicted": None}, "needs --predicted, or an interval"),
        ({}, {"lower": "p_cat", "upper": "p_dog"}, "Add --coverage"),
        ({}, {"predicted": None, "lower": "animal", "upper": "age", "coverage": 0.9}, "--lower both name"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_makes_no_sense_is_refused(change, options, message):
    with pytest.raises(LofError, match=message):
        audit(animals(60).assign(**change), **{"observed": "animal", "predicted": COLUMNS} | options)


def test_rounded_probabilities_add_up_closely_enough():
    frame = animals(200, swapped=0).round(2)
    assert (frame[COLUMNS].sum(axis=1) - 1).abs().max() > 0.009
    assert audit(frame, "animal", COLUMNS, event="cat", **QUICK).n == 200


def test_a_streamed_table_has_the_figures_of_all_its_rows(monkeypatch, tmp_path):
    shrink_thresholds(monkeypatch)
    frame = amounts(3_000)
    frame.loc[7, "lo"], frame.loc[2_900, "lo"] = np.nan, 99
    result, kept = audit(as_folder(frame, tmp_path / "amounts"), **INTERVAL), frame.dropna()
    rows = rows_in(kept, worst := result.misfit.regions[0])
    assert (result.reject, result.n, "summed_in_cells" in codes(result.notes)) == (True, 2_999, True)
    assert [warning.message.partition("row ")[2][:4] for warning in result.warnings] == ["2901", "8."]
    assert result.claim.observed == pytest.approx(kept.y.between(kept.lo, kept.hi).mean())
    assert worst.above == pytest.approx(((rows.y > rows.hi) & (rows.y >= rows.lo)).mean())

    frame = animals(2_400).assign(half=[0] * 1_500 + [1] * 900)
    listed = frame[["age", "animal", "half"]].assign(p=list(frame[COLUMNS].to_numpy()))
    monkeypatch.setattr(Source, "load", lambda *_: pytest.fail("the table was read whole"))
    groups = audit(
        as_folder(listed, tmp_path / "animals"), "animal", "p", event="dog", by="half", **QUICK
    ).groups
    assert ["summed_in_cells" in codes(group.result.notes) for group in groups] == [True, False]
    for group, (_, own) in zip(groups, frame.groupby("half"), strict=True):
        assert group.result.misfit.regions[0].confused_with == "fox"
        assert [each.predicted for each in group.result.claim.classes] == pytest.approx(
            list(own[COLUMNS].mean())
        )


def test_the_commands_take_every_claim(lofcli, folder):
    amounts().assign(g=np.arange(600) // 6, half=["a", "b"] * 300).to_csv("amounts.csv", index=False)
    animals().rename(columns={"age": "p_cat,p_dog"}).to_csv("animals.csv", index=False)
    interval = "audit amounts.csv --observed y --lower lo --upper hi --coverage 0.9 --boot 99"
    ran = lofcli(f"{interval} --cluster g --by half --format json")
    assert (ran.status, [group["errors"]["clusters"] for group in ran.json["groups"]]) == (1, [100, 100])
    assert (ran.json["settings"]["lower"], ran.json["groups"][0]["claim"]["kind"]) == ("lo", "interval")
    # A column of exactly that name wins, and then is no probability.
    assert "log-odds" in lofcli("audit animals.csv --observed animal --predicted p_cat,p_dog --event cat").err
    (folder / "lofcli.toml").write_text(
        '[defaults]\nboot = 99\nobserved = "y"\ndata = "amounts.csv"\non = "age"\n'
        '[[check]]\nname = "interval"\nlower = "lo"\nupper = "hi"\ncoverage = 0.9\n'
        '[[check]]\nname = "quantile"\npredicted = "lo"\nquantile = 0.05\ntolerance = 0.3\n'
        '[[check]]\nname = "classes"\ndata = "animals.csv"\nobserved = "animal"\non = ["p_cat,p_dog"]\n'
        'predicted = ["p_cat", "p_dog", "p_fox"]\n'
    )
    checks = lofcli("check --format json").json["checks"]
    assert [check["status"] for check in checks] == ["rejected", "passed", "rejected"]


def test_a_warning_about_classes_quotes_the_adjusted_p_value_of_the_headline():
    rng = np.random.default_rng(0)
    farm = np.arange(600) // 15
    frame = pd.DataFrame(
        {"age": rng.uniform(20, 80, 40)[farm], "farm": farm, **dict.fromkeys(COLUMNS, 1 / 3)}
    )
    ranks = special.ndtr(0.8 * rng.normal(size=40)[farm] + 0.6 * rng.normal(size=600))
    frame["animal"] = ANIMALS[(3 * ranks).astype(int)]
    result = audit(frame, "animal", COLUMNS, on="age", boot=999)
    (message,) = (w.message for w in result.warnings if w.code == "clustered_errors")
    assert f"not rejected (p = {result.overturned_by.p_value:.3g})" in message
