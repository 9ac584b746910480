"""Large files, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from large_tables import ROWS, as_folder, awkward, row_by_row, summed
from samples import codes, loaded

from lofcli import audit, lack_of_fit
from lofcli.data.source import Source
from lofcli.verdict import Extras, analyse
from lofcli.workers import Executor

FRAME = awkward()


@pytest.fixture
def parts(folder):
    return as_folder(FRAME, folder / "parts")


@pytest.fixture
def never_whole(monkeypatch):
    monkeypatch.setattr(Source, "load", lambda *_: pytest.fail("the table was read whole"))


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize(
    ("null", "options"),
    [("bent ~ ns(x, 2) + gappy + g", {"weights": "w"}), ("won ~ x", {"family": "binomial"})],
)
def test_a_stream_gives_the_result_of_the_held_table(request, parts, kind, null, options):
    held = summed(FRAME, null, **options)
    FRAME.to_csv(parts.with_suffix(".csv"), index=False)
    request.getfixturevalue("never_whole")
    found = summed(parts if kind == "parquet" else parts.with_suffix(".csv"), null, **options)
    assert (found.n, found.p_value, found.view) == (held.n, held.p_value, held.view)
    assert found.statistic == pytest.approx(held.statistic)
    assert [r.description for r in found.misfit.regions] == [r.description for r in held.misfit.regions]
    assert codes(found.warnings) == codes(held.warnings)
    assert found.details.departure == pytest.approx(held.details.departure, abs=1e-8)


def test_clusters_are_streamed_by_their_labels(parts, never_whole):
    assert summed(parts, "y ~ x", cluster="shop,g").errors.clusters == len(FRAME.groupby(["shop", "g"]))


def test_where_counts_all_rows(parts):
    region = summed(parts, "bent ~ x").misfit.regions[0]
    inside = FRAME[FRAME.x.between(region.extents[0].low, region.extents[0].high)]
    assert (region.rows, region.observed) == (len(inside), pytest.approx(inside.bent.mean()))
    assert min(abs(end - 2.6) for end in (region.extents[0].low, region.extents[0].high)) < 0.03


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
def test_residuals_and_pictures_are_written(lofcli, folder, parts, never_whole, name):
    ran = lofcli(f'test parts --null "bent ~ x + gappy + g" --boot 39 --residuals {name} --report page.html')
    assert ran.status == 1
    written = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(folder / name)
    kept = FRAME.dropna()
    assert written.row.tolist() == (kept.index + 1).tolist()
    assert (written.fitted + written.residual).to_numpy() == pytest.approx(kept.bent.to_numpy())
    assert "those of a sample" in (folder / "page.html").read_text(encoding="utf-8")


def test_the_bands_are_as_wide_as_those_of_the_rows(monkeypatch):
    def pictures():
        request, table = loaded(FRAME, "won ~ x + z", family="binomial", boot=199)
        return analyse(request, table, Executor(), Extras(with_pictures=True)).details.pictures.reliability

    monkeypatch.setattr("lofcli.large.pilot.SAMPLE_ROWS", 3_000)
    ours = pictures()
    monkeypatch.setattr("lofcli.large.SUMMED_FROM_ROWS", 10**9)
    exact = pictures()
    assert np.ptp(ours.band, axis=0).mean() == pytest.approx(np.ptp(exact.band, axis=0).mean(), rel=0.2)
    assert np.corrcoef(ours.values[0], exact.values[0])[0, 1] > 0.6


def test_an_audit_is_streamed(request, folder):
    frame = FRAME[["won", "risk", "gappy", "g"]].assign(id=range(ROWS), one=1)
    frame["risk"] = frame.risk * np.where(frame.g == "q", 0.8, 1) * np.where(frame.gappy.isna(), 0.3, 1)
    exact = row_by_row(frame, ["won", "risk"], audit)
    request.getfixturevalue("never_whole")
    found = summed(as_folder(frame, folder / "scores"), ["won", "risk"], audit)
    assert (found.settings["on"], found.fit.family, found.notes[:2]) == (
        ["risk", "gappy", "g"],
        "binomial",
        exact.notes[:2],
    )
    assert found.misfit.regions[0].description == exact.misfit.regions[0].description
    assert found.misfit.regions[0].description.startswith("gappy is missing")


def test_undeclared_correlation_is_named(monkeypatch):
    monkeypatch.setattr("lofcli.explain.dependence.RETEST_ROWS", 1_000)
    rng = np.random.default_rng(0)
    x, wave = (np.convolve(rng.normal(size=ROWS + 99), np.ones(100) / 10, "valid") for _ in range(2))
    found = summed({"x": x, "y": x + wave + rng.normal(size=ROWS)}, "y ~ x")
    assert found.reject
    assert "serial_correlation" in codes(found.warnings)


@pytest.mark.parametrize("option", ["--smoother bins", "--time x"])
def test_an_option_that_needs_the_whole_table_says_so_first(lofcli, parts, monkeypatch, request, option):
    line = f'test parts --null "grown ~ a*exp(b*x)" --boot 19 --exit-zero {option}'
    ran = lofcli(line)
    assert ran.status == 0
    assert " ".join(ran.err.split()).count(f"Because of {option.split()[0]}") == 1
    monkeypatch.setattr("lofcli.large.opening.capacity", lambda: 10_000)
    request.getfixturevalue("never_whole")
    ran = lofcli(line)
    assert (ran.status, ran.out) == (2, "")
    assert "must be in memory" in " ".join(ran.err.split())


def test_a_model_that_turns_out_to_need_the_whole_table_gets_it(parts):
    found = lack_of_fit(parts, "bent ~ a + b*x + c*(x > k)", boot=39)
    assert found.fit.parameters["k"].estimate == pytest.approx(2.6, abs=0.01)
    assert "a step at an unknown place (that place is sought row by row)" in found.warnings[0].message


def test_a_fault_in_the_last_file_is_no_verdict(lofcli, folder):
    as_folder(FRAME.assign(z=FRAME.z.where(FRAME.index != ROWS - 7, -1)), folder / "parts")
    ran = lofcli('test parts --null "y ~ x + log(z)"')
    assert (ran.status, ran.out) == (2, "")
    assert f"row {ROWS - 6}" in " ".join(ran.err.split())


def test_a_suite_streams_its_checks(lofcli, folder, parts, never_whole):
    checks = "".join(f'[[check]]\nname = "{y}"\ndata = "parts"\nnull = "{y} ~ x"\n' for y in ("y", "bent"))
    (folder / "large.toml").write_text(checks)
    found = lofcli("check large.toml --format json").json["checks"]
    assert [check["reject"] for check in found] == [False, True]
