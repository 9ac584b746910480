"""The statistics from sums by cell and bucket, against literal draws on every row."""

import re

import numpy as np
import pandas as pd
import pytest
from large_tables import ROWS, awkward, row_by_row, summed
from samples import codes, loaded, table
from scipy.linalg import fractional_matrix_power

from lofcli.data.chunks import InMemoryChunks
from lofcli.data.raw import NeedsWholeTable
from lofcli.engine.draws.clustered import multipliers_for
from lofcli.large import analysis, views
from lofcli.large.analysis import examine_in_passes
from lofcli.large.cells import BinnedRows, bins_in
from lofcli.large.passes import Chunk, ChunkReader, Passes
from lofcli.workers import Executor

FRAME = awkward()


@pytest.mark.parametrize("options", [{}, {"cluster": "shop"}, {"cluster": "team"}])
def test_sums_give_the_statistics_of_literal_draws(monkeypatch, options):
    parts_on, parts = views._parts_on, {}
    monkeypatch.setattr(
        views, "_parts_on", lambda shared, margin: parts.setdefault(margin, parts_on(shared, margin))
    )
    frame = FRAME.assign(team=FRAME.shop % 100)
    request, rows_read = loaded(frame, "y ~ x + z + g", boot=16, **options)
    found = examine_in_passes(request, Passes(ChunkReader(InMemoryChunks(rows_read)), Executor()))
    weights = found.tested.at(rows_read).root_weights
    assert weights.max() > 2 * weights.min()
    design = np.column_stack([frame.x, frame.z, pd.get_dummies(frame.g)]).astype(float)
    basis = np.linalg.qr(design * weights[:, None]).Q
    residuals = frame.y.to_numpy() * weights
    residuals -= basis @ (basis.T @ residuals)

    buckets = found.assignment.buckets_of(Chunk(rows_read, np.arange(ROWS)))
    adjusted = residuals / np.sqrt(1 - (basis**2).sum(axis=1))
    if options:
        assert pd.Series(buckets).groupby(frame[options["cluster"]]).nunique().max() == 1
        for rows in (buckets == bucket for bucket in np.unique(buckets)):
            left = np.eye(rows.sum()) - basis[rows] @ basis[rows].T
            adjusted[rows] = fractional_matrix_power(left, -0.5).real @ residuals[rows]
    errors = multipliers_for(found.assignment.buckets, 2005).first(16)[buckets] * adjusted[:, None]
    block = np.column_stack([residuals, errors - basis @ (basis.T @ errors)])

    cut = BinnedRows(rows_read, found.own.at(rows_read).fitted, bins_in([m.crossing for m in parts]))
    exact = row_by_row(frame, "y ~ x + z + g", **options)
    assert [view.name for view in found.evidence.views] == [view.name for view in exact.views]
    assert {part.view for own in parts.values() for part in own} == {view.name for view in exact.views}
    for margin, part in ((margin, part) for margin, own in parts.items() for part in own):
        cells = margin.rows_of(cut)
        sums = pd.DataFrame(block * weights[:, None]).groupby(cells).sum().to_numpy()
        coordinates = sums / np.sqrt(np.bincount(cells, weights**2))[:, None]
        for level, t in enumerate(part.t):
            neighbours, leverages = part.ladder.smoother.smooth(level, coordinates)
            literal = (coordinates * (neighbours + leverages[:, None] * coordinates)).sum(axis=0)
            assert t == pytest.approx(literal, rel=1e-6, abs=1e-8)


def test_the_weights_are_those_that_standardizing_found():
    request, rows_read = loaded(FRAME.assign(y=FRAME.y * FRAME.z), "y ~ x*z + g", boot=8)
    found = examine_in_passes(request, Passes(ChunkReader(InMemoryChunks(rows_read)), Executor()))
    root_weights = found.tested.at(found.sample.table).root_weights
    ratio = np.log(root_weights / found.residual_space.root_weights)
    assert np.ptp(ratio) < 0.05 < 3 < np.ptp(np.log(root_weights))


@pytest.mark.parametrize(
    ("departure", "null"),
    [("0.3*x**2", "x"), ("0.2*sin(60*x)", "x"), ("0.5*x*(g == 'p')", "x + g"), ("0.1*x*z", "x + z + g")],
)
def test_the_findings_are_those_of_the_rows(monkeypatch, departure, null):
    # The share is of weighted residuals, and the weights come from the sample.
    monkeypatch.setattr("lofcli.large.pilot.SAMPLE_ROWS", 3_000)
    noise = np.random.default_rng(1).normal(size=ROWS)
    frame = FRAME.assign(y=FRAME.x + 2 * FRAME.eval(departure, engine="python") + noise)
    ours, exact = (test(frame, f"y ~ {null}", boot=199) for test in (summed, row_by_row))
    assert ours.reject
    assert ours.misfit.along == exact.misfit.along
    assert ours.misfit.share == pytest.approx(exact.misfit.share, rel=0.25)
    assert ours.misfit.rms == pytest.approx(exact.misfit.rms, rel=0.3)
    order = np.argsort(exact.details.rows)
    assert np.corrcoef(ours.details.departure, exact.details.departure[order])[0, 1] > 0.8


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_values_that_the_sample_lacks_do_not_blind_the_trend(decimals):
    rng = np.random.default_rng(2)
    x = rng.gamma(2, 20, ROWS).round(decimals)
    frame = pd.DataFrame({"x": x, "y": x + (x / 90) ** 2 + rng.normal(size=ROWS)})
    ours, exact = (test(frame, "y ~ x").views for test in (summed, row_by_row))
    assert [view.name for view in ours] == [view.name for view in exact]
    assert ours[1].name == "trend"
    assert [level.h for level in ours[1].levels] == [level.h for level in exact[1].levels] == [1 / 2, 1 / 3]


@pytest.mark.parametrize("departure", ["1.5*x1*x2*x3", "0.3*cos(2*(x1 - x2 + x3))"])
def test_misfit_in_three_covariates_is_located(departure):
    frame = table(ROWS, 3, lambda frame: frame.eval(departure, engine="python"))
    ours, exact = (test(frame, "y ~ x1 + x2 + x3", boot=199) for test in (summed, row_by_row))
    assert ours.misfit.along == exact.misfit.along == ("x1", "x2", "x3")
    first, expected = ours.misfit.regions[0], exact.misfit.regions[0]
    assert len(first.extents) == len(expected.extents)
    assert first.size == pytest.approx(expected.size, rel=0.5)


def test_the_workers_change_nothing():
    alone, shared = (summed(FRAME, "bent ~ x + z + g", cluster="shop", jobs=jobs) for jobs in (1, 3))
    assert alone.to_dict() == shared.to_dict()


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_change_nothing(unit):
    plain, scaled = (
        summed(FRAME, "y ~ x + z"),
        summed(FRAME.assign(y=FRAME.y * unit, z=FRAME.z / unit), "y ~ x + z"),
    )
    assert (scaled.statistic, scaled.p_value) == pytest.approx((plain.statistic, plain.p_value), rel=1e-6)


def test_equal_rows_of_a_discrete_table_are_separate_observations():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 5, ROWS)
    frame = pd.DataFrame({"x": x, "y": x + rng.integers(0, 3, ROWS) + (x == 2) * (rng.random(ROWS) < 0.2)})
    found = summed(frame.sort_values(["x", "y"]), "y ~ x")
    assert (found.reject, found.errors.model) == (True, "independent")


def test_copies_count_as_one_row():
    found = summed(pd.concat([FRAME[:2_000]] * 3), "y ~ x")
    assert (found.errors.model, found.errors.clusters) == ("clustered", 2_000)
    message = found.warnings[codes(found.warnings).index("duplicate_rows")].message
    assert message.startswith("4,000 of 6,000")
    first, second = map(int, re.search(r"rows (\d+), (\d+) agree", message).groups())
    assert second - first in (2_000, 4_000)


def test_very_many_clusters_are_counted_closely(monkeypatch):
    monkeypatch.setattr("lofcli.large.buckets.COUNTED_CLUSTERS", 900)
    found = summed(FRAME.assign(pair=FRAME.index // 2), "y ~ x", cluster="pair")
    assert found.errors.clusters == pytest.approx(ROWS / 2, rel=0.1)
    assert "clusters_estimated" in codes(found.notes)


def test_pairs_beyond_the_budget_are_named(monkeypatch):
    monkeypatch.setattr("lofcli.large.cells.PAIRS_BUDGET", 20)
    assert "sought in 1 of 3 pairs" in summed(FRAME, "y ~ x + z + g").warnings[0].message


@pytest.mark.parametrize("null", ["bent ~ x + z", "grown ~ a*exp(b*x)"])
def test_the_settings_repeat_the_run(null):
    first = summed(FRAME, null)
    again, first = summed(FRAME, null, **first.settings).to_dict(), first.to_dict()
    for advice in again["advice"] + first["advice"]:
        del advice["options"]  # they repeat what was asked for, and the second run asks for more
    assert again == first


def test_a_weighted_fit_that_does_not_settle_is_reported(monkeypatch):
    solve = analysis.solve

    def fail_with_weights(passes, working_model, *rest):
        if working_model.variance_weights is not None:
            raise NeedsWholeTable("a fit that does not settle")
        return solve(passes, working_model, *rest)

    monkeypatch.setattr(analysis, "solve", fail_with_weights)
    found = summed(FRAME, "y ~ x")
    assert "standardize_failed" in codes(found.warnings)
    assert found.statistic == pytest.approx(summed(FRAME, "y ~ x", standardize=False).statistic)


def test_a_dominant_row_is_weighed_against_all_rows():
    def warned(shift):
        frame = table(ROWS)
        frame.loc[41, "y"] += shift
        return codes(summed(frame, "y ~ x1", standardize=False).warnings)

    # A square of 900 is over half of the pilot sample's sum, and an eighth of the table's.
    assert "dominant_row" not in warned(30)
    assert "dominant_row" in warned(300)
