"""The bounds on slices, against dense algebra and known truths."""

import numpy as np
import pandas as pd
import pytest
from large_tables import awkward, row_by_row, shrink_thresholds, summed
from scipy import signal, stats

from lofcli import LofError, audit, lack_of_fit
from lofcli.large.passes import Passes
from lofcli.tolerance.slices import Cells


def study(bend=0.0, seed=0, each=4):
    x = np.repeat(np.arange(10.0, 80, 10), each)
    noise = np.random.default_rng(seed).normal(0, 0.5, len(x))
    return pd.DataFrame({"x": x, "y": 2 * x + bend * ((x - 40) / 30) ** 2 + noise})


def run(frame, null="y ~ x", **options):
    return lack_of_fit(frame, null, **{"boot": 99} | options)


@pytest.mark.parametrize("share", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("ties", [0, 0.5, 0.97])
def test_cells_hold_their_share_and_cover_all_rows(share, ties):
    column = np.random.default_rng(0).normal(size=1_003)
    column[: int(ties * 1_003)] = 0.3
    cells = Cells.of("x", column, False, share)
    counts = np.bincount(cells.codes(column))
    assert len(counts) == len(cells.lows)
    assert counts.min() >= share * 1_003
    assert ties or counts.max() <= 1.25 * share * 1_003


def test_a_levels_interval_is_net_of_the_fit_and_rests_on_pure_error():
    x = study().x.to_numpy()
    frame = pd.DataFrame({"x": x, "y": 2 * x + 9.0 * (x == 30) + np.tile([-1.5, -0.5, 0.5, 1.5], 7)})
    levels = run(frame, tolerance=1, weights="1 + 0*x", standardize=False).tolerance.levels
    terms = np.column_stack([np.ones(28), x])
    loadings = (x == 30) / 4 @ (np.eye(28) - terms @ np.linalg.pinv(terms))
    error = np.linalg.norm(loadings) * (5 / 3) ** 0.5
    assert levels[2].deviation == pytest.approx(loadings @ frame.y)
    assert stats.t.ppf(0.95, 21) < (levels[2].high - levels[2].deviation) / error < stats.t.ppf(0.95, 3)


def test_the_three_answers_and_the_rows_that_decide():
    assert run(study(4), tolerance=4).tolerance.outcome == "within"
    beyond = run(study(4), tolerance=1)
    assert (beyond.reject, beyond.tolerance.outcome) == (True, "beyond")
    assert beyond.misfit.worst_low < 4 * 5 / 9 < beyond.misfit.worst_high
    assert all(region.low > 1 for region in beyond.tolerance.slices)
    undecided = run(study(), tolerance=0.3)
    assert (undecided.reject, undecided.tolerance.outcome) == (False, "undecided")
    each = undecided.tolerance.rows_needed // 7
    assert (
        sum(run(study(0, seed, each), tolerance=0.3).tolerance.outcome == "within" for seed in range(8)) >= 5
    )
    assert run(study(0, 0, each // 4), tolerance=0.3).tolerance.outcome == "undecided"


def test_no_rows_are_forecast_from_a_margin_far_below_its_noise():
    found = [run(study(4, seed), tolerance=4 * 5 / 9).tolerance for seed in range(30)]
    needed = [each.rows_needed for each in found if each.outcome == "undecided"]
    assert None in needed
    assert 28 < max(filter(None, needed)) < 28 * 50


def test_at_the_edge_few_answers_are_wrong():
    outcomes = [run(study(4, seed), tolerance=4 * 5 / 9).tolerance.outcome for seed in range(40)]
    assert outcomes.count("undecided") >= 36


def test_a_box_is_found_that_neither_column_shows():
    x, z, noise = np.random.default_rng(0).uniform(-1, 1, (3, 800))
    found = run({"x": x, "z": z, "y": x + np.sign(x * z) + noise}, "y ~ x + z", tolerance=0.5).tolerance
    assert [extent.covariate for extent in found.slices[0].extents] == ["x", "z"]


def test_a_slice_without_events_keeps_the_rule_of_three():
    frame = pd.DataFrame({"g": np.repeat(list("ab"), 300), "p": np.repeat([1e-5, 0.5], 300)})
    frame["y"] = (frame.g == "b") & (frame.index % 2 == 0)
    found = audit(frame, "y", "p", tolerance="500%", boot=99).tolerance
    assert found.outcome == "undecided"
    assert 2.6 / 300 < found.closest.high < 4 / 300


def test_a_parameter_at_its_bound_matches_no_mean():
    frame = study().assign(high=lambda own: 1.0 * (own.x > 40), y=lambda own: own.y - 2 * own.x + 5)
    found = run(frame, "y ~ a + b*high", on="x,high", bounds={"a": (-1, 0), "b": (-1, 0)}, tolerance=1)
    assert found.tolerance.outcome == "beyond"


def test_correlated_errors_widen_the_bound():
    rng, t = np.random.default_rng(0), np.arange(1_200)
    series = pd.DataFrame({"t": t, "y": signal.lfilter([0.6], [1, -0.8], rng.normal(size=1_200))})
    shared = pd.DataFrame(
        {"t": t, "g": t // 10, "y": rng.normal(size=120)[t // 10] + rng.normal(size=1_200) / 9}
    )
    for frame, options in [(series, {"time": "t"}), (shared, {"cluster": "g"})]:
        own = run(frame, "y ~ t", tolerance=1e-3, **options).tolerance
        assert own.outcome == "undecided"
        # A slice of 60 such rows has a standard error of about 0.38.
        assert 0.9 < own.closest.high - own.closest.low < 3


def test_errors_that_allow_no_bound_are_refused_by_name():
    rng, t = np.random.default_rng(1), np.arange(200)
    frame = pd.DataFrame(
        {"t": t, "g": t // 10, "y": rng.normal(size=200), "walk": rng.normal(size=200).cumsum()}
    )
    with pytest.raises(LofError, match=r"almost wholly in one.*Raise --min-slice to 0\.1"):
        run(frame, "y ~ t", cluster="g", tolerance=1)
    assert run(frame, "y ~ t", cluster="g", tolerance=3, min_slice=0.1).tolerance.outcome == "within"
    assert run(frame, "y ~ t", cluster="g").misfit.worst_of.share == 0.1
    with pytest.raises(LofError, match="with --time t, the errors stay correlated"):
        run(frame, "walk ~ t", time="t", tolerance=1)
    with pytest.raises(LofError, match="no slice is left"):
        run(frame.assign(h=[f"h{i % 50}" for i in t]), "y ~ 1", on="h", tolerance=1)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_do_not_matter(unit):
    frame = study(4)
    scaled = run(frame.assign(y=frame.y * unit), tolerance="2%").misfit.worst_high
    assert scaled == pytest.approx(unit * run(frame).misfit.worst_high)


@pytest.mark.parametrize("options", [{}, {"cluster": "shop"}])
def test_sums_give_the_bounds_of_rows_and_take_a_pass_only_if_asked(monkeypatch, options):
    shrink_thresholds(monkeypatch)
    labels, total, frame = [], Passes.total, awkward().assign(x=lambda own: np.ceil(5 * own.x))
    monkeypatch.setattr(Passes, "total", lambda own, *rest: labels.append(rest[0]) or total(own, *rest))
    assert summed(frame, "y ~ x", **options).misfit.worst_of.sample_rows < 2_000
    assert "Bounding the misfit" not in labels
    ours, theirs = (route(frame, "bent ~ x", tolerance=0.2, **options) for route in (summed, row_by_row))
    assert labels.count("Bounding the misfit") == 1
    assert ours.tolerance.outcome == theirs.tolerance.outcome == "beyond"
    assert ours.misfit.worst_high == pytest.approx(theirs.misfit.worst_high, rel=0.03)


def test_an_undecided_report_explains_an_interval_that_lies_outside():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 1_000)
    frame = pd.DataFrame({"x": x, "y": x + (x > 0.9) + rng.normal(size=1_000)})
    misfit, closest = (found := run(frame, tolerance=0.6)).misfit, found.tolerance.closest
    assert misfit.worst_low < closest.low
    for tolerance, is_outside in [((misfit.worst_low + closest.low) / 2, True), (closest.deviation, False)]:
        result = run(frame, tolerance=tolerance)
        assert result.tolerance.outcome == "undecided"
        assert ("Among so many slices" in str(result)) == is_outside
